"""The covariates alone, and with a model's output, scored on the model's own folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import Fold, plain_folds
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.statistics.added_value import explained_share, log_scores
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.intervals import Dependence, repeated

#: More folds than this add time and no precision.
_MOST_FOLDS = 100
#: The variance of the log odds for each unit of explained over unexplained variance, doubled since few columns matter.
_LOGIT_VARIANCE = 4 * 2


@dataclass(frozen=True)
class Comparison:
    """Two scorers of the target's kind."""

    covariates_only: Any
    with_output: Any


@dataclass(frozen=True, eq=False)
class _Split:
    """A fold, with outputs of models that saw neither the row itself nor any of the fold's test rows."""

    fold: Fold
    train: IntArray
    train_outputs: FloatArray | None
    test_outputs: FloatArray


def curved_design(
    covariates: Sequence[Covariate], rows: IntArray, participants: IntArray | None = None
) -> CurvedDesign:
    """Build a design from no label. What varies within a participant also enters centred on their own mean."""
    columns = [covariate.design[rows] for covariate in covariates]
    if participants is not None and repeated(participants):
        owners = np.unique(participants, return_inverse=True)[1]
        numbers = [values[:, 0] for values in columns if values.shape[1] == 1]
        shifts = [values - (np.bincount(owners, values) / np.bincount(owners))[owners] for values in numbers]
        columns += [np.nan_to_num(shift)[:, None] for shift in shifts if (np.abs(shift) > 1e-9).any()]
    return CurvedDesign.of(columns, len(rows))


def compare_with_covariates(
    results: ModelResults, covariates: Sequence[Covariate], n_folds: int, seed: int
) -> Comparison:
    """Cross-validate a regression on the covariates, and the same with the model's output stacked on."""
    target, labels, rows = results.target, results.target.labels, results.predictions.rows
    curved = curved_design(covariates, np.arange(len(labels)), target.participants)
    splits = _model_splits(results) if results.candidate.learns else _new_splits(results, n_folds, seed)
    n_repeats = max(split.fold.repeat for split in splits)
    alone, joined = np.zeros((2, n_repeats, len(rows), target.n_outputs))
    for split in splits:
        train, test = split.train, split.fold.test
        design = np.column_stack([np.zeros(len(labels)), _prior_spread(target, curved, train) * curved.scaled(1, 0.7)])
        at = split.fold.repeat - 1, np.searchsorted(rows, test)
        alone[at] = target.baseline(design[train], labels[train], design[test])
        if split.train_outputs is None:
            joined[at] = target.combined(alone[at], split.test_outputs)
            continue
        scale = log_scores(split.train_outputs).std() + 1e-9
        joined[at] = target.baseline(
            np.hstack([design[train], log_scores(split.train_outputs) / scale]),
            labels[train],
            np.hstack([design[test], log_scores(split.test_outputs) / scale]),
        )
    return Comparison(*(target.scorer(rows, outputs, Dependence(n_repeats)) for outputs in (alone, joined)))


def _prior_spread(target: Target[Any], design: CurvedDesign, train: IntArray) -> float:
    """Estimate how large the covariates' effects are (empirical Bayes), so that idle ones add little noise."""
    outcome = np.asarray(target.perfect_outputs(target.labels[train]), float)
    within = CurvedDesign(design.straight[train], design.curved[train])
    n_columns = design.straight.shape[1] + design.curved.shape[1]
    if n_columns >= len(train) - 2:
        return 1.0
    share = explained_share(outcome, within)[0]
    return min(float(np.sqrt(_LOGIT_VARIANCE * share / max(1 - share, 1e-6) / max(n_columns, 1))), 1.0)


def _model_splits(results: ModelResults) -> list[_Split]:
    n_repeats = max(1, _MOST_FOLDS // sum(fold.repeat == 1 for fold in results.folds))
    return [
        _Split(fold, fold.train[result.inner.places], result.inner.outputs, result.outputs.adjusted)
        if result.inner
        else _Split(fold, fold.train, None, result.outputs.adjusted)
        for fold, result in results.each_fold()
        if not fold.held_out and fold.repeat <= n_repeats
    ]


def _new_splits(results: ModelResults, n_folds: int, seed: int) -> list[_Split]:
    """Split anew. A saved model has seen nobody here, so any split will do."""
    target, rows, outputs = results.target, results.predictions.rows, results.predictions.adjusted[0]
    folds = plain_folds(target.labels[rows], results.candidate.sites[rows], target.units[rows], n_folds, seed)
    return [
        _Split(Fold(rows[fold.train], rows[fold.test]), rows[fold.train], outputs[fold.train], outputs[fold.test])
        for fold in folds
    ]
