"""Splitting participants into folds. Nothing here knows of recordings or windows, so none can cross a split."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from bids_psyclass.arrays import IntArray, LabelArray, SiteNames
from bids_psyclass.derivatives.tables import EXTERNAL, HOLDOUT
from bids_psyclass.errors import DataError
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.intervals import Dependence
from bids_psyclass.statistics.weights import lacks_a_class, person_strata


class FoldKind(Enum):
    CROSS_VALIDATION = "cross-validation"
    HELD_OUT = HOLDOUT
    EXTERNAL = EXTERNAL


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows to train on and to test. Repeats and numbered folds count from 1."""

    train: IntArray
    test: IntArray
    name: str = ""  #: a number or a site
    repeat: int = 1
    seed: int = 0
    kind: FoldKind = FoldKind.CROSS_VALIDATION

    def __post_init__(self) -> None:
        if np.intersect1d(self.train, self.test).size:
            raise ValueError("A participant is on both sides of a split.")

    @property
    def held_out(self) -> bool:
        return self.kind is FoldKind.HELD_OUT

    @property
    def label(self) -> str:
        """Its cell in the tables, where a site must not pass for a kind of fold."""
        if self.kind is not FoldKind.CROSS_VALIDATION:
            return self.kind.value
        return f"site {self.name}" if self.name in (HOLDOUT, EXTERNAL) else self.name


@dataclass(frozen=True, eq=False)
class _Participants:
    """Everything is drawn among the participants, and then given to all of a participant's rows."""

    of_row: IntArray
    strata: IntArray
    sites: SiteNames

    @classmethod
    def of(cls, labels: LabelArray, sites: SiteNames, participants: IntArray | None, size: int) -> "_Participants":
        numbers = np.arange(len(labels)) if participants is None else participants
        _, firsts, of_row = np.unique(numbers, return_index=True, return_inverse=True)
        return cls(of_row, person_strata(labels, of_row, size), sites[firsts])

    @property
    def smallest_stratum(self) -> int:
        return int(np.unique(self.strata, return_counts=True)[1].min())

    def rows(self, chosen: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.of_row, chosen))

    def dealt(self, n_folds: int, seed: int) -> list[IntArray]:
        return list(map(self.rows, _deal(self.strata, self.sites, n_folds, np.random.default_rng(seed))))


def make_folds(
    labels: LabelArray,
    sites: SiteNames,
    settings: Evaluation,
    held: IntArray | None = None,
    participants: IntArray | None = None,
) -> list[Fold]:
    """Make the folds that every model gets. There are fewer than asked for if a class is smaller than that."""
    held = draw_held_out(labels, sites, settings, {}, participants) if held is None else held
    rest = np.setdiff1d(np.arange(len(labels)), held)
    cohort = _Participants.of(
        labels[rest], sites[rest], None if participants is None else participants[rest], settings.folds
    )
    folds = []
    for repeat in range(1, settings.repeats + 1):
        rng = np.random.default_rng([settings.random_seed, repeat])
        for name, tested in _tests(cohort.strata, cohort.sites, settings, rng).items():
            test = rest[cohort.rows(tested)]
            folds.append(Fold(np.setdiff1d(rest, test), test, name, repeat, int(rng.integers(2**31))))
        if len(held):
            folds.append(Fold(rest, held, "", repeat, int(rng.integers(2**31)), FoldKind.HELD_OUT))
    if settings.cv == "site" and any(
        np.isin(sites[fold.test], sites[fold.train]).any() for fold in folds if not fold.held_out
    ):
        raise DataError(
            "--cv site cannot keep both clusters and sites apart, since a cluster spans sites. Use --cv kfold."
        )
    if any(lacks_a_class(labels, fold.train) for fold in folds):
        if settings.cv == "site":
            raise DataError("--holdout leaves a class at one site only, so --cv site cannot work. Use one of the two.")
        raise DataError("A class has too few participants to be in every fold's training. Leave it out with --classes.")
    return folds


def first_repeat(folds: Sequence[Fold]) -> list[Fold]:
    """Pick the folds of the first repeat, without the held-out group."""
    return [fold for fold in folds if fold.repeat == 1 and not fold.held_out]


def without_scoring(folds: Sequence[Fold], rows: IntArray) -> list[Fold]:
    """Take some rows out of every test set. They may still train, and a fold that tests nobody else is dropped."""
    return [replace(fold, test=test) for fold in folds if len(test := np.setdiff1d(fold.test, rows))]


def with_fewer(fold: Fold, labels: LabelArray, sites: SiteNames, participants: IntArray, share: float) -> Fold:
    """Keep a share of each class's training participants, at least three. A smaller share lies within a larger one."""
    cohort = _Participants.of(labels[fold.train], sites[fold.train], participants[fold.train], 10)
    order = np.random.default_rng(fold.seed).permutation(len(cohort.strata))
    by_stratum = (order[cohort.strata[order] == stratum] for stratum in np.unique(cohort.strata))
    kept = np.concatenate([members[: max(round(share * len(members)), 3)] for members in by_stratum])
    return replace(fold, train=fold.train[cohort.rows(kept)])


def plain_folds(labels: LabelArray, sites: SiteNames, participants: IntArray, n_folds: int, seed: int) -> list[Fold]:
    """Make stratified folds for any cohort of two or more, however small its classes."""
    cohort = _Participants.of(labels, sites, participants, n_folds)
    tests = cohort.dealt(min(n_folds, len(cohort.strata)), seed)
    return [Fold(np.setdiff1d(np.arange(len(labels)), test), test) for test in tests]


def inner_folds(labels: LabelArray, sites: SiteNames, participants: IntArray, most: int, seed: int) -> list[Fold]:
    """Split training participants again. There are no folds if one would have to learn without a class."""
    cohort = _Participants.of(labels, sites, participants, max(most, 2))
    n_folds = min(most, cohort.smallest_stratum)
    tests = cohort.dealt(n_folds, seed) if n_folds > 1 else []
    folds = [Fold(np.setdiff1d(np.arange(len(labels)), test), test) for test in tests]
    return [] if any(lacks_a_class(labels, fold.train) for fold in folds) else folds


def _tests(labels: IntArray, sites: SiteNames, settings: Evaluation, rng: np.random.Generator) -> dict[str, IntArray]:
    """Choose the test participants of each fold. Everyone is tested once."""
    sizes = np.unique(labels, return_counts=True)[1]
    if settings.cv == "site":
        return {str(site): np.flatnonzero(sites == site) for site in np.unique(sites)}
    if settings.cv == "leave-one-out":
        tests = iter(np.arange(len(labels))[:, None])
    else:
        # With as many folds as the largest class has participants, no fold holds two of a class.
        tests = _deal(labels, sites, min(settings.folds, sizes.min()) if settings.cv == "kfold" else sizes.max(), rng)
    return {str(number): test for number, test in enumerate(tests, 1)}


def dependence_of(settings: Evaluation) -> Dependence:
    """Say how the protocol makes predictions depend on each other. Repeats count only if their splits differ."""
    n_splits = 1 if settings.cv in ("site", "leave-one-out") else settings.repeats
    return Dependence(n_splits, by_site=settings.cv == "site")


def _deal(labels: IntArray, sites: SiteNames, n_folds: int, rng: np.random.Generator) -> Iterator[IntArray]:
    """Deal shuffled participants out, class by class and site by site, so that the folds are alike in both."""
    order = np.lexsort((rng.random(len(labels)), sites, labels))
    return (np.sort(order[fold::n_folds]) for fold in rng.permutation(n_folds))


def draw_held_out(
    labels: LabelArray,
    sites: SiteNames,
    settings: Evaluation,
    fixed: Mapping[int, bool],
    participants: IntArray | None = None,
) -> IntArray:
    """Draw the same share of every class, at least one participant, over its sites. `fixed` rows keep their side."""
    if settings.holdout is None:
        return np.empty(0, int)
    size = math.ceil(2 / min(settings.holdout, 1 - settings.holdout))
    cohort = _Participants.of(labels, sites, participants, size)
    # One who has been trained on in any state is no longer unseen.
    sides = {int(cohort.of_row[row]): held for row, held in sorted(fixed.items(), key=lambda item: not item[1])}
    return cohort.rows(_held_out(cohort.strata, cohort.sites, settings.holdout, settings.random_seed, sides))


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
                f"--holdout {share:g} leaves {rest} of the {len(members)} participants of a class "
                "for cross-validation, which needs 2. Hold out fewer."
            )
        held += [*kept, *free[((np.arange(n) + rng.random()) * len(free) / max(n, 1)).astype(int)]]
    return np.sort(np.array(held, int))
