"""Permutations of labels, and paired comparisons of models."""

import numpy as np
from scipy.stats import rankdata

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.statistics.intervals import Mean
from bids_psyclass.statistics.metrics import Scorer
from bids_psyclass.statistics.weights import balancing_weights

#: The factor on the variance of a difference between two cross-validated models; see benchmarks/error_rates.py.
_PAIRED_EFFECT = 1.7


def shuffled(labels: IntArray, groups: IntArray, seed: int, number: int) -> IntArray:
    """The labels of one permutation, the same in every fold. Number 0 is the true labelling."""
    if number == 0:
        return labels
    result = np.empty_like(labels)
    keys = np.random.default_rng([seed, 0, number]).random(len(labels))
    result[np.argsort(groups, kind="stable")] = labels[np.lexsort((keys, groups))]
    return result


def count_hits(probabilities: FloatArray, labels: IntArray) -> IntArray:
    return np.bincount(labels[probabilities.argmax(axis=1) == labels], minlength=probabilities.shape[1])


def permutation_p(hits: IntArray, class_sizes: IntArray) -> float:
    """The share of labellings, the true one first, whose balanced accuracy reaches the true one's."""
    scores = (hits / np.maximum(class_sizes, 1)).sum(axis=1)
    return float(np.mean(scores >= scores[0] - 1e-12))


def paired_difference(first: Scorer, second: Scorer) -> Mean:
    """The difference in balanced accuracy, person by person."""
    gains = np.subtract(*((scorer.predicted == scorer.labels).mean(axis=0) for scorer in (first, second)))
    independent = first.dependence.independent and second.dependence.independent
    return Mean.of(gains, balancing_weights(first.labels), 1.0 if independent else _PAIRED_EFFECT)


def paired_auc_difference(first: Scorer, second: Scorer) -> Mean:
    """The difference in the classes' mean AUC, with DeLong's variance."""
    influence = _auc_influence(first) - _auc_influence(second)
    return Mean.of(first.mean_auc - second.mean_auc + influence, np.ones(len(influence)), _PAIRED_EFFECT)


def _auc_influence(scorer: Scorer) -> FloatArray:
    """What each person adds to the mean AUC; the values sum to zero."""
    influence, n = np.zeros(len(scorer.labels)), len(scorer.labels)
    for label in scorer.present:
        scores = scorer.probabilities[..., label]
        for side, sign in ((scorer.labels == label, 1), (scorer.labels != label, -1)):
            beaten = (rankdata(scores, axis=1)[:, side] - rankdata(scores[:, side], axis=1)).mean(axis=0) / (
                ~side
            ).sum()
            influence[side] += sign * (beaten - beaten.mean()) * n / side.sum()
    return influence / len(scorer.present)
