"""The stability of a mean over held-out participants, across participants and folds."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import false_discovery_control, t

from bids_psyclass.arrays import FloatArray, IntArray

_FALSE_DISCOVERIES, _LEAST_AGREEMENT = 0.05, 0.8
#: Folds are joined into at most so many groups, since a fold of one participant says nothing of its model.
_MOST_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Stability:
    """Means with 95% confidence intervals. Each array has the shape of one participant's values, NaN included."""

    mean: FloatArray
    low: FloatArray
    high: FloatArray
    agreement: FloatArray  #: the share of folds whose mean has the same sign; NaN with one fold
    stable: np.ndarray

    @classmethod
    def of(cls, values: FloatArray, folds: IntArray, effect: float) -> "Stability":
        """Find the stable means: significant by t-test (Benjamini–Hochberg), and of one sign in most folds.

        `values` and `folds` have a row a participant, and `effect` is the design effect.
        """
        mean, degrees = values.mean(axis=0), len(values) - 1
        if not degrees:
            return cls(mean, mean * np.nan, mean * np.nan, mean * np.nan, np.zeros(mean.shape, bool))
        error = values.std(axis=0, ddof=1) * np.sqrt(effect / len(values))
        p = 2 * t.sf(np.abs(mean) / np.maximum(error, 1e-12), degrees)
        groups = np.unique(folds, return_inverse=True)[1] % _MOST_GROUPS
        signs = [np.sign(values[groups == group].mean(axis=0)) == np.sign(mean) for group in np.unique(groups)]
        agreement = np.mean(signs, axis=0) + 0 * mean if len(signs) > 1 else mean * np.nan
        known, significant = ~np.isnan(mean), np.zeros(mean.shape, bool)
        significant[known] = false_discovery_control(p[known]) < _FALSE_DISCOVERIES
        margin = t.ppf(0.975, degrees) * error
        return cls(mean, mean - margin, mean + margin, agreement, significant & ~(agreement < _LEAST_AGREEMENT - 1e-9))
