"""The verdict and its statistics, in simulated cohorts. Each rate has a bound on the other side too."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from benchmarks.cohorts import Scenario
from benchmarks.verdicts import covered, finished
from bids_psyclass.analysis.harmonisation import choose_harmonisation
from bids_psyclass.statistics.added_value import added_value_p
from bids_psyclass.statistics.clinical import (
    THRESHOLDS,
    calibration_line,
    net_benefit,
    people_needed,
    predictive_values,
)
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.intervals import INDEPENDENT
from bids_psyclass.statistics.metrics import Scorer
from bids_psyclass.statistics.significance import paired_auc_difference
from bids_psyclass.statistics.stability import Stability


def quick(scenario, n, **more):
    return [finished(scenario, seed, **{"model": "bandpower", "calibrated": False} | more) for seed in range(n)]


def share(cohorts, verdict):
    return np.mean([own.evidence.verdict == verdict for own in cohorts])


def mean(cohorts, metric):
    return np.mean([own.values[metric] for own in cohorts])


@pytest.mark.parametrize("curved", [pytest.param(False, marks=pytest.mark.slow), True])
def test_an_eeg_of_age_and_sex_alone_is_confounded(curved):
    cohorts = quick(Scenario((200, 200), n_confounds=2, curved=curved), 10)
    assert mean(cohorts, "auc") > 0.75 and share(cohorts, "confounded") >= 0.9


def test_a_true_effect_is_supported_beside_confounds():
    assert share(quick(Scenario((50, 50), effect=1.5, n_confounds=2), 15), "supported") >= 0.8


def test_nothing_is_chance_and_a_few_people_are_too_few():
    assert share(quick(Scenario((20, 20)), 30), "chance") >= 0.9
    (few,) = quick(Scenario((2, 2), effect=20), 1)
    assert (few.values["balanced_accuracy"], few.evidence.verdict) == (1, "too_few") and few.low < 0.5
    assert quick(Scenario((10, 10), effect=6), 1)[0].evidence.verdict == "supported"


@pytest.mark.parametrize(
    "model",
    [pytest.param("forest", marks=pytest.mark.slow), pytest.param("ensemble", marks=pytest.mark.slow), "bandpower"],
)
def test_adjusting_for_a_confound_leaves_any_model_at_chance(model):
    scenario, options = Scenario((100, 100), n_confounds=1), {"model": model, "calibrated": True}
    assert mean(quick(scenario, 1, model=model), "auc") > 0.7
    assert mean(quick(scenario, 2, confounds=("age",), **options), "auc") == pytest.approx(0.5, abs=0.08)


def test_adjusting_keeps_a_true_effect():
    assert mean(quick(Scenario((50, 50), 2, n_confounds=1), 3, confounds=("age",), calibrated=True), "auc") > 0.75


@pytest.mark.slow
def test_unequal_classes_get_balanced_answers():
    cohorts = quick(Scenario((100, 25), effect=1), 4, model="ensemble", calibrated=True)
    assert abs(mean(cohorts, "sensitivity") - mean(cohorts, "specificity")) < 0.12
    assert mean(cohorts, "balanced_accuracy") > 0.6


@pytest.mark.slow
def test_a_result_at_left_out_sites_is_judged_at_those_sites():
    steady, nothing = (quick(Scenario((60, 60), effect, n_sites=4), 30, cv="site") for effect in (1.5, 0))
    assert covered(steady) >= 0.9 and share(steady, "supported") >= 0.8 and share(nothing, "supported") <= 0.1


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([(100, 100), (0, 16)], ("none", ())),
        ([(50, 50), (40, 45), (0, 16)], ("center", ("2",))),
        ([(50, 50), (9, 7)], ("center", ())),
        ([(40, 10), (10, 40)], ("none", ())),
    ],
)
def test_auto_decides_for_each_site(sizes, expected):
    labels = np.concatenate([np.repeat([0, 1], own) for own in sizes])
    assert (
        choose_harmonisation("auto", np.repeat(np.arange(len(sizes)).astype(str), np.sum(sizes, 1)), labels) == expected
    )


@pytest.mark.parametrize("shape", ["straight", "U", "step", "product", "missing"])
def test_the_score_test_holds_its_level_and_has_power(shape):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(100):
        first, second = rng.standard_normal((2, 300))
        drive = {"U": first**2 - 1, "step": 1.5 * np.sign(first), "product": 1.5 * first * second}.get(
            shape, 1.5 * first
        )
        if shape == "missing":
            first = np.where(drive > 1, np.nan, first)
            drive = np.minimum(drive, 1) + (drive > 1)
        labels, noise = (rng.random(300) < expit(drive)).astype(int), 0.7 * rng.standard_normal(300)
        design = CurvedDesign.of([first[:, None], second[:, None]], 300)
        outputs = (np.outer(drive + noise + gain * labels, [-1, 1]) for gain in (0, 0.5))
        p_values.append([added_value_p(scores, labels, design, INDEPENDENT) for scores in outputs])
    alarms, found = (np.array(p_values) < 0.05).mean(axis=0)
    assert alarms <= 0.12 and found > 0.9


def binormal(n=4000, stretch=1.0, shift=0.0, seed=0):
    """Equal classes, two standard deviations apart, so that the true log odds are known."""
    labels = np.arange(n) % 2
    odds = 2 * (np.random.default_rng(seed).standard_normal(n) + 2 * labels - 1)
    second = expit(stretch * odds + shift)
    return Scorer(labels, np.c_[1 - second, second][None], INDEPENDENT)


def test_the_calibration_line():
    slope, _ = calibration_line(binormal(stretch=2))
    assert slope.low < 0.5 < slope.high < slope.low + 0.1
    _, intercept = calibration_line(binormal(shift=0.7))
    assert intercept.low < -0.7 < intercept.high < intercept.low + 0.25
    scorer = binormal(60)
    odds = np.log(scorer.probabilities[0, :, 1:] / scorer.probabilities[0, :, :1])
    theirs = LogisticRegression(C=1e9, tol=1e-9).fit(odds, scorer.labels).coef_.item()
    assert calibration_line(scorer)[0].value == pytest.approx(theirs, abs=0.01)


def test_predictive_values_and_net_benefit_follow_bayes():
    ppv, npv = predictive_values(binormal(), 0.1)
    assert ppv.low < 0.0841 / (0.0841 + 0.9 * 0.1587) < ppv.high < ppv.low + 0.06 and npv.value == pytest.approx(
        0.98, abs=0.005
    )
    model, everyone = net_benefit(binormal(), 0.1)
    at = np.searchsorted(THRESHOLDS, 0.1)
    assert (model[at], everyone[at]) == pytest.approx((0.1 * (0.841 - 0.159), 0), abs=0.004)


def test_the_people_needed_give_five_points():
    interval = binormal(people_needed(binormal())).overall(1)[1]
    assert (interval.high - interval.low) / 2 == pytest.approx(0.05, abs=0.007)


def test_a_difference_in_auc_has_the_bootstraps_error():
    first, rng = binormal(200), np.random.default_rng(1)
    second = Scorer(
        first.labels, binormal(200, seed=1).probabilities ** 0.2 + 0.3 * rng.random((1, 200, 1)) * [-1, 1], INDEPENDENT
    )
    second.probabilities[..., 0] = 1 - second.probabilities[..., 1]

    def difference(chosen):
        return np.subtract(
            *(roc_auc_score(first.labels[chosen], own.probabilities[0, chosen, 1]) for own in (first, second))
        )

    found = paired_auc_difference(first, second)
    assert found.value == pytest.approx(difference(np.arange(200)))
    assert found.error / 1.7**0.5 == pytest.approx(
        np.std([difference(rng.integers(200, size=200)) for _ in range(200)]), rel=0.2
    )


def test_a_value_is_stable_only_across_people_and_folds():
    rng, folds = np.random.default_rng(0), np.arange(50) % 5
    values = rng.standard_normal((50, 40))
    values[:, 0] += 1.5
    values[:, 1] += np.where(folds < 3, 6, -1.5)
    assert np.flatnonzero(Stability.of(values, folds, 1.8).stable).tolist() == [0]
