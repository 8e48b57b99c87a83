"""Splitting people into folds. Nothing here knows of recordings or windows, so none can cross a split."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_psyclass.arrays import IntArray, LabelArray, SiteNames, are_scores
from bids_psyclass.errors import DataError
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.intervals import Dependence
from bids_psyclass.statistics.weights import person_strata

HOLDOUT, EXTERNAL = "holdout", "external"


@dataclass(frozen=True, eq=False)
class Fold:
    """Training and test people, by their places in the cohort. Repeats and numbered folds count from 1."""

    repeat: int
    name: str
    train: IntArray
    test: IntArray
    seed: int

    def __post_init__(self) -> None:
        if np.intersect1d(self.train, self.test).size:
            raise ValueError("A person is on both sides of a split.")


@dataclass(frozen=True, eq=False)
class StratifiedParticipants:
    """A cohort's people. Everything is drawn among them, and then given to all of a person's units."""

    places: IntArray  #: each unit's person
    strata: IntArray
    sites: SiteNames

    @classmethod
    def of(cls, labels: LabelArray, sites: SiteNames, persons: IntArray | None, size: int) -> "StratifiedParticipants":
        numbers = np.arange(len(labels)) if persons is None else persons
        _, firsts, places = np.unique(numbers, return_index=True, return_inverse=True)
        return cls(places, person_strata(labels, places, size), sites[firsts])

    @property
    def smallest(self) -> int:
        return int(np.unique(self.strata, return_counts=True)[1].min())

    def units(self, people: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.places, people))

    def dealt(self, n_folds: int, seed: int) -> list[IntArray]:
        return list(map(self.units, deal(self.strata, self.sites, n_folds, np.random.default_rng(seed))))


def make_folds(
    labels: LabelArray,
    sites: SiteNames,
    settings: Evaluation,
    held: IntArray | None = None,
    persons: IntArray | None = None,
) -> tuple[list[Fold], list[str]]:
    """The folds that every model gets, and a note for each fallback. `held` are units."""
    held = draw_held_out(labels, sites, settings, {}, persons) if held is None else held
    rest = np.setdiff1d(np.arange(len(labels)), held)
    people = StratifiedParticipants.of(
        labels[rest], sites[rest], None if persons is None else persons[rest], settings.folds
    )
    smallest = people.smallest
    notes = []
    if settings.cv == "kfold" and smallest < settings.folds:
        notes.append(
            f"The {'cohort' if are_scores(labels) else 'smallest class'} has {smallest} people, "
            f"so {smallest} folds are used instead of {settings.folds}."
        )
    folds = []
    for repeat in range(1, settings.repeats + 1):
        rng = np.random.default_rng([settings.random_seed, repeat])
        tests = _tests(people.strata, people.sites, settings, rng)
        named = [(name, rest[people.units(test)]) for name, test in tests.items()]
        if len(held):
            named.append((HOLDOUT, held))
        for name, test in named:
            folds.append(Fold(repeat, name, np.setdiff1d(rest, test), test, int(rng.integers(2**31))))
    if not are_scores(labels) and any(len(set(labels[fold.train])) < len(set(labels)) for fold in folds):
        if settings.cv == "site":
            raise DataError("--holdout leaves a class at one site only, so --cv site cannot work. Use one of the two.")
        raise DataError("A class has too few people to be in every fold's training. Leave it out with --classes.")
    return folds, notes


def without_scoring(folds: Sequence[Fold], units: IntArray) -> list[Fold]:
    """These units may still train. A fold that tests nobody else is dropped."""
    return [replace(fold, test=test) for fold in folds if len(test := np.setdiff1d(fold.test, units))]


def plain_folds(
    labels: LabelArray, sites: SiteNames, settings: Evaluation, persons: IntArray | None = None
) -> list[Fold]:
    """Stratified folds for any cohort of two or more, however small its classes."""
    people = StratifiedParticipants.of(labels, sites, persons, settings.folds)
    tests = people.dealt(min(settings.folds, len(people.strata)), settings.random_seed)
    return [Fold(1, "", np.setdiff1d(np.arange(len(labels)), test), test, 0) for test in tests]


def _tests(labels: IntArray, sites: SiteNames, settings: Evaluation, rng: np.random.Generator) -> dict[str, IntArray]:
    """The test people of each fold. Everyone is tested once."""
    sizes = np.unique(labels, return_counts=True)[1]
    if settings.cv == "site":
        return {str(site): np.flatnonzero(sites == site) for site in np.unique(sites)}
    if settings.cv == "leave-one-out":
        tests = iter(np.arange(len(labels))[:, None])
    else:
        # With as many folds as the largest class has people, no fold holds two of a class.
        tests = deal(labels, sites, min(settings.folds, sizes.min()) if settings.cv == "kfold" else sizes.max(), rng)
    return {str(number): test for number, test in enumerate(tests, 1)}


def dependence_of(settings: Evaluation) -> Dependence:
    return Dependence(
        settings.repeats if settings.cv in ("kfold", "leave-pair-out") else 1, by_site=settings.cv == "site"
    )


def deal(labels: IntArray, sites: SiteNames, n_folds: int, rng: np.random.Generator) -> Iterator[IntArray]:
    """Deal shuffled people out like cards, class by class and site by site, so that the folds are alike in both."""
    order = np.lexsort((rng.random(len(labels)), sites, labels))
    return (np.sort(order[fold::n_folds]) for fold in rng.permutation(n_folds))


def draw_held_out(
    labels: LabelArray,
    sites: SiteNames,
    settings: Evaluation,
    fixed: Mapping[int, bool],
    persons: IntArray | None = None,
) -> IntArray:
    """The same share of every class, at least one person, spread over its sites. `fixed` units keep their side."""
    if settings.holdout is None:
        return np.empty(0, int)
    people = StratifiedParticipants.of(
        labels, sites, persons, math.ceil(2 / min(settings.holdout, 1 - settings.holdout))
    )
    # One who has been trained on in any state is no longer unseen.
    sides = {int(people.places[unit]): held for unit, held in sorted(fixed.items(), key=lambda item: not item[1])}
    return people.units(_held_out(people.strata, people.sites, settings.holdout, settings.random_seed, sides))


def _held_out(labels: IntArray, sites: SiteNames, share: float, seed: int, fixed: Mapping[int, bool]) -> IntArray:
    rng = np.random.default_rng([seed, 0])
    order = np.lexsort((rng.random(len(labels)), sites))
    held = []
    for label in np.unique(labels):
        members = order[labels[order] == label].tolist()
        kept, free = [i for i in members if fixed.get(i)], np.array([i for i in members if i not in fixed], int)
        n = int(np.clip(max(1, round(share * len(members))) - len(kept), 0, len(free)))
        if (rest := len(members) - len(kept) - n) < 2:
            raise DataError(
                f"--holdout {share:g} leaves {rest} of the {len(members)} people of a class "
                "for cross-validation, which needs 2. Hold out fewer."
            )
        held += [*kept, *free[((np.arange(n) + rng.random()) * len(free) / max(n, 1)).astype(int)]]
    return np.sort(np.array(held, int))
