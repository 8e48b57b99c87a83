"""Primary markers, diagnosis by state, clinical scores, and studies without a model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import false_discovery_control, ttest_rel

import bids_psyclass as bp
from benchmarks.families import simulated_rates
from benchmarks.planting import ARTEFACTS
from bids_psyclass.analysis.primary import DEFAULT_PRIMARY
from bids_psyclass.cli.main import main
from bids_psyclass.simulate.cohort import DIAGNOSES, write_dataset
from tests.datasets import (
    EIGHT,
    app,
    copied,
    group,
    people,
    planted,
    real,
    said,
    table,
    text_of,
    validator_errors,
    with_columns,
    with_sessions,
    without,
    write_table,
)
from tests.pipeline.test_artefacts import cohort_with
from tests.test_architecture import modules_after

ILL, THETA, ALPHA = ("control", "schizophrenia"), "relpower_theta_all", "relpower_alpha_all"
ALONE = ("--model", "none", "--markers", "spectral")


def effects(out, analysis="main", **wanted):
    rows = table(out, "effects", analysis).query("site == 'all'")
    return rows[(rows[list(wanted)] == pd.Series(wanted)).all(axis=1)] if wanted else rows


def first_screen(out, analysis="main"):
    return text_of(out, analysis).split("How far to believe it")[0]


def assert_agrees(row, frame, formula, term, unit=1.0):
    """Hedges' g is the coefficient over the residual SD. The error is the larger of the usual one and HC2."""
    fit = smf.ols(formula, frame).fit()
    g = unit * fit.params[term] / np.sqrt(fit.scale) * (1 - 3 / (4 * fit.df_resid - 1))
    assert row.effect == pytest.approx(g, abs=2e-3)
    p = max(fit.pvalues[term], smf.ols(formula, frame).fit(cov_type="HC2", use_t=True).pvalues[term])
    assert p * 0.99 <= row.p <= max(1.1 * p, p + 0.01)
    return fit


def rhythms(seed, theta, alpha):
    data = planted(seed, [0, 1, 2], 6, theta, channels=EIGHT, duration_s=12).data
    return data + planted(seed, [5, 6, 7], 10, alpha, channels=EIGHT, duration_s=12).data


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Patients have more theta, the more the higher their severity. Their dose and a second score are idle."""
    root, rng, cohort = tmp_path_factory.mktemp("study"), np.random.default_rng(0), []
    for place, person in enumerate(people(20, ILL, duration_s=2)):
        severity, ill = rng.integers(10, 40), place % 2
        scores = {"severity": severity, "idle": rng.integers(30), "dose": rng.choice([0, 0, 200, 400])}
        person = replace(person, data=rhythms(place, 4 + ill * severity / 2, 8))
        cohort.append(with_columns(person, **{name: value if ill else "n/a" for name, value in scores.items()}))
    bids = write_dataset(root / "bids", cohort)
    out = group(bids, root / "out", *ALONE, "--correlate", "severity", "idle", "--covariates", "dose")
    frame = table(out, "markers").merge(
        pd.read_csv(bids / "participants.tsv", sep="\t").drop(columns="diagnosis"), on="participant_id"
    )
    return bids, out, frame


def test_the_default_family_is_corrected_by_itself_and_said_first(study):
    _, out, frame = study
    rows = effects(out, kind="group").set_index("marker")
    primary, others = rows.query("family == 'primary'"), rows.query("family == 'exploratory'")
    assert set(primary.index) == {name for name in DEFAULT_PRIMARY if not name.startswith("coh")}
    assert (primary.p <= primary.p_family).all() and (primary.p_family <= primary.p_corrected).all()
    assert (primary.p_family < primary.p_corrected - 0.05).any() and primary.q_fdr.isna().all()
    assert others.q_fdr.to_numpy() == pytest.approx(false_discovery_control(others.p), rel=1e-4)
    assert_agrees(rows.loc[THETA], frame, f"{THETA} ~ diagnosis + age + sex", "diagnosis[T.schizophrenia]")
    verdict, headline = said(out)
    assert verdict == "supported" and "relative theta power" in headline.lower()
    assert "higher in schizophrenia than in control" in headline and "adjustment for age and sex" in headline
    assert "no primary marker is shown to follow dose" in first_screen(out)


def test_a_study_without_a_model_has_none_in_its_files_or_report(study, tmp_path):
    bids, out, _ = study
    assert not [*out.glob("models/*/*"), *out.glob("group/*_predictions.tsv"), *out.glob("group/*_metrics.tsv")]
    assert not [words for words in ("Sensitivity", "What the models use", "model must add") if words in text_of(out)]
    assert len(bp.load(out).data().X) == 40
    exports = ("--export-archive", tmp_path / "archive", "--export-summary", tmp_path / "summary")
    out = copied(out, tmp_path / "out")
    modules = modules_after(bids, out, "group", *ALONE, "--analysis", "again", "--nprocs", 1, *exports)
    assert "bids_psyclass.pipeline.group.analysis" in modules and "torch" not in modules
    assert validator_errors(out) == [] and said(tmp_path / "archive", "again")[0] == "supported"
    other = write_dataset(tmp_path / "other", people(8, ILL, duration_s=8, seed=3))
    group(other, tmp_path / "other-out", *ALONE, "--primary", THETA, "--export-summary", tmp_path / "second")
    assert main(["--meta", *(str(tmp_path / name) for name in ("meta", "summary", "second"))]) == 0
    assert set(effects(tmp_path / "meta", family="primary").marker) == {THETA}
    assert "different primary markers" in text_of(tmp_path / "meta")
    assert effects(tmp_path / "meta", marker=THETA, kind="group").p_family.item() < 0.01


def test_a_named_hypothesis_decides_and_a_null_says_what_it_rules_out(study, tmp_path, capsys):
    bids, out = study[0], copied(study[1], tmp_path / "out")
    group(bids, out, *ALONE, "--primary", "abspower_gamma_O1", "--analysis", "null")
    (row,) = effects(out, "null", family="primary").itertuples()
    assert said(out, "null")[0] == "chance" and row.p_family == row.p > 0.05
    assert f"and above g = {row.ci_high:.2f}" in said(out, "null")[1] and "The clearest is" in first_screen(out, "null")
    group(bids, out, *ALONE, "--primary", "RELPOWER_theta_f*", "--analysis", "glob")
    assert set(effects(out, "glob", family="primary").marker) == {
        f"relpower_theta_{at}" for at in ("frontal", "F3", "F4")
    }
    assert app(bids, out, "group", "--primary", "relpower_teta_all", "--analysis", "typo") == 64
    errors = capsys.readouterr().err.split("Markers")[-1]
    assert f"The nearest are {THETA}" in errors and "Folds" not in errors


@pytest.mark.parametrize(
    "flags", ["--model none forest", "--model none --markers none", "--model none --permutations 9"]
)
def test_what_needs_a_model_is_refused_without_one(bids, tmp_path, capsys, flags):
    assert app(bids, tmp_path, "group", *flags.split()) == 64 and "--model none" in capsys.readouterr().err


def test_scores_are_correlated_among_the_patients(study):
    _, out, frame = study
    rows, patients = effects(out, kind="score", marker=THETA).set_index("cases"), frame.dropna(subset="severity")
    assert set(rows.within) == {"schizophrenia"} and rows.p_family["severity"] < 0.05 < rows.p_family["idle"]
    row, unit = rows.loc["severity"], 2 * patients.severity.std(ddof=0)
    fit = assert_agrees(row, patients, f"{THETA} ~ severity + age + sex + dose", "severity", unit)
    assert row.r == pytest.approx(
        fit.tvalues["severity"] / np.hypot(fit.tvalues["severity"], fit.df_resid**0.5), abs=1e-3
    )
    assert "rises with severity in schizophrenia: partial r" in first_screen(out) and "with idle" not in first_screen(
        out
    )
    assert "adjusted for age, sex and dose" in text_of(out) and "component" not in text_of(out).split("Methods")[0]


@pytest.mark.parametrize(
    ("artefact", "cause"), [("Forehead muscle", "muscle activity"), ("Falling asleep", "drowsiness")]
)
@pytest.mark.slow
def test_markers_that_an_artefact_explains_are_confounded(tmp_path, artefact, cause):
    verdict, headline = said(group(cohort_with(tmp_path, ARTEFACTS[artefact]), tmp_path / "out", *ALONE))
    assert verdict == "confounded" and cause in headline


def test_without_a_model_the_other_verdicts_hold_too(tmp_path):
    cohorts = {
        "chance": people(8, ILL, duration_s=8, effect=0),
        "too_few": people(3, ILL, duration_s=8, effect=0),
        "unchecked": [without(person, "age") for person in people(12, ILL, duration_s=8, effect=4)],
    }
    for verdict, cohort in cohorts.items():
        assert said(group(write_dataset(tmp_path / verdict, cohort), tmp_path / f"{verdict}-out", *ALONE))[0] == verdict
    assert "rule out effects beyond g = ±" in said(tmp_path / "chance-out")[1]


def test_without_a_model_every_pair_is_in_the_headline_and_a_score_may_repeat_the_diagnosis(tmp_path):
    cohort = people(10, DIAGNOSES, duration_s=8, effect=4)
    cohort = [with_columns(own, score=20 * (place % 3 == 2) + place % 4, same=7) for place, own in enumerate(cohort)]
    bids = write_dataset(tmp_path / "bids", cohort)
    out = group(bids, tmp_path / "out", *ALONE, "--correlate", "same")
    assert all(f"in schizophrenia than in {name}" in said(out)[1] for name in ("control", "depression"))
    assert "No marker is correlated with same" in text_of(out) and "Partial correlations with" not in text_of(out)
    verdict, headline = said(group(bids, out, *ALONE, "--target", "score", "--analysis", "score"), "score")
    assert verdict == "confounded" and "may come from the diagnosis" in headline


def test_each_pair_of_three_classes_has_its_effects():
    rng, y = np.random.default_rng(0), np.repeat(DIAGNOSES, 30)
    features = pd.DataFrame({"x[1]": rng.standard_normal(90) + 2 * (y == "depression"), "y": rng.standard_normal(90)})
    rows = bp.compute_effects(features, y, primary="x[1]").query("family == 'primary'").set_index("contrast")
    assert rows.effect["schizophrenia vs depression"] < -1 and (rows.p_family < 0.05).tolist() == [True, False, True]
    with pytest.raises(bp.PsyclassError, match="primary names z"):
        bp.compute_effects(features, y, primary=["z"])


def two_states(n_each=14):
    """Alpha falls in the second state, and far less in patients."""
    for place, person in enumerate(people(n_each, ILL, duration_s=2)):
        yield person, rhythms(place, 4, 25), rhythms(place + 500, 4, 20 if place % 2 else 4)


def test_the_change_is_given_within_each_diagnosis_and_between_them(tmp_path):
    visits = [(person, name, data, {}) for person, *both in two_states() for name, data in zip("12", both, strict=True)]
    bids = with_sessions(tmp_path / "bids", visits)
    out = group(bids, tmp_path / "out", *ALONE, "--label-entity", "session", "--label-map", "1=pre", "2=week6")
    wide = table(out, "markers").pivot(index="participant_id", columns="diagnosis", values=ALPHA)
    frame = wide.join(pd.read_csv(bids / "participants.tsv", sep="\t", index_col=0))
    (interaction,) = effects(out, kind="interaction", marker=ALPHA).itertuples()
    assert_agrees(interaction, frame, "I(week6 - pre) ~ diagnosis + age + sex", "diagnosis[T.schizophrenia]")
    assert interaction.p_family < 0.01 and interaction.contrast == "schizophrenia vs control, change (week6 vs pre)"
    for name, own in frame.groupby("diagnosis"):
        row = effects(out, kind="state", marker=ALPHA, within=name)
        assert row.p.item() == pytest.approx(ttest_rel(own.week6, own.pre).pvalue, rel=1e-2)
    means = table(out, "statemeans").query("marker == @ALPHA").set_index(["diagnosis", "state"]).value
    assert means["control", "week6"] == pytest.approx(frame.query("diagnosis == 'control'").week6.mean(), abs=1e-5)
    assert "more positive change (week6 vs pre) in schizophrenia than in control" in first_screen(out)
    assert list(out.glob("group/figures/*states*.pdf"))
    participants = pd.read_csv(bids / "participants.tsv", sep="\t")
    participants.loc[0, "diagnosis"] = "schizophrenia"
    participants.to_csv(bids / "participants.tsv", sep="\t", index=False)
    with pytest.warns(UserWarning, match="out of date"):
        bp.load(out)


def test_both_eye_states_of_one_file_are_compared(tmp_path):
    cohort = [replace(person, data=np.hstack(both)) for person, *both in two_states(8)]
    bids = write_dataset(tmp_path / "bids", cohort)
    for path in bids.glob("sub-*/eeg/*_eeg.edf"):
        events = [("onset", "duration", "trial_type"), (0, 12, "eyes closed"), (12, 12, "eyes open")]
        write_table(path.with_name(path.name.replace("eeg.edf", "events.tsv")), *events)
    out = group(bids, tmp_path / "out", *ALONE, "--label-entity", "eyes", "--analysis", "eyes")
    assert table(out, "quality", "eyes").eye_state.value_counts().to_dict() == {"closed": 16, "open": 16}
    assert effects(out, "eyes", kind="interaction", marker=ALPHA).p_family.item() < 0.05
    assert "lower in eyes open than in eyes closed" in said(out, "eyes")[1] and validator_errors(out) == []

    review = write_table(tmp_path / "review.tsv", ("recording", "action"), ("sub-01_task-rest", "exclude"))
    group(bids, out, *ALONE, "--review", review)
    assert len(table(out, "markers")) == 15 and len(list(out.glob("sub-02/eeg/*_quality.json"))) == 3
    for flags, n_rows in (((), 15), (("--label-entity", "eyes"), 30)):
        centre = group(out, tmp_path / f"centre{n_rows}", *ALONE, *flags)
        assert (table(centre, "quality").status == "used").sum() == n_rows


def test_a_duplicate_in_one_state_leaves_the_other_recordings_apart(tmp_path):
    cohort, visits = people(4, ILL, duration_s=2), []
    for place, person in enumerate(cohort):
        first, second = (
            planted(seed, [0], channels=EIGHT, duration_s=30).data for seed in (place if place != 2 else 0, place + 50)
        )
        visits += [(person, "1", first, {}), (person, "2", second, {})]
    out = group(with_sessions(tmp_path / "bids", visits), tmp_path / "out", *ALONE, "--label-entity", "session")
    counts = table(out, "markers").participant_id.value_counts()
    assert (len(counts), counts["sub-01"], counts["sub-03"], counts.sum()) == (8, 1, 1, 14)
    assert "left out under both names" in text_of(out)


@pytest.mark.slow
def test_each_family_holds_its_error_rate_and_has_power():
    assert (simulated_rates(80) <= 0.125).all() and (simulated_rates(15, effect=1.5) > 0.6).all()


@pytest.mark.slow
def test_the_hypotheses_of_a_real_study(tmp_path):
    states = ("--task", "eyesClosed", "eyesOpen", "--label-entity", "task", "--analysis", "eyes")
    out = group(real("budapest"), tmp_path / "out", *ALONE, *states)
    assert effects(out, "eyes", kind="state", marker=ALPHA).p_family.max() < 0.01
    assert len(effects(out, "eyes", kind="interaction", family="primary")) == 8
    group(real("budapest"), out, *ALONE, "--primary", THETA, "--covariates", "CPZ", "--correlate", "PANSS_POS")
    assert said(out)[0] == "supported" and "is not shown to follow CPZ" in first_screen(out)
