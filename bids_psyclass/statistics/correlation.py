"""Correlations of symptom scores with a model's output and features, within a class."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import spearmanr

from bids_psyclass.arrays import FloatArray
from bids_psyclass.statistics.intervals import Z

MIN_PEOPLE = 5
#: So many principal components of the features are tried.
COMPONENTS = 3


@dataclass(frozen=True)
class Correlation:
    n_people: int
    rho: float
    low: float
    high: float
    p: float


def correlate(scores: FloatArray, values: FloatArray) -> Correlation | None:
    """Compute Spearman's correlation with the Bonett–Wright 95% CI; None where too few participants vary in both."""
    known = np.isfinite(scores)
    if known.sum() < MIN_PEOPLE or not np.ptp(scores[known]) or not np.ptp(values[known]):
        return None
    rho, p = spearmanr(scores[known], values[known])
    margin = Z * np.sqrt((1 + rho**2 / 2) / (known.sum() - 3))
    low, high = np.tanh(np.arctanh(np.clip(rho, -0.9999, 0.9999)) + np.array([-margin, margin]))
    return Correlation(int(known.sum()), float(rho), float(min(low, rho)), float(max(high, rho)), float(p))
