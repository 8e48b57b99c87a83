"""Permutations of labels, and paired comparisons of models."""

import numpy as np
from scipy.stats import rankdata

from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.statistics.intervals import Mean, repeated
from bids_psyclass.statistics.metrics import Scorer
from bids_psyclass.statistics.regression import RegressionScorer
from bids_psyclass.statistics.weights import balancing_weights

#: The factor on the variance of a difference between two cross-validated models; see benchmarks/error_rates.py.
_PAIRED_EFFECT = 1.7


def shuffled(
    labels: LabelArray, groups: IntArray, seed: int, number: int, participants: IntArray | None = None
) -> LabelArray:
    """Permute the labels within groups, alike in every fold. Number 0 is the true labelling.

    Participants who have several labels permute them among their states, and trade them whole with participants who
    have as many. If each has one label, they trade it whatever their numbers of rows. The same holds for clusters.
    """
    if number == 0:
        return labels
    result, rng = np.empty_like(labels), np.random.default_rng([seed, 0, number])
    keys = rng.random(len(labels))
    if participants is None or not repeated(participants):
        result[np.argsort(groups, kind="stable")] = labels[np.lexsort((keys, groups))]
        return result
    _, firsts, places, counts = np.unique(participants, return_index=True, return_inverse=True, return_counts=True)
    if (labels == labels[firsts][places]).all():
        return shuffled(labels[firsts], groups[firsts], seed, number)[places]
    alike = counts[places], groups[firsts][places]
    result[np.lexsort((places, *alike))] = labels[np.lexsort((keys, rng.random(len(counts))[places], *alike))]
    return result


def count_hits(outputs: FloatArray, labels: LabelArray) -> FloatArray:
    """Compute what a permutation test sums over folds: correct predictions by class, or minus the squared error."""
    if are_scores(labels):
        return -((outputs - labels[:, None]) ** 2).sum(axis=0)
    return np.bincount(labels[outputs.argmax(axis=1) == labels], minlength=outputs.shape[1]).astype(float)


def permutation_p(hits: FloatArray, class_sizes: IntArray) -> float:
    """Compute the permutation p-value: the share of labellings, the true one first, that score at least as well."""
    scores = (hits / np.maximum(class_sizes, 1)).sum(axis=1)
    return float(np.mean(scores >= scores[0] - 1e-12))


def paired_difference(first: Scorer, second: Scorer) -> Mean:
    """Estimate the paired difference in balanced accuracy."""
    gains = np.subtract(*((scorer.predicted == scorer.labels).mean(axis=0) for scorer in (first, second)))
    independent = first.dependence.independent and second.dependence.independent
    return Mean.of(gains, balancing_weights(first.labels), 1.0 if independent else _PAIRED_EFFECT, first.units)


def paired_score_differences(first: RegressionScorer, second: RegressionScorer) -> dict[str, Mean]:
    """Estimate the paired differences in R² and in the mean absolute error."""
    effect = 1.0 if first.dependence.independent and second.dependence.independent else _PAIRED_EFFECT
    gains = {
        "r2": (second.squared_errors - first.squared_errors) / first.labels.var(),
        "mae": first.errors - second.errors,
    }
    return {name: Mean.of(gain, np.ones(len(gain)), effect, first.units) for name, gain in gains.items()}


def paired_auc_difference(first: Scorer, second: Scorer) -> Mean:
    """Estimate the paired difference in the classes' mean AUC, with DeLong's variance."""
    influence = _auc_influence(first) - _auc_influence(second)
    return Mean.of(first.mean_auc - second.mean_auc + influence, np.ones(len(influence)), _PAIRED_EFFECT, first.units)


def _auc_influence(scorer: Scorer) -> FloatArray:
    """Compute each participant's influence on the mean AUC (DeLong's placement values, centred)."""
    influence, n = np.zeros(len(scorer.labels)), len(scorer.labels)
    for label in scorer.present:
        scores = scorer.probabilities[..., label]
        for side, sign in ((scorer.labels == label, 1), (scorer.labels != label, -1)):
            beaten = (rankdata(scores, axis=1)[:, side] - rankdata(scores[:, side], axis=1)).mean(axis=0) / (
                ~side
            ).sum()
            influence[side] += sign * (beaten - beaten.mean()) * n / side.sum()
    return influence / len(scorer.present)
