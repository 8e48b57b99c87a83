import numpy as np
import pytest
from scipy import stats

from benchmarks.effects import DESIGNS, Design, rates, simulated
from bids_psyclass.execution.workers import Workers
from bids_psyclass.statistics.effects import corrected_p, group_effects, paired_effects
from bids_psyclass.statistics.meta import Combined
from bids_psyclass.statistics.norms import Norm, Traits, deviations_out_of_fold

#: Borenstein, Hedges, Higgins and Rothstein 2009, table 14.1: mean, SD and size of the treated, then of the controls.
STUDIES = [
    (94, 22, 60, 92, 20, 60),
    (98, 21, 65, 92, 22, 65),
    (98, 28, 40, 88, 26, 40),
    (94, 19, 200, 82, 17, 200),
    (98, 21, 50, 88, 22, 45),
    (96, 21, 85, 92, 22, 85),
]


def test_a_published_meta_analysis_is_reproduced_from_its_people():
    found = []
    for study in STUDIES:
        values = [mean + sd * stats.zscore(np.arange(n), ddof=1) for mean, sd, n in (study[:3], study[3:])]
        treated = np.repeat([1.0, 0], (study[2], study[5]))
        own = group_effects(np.concatenate(values)[:, None], treated, np.empty((len(treated), 0)))
        assert own.p[0] == pytest.approx(stats.ttest_ind(*values, equal_var=False).pvalue, rel=0.05)
        found.append((own.effect[0], own.error[0]))
    combined = Combined.of(*np.transpose(found))
    assert (combined.effect, combined.error, combined.between) == pytest.approx((0.4143, 0.0640, 0.0373), abs=2e-4)
    assert combined.new_site == pytest.approx((-0.2525, 0.9690), abs=1e-3)
    assert combined.heterogeneity == pytest.approx(0.583, abs=1e-3)


@pytest.mark.parametrize("sizes", [(8,), (6, 6)])
def test_the_correction_holds_where_covariates_take_many_degrees_of_freedom(sizes):
    rng, alarms = np.random.default_rng(0), []
    for seed in range(60):
        sites = [group_effects(*(rng.standard_normal(shape) for shape in ((n, 100), n, (n, 2)))) for n in sizes]
        alarms.append(corrected_p([sites], np.zeros(100, bool), seed)[0][0].min() < 0.05)
    assert np.mean(alarms) <= 0.1


def test_missing_and_constant_markers_cost_only_themselves():
    rng, cases = np.random.default_rng(0), np.arange(30) % 2.0
    values = rng.standard_normal((30, 4))
    values[:7, 0], values[:, 1], values[cases == 1, 2] = np.nan, 3, np.nan
    found = group_effects(values, cases, np.empty((30, 0)))
    assert found.effect[0] == pytest.approx(group_effects(values[7:], cases[7:], np.empty((23, 0))).effect[0])
    assert np.isnan(found.effect).tolist() == [False, True, True, False] and found.n[0] == 23
    assert np.isnan(group_effects(values, cases, cases[:, None]).effect).all()
    assert paired_effects(values[:15], values[15:]).p[3] == pytest.approx(
        stats.ttest_rel(values[:15, 3], values[15:, 3]).pvalue
    )


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.slow
def test_effects_and_norms_hold_their_rates(name):
    survives, covers, beyond = rates(DESIGNS[name], 60, Workers.of(1))
    assert (survives > 0.4 if DESIGNS[name].effect else survives < 0.14) and covers > 0.86 and 0.035 < beyond < 0.065


def test_a_norm_follows_age_and_has_not_seen_the_control_that_it_judges():
    values, _, traits = simulated(Design((200,)), np.random.default_rng(0))
    old_and_young = Traits(np.array([55.0, 25]), np.zeros(2), np.zeros(2, int))
    found = Norm.fit(values, traits).deviations(np.full((2, values.shape[1]), 0.75), old_and_young)[:, ::2]
    assert found[1].mean() - found[0].mean() == pytest.approx(1.5, abs=0.3)
    values[0, 0] = 60
    assert deviations_out_of_fold(values, traits, np.ones(200, bool), np.arange(200))[1][0, 0] > 20
