"""Calibrating a model on inner folds of its training people."""

import copy
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.splits import StratifiedParticipants
from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.models.base import ExampleSet, Model
from bids_psyclass.models.scoring import mean_probabilities
from bids_psyclass.statistics.calibration import Calibration, fit_calibration, no_calibration
from bids_psyclass.statistics.regression import ScoreCalibration

#: One inner fold with so many people calibrates well enough.
_ENOUGH_PEOPLE = 300


@dataclass(frozen=True, eq=False)
class InnerOutputs:
    """Some training people, by their places among them, with scores from models that did not learn from them."""

    places: IntArray
    scores: FloatArray


def calibrate(
    model: Model, inputs: ExampleSet, labels: LabelArray, seed: int, coverage: float
) -> tuple[Calibration | ScoreCalibration, InnerOutputs | None]:
    people = StratifiedParticipants.of(labels, inputs.sites, inputs.persons, max(model.calibration_folds, 2))
    n_folds = min(model.calibration_folds, people.smallest)
    tests = people.dealt(n_folds, seed) if n_folds > 1 else []
    if not tests or (not are_scores(labels) and any(set(np.delete(labels, test)) != set(labels) for test in tests)):
        return no_calibration(model.setup.n_outputs), None
    raw, tested = list[FloatArray](), list[IntArray]()
    for test in tests:
        train, pupil = np.setdiff1d(np.arange(len(labels)), test), copy.copy(model)
        pupil.learn(inputs.subset(train), labels[train], seed + len(raw) + 1, effort=1 - 1 / n_folds)
        raw.append(mean_probabilities(pupil, inputs.subset(test), most_examples=16)[0])
        tested.append(test)
        if sum(map(len, tested)) >= _ENOUGH_PEOPLE:
            break
    places, joined = np.concatenate(tested), np.concatenate(raw)
    calibration = fit_calibration(joined, labels[places], inputs.confounds[places], coverage)
    return calibration, InnerOutputs(places, calibration.scores(joined, inputs.confounds[places]))
