"""Random-effects meta-analysis (DerSimonian and Laird 1986), for many effects at once."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from bids_psyclass.arrays import FloatArray
from bids_psyclass.statistics.intervals import Z


@dataclass(frozen=True, eq=False)
class Combined:
    effect: FloatArray
    error: FloatArray
    between: FloatArray  #: the variance of the true effects, τ²
    heterogeneity: FloatArray  #: I², from 0 to 1; NaN with one site

    @classmethod
    def of(cls, effects: FloatArray, errors: FloatArray) -> "Combined":
        """Pool effects over sites, which are the first axis. A site whose effect is NaN does not count."""
        known = np.isfinite(effects) & np.isfinite(errors)
        effects, variances, degrees = (
            np.where(known, effects, 0),
            np.where(known, errors**2, np.inf),
            known.sum(axis=0) - 1,
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = 1 / variances
            total = weights.sum(axis=0)
            spread = (weights * (effects - (weights * effects).sum(axis=0) / total) ** 2).sum(axis=0)
            excess = np.maximum(spread - degrees, 0)
            between = np.where(degrees > 0, excess / (total - (weights**2).sum(axis=0) / total), 0)
            weights = 1 / (variances + between)
            effect = (weights * effects).sum(axis=0) / weights.sum(axis=0)
            heterogeneity = np.where(degrees > 0, excess / np.maximum(spread, 1e-30), np.nan)
            return cls(effect, np.where(degrees >= 0, weights.sum(axis=0) ** -0.5, np.nan), between, heterogeneity)

    @property
    def interval(self) -> tuple[FloatArray, FloatArray]:
        return self.effect - Z * self.error, self.effect + Z * self.error

    @property
    def p(self) -> FloatArray:
        return 2 * norm.sf(np.abs(self.effect / self.error))
