"""Regression metrics, and the calibration of predicted scores."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import t

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.statistics.adjustment import Adjustment
from bids_psyclass.statistics.intervals import Dependence, Mean, clustering, wilson
from bids_psyclass.statistics.metrics import Metric, ranked_rightly
from bids_psyclass.statistics.score_range import UNLIMITED, ScoreRange

#: Before any inner score is seen, a model's slope is taken to be 1, give or take this much.
_SLOPE_SD, _SLOPE_RANGE = 0.5, (0.1, 1.5)
#: Models trained on other participants would differ in log(1 - R²) by about this much over the number of participants.
_TRAINING_SPREAD = 2.0
#: The factor on the variance of cross-validated R² and r, from benchmarks/designs.py. Unlike an accuracy's, it does
#: not fall as the model gets better.
_FIT_EFFECT = 2.3
#: A score is skewed if its skewness passes this in either direction, among at least so many participants.
_SKEWED, _FEWEST_FOR_SKEW = 1.0, 20


@dataclass(frozen=True, eq=False)
class RegressionScorer:
    """Regression metrics; `predicted` has shape (n_repeats, n_participants)."""

    labels: FloatArray
    predicted: FloatArray
    dependence: Dependence
    persons: IntArray | None = None  #: whose each score is, if some have several
    clusters: IntArray | None = None  #: of participants who depend on each other

    @property
    def units(self) -> IntArray | None:
        """The independent unit that each row belongs to."""
        return self.persons if self.clusters is None else self.clusters

    @property
    def n_people(self) -> int:
        return len(self.labels if self.persons is None else np.unique(self.persons))

    @property
    def varies(self) -> bool:
        return self.n_people > 3 and bool(np.ptp(self.labels))

    @property
    def squared_errors(self) -> FloatArray:
        return ((self.predicted - self.labels) ** 2).mean(axis=0)

    @property
    def errors(self) -> FloatArray:
        return np.abs(self.predicted - self.labels).mean(axis=0)

    @property
    def r2(self) -> float:
        """R² against these participants' mean, so it is negative for a model that does worse than that mean."""
        return float(1 - self.squared_errors.mean() / self.labels.var())

    @property
    def modest_skill(self) -> float:
        return math.sqrt(max(self.r2, 0)) * self.n_people / (self.n_people + 4) if self.varies else 0.0

    def mean(self, values: FloatArray) -> Mean:
        effect = self.dependence.effect(self.modest_skill, ranked=True)
        return Mean.of(values, np.ones(len(values)), effect, self.units)

    @property
    def _fit_effect(self) -> float:
        return 1.0 if self.dependence.independent else _FIT_EFFECT

    def overall(self) -> list[Metric]:
        errors = self.mean(self.errors)
        found = [self._r2(), self._r()] if self.varies else [Metric("r2", None), Metric("r", None)]
        return [Metric("n_people", self.n_people), *found, Metric("mae", errors.value, *errors.interval(0))]

    def _r2(self) -> Metric:
        """Compute R² with its 95% confidence interval, by the delta method on log(1 - R²)."""
        squares, left = (self.labels - self.labels.mean()) ** 2, self.squared_errors + 1e-12
        influence = Mean.of(
            left / left.mean() - squares / squares.mean(), np.ones(len(left)), self._fit_effect, self.units
        )
        lasting = 0 if self.dependence.independent else _TRAINING_SPREAD / self.n_people
        margin = float(t.ppf(0.975, influence.degrees)) * math.hypot(influence.error, lasting)
        return Metric("r2", self.r2, 1 - (1 - self.r2) * math.exp(margin), 1 - (1 - self.r2) * math.exp(-margin))

    def _r(self) -> Metric:
        """Compute Pearson's r with Fisher's z interval, or the delta method's if that is wider."""
        if not np.ptp(self.predicted, axis=1).all():
            return Metric("r", None)
        truth, predicted = (_standard(values) for values in (self.labels, self.predicted))
        r = float(np.clip((truth * predicted).mean(), -0.9999, 0.9999))
        influence = (truth * predicted - r * (truth**2 + predicted**2) / 2).mean(axis=0)
        mean_influence = Mean.of(influence, np.ones(len(influence)), self._fit_effect, self.units)
        usual = math.sqrt(self._fit_effect / max(len(truth) - 3, 1))
        margin = float(t.ppf(0.975, mean_influence.degrees)) * max(mean_influence.error / (1 - r**2), usual)
        return Metric("r", r, math.tanh(math.atanh(r) - margin), math.tanh(math.atanh(r) + margin))

    def calibration_line(self) -> list[Metric]:
        """Estimate the calibration slope (observed on predicted) and intercept (their mean gap). Ideally 1 and 0."""
        excess = self.mean((self.labels - self.predicted).mean(axis=0))
        slope = Metric("calibration_slope", None)
        if self.varies and np.ptp(self.predicted, axis=1).all():
            guess, truth = self.predicted - self.predicted.mean(axis=1, keepdims=True), self.labels - self.labels.mean()
            value = (guess * truth).mean() / (guess**2).mean()
            fitted = self.mean(value + (guess * (truth - value * guess)).mean(axis=0) / (guess**2).mean())
            slope = Metric(slope.name, fitted.value, *fitted.interval())
        return [slope, Metric("calibration_intercept", excess.value, *excess.interval())]

    def of_sets(self, ends: FloatArray) -> list[Metric]:
        """Describe the prediction intervals. Those of a skewed score cover its two ends unequally, so each is given."""
        found = self._of_intervals(ends)
        if self.varies and self.n_people >= _FEWEST_FOR_SKEW and abs((_standard(self.labels) ** 3).mean()) > _SKEWED:
            for name, tail in (("coverage_high", _highest(self.labels)), ("coverage_low", _highest(-self.labels))):
                found.append(replace(self.among(tail)._of_intervals(ends[:, tail])[0], name=name))
        return found

    def _of_intervals(self, ends: FloatArray) -> list[Metric]:
        """Compute the coverage of the prediction intervals, and the mean width of the finite ones."""
        held = ~((self.labels < ends[..., 0]) | (self.labels > ends[..., 1]))
        share, widths = float(held.mean()), (ends[..., 1] - ends[..., 0])[np.isfinite(ends[..., 0])]
        effect = self.dependence.effect(self.modest_skill) * clustering(held.mean(axis=0) - share, self.units)
        return [
            Metric("coverage", share, *wilson(share, len(self.labels) / effect)),
            Metric("interval_width", float(widths.mean()) if len(widths) else None),
        ]

    def among(self, chosen: BoolArray) -> "RegressionScorer":
        owners = (None if numbers is None else numbers[chosen] for numbers in (self.persons, self.clusters))
        return RegressionScorer(self.labels[chosen], self.predicted[:, chosen], self.dependence, *owners)

    def paired(self) -> list[Metric]:
        def rise(first: int, second: int) -> FloatArray:
            return (self.predicted[:, second] - self.predicted[:, first]) * (self.labels[second] - self.labels[first])

        return ranked_rightly(self.labels, self.persons, rise, self.dependence)


def _highest(scores: FloatArray) -> BoolArray:
    """Pick the scores above the upper quartile, or those at it if it is the largest."""
    return (scores > np.quantile(scores, 0.75)) | (scores == scores.max())


def _standard(values: FloatArray) -> FloatArray:
    return (values - values.mean(axis=-1, keepdims=True)) / values.std(axis=-1, keepdims=True)


@dataclass(frozen=True)
class ScoreCalibration:
    """The map from raw outputs, shape (n_participants, 1), to predicted scores with conformal prediction intervals."""

    centre: float = 0.0
    slope: float = 1.0
    reach: float | None = None  #: half the prediction interval; None with too few participants for one
    adjustment: Adjustment | None = None
    limits: ScoreRange = UNLIMITED  #: of the predictions and their intervals

    @classmethod
    def fit(
        cls, raw: FloatArray, labels: FloatArray, confounds: FloatArray, coverage: float, limits: ScoreRange = UNLIMITED
    ) -> "ScoreCalibration":
        found = cls(float(labels.mean()), adjustment=Adjustment.fit(confounds, raw) if confounds.shape[1] else None)
        guess, truth = found.scores(raw, confounds)[:, 0] - found.centre, labels - found.centre
        prior = (np.minimum(truth.var(), (truth - guess).var()) + 1e-12) / _SLOPE_SD**2
        slope = float(np.clip((guess @ truth + prior) / (guess @ guess + prior), *_SLOPE_RANGE))
        errors = np.sort(np.abs(labels - limits.clipped(found.centre + slope * guess)))
        rank = math.ceil((len(labels) + 1) * coverage - 1e-9)
        return replace(
            found, slope=slope, limits=limits, reach=float(errors[rank - 1]) if rank <= len(errors) else None
        )

    def scores(self, raw: FloatArray, confounds: FloatArray) -> FloatArray:
        return raw - self.adjustment.effect(confounds) if self.adjustment else raw

    def calibrated(self, scores: FloatArray) -> FloatArray:
        return self.limits.clipped(self.centre + self.slope * (scores - self.centre))

    def sets(self, scores: FloatArray) -> FloatArray:
        """Compute the ends of the prediction intervals; shape (n_participants, 2). NaN rules nothing out."""
        reach = math.nan if self.reach is None else self.reach
        return self.limits.clipped(self.calibrated(scores) + np.array([-reach, reach]))
