"""Splitting people into folds. Nothing here knows of recordings or windows, so none can cross a split."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import IntArray, SiteNames
from bids_psyclass.errors import DataError
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.intervals import Dependence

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


def make_folds(
    labels: IntArray, sites: SiteNames, settings: Evaluation, held: IntArray | None = None
) -> tuple[list[Fold], list[str]]:
    """The folds that every model gets, and a note for each fallback."""
    held = draw_held_out(labels, sites, settings, {}) if held is None else held
    rest = np.setdiff1d(np.arange(len(labels)), held)
    smallest = int(np.unique(labels[rest], return_counts=True)[1].min())
    notes = []
    if settings.cv == "kfold" and smallest < settings.folds:
        notes.append(
            f"The smallest class has {smallest} people, so {smallest} folds are used instead of {settings.folds}."
        )
    folds = []
    for repeat in range(1, settings.repeats + 1):
        rng = np.random.default_rng([settings.random_seed, repeat])
        named = [(name, rest[test]) for name, test in _tests(labels[rest], sites[rest], settings, rng).items()]
        if len(held):
            named.append((HOLDOUT, held))
        for name, test in named:
            folds.append(Fold(repeat, name, np.setdiff1d(rest, test), test, int(rng.integers(2**31))))
    if any(len(set(labels[fold.train])) < len(set(labels)) for fold in folds):
        raise DataError("--holdout leaves a class at one site only, so --cv site cannot work. Use one of the two.")
    return folds, notes


def plain_folds(labels: IntArray, sites: SiteNames, settings: Evaluation) -> list[Fold]:
    """Stratified folds for any cohort of two or more, however small its classes."""
    tests = deal(labels, sites, min(settings.folds, len(labels)), np.random.default_rng(settings.random_seed))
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


def draw_held_out(labels: IntArray, sites: SiteNames, settings: Evaluation, fixed: Mapping[int, bool]) -> IntArray:
    """The same share of every class, at least one person, spread over its sites. `fixed` people keep their side."""
    if settings.holdout is None:
        return np.empty(0, int)
    rng = np.random.default_rng([settings.random_seed, 0])
    order = np.lexsort((rng.random(len(labels)), sites))
    held = []
    for label in np.unique(labels):
        members = order[labels[order] == label].tolist()
        kept, free = [i for i in members if fixed.get(i)], np.array([i for i in members if i not in fixed], int)
        n = int(np.clip(max(1, round(settings.holdout * len(members))) - len(kept), 0, len(free)))
        if (rest := len(members) - len(kept) - n) < 2:
            raise DataError(
                f"--holdout {settings.holdout:g} leaves {rest} of the {len(members)} people of a class "
                "for cross-validation, which needs 2. Hold out fewer."
            )
        held += [*kept, *free[((np.arange(n) + rng.random()) * len(free) / max(n, 1)).astype(int)]]
    return np.sort(np.array(held, int))
