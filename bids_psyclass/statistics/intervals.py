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

from bids_psyclass.arrays import FloatArray, IntArray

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


def repeated(persons: IntArray | None) -> bool:
    """Whether anyone is scored more than once."""
    return persons is not None and len(np.unique(persons)) < len(persons)


def person_sums(values: FloatArray, persons: IntArray | None) -> FloatArray:
    return values if persons is None else np.bincount(np.unique(persons, return_inverse=True)[1], values).astype(float)


def clustering(deviations: FloatArray, persons: IntArray | None) -> float:
    """The factor on a mean's variance where people count several times. It is never below 1.

    One more person whose values all agree keeps a cohort without errors from counting its people twice.
    """
    if not repeated(persons):
        return 1.0
    sums, prior = person_sums(deviations, persons), len(deviations) / len(person_sums(deviations, persons))
    return max(float(((sums**2).sum() + prior**2 / 4) / ((deviations**2).sum() + prior / 4)), 1.0)


def between_sites(
    value: float, low: float, high: float, without_each: Sequence[float], effect: float, n_people: int | None
) -> tuple[float, float]:
    """An interval over people, widened by its jackknife over sites. For a share, both are joined on the arcsine scale.

    The jackknife alone would do with many sites. With few it is often near zero by luck. Shares even tie, so they
    are taken to differ by at least one of `n_people`, which is None for other metrics.
    """
    k, values = len(without_each), np.array([value, low, high, *without_each])
    middle, *others = np.arcsin(np.sqrt(values)) if n_people else values
    one_person = _one_person(value, n_people) if n_people else 0
    reach = t.ppf(0.975, k - 1) * math.sqrt(effect * max((k - 1) * np.var(others[2:]), one_person**2))
    wider = middle + np.hypot(np.array(others[:2]) - middle, reach) * [-1, 1]
    wider = np.sin(np.clip(wider, 0, np.pi / 2)) ** 2 if n_people else wider
    return float(wider[0]), float(wider[1])


def _one_person(share: float, n_people: int) -> float:
    """How far one answer moves a share towards a half, on the arcsine scale."""
    far = max(share, 1 - share)
    return math.asin(math.sqrt(far)) - math.asin(math.sqrt(far - 1 / n_people))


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
    """A weighted mean, with its standard error over people."""

    value: float
    error: float
    degrees: int

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray, effect: float, persons: IntArray | None = None) -> "Mean":
        mean = float(np.average(values, weights=weights))
        pulls = person_sums(weights * (values - mean), persons)
        degrees = max(len(pulls) - 1, 1)
        variance = (pulls**2).sum() / weights.sum() ** 2 * len(pulls) / degrees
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
