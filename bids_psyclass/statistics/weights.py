"""Weights under which every class counts the same, and the strata that stand in for classes where there are scores."""

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, are_scores

_MOST_QUANTILES = 20


def balancing_weights(labels: LabelArray, weights: FloatArray | None = None) -> FloatArray:
    """Weight participants so that every class weighs the same. The weights have a mean of 1."""
    weights = np.ones(len(labels)) if weights is None else weights
    classes = np.zeros(len(labels), int) if are_scores(labels) else labels
    totals = np.bincount(classes, weights)
    return weights * len(labels) / (np.count_nonzero(totals) * totals[classes])


def halves(scores: FloatArray) -> IntArray:
    return (scores > middle_cut(scores)).astype(int)


def lacks_a_class(labels: LabelArray, rows: IntArray) -> bool:
    """Tell whether some rows miss a class. Scores have none to miss."""
    return not are_scores(labels) and len(set(labels[rows])) < len(set(labels))


def middle_cut(scores: FloatArray) -> float:
    """Find the cut of a median split: as nearly half lie above it as ties allow."""
    values, counts = np.unique(scores, return_counts=True)
    return float(values[np.abs(np.cumsum(counts) - len(scores) / 2)[: max(len(values) - 1, 1)].argmin()])


def person_strata(labels: LabelArray, participants: IntArray, size: int) -> IntArray:
    """Assign each participant, by number, a stratum: their class, their set of classes, or their score's quantile.

    A stratum has `size` participants, if the classes allow.
    """
    places = np.unique(participants, return_inverse=True)[1]
    if are_scores(labels):
        ranks = np.argsort(np.argsort(np.bincount(places, labels) / np.bincount(places), kind="stable"))
        return ranks * int(np.clip(len(ranks) // size, 1, _MOST_QUANTILES)) // len(ranks)
    has = np.zeros((places.max() + 1, labels.max() + 1), bool)
    has[places, labels] = True
    if has.sum() == len(has):
        return has.argmax(axis=1)
    sets, strata, counts = np.unique(has, axis=0, return_inverse=True, return_counts=True)
    rarest = np.where(sets, has.sum(axis=0), np.inf).argmin(axis=1)
    # A rare set of classes joins the commonest that has its rarest class.
    joined = [
        place if counts[place] >= size else (counts * sets[:, label]).argmax() for place, label in enumerate(rarest)
    ]
    return np.array(joined)[strata.ravel()]
