"""Running one model's folds, and its final fit on everyone."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bids_psyclass.analysis.candidates import Candidate, Fitted
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import Explanations, Features, FinalFit, FoldResult, ModelResults
from bids_psyclass.analysis.splits import Fold, dependence_of
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray, LabelArray
from bids_psyclass.bands import Band
from bids_psyclass.execution.runner import Runner
from bids_psyclass.explain.embedding import reduced_features
from bids_psyclass.explain.saliency import explain
from bids_psyclass.models.base import ExampleSet, Model, Unsavable
from bids_psyclass.models.scoring import mean_probabilities
from bids_psyclass.models.storage import pack
from bids_psyclass.records import to_json
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.intervals import INDEPENDENT

#: A class mean over so many observations is steady enough, and keeps the time from growing with the cohort.
_EXPLAINED_A_CLASS = 50
#: So many of a class give its membership AUC to within about 0.05.
IN_SAMPLE_A_CLASS = 250
_ANCHORS, _USUAL_ROWS = 40, 24


@dataclass(frozen=True, eq=False)
class Explaining:
    """Which of a fold's test rows to explain once they are predicted, by their places among them."""

    places: IntArray
    labels: IntArray
    bands: Sequence[Band]
    anchors: IntArray | None  #: the rows that align the features, if these are wanted


@dataclass(frozen=True, eq=False)
class _Done:
    """Folds and the final fit share one batch of tasks, so that no worker waits for the last."""

    fold: FoldResult | None = None
    final: FinalFit | None = None
    unsaved: str | None = None


def cross_validate(
    data: Data, candidate: Candidate, folds: Sequence[Fold], settings: Evaluation, runner: Runner, final_fit: bool
) -> ModelResults:
    """Predict every fold, and explain the first repeat. With `final_fit`, a model that learns is packed too."""
    if not candidate.learns:
        return _apply(data, candidate, folds, runner)
    tasks = [partial(_as_done, _fold_task(data, candidate, fold, settings.coverage)) for fold in folds]
    if final_fit:
        rows = _in_sample_rows(data, folds)
        tasks.append(partial(_fit_on_everyone, candidate, data.target.labels, settings.random_seed, rows))
    done = runner.do(tasks, _Done, f"Folds and final fit of {candidate.name}")
    by_fold = [item.fold for item in done if item.fold]
    return ModelResults(
        candidate, data.target, folds, by_fold, dependence_of(settings), done[-1].final, done[-1].unsaved
    )


def scored_again(
    candidate: Candidate, target: Target[Any], folds: Sequence[Fold], settings: Evaluation, runner: Runner, title: str
) -> ModelResults:
    """Score a variation of a model without explaining it. It is calibrated only where that changes its main metric."""
    coverage = settings.coverage if target.needs_calibration(candidate.confounds) else None
    folds = [fold for fold in folds if not fold.held_out]
    tasks = [partial(score_fold, candidate, fold, target.labels[fold.train], coverage, None) for fold in folds]
    by_fold = runner.do(tasks, FoldResult, f"Folds of {title}")
    return ModelResults(candidate, target, folds, by_fold, dependence_of(settings))


def score_fold(
    candidate: Candidate, fold: Fold, training_labels: LabelArray, coverage: float | None, explaining: Explaining | None
) -> FoldResult:
    """Learn, calibrate and predict. No test label reaches the model before it has predicted everyone."""
    fitted = candidate.fit(fold, training_labels, coverage)
    model, setup = fitted.model, fitted.model.setup
    test, centred = candidate.test_inputs(model, fold.test)
    losses = np.array([(epoch.training_loss, epoch.validation_loss) for epoch in model.history], float).reshape(-1, 2)
    outputs = candidate.predict(fitted, test, fold.test)
    result = FoldResult(outputs, losses, setup.harmonize, tuple(centred), setup.uncentred, fitted.inner)
    if not explaining:
        return result
    assert isinstance(model, Model)
    result = replace(result, sessions=candidate.predict_sessions(fitted, fold.test))
    if len(explaining.places):
        result = replace(result, explanations=_explanations(model, fitted, test, explaining))
    if explaining.anchors is not None:
        anchors = model.inputs(candidate.examples(explaining.anchors))
        result = replace(result, features=Features(fold.test, *reduced_features(model, test, anchors)))
    return result


def _explanations(model: Model, fitted: Fitted, test: ExampleSet, explaining: Explaining) -> Explanations:
    known = fitted.training or test
    usual = known.subset(spread(np.arange(len(known)), _USUAL_ROWS))
    found = explain(model, test.subset(explaining.places), explaining.labels, explaining.bands, usual)
    return Explanations(explaining.labels, found)


def _fold_task(data: Data, candidate: Candidate, fold: Fold, coverage: float | None) -> Callable[[], FoldResult]:
    target, explaining = data.target, None
    if data.eeg and fold.repeat == 1:
        explained = np.concatenate([spread(rows, _EXPLAINED_A_CLASS) for rows in target.members().values()])
        places = np.flatnonzero(np.isin(fold.test, explained))
        needs_features = candidate.is_network or data.covariates.scores
        anchors = spread(np.arange(len(target.labels)), _ANCHORS) if needs_features else None
        explaining = Explaining(places, target.class_index[fold.test[places]], data.eeg.model_bands, anchors)
    return partial(score_fold, candidate, fold, target.labels[fold.train], coverage, explaining)


def _as_done(task: Callable[[], FoldResult]) -> _Done:
    return _Done(fold=task())


def _in_sample_rows(data: Data, folds: Sequence[Fold]) -> IntArray:
    """Choose the rows on which a saved model's disclosure is measured."""
    tested = np.unique(np.concatenate([fold.test for fold in folds if fold.repeat == 1]))
    by_class = [np.intersect1d(members, tested) for members in data.target.members().values()]
    return np.sort(np.concatenate([spread(members, IN_SAMPLE_A_CLASS) for members in by_class if len(members)]))


def _fit_on_everyone(candidate: Candidate, labels: LabelArray, seed: int, rows: IntArray) -> _Done:
    """Fit the model that is saved, and apply it to some of its training rows."""
    model, inputs = candidate.observe(np.arange(len(labels)), labels)
    assert isinstance(model, Model)
    model.learn(inputs, labels, seed)
    try:
        weights, blueprint = pack(candidate.start.load().name if candidate.start else candidate.name, model)
    except Unsavable as error:
        return _Done(unsaved=str(error))
    in_sample, _ = mean_probabilities(model, inputs.subset(rows))
    return _Done(final=FinalFit(weights, json.dumps(to_json(blueprint)), rows, in_sample))


def _apply(data: Data, candidate: Candidate, folds: Sequence[Fold], runner: Runner) -> ModelResults:
    """Predict everyone at once by a saved model. Its outputs are dealt to the folds, which a tuned one may need."""
    everyone = Fold(np.empty(0, int), np.arange(len(data.sites)))
    (whole,) = runner.do([_fold_task(data, candidate, everyone, None)], FoldResult, f"Predictions of {candidate.name}")
    first, *others = (_dealt(candidate, whole, fold) for fold in folds)
    by_fold = [first, *(replace(result, explanations=None, features=None) for result in others)]
    return ModelResults(candidate, data.target, folds, by_fold, INDEPENDENT)


def _dealt(candidate: Candidate, whole: FoldResult, fold: Fold) -> FoldResult:
    sessions = None
    if whole.sessions and candidate.sessions and fold.repeat == 1:
        scored = candidate.sessions.scorable(np.arange(len(candidate.sites)))
        sessions = whole.sessions.among(np.searchsorted(scored, candidate.sessions.scorable(fold.test)))
    return replace(whole, outputs=whole.outputs.among(fold.test), sessions=sessions)
