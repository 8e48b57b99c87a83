"""Clinical measures: calibration, predictive values, net benefit and the sample size needed."""

import math

import numpy as np
from scipy.special import expit, logit

from bids_psyclass.arrays import FloatArray
from bids_psyclass.statistics.intervals import Z
from bids_psyclass.statistics.metrics import Metric, Scorer
from bids_psyclass.statistics.weights import balancing_weights

THRESHOLDS: FloatArray = np.concatenate([np.arange(1, 10) / 1000, np.arange(1, 100) / 100])
#: Past this, the classes do not overlap, and the line has no finite slope.
_STEEPEST = 20.0


def calibration_line(scorer: Scorer) -> list[Metric]:
    """Estimate the calibration slope and intercept (calibration-in-the-large) on the log odds. Ideally 1 and 0.

    Participants are weighted to equally common classes, as the probabilities assume. With over two classes, the slope
    is over each against the rest, and the intercept is the first's.
    """
    present = scorer.present
    if len(present) < 2:
        return [Metric("calibration_slope", None), Metric("calibration_intercept", None)]
    shares = scorer.probabilities[..., present] + 1e-6
    odds = logit(shares / shares.sum(axis=-1, keepdims=True)).transpose(1, 0, 2)
    truth = np.broadcast_to((scorer.labels[:, None] == present)[:, None], odds.shape)
    weights, effect = balancing_weights(scorer.labels), scorer.effect(ranked=True)
    lines = slice(1, 2) if len(present) == 2 else slice(None)
    level = slice(1, 2) if len(present) == 2 else slice(0, 1)
    sloped = np.stack([odds[..., lines], np.ones_like(odds[..., lines])], axis=-1)
    flat = np.ones_like(odds[..., level, None])
    return [
        _coefficient("calibration_slope", sloped, 0 * odds[..., lines], truth[..., lines], weights, effect),
        _coefficient("calibration_intercept", flat, odds[..., level], truth[..., level], weights, effect),
    ]


def _coefficient(
    name: str, design: FloatArray, offset: FloatArray, truth: np.ndarray, weights: FloatArray, effect: float
) -> Metric:
    """Fit a logistic regression by Newton's method, and return its first coefficient.

    The 95% confidence interval uses the sandwich variance, clustered by participant (the first axis).
    """
    design = design.reshape(len(design), -1, design.shape[-1])
    offset, truth = offset.reshape(len(design), -1), truth.reshape(len(design), -1)
    fitted = np.zeros(design.shape[-1])
    for _ in range(100):
        expected = expit(offset + design @ fitted)
        gradients = np.einsum("p,pr,prc->pc", weights, truth - expected, design)
        curvature = np.einsum("p,pr,prc,prd->cd", weights, expected * (1 - expected), design, design)
        inverse = np.linalg.pinv(curvature)
        step = inverse @ gradients.sum(axis=0)
        fitted += step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-8:
            break
    error = math.sqrt(effect * ((gradients @ inverse)[:, 0] ** 2).sum())
    if abs(fitted[0]) > _STEEPEST or np.abs(step).max() > 1e-6 or error < 1e-6:
        return Metric(name, None)
    return Metric(name, float(fitted[0]), float(fitted[0] - Z * error), float(fitted[0] + Z * error))


def predictive_values(scorer: Scorer, prevalence: float) -> list[Metric]:
    """Compute the positive and negative predictive values, where the second of two classes has this prevalence.

    The 95% confidence intervals are those of the likelihood ratios (log method).
    """
    ill, called = scorer.labels == 1, scorer.predicted == 1
    effect, metrics = scorer.effect(), []
    for name, members, says, share in (("ppv", ill, called, prevalence), ("npv", ~ill, ~called, 1 - prevalence)):
        # Half a participant keeps a cell without errors from giving certainty.
        sizes = np.array([members.sum(), (~members).sum()]) / effect
        rates = np.array([says[:, members].mean(), says[:, ~members].mean()])
        smoothed = (rates * sizes + 0.5) / (sizes + 1)
        centre = logit(share) + math.log(smoothed[0] / smoothed[1])
        margin = Z * math.sqrt(((1 - smoothed) / (smoothed * (sizes + 1))).sum())
        if not rates.any():
            metrics.append(Metric(name, None))
            continue
        value = float(share * rates[0] / (share * rates[0] + (1 - share) * rates[1]))
        metrics.append(
            Metric(name, value, min(float(expit(centre - margin)), value), max(float(expit(centre + margin)), value))
        )
    return metrics


def net_benefit(scorer: Scorer, prevalence: float) -> tuple[FloatArray, FloatArray]:
    """Compute the decision curves (Vickers 2006) of acting on the model and on everyone, at `THRESHOLDS` of risk."""
    risks = expit(logit(np.clip(scorer.probabilities[..., 1], 1e-9, 1 - 1e-9)) + logit(prevalence))
    ill, harm = scorer.labels == 1, THRESHOLDS / (1 - THRESHOLDS)
    true_positive, false_positive = (
        1 - np.searchsorted(np.sort(risks[:, members], None), THRESHOLDS) / risks[:, members].size
        for members in (ill, ~ill)
    )
    return prevalence * true_positive - (1 - prevalence) * false_positive * harm, prevalence - (1 - prevalence) * harm


def people_needed(scorer: Scorer, reach: float = 0.05) -> int:
    """Estimate the sample size for a 95% CI of ±`reach` on the balanced accuracy, at this accuracy and class mix."""
    chance = 1 / len(scorer.present)
    accuracy = min(chance + scorer.modest_skill * (1 - chance), 1 - reach)
    equal = Z**2 * accuracy * (1 - accuracy) / reach**2 * scorer.effect()
    return 10 * math.ceil(equal * scorer.n_people / scorer.balanced_n / 10)
