"""The folds of `evaluate`: those of the command line, or a user's own once they are checked."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.splits import Fold, make_folds
from bids_psyclass.api.arguments import ArgumentError
from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.entries import require_sites_to_leave_out
from bids_psyclass.errors import listing
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.weights import lacks_a_class


def usual_folds(data: Data, settings: Evaluation) -> list[Fold]:
    """Make the folds that the group level would make."""
    target = data.target
    if settings.cv == "site":
        require_sites_to_leave_out([item.diagnosis for item in data.observations if item.diagnosis], data.sites)
        for site in np.unique(data.sites):
            inside = data.sites == site
            if shared := _on_both_sides(data, np.flatnonzero(~inside), np.flatnonzero(inside)):
                raise ArgumentError(
                    f"cv='site' would put the groups {shared} on both sides of a split, since they have rows at "
                    "several sites. Give each of groups one of sites, or use cv='kfold'."
                )
    return make_folds(target.labels, data.sites, settings, participants=target.participants)


def given_folds(cv: Any, X: Any, data: Data, seed: int) -> list[Fold]:
    """Take the splits of a scikit-learn splitter or a list. A new repeat starts once every row has been tested."""
    target, rng = data.target, np.random.default_rng(seed)
    folds, untested, repeat, number = [], np.ones(len(data.sites), bool), 1, 0
    for train, test in _splits(cv, X, data):
        if shared := _on_both_sides(data, train, test):
            raise ArgumentError(
                f"cv puts the groups {shared} on both sides of a split. "
                "Use a splitter that keeps groups together, such as StratifiedGroupKFold, or leave cv out."
            )
        if not untested.any():
            untested[:], repeat, number = True, repeat + 1, 0
        if not untested[test].all():
            raise ArgumentError("cv tests a row twice before it has tested every row. Use folds that do not overlap.")
        if lacks_a_class(target.labels, train):
            raise ArgumentError("cv leaves a class of y out of a training set. Use a stratified splitter.")
        untested[test], number = False, number + 1
        folds.append(Fold(train, test, str(number), repeat, int(rng.integers(2**31))))
    if untested.any():
        raise ArgumentError(f"cv leaves {untested.sum()} rows untested. Use folds that test every row once a repeat.")
    return folds


def _splits(cv: Any, X: Any, data: Data) -> list[tuple[IntArray, IntArray]]:
    rows, target = np.arange(len(data.sites)), data.target
    try:
        splits: Iterable[Any] = cv
        if hasattr(cv, "split"):
            takes_groups = "Group" in type(cv).__name__ or not type(cv).__module__.startswith("sklearn")
            splits = cv.split(X, target.class_index, target.participants if takes_groups else None)
        pairs = [(np.unique(rows[train]), np.unique(rows[test])) for train, test in splits]
    except (IndexError, TypeError, ValueError) as error:
        raise ArgumentError(
            f"cv must be the name of a scheme, a scikit-learn splitter or a list of (train, test) rows: {error}"
        ) from None
    if not all(len(side) for pair in pairs for side in pair):
        raise ArgumentError("cv has a split with an empty side. Leave it out.")
    return pairs


def _on_both_sides(data: Data, train: IntArray, test: IntArray) -> str:
    participants = data.target.participants
    shared = test[np.isin(participants[test], participants[train])]
    return listing(dict.fromkeys(data.observations[row].person for row in shared), 4)
