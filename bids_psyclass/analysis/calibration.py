"""Calibrating a model on inner folds of its training participants."""

import copy
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.splits import inner_folds
from bids_psyclass.arrays import FloatArray, IntArray, LabelArray
from bids_psyclass.models.base import ExampleSet, Predictor
from bids_psyclass.models.scoring import mean_probabilities
from bids_psyclass.statistics.calibration import Calibration, fit_calibration, no_calibration
from bids_psyclass.statistics.regression import ScoreCalibration
from bids_psyclass.statistics.score_range import UNLIMITED, ScoreRange

#: One inner fold with so many observations calibrates well enough.
_ENOUGH_ROWS = 300


@dataclass(frozen=True, eq=False)
class InnerOutputs:
    """Some of a fold's training rows, by their places among them, with outputs of models that did not see them."""

    places: IntArray
    outputs: FloatArray


def calibrate(
    model: Predictor,
    inputs: ExampleSet,
    labels: LabelArray,
    seed: int,
    coverage: float,
    declared: ScoreRange = UNLIMITED,
) -> tuple[Calibration | ScoreCalibration, InnerOutputs | None]:
    """Fit the calibration and the conformal thresholds on cross-validated predictions within the training set.

    A score's limits are those that are `declared`, and otherwise what the training labels show.
    """
    limits = declared.completed(labels)
    folds = inner_folds(labels, inputs.sites, inputs.persons, model.calibration_folds, seed)
    if not folds:
        return no_calibration(model.setup.n_outputs, limits), None
    raw, tested = list[FloatArray](), list[IntArray]()
    for number, fold in enumerate(folds, 1):
        inner = copy.copy(model)
        inner.learn(inputs.subset(fold.train), labels[fold.train], seed + number, effort=1 - 1 / len(folds))
        raw.append(mean_probabilities(inner, inputs.subset(fold.test), most_examples=16)[0])
        tested.append(fold.test)
        if sum(map(len, tested)) >= _ENOUGH_ROWS:
            break
    places, joined = np.concatenate(tested), np.concatenate(raw)
    calibration = fit_calibration(joined, labels[places], inputs.confounds[places], coverage, limits)
    return calibration, InnerOutputs(places, calibration.scores(joined, inputs.confounds[places]))
