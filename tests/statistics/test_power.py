"""Sample sizes against Cohen's tables and G*Power's values, and against simulation."""

import numpy as np
import pytest
from scipy import stats

from bids_psyclass.derivatives.tables import GROUP, SCORE, STATE, EffectRow
from bids_psyclass.report.paper.replication import nearer_zero, sample_size, size_in_words
from bids_psyclass.statistics.effects import paired_effects
from bids_psyclass.statistics.power import n_for_correlation, n_for_t_test


def test_known_sample_sizes():
    assert [n_for_t_test(d, 2) for d in (0.2, 0.5, -0.8, 1, 2)] == [394, 64, 26, 17, 6]
    assert [n_for_t_test(d, 1) for d in (0.2, 0.5, 0.8, 1)] == [199, 34, 15, 10]
    assert [n_for_correlation(r) for r in (0.1, -0.3, 0.4)] == [783, 85, 47]
    assert n_for_t_test(50, 2) == 2 and n_for_t_test(1e-6, 2) > 1e12 and n_for_correlation(1) == 4


def row(kind, g, low, high, se=0.1, n=40, r=None):
    return EffectRow("lzc_all", "a vs b", "all", n, g, low, high, 0.01, None, None, se, n, kind=kind, r=r)


def test_each_kind_of_effect_has_its_design():
    groups, null, score = row(GROUP, -0.8, -1.1, -0.5), row(GROUP, 0.5, -0.1, 1.1), row(SCORE, 0.6, 0.2, 1, r=0.3)
    assert [size_in_words(groups, g) for g in (groups.effect, nearer_zero(groups))] == ["26 per group", "64 per group"]
    assert size_in_words(null, nearer_zero(null)) == "no finite size"
    assert size_in_words(null, 0.001) == "over 100,000 per group"
    assert size_in_words(score, score.effect) == "85 participants" and 700 < sample_size(score, 0.2) < 740


@pytest.mark.parametrize("change_sd", [0.5, 1.2])
def test_so_many_pairs_have_the_power(change_sd):
    rng = np.random.default_rng(0)
    before = rng.normal(size=(20_000, 1))
    found = paired_effects(before + rng.normal(0.25, change_sd, before.shape), before)
    effect = row(STATE, found.effect[0], 0, 1, found.error[0], len(before))
    changes = rng.normal(0.25, change_sd, (3000, sample_size(effect, effect.effect)))
    assert (stats.ttest_1samp(changes, 0, axis=1).pvalue < 0.05).mean() == pytest.approx(0.8, abs=0.05)
