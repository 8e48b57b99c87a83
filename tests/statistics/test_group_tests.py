import numpy as np
import pytest
from scipy import stats

from bids_psyclass.statistics.group_tests import compare_categories, compare_numbers


def groups(*counts):
    return [np.repeat(np.arange(len(row), dtype=float), row) for row in counts]


def test_the_test_fits_the_table():
    tea = compare_categories(groups((3, 1), (1, 3)))
    assert (tea.name, tea.n, tea.p) == ("Fisher's exact test", 8, pytest.approx(34 / 70))
    large = compare_categories(groups((10, 20, 30), (20, 20, 20)))
    assert (large.name, large.p) == ("Pearson's chi-squared test", pytest.approx(np.exp(-8 / 3)))
    # Of the 90 ways to deal six participants into three pairs, six give each pair one category.
    small = compare_categories(groups((2, 0, 0), (0, 2, 0), (0, 0, 2)))
    assert (small.name, small.p) == ("Monte Carlo chi-squared test", pytest.approx(6 / 90, abs=0.01))
    values = list(np.random.default_rng(0).normal(size=(3, 9)))
    assert compare_numbers(values).p == pytest.approx(stats.f_oneway(*values).pvalue)
    assert compare_numbers(values[:2]).name == "Welch's t-test"


def test_what_cannot_be_tested_is_not():
    assert compare_categories(groups((4,), (5,))) is compare_categories(groups((4, 2), (0, 0))) is None
    assert compare_numbers([np.arange(4.0), np.empty(0)]) is compare_numbers([np.arange(4.0), np.zeros(4)]) is None
