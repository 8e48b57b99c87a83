import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics as sklearn_metrics

from benchmarks import error_rates
from bids_psyclass.analysis.permutations import exchangeable_blocks
from bids_psyclass.analysis.splits import Fold, make_folds
from bids_psyclass.execution.workers import Workers
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.calibration import Calibration
from bids_psyclass.statistics.intervals import Dependence, holm
from bids_psyclass.statistics.metrics import Scorer
from bids_psyclass.statistics.significance import shuffled


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    sizes=st.lists(st.integers(4, 15), min_size=2, max_size=4),
    cv=st.sampled_from(["kfold", "leave-one-out", "leave-pair-out", "site"]),
    folds=st.integers(2, 6),
    holdout=st.sampled_from([None, 0.2]),
    seed=st.integers(0, 99),
)
def test_everyone_is_tested_once_and_never_trained_on(sizes, cv, folds, holdout, seed):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    sites = (np.arange(len(labels)) % 3).astype(str)
    made = make_folds(labels, sites, Evaluation(cv, folds, 2, holdout, random_seed=seed))
    held = {person for fold in made if fold.held_out for person in fold.test}
    for repeat in (1, 2):
        assert sorted(np.concatenate([fold.test for fold in made if fold.repeat == repeat])) == list(range(len(labels)))
    for fold in made:
        assert not set(fold.train) & (set(fold.test) | held)
        assert set(labels[fold.train]) == set(labels)
        assert cv != "site" or fold.held_out or not set(sites[fold.train]) & set(sites[fold.test])
        assert cv != "leave-pair-out" or fold.held_out or np.bincount(labels[fold.test]).max() == 1
    permuted = shuffled(
        labels, exchangeable_blocks([fold for fold in made if fold.repeat == 1], sites, np.arange(len(labels))), seed, 1
    )
    assert all(sorted(permuted[sites == site]) == sorted(labels[sites == site]) for site in "012")


def test_a_split_with_someone_on_both_sides_cannot_be_made():
    with pytest.raises(ValueError, match="both sides"):
        Fold(np.array([0, 1]), np.array([1]))


def test_metrics_are_scikit_learns():
    rng = np.random.default_rng(0)
    labels, second = (rng.random(60) < 0.3).astype(int), rng.random(60).round(1) * 0.98
    found = {
        item.name: item.value for item in Scorer(labels, np.c_[1 - second, second][None], Dependence(1)).overall(1)
    }
    assert found["balanced_accuracy"] == pytest.approx(sklearn_metrics.balanced_accuracy_score(labels, second > 0.5))
    assert found["auc"] == pytest.approx(sklearn_metrics.roc_auc_score(labels, second))
    assert found["f1"] == pytest.approx(sklearn_metrics.f1_score(labels, second > 0.5))
    assert found["sensitivity"] == pytest.approx(sklearn_metrics.recall_score(labels, second > 0.5))
    assert found["brier"] == pytest.approx(sklearn_metrics.brier_score_loss(labels, second))


def test_holm():
    assert holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])


def test_calibration_undoes_overconfidence():
    rng = np.random.default_rng(0)
    odds = rng.normal(0, 1.2, 4000)
    labels, raw = (rng.random(4000) < 1 / (1 + np.exp(-odds))).astype(int), 1 / (1 + np.exp(-2 * odds))
    calibration = Calibration.fit(np.c_[1 - raw, raw], labels, np.empty((4000, 0)), 0.9)
    np.testing.assert_allclose(calibration.calibrated(np.c_[1 - raw, raw])[:, 1], 1 / (1 + np.exp(-odds)), atol=0.03)


@pytest.mark.parametrize("effect", [0, 1.5])
@pytest.mark.slow
def test_intervals_sets_and_paired_tests_keep_their_rates(effect):
    rates = error_rates.rates(100, (27, 27), effect, 1, Workers(1))
    assert effect or rates["true accuracy"] == pytest.approx(0.5, abs=0.025)
    assert rates["balanced_accuracy covered"] >= 0.9 and rates["auc covered"] >= 0.9
    assert 0.89 <= rates["sets hold the class"] <= 0.97
    assert rates["paired p < 0.05"] <= 0.1


@pytest.mark.slow
def test_permutation_p_values_are_uniform_under_the_null():
    p_values = np.array([error_rates.null_permutation_p(seed) for seed in range(60)])
    assert np.mean(p_values <= 0.05) <= 0.1 and 0.42 < p_values.mean() < 0.68


@pytest.mark.slow
def test_the_audit_seldom_warns_without_a_confound():
    assert sum(map(error_rates.audit_warns, range(40))) <= 4
