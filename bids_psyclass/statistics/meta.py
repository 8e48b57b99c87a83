"""Meta-analysis over sites. It answers two questions: what holds at these sites, and what a further one may expect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import norm, t

from bids_psyclass.arrays import FloatArray
from bids_psyclass.statistics.intervals import Z
from bids_psyclass.statistics.metrics import Metric

#: With fewer sites, a prediction interval is too wide to quote.
LEAST_SITES = 4
NEW_SITE = "new_site"
_SHARES = ("balanced_accuracy", "auc", "sensitivity", "specificity")
_RANGES = {"r2": (-np.inf, 1.0), "r": (-1.0, 1.0), "mae": (0.0, np.inf)}


def common_effect(effects: FloatArray, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compute the inverse-variance mean over sites, which are the first axis, and its error. NaN does not count."""
    known = np.isfinite(effects) & np.isfinite(errors)
    weights = np.where(known, 1 / np.where(known, errors, 1) ** 2, 0)
    total = np.where(known.any(axis=0), weights.sum(axis=0), np.nan)
    return (weights * np.where(known, effects, 0)).sum(axis=0) / total, total**-0.5


@dataclass(frozen=True, eq=False)
class Combined:
    """The effect at the sites analysed (fixed effects), and their heterogeneity (DerSimonian and Laird 1986)."""

    effect: FloatArray
    error: FloatArray
    between: FloatArray  #: the variance of the true effects, τ²
    heterogeneity: FloatArray  #: I², from 0 to 1; NaN with one site
    new_site: tuple[FloatArray, FloatArray]  #: the 95% prediction interval (Higgins et al. 2009); NaN with few sites

    @classmethod
    def of(cls, effects: FloatArray, errors: FloatArray) -> "Combined":
        """Combine effects over sites, which are the first axis. A site whose effect is NaN does not count."""
        known = np.isfinite(effects) & np.isfinite(errors)
        (effect, error), degrees = common_effect(effects, errors), known.sum(axis=0) - 1
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = np.where(known, 1 / errors**2, 0)
            total, spread = weights.sum(axis=0), np.nansum(weights * (effects - effect) ** 2, axis=0)
            excess = np.maximum(spread - degrees, 0)
            between = np.where(degrees > 0, excess / (total - (weights**2).sum(axis=0) / total), 0)
            heterogeneity = np.where(degrees > 0, excess / np.maximum(spread, 1e-30), np.nan)
        mean, mean_error = common_effect(effects, np.sqrt(errors**2 + between))
        quantile = np.where(degrees + 1 >= LEAST_SITES, t.ppf(0.975, np.maximum(degrees - 1, 1)), np.nan)
        margin = quantile * np.sqrt(between + mean_error**2)
        return cls(effect, error, between, heterogeneity, (mean - margin, mean + margin))

    @property
    def interval(self) -> tuple[FloatArray, FloatArray]:
        return self.effect - Z * self.error, self.effect + Z * self.error

    @property
    def p(self) -> FloatArray:
        return 2 * norm.sf(np.abs(self.effect / self.error))


def combined_metric(by_site: Sequence[Metric], weights: Sequence[float]) -> Metric:
    """Take the weighted mean of the sites' values, with a confidence interval from theirs (Zou's MOVER)."""
    values, lows, highs = np.array([(item.value, item.low, item.high) for item in by_site], float).T
    shares = np.array(weights) / sum(weights)
    mean, (below, above) = shares @ values, (np.linalg.norm(shares * (ends - values)) for ends in (lows, highs))
    return replace(by_site[0], value=float(mean), low=float(mean - below), high=float(mean + above))


def new_site_metric(by_site: Sequence[Metric]) -> Metric | None:
    """Give the 95% prediction interval of a new site's true value. A share is taken on the arcsine scale."""
    if len(by_site) < LEAST_SITES:
        return None
    name, figures = by_site[0].name, np.array([(item.value, item.low, item.high) for item in by_site], float).T
    values, lows, highs = np.arcsin(np.sqrt(np.clip(figures, 0, 1))) if name in _SHARES else figures
    # An interval that is cut off at the best possible value says how sure it is on its other side.
    low, high = Combined.of(values, np.maximum(highs - values, values - lows) / Z + 1e-9).new_site
    ends = np.array([(low + high) / 2, low, high])
    ends = np.sin(np.clip(ends, 0, np.pi / 2)) ** 2 if name in _SHARES else np.clip(ends, *_RANGES[name])
    return Metric(name, float(ends[0]), float(ends[1]), float(ends[2]), NEW_SITE)
