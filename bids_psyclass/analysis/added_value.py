"""The covariates alone, and with a model's output, scored on the model's own folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import RidgeCV

from bids_psyclass.analysis.model_results import FoldResult, ModelResults
from bids_psyclass.analysis.splits import HOLDOUT, Fold, plain_folds
from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.added_value import fit_logistic, log_scores
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.intervals import Dependence, repeated
from bids_psyclass.statistics.weights import balancing_weights

#: More folds than this add time and no precision.
_MOST_FOLDS = 100


@dataclass(frozen=True)
class Comparison:
    """Two scorers of the target's kind."""

    covariates_only: Any
    with_eeg: Any


def curved_design(covariates: Sequence[Covariate], units: IntArray, persons: IntArray | None = None) -> CurvedDesign:
    """It depends on no label. What shifts between one person's states also counts from that person's own mean."""
    columns = [covariate.design[units] for covariate in covariates]
    if persons is not None and repeated(persons):
        places = np.unique(persons, return_inverse=True)[1]
        numbers = [values[:, 0] for values in columns if values.shape[1] == 1]
        shifts = [values - (np.bincount(places, values) / np.bincount(places))[places] for values in numbers]
        columns += [np.nan_to_num(shift)[:, None] for shift in shifts if (np.abs(shift) > 1e-9).any()]
    return CurvedDesign.of(columns, len(units))


def compare_with_covariates(results: ModelResults, covariates: Sequence[Covariate], settings: Evaluation) -> Comparison:
    """The output is weighed on training people, by scores from models that saw none of the fold's test people."""
    labels, units = results.target.labels, results.predictions.units
    design = curved_design(covariates, np.arange(len(labels)), results.target.persons).scaled(1, 0.7)
    design = np.column_stack([np.zeros(len(labels)), design])
    parts = _learning_folds(results) if results.candidate.learns else _applied_folds(results, settings)
    n_repeats = max(fold.repeat for fold, _, _, _ in parts)
    alone, joined = np.zeros((2, n_repeats, len(units), results.target.n_outputs))
    for fold, known, known_scores, test_scores in parts:
        at = fold.repeat - 1, np.searchsorted(units, fold.test)
        alone[at] = _fitted(design[known], labels[known], design[fold.test], results.target.n_outputs)
        if known_scores is None and are_scores(labels):
            joined[at] = (alone[at] + test_scores) / 2
            continue
        if known_scores is None:
            # Without inner scores nothing can weigh the output, so it counts as the evidence that it claims to be.
            joined[at] = softmax(np.log(alone[at] + 1e-9) + log_scores(test_scores), axis=1)
            continue
        scale = log_scores(known_scores).std() + 1e-9
        train, test = (
            np.hstack([design[own], log_scores(scores) / scale])
            for own, scores in ((known, known_scores), (fold.test, test_scores))
        )
        joined[at] = _fitted(train, labels[known], test, results.target.n_outputs)
    return Comparison(*(results.target.scorer(units, own, Dependence(n_repeats)) for own in (alone, joined)))


_Part = tuple[Fold, IntArray, FloatArray | None, FloatArray]


def _learning_folds(results: ModelResults) -> list[_Part]:
    """Each fold, the training people who have inner scores, those scores, and the test people's."""
    pairs: list[tuple[Fold, FoldResult]] = list(zip(results.folds, results.by_fold, strict=True))
    n_repeats = max(1, _MOST_FOLDS // sum(fold.repeat == 1 for fold in results.folds))
    return [
        (fold, fold.train[own.inner.places], own.inner.scores, own.scores.adjusted)
        if own.inner
        else (fold, fold.train, None, own.scores.adjusted)
        for fold, own in pairs
        if fold.name != HOLDOUT and fold.repeat <= n_repeats
    ]


def _applied_folds(results: ModelResults, settings: Evaluation) -> list[_Part]:
    """A saved model has seen nobody here, so any split will do."""
    units, scores = results.predictions.units, results.predictions.adjusted[0]
    folds = plain_folds(
        results.target.labels[units], results.candidate.sites[units], settings, results.target.persons[units]
    )
    return [
        (Fold(1, "", units[fold.train], units[fold.test], 0), units[fold.train], scores[fold.train], scores[fold.test])
        for fold in folds
    ]


def _fitted(train: FloatArray, labels: LabelArray, test: FloatArray, n_classes: int) -> FloatArray:
    if are_scores(labels):
        return RidgeCV(np.logspace(0, 3, 7)).fit(train, labels).predict(test)[:, None]
    probabilities, present = np.zeros((len(test), n_classes)), np.unique(labels)
    if len(present) > 1 and np.ptp(train, axis=0).any():
        probabilities[:, present] = fit_logistic(train, labels, balancing_weights(labels)).predict_proba(test)
    else:
        probabilities[:, present] = 1 / len(present)
    return probabilities
