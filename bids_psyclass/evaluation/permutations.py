"""The permutation test, and paired comparisons of models."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.evaluation.crossval import Trial
from bids_psyclass.evaluation.scoring import mean_probabilities
from bids_psyclass.evaluation.splits import Fold, Sites
from bids_psyclass.models.parts.weighting import balancing_weights
from bids_psyclass.statistics.intervals import Mean
from bids_psyclass.statistics.metrics import Scorer

#: The factor on the variance of a difference between two cross-validated models; see benchmarks/error_rates.py.
_PAIRED_EFFECT = 1.7


def exchangeable_groups(folds: Sequence[Fold], sites: Sites) -> IntArray:
    """Diagnoses are shuffled within a site, and within a fold so that the folds stay stratified.

    With one person a fold there is nothing to keep, and they are shuffled within the site.
    """
    groups = np.unique(sites, return_inverse=True)[1] * (len(folds) + 1)
    singly = all(len(fold.test) == 1 for fold in folds)
    for number, fold in enumerate(folds, 1):
        groups[fold.test] += 1 if singly else number
    return groups


def shuffled(labels: IntArray, groups: IntArray, seed: int, number: int) -> IntArray:
    """The labels of one permutation, the same in every fold. Number 0 is the true labelling."""
    if number == 0:
        return labels
    result = np.empty_like(labels)
    keys = np.random.default_rng([seed, 0, number]).random(len(labels))
    result[np.argsort(groups, kind="stable")] = labels[np.lexsort((keys, groups))]
    return result


def permuted_hits(trial: Trial, fold: Fold, labellings: IntArray) -> IntArray:
    """For each labelling and class, how many of the fold's test people are classed rightly.

    Shuffling within sites leaves each site's case mix alone, so the label-free steps are done once.
    """
    model, training = trial.observe(fold.train, labellings[0, fold.train])
    test = trial.test_inputs(model, fold.test)[0]
    hits = []
    for labels in labellings:
        model.learn(training, labels[fold.train], fold.seed)
        hits.append(count_hits(mean_probabilities(model, test)[0], labels[fold.test]))
    return np.array(hits)


def count_hits(probabilities: FloatArray, labels: IntArray) -> IntArray:
    return np.bincount(labels[probabilities.argmax(axis=1) == labels], minlength=probabilities.shape[1])


def permutation_p(hits: IntArray, class_sizes: IntArray) -> float:
    """The share of labellings, the true one first, whose balanced accuracy reaches the true one's."""
    scores = (hits / np.maximum(class_sizes, 1)).sum(axis=1)
    return float(np.mean(scores >= scores[0] - 1e-12))


def paired_difference(first: Scorer, second: Scorer) -> Mean:
    """The difference in balanced accuracy, person by person."""
    gains = np.subtract(*((scorer.predicted == scorer.labels).mean(axis=0) for scorer in (first, second)))
    independent = first.design.independent and second.design.independent
    return Mean.of(gains, balancing_weights(first.labels), 1.0 if independent else _PAIRED_EFFECT)
