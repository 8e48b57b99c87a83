"""The usual tests of whether independent groups differ in one characteristic, as in a paper's Table 1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bids_psyclass.arrays import FloatArray

_LEAST_EXPECTED, _DRAWS = 5, 9999


@dataclass(frozen=True)
class GroupTest:
    name: str
    n: int
    statistic: float | None
    p: float


def compare_numbers(groups: Sequence[FloatArray]) -> GroupTest | None:
    """Compare the means of the groups that have two values. There is no test if one of those is constant."""
    groups = [values for values in groups if len(values) > 1]
    if len(groups) < 2 or any(np.allclose(values, values[0], rtol=1e-12, atol=0) for values in groups):
        return None
    if len(groups) == 2:
        name, found = "Welch's t-test", stats.ttest_ind(*groups, equal_var=False)
    else:
        name, found = "one-way ANOVA", stats.f_oneway(*groups)
    return GroupTest(name, sum(map(len, groups)), float(found.statistic), float(found.pvalue))


def compare_categories(groups: Sequence[FloatArray]) -> GroupTest | None:
    """Test the independence of group and category. Where expected counts are small, the p-value is simulated."""
    levels = np.unique(np.concatenate(groups))
    counts = np.array([(values[:, None] == levels).sum(axis=0) for values in groups if len(values)])
    if len(levels) < 2 or len(counts) < 2:
        return None
    n = int(counts.sum())
    if counts.shape == (2, 2):
        return GroupTest("Fisher's exact test", n, None, float(stats.fisher_exact(counts).pvalue))
    statistic, p, _, expected = stats.chi2_contingency(counts)
    if expected.min() >= _LEAST_EXPECTED:
        return GroupTest("Pearson's chi-squared test", n, float(statistic), float(p))
    drawn = stats.random_table(counts.sum(axis=1), counts.sum(axis=0), seed=0).rvs(_DRAWS)
    beyond = (((drawn - expected) ** 2 / expected).sum(axis=(1, 2)) >= statistic - 1e-9).sum()
    return GroupTest("Monte Carlo chi-squared test", n, float(statistic), float((1 + beyond) / (1 + _DRAWS)))
