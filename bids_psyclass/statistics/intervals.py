"""95% intervals over people that allow for cross-validation.

Out-of-fold predictions are not independent, since each person trains the models that test the others. Textbook
and bootstrap intervals ignore that and are too narrow, most of all near chance. Here the number of people is
divided by a design effect first. Its size comes from the simulation in benchmarks/error_rates.py.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.stats import t

from bids_psyclass.arrays import FloatArray

Z = 1.959964


@dataclass(frozen=True)
class Dependence:
    """How predictions came about: from how many different splits, or from none that shared any people."""

    splits: int
    independent: bool = False
    by_site: bool = False  #: whether each fold's test people are one site

    @property
    def null_effect(self) -> float:
        """The factor on the variance of a score test. Each pair of people counts twice, once from either side."""
        return 1.0 if self.independent else 1.8

    def effect(self, skill: float, ranked: bool = False) -> float:
        """The factor on the variance. `skill` runs from 0 at chance to 1 without errors.

        Scores that use the probabilities themselves (`ranked`) feel the dependence more than decisions do.
        """
        if self.independent:
            return 1.0
        lasting = 0.65 if ranked else 0.35
        return 1 + (lasting + 0.35 / self.splits) * (1 - max(skill, 0) ** 2)


INDEPENDENT = Dependence(1, independent=True)


def between_sites(
    value: float, low: float, high: float, without_each: Sequence[float], effect: float
) -> tuple[float, float]:
    """A share's interval over people, widened by its jackknife over sites. Both are joined on the arcsine scale.

    The jackknife alone would do with many sites. With few it is often near zero by luck.
    """
    angles, k = np.arcsin(np.sqrt(without_each)), len(without_each)
    reach = t.ppf(0.975, k - 1) * math.sqrt(effect * (k - 1) * angles.var())
    middle, *ends = np.arcsin(np.sqrt([value, low, high]))
    wider = np.sin(np.clip(middle + np.hypot(np.array(ends) - middle, reach) * [-1, 1], 0, np.pi / 2)) ** 2
    return float(wider[0]), float(wider[1])


def wilson(share: float, n: float) -> tuple[float, float]:
    """Wilson's score interval, which stays sensible at 0 and 1."""
    centre = share + Z**2 / (2 * n)
    reach = Z * math.sqrt(share * (1 - share) / n + Z**2 / (4 * n**2))
    return max(0.0, min(share, (centre - reach) / (1 + Z**2 / n))), min(
        1.0, max(share, (centre + reach) / (1 + Z**2 / n))
    )


def auc_interval(auc: float, n_positive: float, n_negative: float, effect: float) -> tuple[float, float]:
    """A score interval on Hanley and McNeil's variance, in its symmetric form."""
    mean_n = (n_positive + n_negative) / 2

    def excess(true: float) -> float:
        spread = 1 + (mean_n - 1) * ((1 - true) / (2 - true) + true / (1 + true))
        return (auc - true) ** 2 - Z**2 * effect * true * (1 - true) * spread / (n_positive * n_negative)

    inside = min(max(auc, 1e-6), 1 - 1e-6)
    low = brentq(excess, 0, inside) if auc > 1e-6 else 0.0
    high = brentq(excess, inside, 1) if auc < 1 - 1e-6 else 1.0
    return float(low), float(high)


@dataclass(frozen=True)
class Mean:
    """A weighted mean of one value a person, with its standard error."""

    value: float
    error: float
    degrees: int

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray, effect: float) -> "Mean":
        mean, degrees = float(np.average(values, weights=weights)), max(len(values) - 1, 1)
        variance = ((weights * (values - mean)) ** 2).sum() / weights.sum() ** 2 * len(values) / degrees
        return cls(mean, math.sqrt(effect * variance), degrees)

    def interval(self, lowest: float = -math.inf, highest: float = math.inf) -> tuple[float, float]:
        reach = float(t.ppf(0.975, self.degrees)) * self.error
        return max(self.value - reach, lowest), min(self.value + reach, highest)

    @property
    def p(self) -> float:
        """Student's two-sided test against zero."""
        return float(2 * t.sf(abs(self.value) / max(self.error, 1e-12), self.degrees))


def holm(p_values: Sequence[float]) -> list[float]:
    """P-values adjusted so that the chance of any false alarm among them is the stated one."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1).tolist()
