"""Calibrated probabilities and conformal prediction sets, from scores of people that the model did not learn from."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.evaluation.scoring import mean_probabilities
from bids_psyclass.evaluation.splits import deal
from bids_psyclass.models.base import Model, People
from bids_psyclass.models.parts.weighting import balancing_weights

_SHARPNESS_RANGE = (0.05, 8.0)
#: One inner fold with so many people calibrates well enough.
_ENOUGH_PEOPLE = 300


@dataclass(frozen=True)
class Calibration:
    """An inverse temperature, and for each class the least raw probability that keeps it in a prediction set.

    The temperature assumes equally common classes, and never changes which class is the most probable.
    """

    sharpness: float
    thresholds: tuple[float, ...]

    @classmethod
    def none(cls, n_classes: int) -> "Calibration":
        """Raw probabilities, and sets that rule nothing out."""
        return cls(1.0, (0.0,) * n_classes)

    @classmethod
    def fit(cls, raw: FloatArray, labels: IntArray, coverage: float) -> "Calibration":
        n_classes = raw.shape[1]
        # Platt's smoothed targets keep a few people who are all classed rightly from making the model certain.
        sizes = np.bincount(labels)[labels, None]
        targets = (np.eye(n_classes)[labels] * sizes + 1) / (sizes + n_classes) * balancing_weights(labels)[:, None]
        fitted = minimize_scalar(
            lambda x: -(targets * log_softmax(x * _log(raw), axis=1)).sum(), bounds=_SHARPNESS_RANGE
        )
        thresholds = []
        for label in range(n_classes):
            own = np.r_[0.0, np.sort(raw[labels == label, label])]
            thresholds.append(float(own[int(len(own) * (1 - coverage) + 1e-9)]))
        return cls(round(float(fitted.x), 4), tuple(thresholds))

    def probabilities(self, raw: FloatArray) -> FloatArray:
        return softmax(self.sharpness * _log(raw), axis=-1)

    def sets(self, raw: FloatArray) -> BoolArray:
        """A set always holds the most probable class."""
        return (raw >= np.array(self.thresholds)) | (raw == raw.max(axis=-1, keepdims=True))


def _log(raw: FloatArray) -> FloatArray:
    return np.log(raw + 1e-4)


def calibrate(model: Model, inputs: People, labels: IntArray, seed: int, coverage: float) -> Calibration:
    """Calibrate on inner folds of the training people."""
    n_folds = min(model.calibration_folds, np.unique(labels, return_counts=True)[1].min())
    if n_folds < 2:
        return Calibration.none(model.setup.n_classes)
    raw, tested = list[FloatArray](), list[IntArray]()
    for test in deal(labels, inputs.sites, n_folds, np.random.default_rng(seed)):
        train, pupil = np.setdiff1d(np.arange(len(labels)), test), copy.copy(model)
        pupil.learn(inputs.subset(train), labels[train], seed + len(raw) + 1, effort=1 - 1 / n_folds)
        raw.append(mean_probabilities(pupil, inputs.subset(test), most_examples=16)[0])
        tested.append(test)
        if sum(map(len, tested)) >= _ENOUGH_PEOPLE:
            break
    return Calibration.fit(np.concatenate(raw), labels[np.concatenate(tested)], coverage)
