"""Running the folds of each model, and its final fit on everyone."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bids_psyclass.arrays import IntArray
from bids_psyclass.bands import Band
from bids_psyclass.evaluation.calibration import Calibration, calibrate
from bids_psyclass.evaluation.crossval import Arrays, Predictions, Trial, collect, score
from bids_psyclass.evaluation.splits import Fold, design_of
from bids_psyclass.execution.workers import duration
from bids_psyclass.explain.embedding import reduced_features
from bids_psyclass.explain.saliency import explain
from bids_psyclass.models.base import Model, People, State
from bids_psyclass.models.storage import load_model, pack
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.intervals import Design
from bids_psyclass.statistics.metrics import Scorer

log = logging.getLogger(__name__)

#: A class mean over so many people is steady enough, and keeps the time from growing with the cohort.
_EXPLAINED_A_CLASS = 50
_ANCHORS, _REFERENCE_PEOPLE = 40, 24
_SCORES = ("raw", "probabilities", "sets", "window_shares")


@dataclass(frozen=True, eq=False)
class Explaining:
    """Which of a fold's test people to explain once they are scored, by their places among them."""

    places: IntArray
    labels: IntArray
    bands: Sequence[Band]
    anchors: IntArray | None  #: the people who align the features, if these are wanted


@dataclass(frozen=True, eq=False)
class Outcome:
    """One model's results, fold by fold."""

    trial: Trial
    folds: Sequence[Fold]
    results: Sequence[Arrays]
    labels: IntArray
    design: Design
    final: Arrays | None = None

    @cached_property
    def predictions(self) -> Predictions:
        return collect(self.folds, self.results)

    @property
    def scorer(self) -> Scorer:
        return Scorer(self.labels[self.predictions.people], self.predictions.probabilities, self.design)

    def joined(self, name: str) -> Any:
        """An array that only some folds have, over all of those."""
        parts = [result[name] for result in self.results if name in result]
        return np.concatenate(parts) if parts else None


def score_fold(
    trial: Trial, fold: Fold, training_labels: IntArray, coverage: float | None, explaining: Explaining | None
) -> Arrays:
    """Learn, calibrate and predict. No test person's label reaches the model before it has scored everyone."""
    calibration, training = Calibration.none(trial.setup.n_classes), None
    if trial.frozen and trial.start:
        model, calibration = (
            trial.new_model(trial.setup.harmonize),
            Calibration(**load_model(trial.start).record["Calibration"]),
        )
    else:
        model, training = trial.observe(fold.train, training_labels)
        calibration = calibrate(model, training, training_labels, fold.seed, coverage) if coverage else calibration
        model.learn(training, training_labels, fold.seed)
    test, centred = trial.test_inputs(model, fold.test)
    losses = [(epoch.training_loss, epoch.validation_loss) for epoch in model.history]
    result = score(model, calibration, test) | {
        "losses": np.array(losses, float).reshape(-1, 2),
        "harmonize": np.array([model.setup.harmonize]),
        "centred": np.array(centred, str),
    }
    return result | (_explained(trial, model, fold, test, training or test, explaining) if explaining else {})


def _explained(trial: Trial, model: Model, fold: Fold, test: People, usual: People, explaining: Explaining) -> Arrays:
    found: Arrays = {}
    if len(explaining.places):
        reference = usual.subset(spread(np.arange(len(usual)), _REFERENCE_PEOPLE))
        found = explain(model, test.subset(explaining.places), explaining.labels, explaining.bands, reference)
        found = {**found, "explained_labels": explaining.labels}
    if explaining.anchors is not None:
        found |= reduced_features(model, test, model.inputs(trial.people(explaining.anchors))) | {"featured": fold.test}
    return found


def fit_on_everyone(trial: Trial, labels: IntArray, seed: int, kept: State) -> Arrays:
    model, inputs = trial.observe(np.arange(len(labels)), labels)
    model.learn(inputs, labels, seed)
    weights, record = pack(trial.model, model, kept)
    return {"weights": np.frombuffer(weights, np.uint8), "record": np.array(json.dumps(record))}


def run_trial(study: Study, trial: Trial, kept: State) -> Outcome:
    """Score a model, explain it on the first repeat, and fit it on everyone. `kept` is saved with the weights."""
    evaluation, labels = study.run.settings.evaluation, study.cohort.labels
    explained = np.concatenate(
        [spread(np.flatnonzero(labels == label), _EXPLAINED_A_CLASS) for label in np.unique(labels)]
    )
    anchors = spread(np.arange(len(labels)), _ANCHORS) if trial.is_network or evaluation.correlate else None

    def task(fold: Fold) -> Callable[[], Arrays]:
        places = np.flatnonzero(np.isin(fold.test, explained))
        explaining = Explaining(places, labels[fold.test[places]], study.bands, anchors) if fold.repeat == 1 else None
        return partial(score_fold, trial, fold, labels[fold.train], evaluation.coverage, explaining)

    if trial.frozen:
        everyone = Fold(1, "", np.empty(0, int), np.arange(len(labels)), 0)
        (result,) = study.work.do({(trial.name,): task(everyone)}, f"Predictions of {trial.name}")
        # The saved model scores everyone at once. Its scores are then dealt to the folds of the tuned one.
        results = [{name: result[name][fold.test] for name in _SCORES} for fold in study.folds]
        return Outcome(trial, study.folds, [result | results[0], *results[1:]], labels, Design(1, independent=True))
    _log_estimate(study, trial)
    tasks: dict[tuple[object, ...], Callable[[], Arrays]] = {
        (trial.name, fold.repeat, fold.name): task(fold) for fold in study.folds
    }
    tasks[(trial.name,)] = partial(fit_on_everyone, trial, labels, evaluation.random_seed, kept)
    *results, final = study.work.do(tasks, f"Folds and final fit of {trial.name}")
    return Outcome(trial, study.folds, results, labels, design_of(evaluation), final)


def _log_estimate(study: Study, trial: Trial) -> None:
    if not trial.is_network or not log.isEnabledFor(logging.INFO):
        return
    model: Any = trial.new_model("none")
    train = study.folds[0].train
    seconds = model.seconds_to_learn(trial.people(train[:8]), int(trial.store.counts[train].sum()))
    n_fits = len(study.folds) * max(model.calibration_folds, 1) + 1
    log.info(
        "Training %s will take about %s.",
        trial.name,
        duration(seconds * n_fits / min(study.work.workers.count, len(study.folds))),
    )
