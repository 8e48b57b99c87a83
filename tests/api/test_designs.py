"""Verdicts for a dose, for clusters and for several sites, where each must and must not be given."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import bids_psyclass as bp

N = 120
Y = np.arange(N) % 2
MODEL = LogisticRegression()


def cohort(seed=0, n=N):
    rng = np.random.default_rng(seed)
    return (
        rng,
        rng.standard_normal((n, 4)),
        pd.DataFrame({"age": rng.uniform(20, 70, n), "sex": rng.choice(list("FM"), n)}),
    )


def audit(result):
    return result.table("audit").set_index("check")


def text(result, tmp_path):
    result.save_report(tmp_path / "report.html")
    return " ".join((tmp_path / "report.html").read_text().split())


@pytest.mark.parametrize("in_controls", [np.nan, 0])
@pytest.mark.parametrize("doses", [(0, 0, 100, 300, 600), (100, 200, 300, 600)])
def test_a_dose_explains_a_result_only_if_the_output_follows_it(tmp_path, in_controls, doses):
    rng, noise, covariates = cohort()
    dose = np.where(Y, rng.choice(doses, N), in_controls)
    covariates["dose"] = dose
    idle = bp.evaluate(MODEL, noise + Y[:, None], Y, covariates=covariates)
    active = bp.evaluate(MODEL, noise + np.nan_to_num(dose)[:, None] / 250, Y, covariates=covariates)
    assert (idle.verdict, active.verdict) == ("supported", "confounded")
    assert (audit(idle).status["confound:dose"], audit(active).status["confound:dose"]) == ("ok", "warn")
    assert "is not significantly associated with dose" in text(idle, tmp_path) and "may come from dose" in text(
        active, tmp_path
    )
    assert ("who have none still differ" in text(idle, tmp_path)) == (0 in doses)


def test_a_disorder_beside_an_active_dose_is_supported():
    rng, noise, covariates = cohort()
    covariates["dose"] = np.where(Y, rng.choice([0, 0, 100, 300], N), np.nan)
    features = noise + (Y + covariates.dose.fillna(0).to_numpy() / 300)[:, None]
    assert bp.evaluate(MODEL, features, Y, covariates=covariates).verdict == "supported"


def test_no_model_is_adjusted_for_what_only_patients_have():
    rng, noise, covariates = cohort()
    covariates["dose"] = np.where(Y, rng.uniform(100, 600, N), np.nan)
    plain, named = (
        bp.evaluate(MODEL, noise + Y[:, None], Y, covariates=covariates, confounds=c) for c in ([], ["dose"])
    )
    assert named.verdict == "supported" and plain.table("predictions").equals(named.table("predictions"))


@pytest.mark.parametrize(
    ("values", "effect_of", "verdict"),
    [
        ([np.nan, 200, 300], lambda dose: 2.0 * (dose > 0), "confounded"),
        (["no medication", "lithium", "lithium"], lambda drug: 2.0 * (drug == "lithium"), "confounded"),
        (["no medication", "lithium", "lithium"], lambda drug: 1 + (drug == "lithium"), "supported"),
        (["clozapine", "olanzapine", "risperidone"], lambda drug: 1 + (drug == "clozapine"), "supported"),
        (range(18, 31), lambda onset: 1.5 + (onset - 24) / 8, "supported"),
    ],
)
def test_the_least_affected_patients_decide(values, effect_of, verdict):
    rng, noise, covariates = cohort()
    column = pd.Series(rng.choice(values, N))
    covariates["column"] = column.where(Y == 1)
    features = noise + (Y * effect_of(column).to_numpy())[:, None]
    assert bp.evaluate(MODEL, features, Y, covariates=covariates).verdict == verdict


def test_another_diagnosis_does_not_stand_in_for_untreated_patients():
    rng, noise, covariates = cohort(n=150)
    y = np.tile(["HC", "MDD", "SZ"], 50)
    covariates["dose"] = dose = np.where(y == "SZ", rng.uniform(50, 600, 150), 0)
    noise[:, :2] += dose[:, None] / 150
    noise[:, 2:] += 1.5 * (y == "MDD")[:, None]
    result = bp.evaluate(MODEL, noise, y, covariates=covariates)
    assert result.verdict == "confounded" and "Among those with SZ" in str(result)


def test_a_score_is_correlated_within_every_site_however_their_means_differ():
    rng, noise, _ = cohort()
    sites = np.repeat([5, 20, 35], 40)
    result = bp.evaluate(Ridge(), noise + sites[:, None], sites + rng.normal(0, 3, N), sites=sites, cv="site")
    found = result.table("metrics").query("metric == 'r'").set_index("scope").value
    assert found["all"] == pytest.approx(found.filter(like="site:").mean(), abs=1e-4)
    assert result.verdict == "chance" and "correlation within sites" in str(result) and "an R² of" not in str(result)


def test_a_covariate_that_a_site_lacks_restates_the_site_once():
    _, noise, covariates = cohort(n=150)
    sites, y = np.repeat(["a", "b"], [120, 30]), np.r_[Y, np.zeros(30, int)]
    covariates["scanner"], covariates["room"] = np.where(sites == "a", 1.0, np.nan), sites
    found = audit(bp.evaluate(MODEL, noise + y[:, None], y, sites=sites, covariates=covariates))
    assert list(found.status[["confound:site", "confound:scanner", "confound:room"]]) == ["warn", *2 * ["unchecked"]]
    assert "cannot be separated from the site" in found.detail["confound:scanner"]


def test_age_in_bands_is_said_to_be_rough(tmp_path):
    _, noise, covariates = cohort()
    exact = bp.evaluate(MODEL, noise + Y[:, None], Y, covariates=covariates)
    covariates["age"] = [f"{age // 10 * 10:.0f}-{age // 10 * 10 + 9:.0f}" for age in covariates.age]
    banded = bp.evaluate(MODEL, noise + Y[:, None], Y, covariates=covariates)
    assert "Age is known only in bands" in text(banded, tmp_path) and "in bands" not in text(exact, tmp_path)


def test_idle_covariates_score_a_half():
    for seed in range(5):
        _, noise, covariates = cohort(seed)
        result = bp.evaluate(MODEL, noise + 0.7 * Y[:, None], Y, covariates=covariates)
        added, own = result.table("addedvalue").set_index("metric").loc["auc"], result.table("metrics")
        assert 0.5 <= added.covariates_only < 0.6
        assert added.with_eeg == pytest.approx(own.query("scope == 'all' and metric == 'auc'").value.item(), abs=0.04)


def test_a_perfect_covariate_in_a_small_cohort_is_not_ok():
    _, noise, covariates = cohort(n=8)
    covariates["age"] = 30 + 20 * Y[:8] + np.arange(8)
    row = audit(bp.evaluate(MODEL, noise + 3 * Y[:8, None], Y[:8], covariates=covariates)).loc["confound:age"]
    assert row.value > 0.9 and row.status == "unchecked" and "too few" in row.detail


def test_two_sites_that_replicate_are_supported_and_named(tmp_path):
    _, noise, covariates = cohort()
    sites = np.repeat(["north", "south"], 60)
    features = noise + (Y * np.where(sites == "north", 0.8, 1.3) + 1.5 * (sites == "south"))[:, None]
    result = bp.evaluate(MODEL, features, Y, sites=sites, covariates=covariates, cv="site")
    aucs = result.table("metrics").query("metric == 'auc'").set_index("scope").value
    assert result.verdict == "supported" and "new_site" not in aucs
    assert aucs["all"] == pytest.approx((aucs["site:north"] + aucs["site:south"]) / 2)
    assert all(
        part in text(result, tmp_path) for part in ("north, AUC", "south, AUC", "There are too few sites to estimate")
    )
    effects = bp.compute_effects(features, Y, sites=sites).query("site == 'all'")
    assert (effects.p_corrected < 0.01).all() and effects.new_site_low.isna().all()


@pytest.mark.parametrize("offset", [0, 3])
def test_a_score_that_ranks_at_unseen_sites_says_if_its_level_is_off(tmp_path, offset):
    rng, noise, covariates = cohort()
    score, sites = rng.standard_normal(N), np.repeat(["north", "south"], 60)
    features = noise + (score + offset * (sites == "south"))[:, None]
    result = bp.evaluate(Ridge(), features, score, sites=sites, covariates=covariates, cv="site")
    assert result.verdict == "supported" and ("level is off" in text(result, tmp_path)) == bool(offset)


def test_opposite_sites_are_not_supported():
    _, noise, covariates = cohort()
    sites = np.repeat(["north", "south"], 60)
    features = noise + (Y * np.where(sites == "north", 1, -1))[:, None]
    assert bp.evaluate(MODEL, features, Y, sites=sites, covariates=covariates, cv="site").verdict == "chance"


def test_a_further_site_gets_a_wider_interval_than_these_sites(tmp_path):
    _, noise, covariates = cohort(n=360)
    y, sites = np.arange(360) % 2, np.arange(360) // 60
    features = noise + (y * np.linspace(0.2, 1.6, 6)[sites])[:, None]
    result = bp.evaluate(MODEL, features, y, sites=sites, covariates=covariates, cv="site")
    rows = result.table("metrics").query("metric == 'balanced_accuracy'").set_index("scope")
    assert rows.ci_low["new_site"] < rows.ci_low["all"] - 0.1 and "A new site can expect" in text(result, tmp_path)
    effects = bp.compute_effects(features, y, sites=sites).query("site == 'all'")
    assert (effects.new_site_low < effects.ci_low - 0.3).all() and (effects.ci_low > 0).all()


def test_the_codes_of_scanners_are_read_as_categories():
    rng, noise, covariates = cohort(n=400)
    scanner = rng.integers(10, size=400)
    y = (rng.random(400) < np.where(scanner % 2, 0.85, 0.15)).astype(int)
    covariates["scanner"] = scanner
    assert bp.evaluate(MODEL, noise + 2 * (scanner % 2)[:, None], y, covariates=covariates).verdict == "confounded"
