"""Calibrated probabilities and conformal prediction sets, fitted to out-of-sample scores."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from scipy.stats import t

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.statistics.adjustment import Adjustment
from bids_psyclass.statistics.regression import ScoreCalibration
from bids_psyclass.statistics.score_range import UNLIMITED, ScoreRange
from bids_psyclass.statistics.weights import balancing_weights

_SHARPNESS_RANGE = (0.05, 8.0)
#: Up to the first ratio of class sizes, the bias to the larger class is too small to estimate. From the second, all of
#: it is taken out.
_EVEN, _UNEVEN = 1.5, 2.0


@dataclass(frozen=True)
class Calibration:
    """The map from a model's raw probabilities to adjusted scores, calibrated probabilities and prediction sets.

    The scores are adjusted for named confounds and for a bias towards the larger class. Temperature scaling
    (`sharpness` is the inverse temperature) then assumes equally common classes. A class is in a prediction set if its
    score reaches its threshold.
    """

    sharpness: float
    thresholds: tuple[float, ...]
    offsets: tuple[float, ...] = ()
    adjustment: Adjustment | None = None

    @classmethod
    def none(cls, n_classes: int) -> "Calibration":
        """Return the identity: raw probabilities, and sets that rule nothing out."""
        return cls(1.0, (0.0,) * n_classes)

    @classmethod
    def fit(cls, raw: FloatArray, labels: IntArray, confounds: FloatArray, coverage: float) -> "Calibration":
        """Fit the adjustment, the offsets, the temperature and the class-conditional conformal thresholds."""
        n_classes, found = raw.shape[1], cls.none(raw.shape[1])
        if confounds.shape[1]:
            found = replace(found, adjustment=Adjustment.fit(confounds, _centred(_log(raw))))
        found = replace(found, offsets=_imbalance_offsets(_centred(_log(found.scores(raw, confounds))), labels))
        scores = found.scores(raw, confounds)
        # Platt's smoothed targets keep a few participants who are all correctly classified from making the model
        # certain.
        sizes = np.bincount(labels)[labels, None]
        targets = (np.eye(n_classes)[labels] * sizes + 1) / (sizes + n_classes) * balancing_weights(labels)[:, None]
        fitted = minimize_scalar(
            lambda x: -(targets * log_softmax(x * _log(scores), axis=1)).sum(), bounds=_SHARPNESS_RANGE
        )
        return replace(found, sharpness=round(float(fitted.x), 4), thresholds=_thresholds(scores, labels, coverage))

    def on_controls(
        self, raw: FloatArray, confounds: FloatArray, control: int, specificity: float, coverage: float
    ) -> "Calibration":
        """Update the intercept on another site's controls (recalibration in the large).

        The cut-off becomes the bound of a Student prediction interval that holds the share `specificity` of that site's
        further controls. No patient of the site is known, so no other class is ever ruled out of a prediction set.
        """
        n, offsets = len(raw), np.array(self.offsets or np.zeros(raw.shape[1]))
        logs = _log(raw) - offsets - (self.adjustment.effect(confounds) if self.adjustment else 0)
        margins = np.delete(logs, control, axis=1).max(axis=1) - logs[:, control]
        offsets[control] -= margins.mean() + t.ppf(specificity, n - 1) * margins.std(ddof=1) * np.sqrt(1 + 1 / n)
        found = replace(self, offsets=tuple(offsets.round(6).tolist()))
        return replace(found, thresholds=_thresholds(found.scores(raw, confounds), np.full(n, control), coverage))

    def scores(self, raw: FloatArray, confounds: FloatArray) -> FloatArray:
        if not self.offsets and not self.adjustment:
            return raw
        effect = self.adjustment.effect(confounds) if self.adjustment else 0
        return softmax(_log(raw) - effect - np.array(self.offsets or 0), axis=-1)

    def calibrated(self, scores: FloatArray) -> FloatArray:
        return softmax(self.sharpness * _log(scores), axis=-1)

    def sets(self, scores: FloatArray) -> BoolArray:
        """Form the conformal prediction sets. A set always holds the most probable class."""
        return (scores >= np.array(self.thresholds)) | (scores == scores.max(axis=-1, keepdims=True))


def _thresholds(scores: FloatArray, labels: IntArray, coverage: float) -> tuple[float, ...]:
    ordered = (np.r_[0.0, np.sort(scores[labels == label, label])] for label in range(scores.shape[1]))
    return tuple(float(own[int(len(own) * (1 - coverage) + 1e-9)]) for own in ordered)


def fit_calibration(
    raw: FloatArray, labels: LabelArray, confounds: FloatArray, coverage: float, limits: ScoreRange = UNLIMITED
) -> Calibration | ScoreCalibration:
    if are_scores(labels):
        return ScoreCalibration.fit(raw, labels, confounds, coverage, limits)
    return Calibration.fit(raw, labels, confounds, coverage)


def no_calibration(n_outputs: int, limits: ScoreRange = UNLIMITED) -> Calibration | ScoreCalibration:
    return Calibration.none(n_outputs) if n_outputs > 1 else ScoreCalibration(limits=limits)


def changes_decisions(labels: LabelArray, confounds: FloatArray) -> bool:
    """Whether calibration can alter a predicted class, or the order of predicted scores."""
    if are_scores(labels):
        return bool(confounds.shape[1])
    sizes = np.unique(labels, return_counts=True)[1]
    return bool(confounds.shape[1] or sizes.max() > _EVEN * sizes.min())


def _imbalance_offsets(logs: FloatArray, labels: IntArray) -> tuple[float, ...]:
    """Estimate each class's offset that undoes a bias towards the larger class.

    Class weights do not prevent that bias in a model that fits its training set perfectly. It is taken to follow the
    classes' log sizes, by one factor, which is shrunk.
    """
    sizes = np.bincount(labels, minlength=logs.shape[1])
    if not sizes.all() or sizes.max() <= _EVEN * sizes.min():
        return ()
    by_class = [logs[labels == label] for label in range(len(sizes))]
    middle, direction = np.mean([rows.mean(axis=0) for rows in by_class], axis=0), _centred(np.log(sizes))
    error = sum(rows.var(axis=0).sum() / len(rows) for rows in by_class) / len(sizes) ** 2
    share = min((sizes.max() / sizes.min() - _EVEN) / (_UNEVEN - _EVEN), 1)
    return tuple((share * direction * max(middle @ direction, 0) / (direction @ direction + error)).round(6).tolist())


def _log(probabilities: FloatArray) -> FloatArray:
    return np.log(probabilities + 1e-4)


def _centred(logs: FloatArray) -> FloatArray:
    return logs - logs.mean(axis=-1, keepdims=True)
