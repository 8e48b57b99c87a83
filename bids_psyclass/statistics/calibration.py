"""Calibrated probabilities and conformal prediction sets, from scores of people that a model did not learn from."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.statistics.weights import balancing_weights

_SHARPNESS_RANGE = (0.05, 8.0)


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
