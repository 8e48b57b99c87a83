"""Permutations of labels, and paired comparisons of models."""

import numpy as np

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
