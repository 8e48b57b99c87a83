"""Sample sizes for a power of 80% in a two-sided test at the 5% level."""

import math

from scipy.stats import nct, norm, t

from bids_psyclass.statistics.findings import ALPHA

POWER = 0.8
_Z = float(norm.isf(ALPHA / 2) + norm.ppf(POWER))
#: Beyond so many, the normal approximation is as good as the noncentral t distribution.
_LARGE = 100_000


def n_for_t_test(d: float, n_groups: int) -> int:
    """Count the participants in each of two groups, or with `n_groups` 1 the pairs, for a standardised difference."""
    n = max(2, math.floor(n_groups * (_Z / d) ** 2))
    while n < _LARGE and _power(abs(d) * math.sqrt(n / n_groups), n_groups * (n - 1)) < POWER:
        n += 1
    return n


def _power(shift: float, degrees: int) -> float:
    return float(nct.sf(t.isf(ALPHA / 2, degrees), degrees, shift))


def n_for_correlation(r: float) -> int:
    """Count the participants for a correlation, by Fisher's z transformation."""
    return math.ceil((_Z / math.atanh(min(abs(r), 1 - 1e-12))) ** 2 + 3)
