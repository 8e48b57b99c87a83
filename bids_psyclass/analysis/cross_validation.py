"""Running the folds of each model, and its final fit on everyone."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bids_psyclass.analysis.candidates import Candidate, Fitted
from bids_psyclass.analysis.model_results import Explanations, Features, FinalFit, FoldResult, ModelResults
from bids_psyclass.analysis.splits import Fold, dependence_of
from bids_psyclass.arrays import IntArray, LabelArray
from bids_psyclass.bands import Band
from bids_psyclass.execution.workers import duration
from bids_psyclass.explain.embedding import reduced_features
from bids_psyclass.explain.saliency import explain
from bids_psyclass.models.base import ExampleSet, State, Unsavable
from bids_psyclass.models.scoring import mean_probabilities
from bids_psyclass.models.storage import pack
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.records import to_json
from bids_psyclass.reuse.disclosure import measured_units
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.intervals import INDEPENDENT

log = logging.getLogger(__name__)

#: A class mean over so many people is steady enough, and keeps the time from growing with the cohort.
_EXPLAINED_A_CLASS = 50
_ANCHORS, _USUAL_PEOPLE = 40, 24


@dataclass(frozen=True, eq=False)
class Explaining:
    """Which of a fold's test people to explain once they are scored, by their places among them."""

    places: IntArray
    labels: IntArray
    bands: Sequence[Band]
    anchors: IntArray | None  #: the people who align the features, if these are wanted


@dataclass(frozen=True, eq=False)
class _Done:
    """Folds and the final fit share one batch of tasks, so that no worker waits for the last."""

    fold: FoldResult | None = None
    final: FinalFit | None = None
    unsaved: str | None = None


def predict(study: Study, candidate: Candidate, kept: State) -> ModelResults:
    """Score a model, and explain it on the first repeat. One that learns is also fitted on everyone, with `kept`."""
    return _cross_validate(study, candidate, kept) if candidate.learns else _apply(study, candidate)


def score_fold(
    candidate: Candidate, fold: Fold, training_labels: LabelArray, coverage: float | None, explaining: Explaining | None
) -> FoldResult:
    """Learn, calibrate and predict. No test person's label reaches the model before it has scored everyone."""
    fitted = candidate.fit(fold, training_labels, coverage)
    test, centred = candidate.test_inputs(fitted.model, fold.test)
    losses = [(item.training_loss, item.validation_loss) for item in fitted.model.history]
    result = FoldResult(
        candidate.score(fitted, test, fold.test),
        np.array(losses, float).reshape(-1, 2),
        fitted.model.setup.harmonize,
        tuple(centred),
        fitted.model.setup.uncentred,
        fitted.inner,
    )
    if explaining:
        result = replace(result, sessions=candidate.score_sessions(fitted, fold.test))
    if explaining and len(explaining.places):
        result = replace(result, explanations=_explanations(fitted, test, explaining))
    if explaining and explaining.anchors is not None:
        anchors = fitted.model.inputs(candidate.people(explaining.anchors))
        result = replace(result, features=Features(fold.test, *reduced_features(fitted.model, test, anchors)))
    return result


def _explanations(fitted: Fitted, test: ExampleSet, explaining: Explaining) -> Explanations:
    known = fitted.training or test
    usual = known.subset(spread(np.arange(len(known)), _USUAL_PEOPLE))
    found = explain(fitted.model, test.subset(explaining.places), explaining.labels, explaining.bands, usual)
    return Explanations(explaining.labels, found)


def _fold_task(study: Study, candidate: Candidate, fold: Fold) -> Callable[[], FoldResult]:
    labels, explaining = study.target.labels, None
    if fold.repeat == 1:
        explained = np.concatenate([spread(own, _EXPLAINED_A_CLASS) for own in study.target.members().values()])
        places = np.flatnonzero(np.isin(fold.test, explained))
        featured = candidate.is_network or study.evaluation.correlate
        anchors = spread(np.arange(len(labels)), _ANCHORS) if featured else None
        explaining = Explaining(places, study.target.groups[fold.test[places]], study.bands, anchors)
    return partial(score_fold, candidate, fold, labels[fold.train], study.evaluation.coverage, explaining)


def _as_done(task: Callable[[], FoldResult]) -> _Done:
    return _Done(fold=task())


def _fit_on_everyone(candidate: Candidate, labels: LabelArray, seed: int, kept: State, measured: IntArray) -> _Done:
    """Fit the model that is saved, and apply it to the `measured` ones of its training units."""
    model, inputs = candidate.observe(np.arange(len(labels)), labels)
    model.learn(inputs, labels, seed)
    try:
        weights, blueprint = pack(candidate.model, model, kept)
    except Unsavable as error:
        return _Done(unsaved=str(error))
    in_sample, _ = mean_probabilities(model, inputs.subset(measured))
    return _Done(final=FinalFit(weights, json.dumps(to_json(blueprint)), in_sample))


def _cross_validate(study: Study, candidate: Candidate, kept: State) -> ModelResults:
    _log_estimate(study, candidate)
    tasks: dict[tuple[object, ...], Callable[[], _Done]] = {
        (candidate.name, fold.repeat, fold.name): partial(_as_done, _fold_task(study, candidate, fold))
        for fold in study.folds
    }
    measured = measured_units(study.target, study.folds)
    tasks[(candidate.name,)] = partial(
        _fit_on_everyone, candidate, study.target.labels, study.evaluation.random_seed, kept, measured
    )
    done = study.cache.do(tasks, _Done, f"Folds and final fit of {candidate.name}")
    by_fold = [item.fold for item in done if item.fold]
    return ModelResults(
        candidate, study.target, study.folds, by_fold, dependence_of(study.evaluation), done[-1].final, done[-1].unsaved
    )


def _apply(study: Study, candidate: Candidate) -> ModelResults:
    """A saved model scores everyone at once. Its scores are then dealt to the folds, which a tuned one may need."""
    everyone = Fold(1, "", np.empty(0, int), np.arange(len(study.cohort.units)), 0)
    tasks = {(candidate.name,): _fold_task(study, candidate, everyone)}
    (whole,) = study.cache.do(tasks, FoldResult, f"Predictions of {candidate.name}")
    first, *others = (_dealt(candidate, whole, fold) for fold in study.folds)
    by_fold = [first, *(replace(result, explanations=None, features=None) for result in others)]
    return ModelResults(candidate, study.target, study.folds, by_fold, INDEPENDENT)


def _dealt(candidate: Candidate, whole: FoldResult, fold: Fold) -> FoldResult:
    sessions = None
    if whole.sessions and candidate.sessions and fold.repeat == 1:
        scored = candidate.sessions.scorable(np.arange(len(candidate.sites)))
        sessions = whole.sessions.among(np.searchsorted(scored, candidate.sessions.scorable(fold.test)))
    return replace(whole, scores=whole.scores.among(fold.test), sessions=sessions)


def _log_estimate(study: Study, candidate: Candidate) -> None:
    """It times this machine, which says nothing of a cluster's and may lack their GPUs."""
    if study.run.settings.execution.cluster not in (None, "local"):
        return
    if not candidate.is_network or not log.isEnabledFor(logging.INFO):
        return
    model: Any = candidate.new_model("none")
    train = study.folds[0].train
    seconds = model.seconds_to_learn(candidate.people(train[:8]), int(candidate.store.counts[train].sum()))
    n_fits = len(study.folds) * max(model.calibration_folds, 1) + 1
    side_by_side = min(study.cache.workers.count, len(study.folds))
    log.info("Training %s will take about %s.", candidate.name, duration(seconds * n_fits / side_by_side))
