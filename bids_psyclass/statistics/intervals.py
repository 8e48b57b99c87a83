"""95% confidence intervals over participants that allow for cross-validation.

Out-of-fold predictions are not independent, since each participant trains the models that test the others. Textbook
and bootstrap intervals ignore that and are too narrow, most of all near chance. Here the number of participants is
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
    """How predictions came about: from how many different splits, or from none that shared any participants."""

    splits: int
    independent: bool = False
    by_site: bool = False  #: whether each fold's test participants are one site

    @property
    def null_effect(self) -> float:
        """The design effect on a score test's variance.

        Each pair of participants counts twice, once from either side.
        """
        return 1.0 if self.independent else 1.8

    def effect(self, skill: float, ranked: bool = False) -> float:
        """Compute the design effect on a variance. `skill` runs from 0 at chance to 1 without errors.

        Scores that use the probabilities themselves (`ranked`) feel the dependence more than decisions do.
        """
        if self.independent:
            return 1.0
        lasting = 0.65 if ranked else 0.35
        return 1 + (lasting + 0.35 / self.splits) * (1 - max(skill, 0) ** 2)


INDEPENDENT = Dependence(1, independent=True)


def repeated(participants: IntArray | None) -> bool:
    """Whether anyone is scored more than once."""
    return participants is not None and len(np.unique(participants)) < len(participants)


def person_sums(values: FloatArray, participants: IntArray | None) -> FloatArray:
    return (
        values
        if participants is None
        else np.bincount(np.unique(participants, return_inverse=True)[1], values).astype(float)
    )


def clustering(deviations: FloatArray, participants: IntArray | None) -> float:
    """Compute the design effect of repeated measures on a mean's variance. It is never below 1.

    One more participant whose values all agree keeps a cohort without errors from counting its participants twice.
    """
    if not repeated(participants):
        return 1.0
    sums, prior = person_sums(deviations, participants), len(deviations) / len(person_sums(deviations, participants))
    return max(float(((sums**2).sum() + prior**2 / 4) / ((deviations**2).sum() + prior / 4)), 1.0)


def wilson(share: float, n: float) -> tuple[float, float]:
    """Compute the 95% Wilson score interval of a proportion, which stays sensible at 0 and 1."""
    centre = share + Z**2 / (2 * n)
    margin = Z * math.sqrt(share * (1 - share) / n + Z**2 / (4 * n**2))
    return max(0.0, min(share, (centre - margin) / (1 + Z**2 / n))), min(
        1.0, max(share, (centre + margin) / (1 + Z**2 / n))
    )


def auc_interval(auc: float, n_positive: float, n_negative: float, effect: float) -> tuple[float, float]:
    """Compute an AUC's 95% confidence interval: a score interval on the symmetric Hanley–McNeil variance."""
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
    """A weighted mean, with its standard error over participants."""

    value: float
    error: float
    degrees: int

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray, effect: float, participants: IntArray | None = None) -> "Mean":
        mean = float(np.average(values, weights=weights))
        influence = person_sums(weights * (values - mean), participants)
        degrees = max(len(influence) - 1, 1)
        variance = (influence**2).sum() / weights.sum() ** 2 * len(influence) / degrees
        return cls(mean, math.sqrt(effect * variance), degrees)

    def interval(self, lowest: float = -math.inf, highest: float = math.inf) -> tuple[float, float]:
        margin = float(t.ppf(0.975, self.degrees)) * self.error
        return max(self.value - margin, lowest), min(self.value + margin, highest)

    @property
    def p(self) -> float:
        """The p-value of a two-sided t-test against zero."""
        return float(2 * t.sf(abs(self.value) / max(self.error, 1e-12), self.degrees))


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjust p-values for the family-wise error rate by Holm's step-down method."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1).tolist()
