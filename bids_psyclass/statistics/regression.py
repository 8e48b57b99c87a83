"""Metrics of predicted scores over people, and their calibration."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import t

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.statistics.adjustment import Adjustment
from bids_psyclass.statistics.intervals import Dependence, Mean, clustering, wilson
from bids_psyclass.statistics.metrics import Metric, ranked_rightly

#: Before any inner score is seen, a model's slope is taken to be 1, give or take this much.
_SLOPE_SD, _SLOPE_RANGE = 0.5, (0.1, 1.5)
#: Models trained on other people would differ in log(1 - R²) by about this much over the number of people.
_TRAINING_SPREAD = 2.0
#: The factor on the variance of cross-validated R² and r, from benchmarks/designs.py. Unlike an accuracy's, it does
#: not fall as the model gets better.
_FIT_EFFECT = 2.3


@dataclass(frozen=True, eq=False)
class RegressionScorer:
    """The metrics of one set of people; `predicted` has shape (n_repeats, n_people)."""

    labels: FloatArray
    predicted: FloatArray
    dependence: Dependence
    persons: IntArray | None = None  #: whose each score is, if some have several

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
        """Against these people's own mean, so it is negative for a model that does worse than that."""
        return float(1 - self.squared_errors.mean() / self.labels.var())

    @property
    def modest_skill(self) -> float:
        return math.sqrt(max(self.r2, 0)) * self.n_people / (self.n_people + 4) if self.varies else 0.0

    def mean(self, values: FloatArray) -> Mean:
        effect = self.dependence.effect(self.modest_skill, ranked=True)
        return Mean.of(values, np.ones(len(values)), effect, self.persons)

    @property
    def _fit_effect(self) -> float:
        return 1.0 if self.dependence.independent else _FIT_EFFECT

    def overall(self) -> list[Metric]:
        errors = self.mean(self.errors)
        found = [self._r2(), self._r()] if self.varies else [Metric("r2", None), Metric("r", None)]
        return [Metric("n_people", self.n_people), *found, Metric("mae", errors.value, *errors.interval(0))]

    def _r2(self) -> Metric:
        """By the delta method, on the log of the share that is left unexplained."""
        squares, left = (self.labels - self.labels.mean()) ** 2, self.squared_errors + 1e-12
        pulls = Mean.of(
            left / left.mean() - squares / squares.mean(), np.ones(len(left)), self._fit_effect, self.persons
        )
        lasting = 0 if self.dependence.independent else _TRAINING_SPREAD / self.n_people
        reach = float(t.ppf(0.975, pulls.degrees)) * math.hypot(pulls.error, lasting)
        return Metric("r2", self.r2, 1 - (1 - self.r2) * math.exp(reach), 1 - (1 - self.r2) * math.exp(-reach))

    def _r(self) -> Metric:
        """Pearson's, with Fisher's interval, or a wider one if the people's own spread asks for it."""
        if not np.ptp(self.predicted, axis=1).all():
            return Metric("r", None)
        truth, guess = (_standard(values) for values in (self.labels, self.predicted))
        r = float(np.clip((truth * guess).mean(), -0.9999, 0.9999))
        own = (truth * guess - r * (truth**2 + guess**2) / 2).mean(axis=0)
        pulls = Mean.of(own, np.ones(len(own)), self._fit_effect, self.persons)
        usual = math.sqrt(self._fit_effect / max(len(truth) - 3, 1))
        reach = float(t.ppf(0.975, pulls.degrees)) * max(pulls.error / (1 - r**2), usual)
        return Metric("r", r, math.tanh(math.atanh(r) - reach), math.tanh(math.atanh(r) + reach))

    def calibration_line(self) -> list[Metric]:
        """The slope of the observed on the predicted, and the mean by which they exceed them. Ideally 1 and 0."""
        excess = self.mean((self.labels - self.predicted).mean(axis=0))
        slope = Metric("calibration_slope", None)
        if self.varies and np.ptp(self.predicted, axis=1).all():
            guess, truth = self.predicted - self.predicted.mean(axis=1, keepdims=True), self.labels - self.labels.mean()
            value = (guess * truth).mean() / (guess**2).mean()
            fitted = self.mean(value + (guess * (truth - value * guess)).mean(axis=0) / (guess**2).mean())
            slope = Metric(slope.name, fitted.value, *fitted.interval())
        return [slope, Metric("calibration_intercept", excess.value, *excess.interval())]

    def of_sets(self, ends: FloatArray) -> list[Metric]:
        """How often the prediction intervals hold the score, and how wide those are that have ends."""
        held = ~((self.labels < ends[..., 0]) | (self.labels > ends[..., 1]))
        share, widths = float(held.mean()), (ends[..., 1] - ends[..., 0])[np.isfinite(ends[..., 0])]
        effect = self.dependence.effect(self.modest_skill) * clustering(held.mean(axis=0) - share, self.persons)
        return [
            Metric("coverage", share, *wilson(share, len(self.labels) / effect)),
            Metric("interval_width", float(widths.mean()) if len(widths) else None),
        ]

    def among(self, chosen: BoolArray) -> "RegressionScorer":
        persons = None if self.persons is None else self.persons[chosen]
        return RegressionScorer(self.labels[chosen], self.predicted[:, chosen], self.dependence, persons)

    def paired(self) -> list[Metric]:
        def rise(first: int, second: int) -> FloatArray:
            return (self.predicted[:, second] - self.predicted[:, first]) * (self.labels[second] - self.labels[first])

        return ranked_rightly(self.labels, self.persons, rise, self.dependence)


def _standard(values: FloatArray) -> FloatArray:
    return (values - values.mean(axis=-1, keepdims=True)) / values.std(axis=-1, keepdims=True)


@dataclass(frozen=True)
class ScoreCalibration:
    """From a model's raw output to a predicted score with its conformal interval. Outputs have shape (n_people, 1)."""

    centre: float = 0.0
    slope: float = 1.0
    reach: float | None = None  #: of the interval, either way; None with too few people to promise one
    adjustment: Adjustment | None = None

    @classmethod
    def fit(cls, raw: FloatArray, labels: FloatArray, confounds: FloatArray, coverage: float) -> "ScoreCalibration":
        found = cls(float(labels.mean()), adjustment=Adjustment.fit(confounds, raw) if confounds.shape[1] else None)
        guess, truth = found.scores(raw, confounds)[:, 0] - found.centre, labels - found.centre
        prior = (np.minimum(truth.var(), (truth - guess).var()) + 1e-12) / _SLOPE_SD**2
        slope = float(np.clip((guess @ truth + prior) / (guess @ guess + prior), *_SLOPE_RANGE))
        errors, rank = np.sort(np.abs(truth - slope * guess)), math.ceil((len(labels) + 1) * coverage - 1e-9)
        return replace(found, slope=slope, reach=float(errors[rank - 1]) if rank <= len(errors) else None)

    def scores(self, raw: FloatArray, confounds: FloatArray) -> FloatArray:
        return raw - self.adjustment.effect(confounds) if self.adjustment else raw

    def calibrated(self, scores: FloatArray) -> FloatArray:
        return self.centre + self.slope * (scores - self.centre)

    def sets(self, scores: FloatArray) -> FloatArray:
        """The ends, shape (n_people, 2). NaN rules nothing out."""
        return self.calibrated(scores) + np.array([-1, 1]) * (math.nan if self.reach is None else self.reach)
