import numpy as np
import pandas as pd
import pytest

from benchmarks.artefacts import distinct_files, outcome, versions_of
from benchmarks.sites import left_out_aucs, real_controls
from bids_psyclass.execution.workers import Workers
from tests.datasets import app, group, metric, real, report, said, table, warnings_of, write_table


@pytest.fixture(scope="module")
def outs(tmp_path_factory):
    return {name: group(real(name), tmp_path_factory.mktemp(name)) for name in ("mumtaz", "moscow")}


def test_both_datasets_score_well_with_no_flag(outs):
    assert [metric(out, "n_people").value for out in outs.values()] == [54, 84]
    assert min(metric(out).value for out in outs.values()) > 0.84


def test_the_audit_finds_what_is_wrong_with_them(outs):
    assert {"confound:date", "confound:channel_count"} <= warnings_of(outs["mumtaz"])
    copies = table(outs["mumtaz"], "audit").query("check == 'duplicate'").detail
    assert [detail.split(" hold")[0] for detail in copies] == ["sub-HS27 and sub-HS30", "sub-MDDS33 and sub-MDDS34"]
    assert "amplitude" in warnings_of(outs["moscow"]) and "duplicate" not in warnings_of(outs["moscow"])


@pytest.mark.slow
def test_jaw_muscle_that_is_planted_in_real_controls_is_blamed():
    (versions,) = versions_of(distinct_files([real("moscow")], Workers(1)), "Jaw muscle", (2,), Workers(1))
    ((auc, evidence),) = outcome(versions, len(versions), None, range(1))
    assert auc > 0.75 and evidence.verdict == "confounded"


@pytest.mark.parametrize("model", ["riemann", "ensemble"])
@pytest.mark.slow
def test_shuffled_diagnoses_score_at_chance(outs, tmp_path, model):
    people, scores = table(outs["moscow"], "predictions"), []
    for seed in range(3):
        shuffled = np.random.default_rng(seed).permutation(people.diagnosis.to_numpy())
        labels = write_table(
            tmp_path / "labels.tsv", ("participant_id", "diagnosis"), *zip(people.participant_id, shuffled, strict=True)
        )
        options = ("--labels", labels, "--analysis", model, "--model", model, "--markers", "none")
        scores.append(metric(group(real("moscow"), outs["moscow"], *options), analysis=model).value)
    assert np.mean(scores) == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_pooled_they_give_three_classes_and_a_site_warning(outs):
    out = group(real("moscow"), outs["moscow"], "--pool", outs["mumtaz"], "--analysis", "pooled")
    assert table(out, "predictions", "pooled").diagnosis.nunique() == 3 and "confound:site" in warnings_of(
        out, "pooled"
    )
    assert "it may come from the site" in said(out, "pooled")[1]


def test_the_portable_model_carries_a_planted_effect_between_real_sites(outs):
    sites = real_controls(list(outs.values()))
    draws = pd.DataFrame(left_out_aucs((sites, "slowing", seed, ["portable"])) for seed in range(12)).mean()
    assert draws.portable > max(0.57, draws["seven numbers"] - 0.03)


def test_schizophrenia_has_more_theta(outs):
    theta = table(outs["moscow"], "effects").set_index("marker").loc["relpower_theta_all"]
    assert theta.contrast == "schizophrenia vs control" and theta.effect > 0.4 and theta.ci_low > 0


@pytest.mark.slow
def test_a_model_doubts_the_healthy_people_of_another_site(outs, tmp_path):
    assert app(real("kyiv"), tmp_path, "participant", "--apply-model", outs["moscow"] / "models/main/ensemble") == 0
    rows = pd.concat(pd.read_csv(path, sep="\t") for path in tmp_path.glob("sub-*/eeg/*_predictions.tsv"))
    assert len(rows) == 36 and (rows.prediction_set == "schizophrenia").sum() <= 6
    assert set(rows[rows.novel].prediction_set) == {"control|schizophrenia"}


@pytest.mark.slow
def test_rest_is_told_from_arithmetic_within_people(tmp_path):
    out = group(real("kyiv"), tmp_path, "--task", "rest", "arithmetic", "--label-entity", "task")
    assert metric(out, "n_people").value == metric(out, "n_paired").value == 36
    assert metric(out, "ranked_rightly").ci_low > 0.5


@pytest.mark.slow
def test_mmse_is_predicted_but_not_among_the_patients(tmp_path):
    out = group(real("ahepa"), tmp_path, "--target", "MMSE")
    assert metric(out, "r2").value > 0.14 and "patients alone it is not shown to predict MMSE" in report(out)


@pytest.mark.slow
def test_alzheimers_disease_slows_the_eeg(tmp_path):
    effects = table(group(real("ahepa"), tmp_path, "--model", "portable"), "effects")
    own = effects[effects.contrast == effects.contrast[0]].set_index("marker")
    assert (
        own.effect.relpower_theta_all > 0.8 and own.effect.relpower_alpha_all < -0.6 and own.effect.thetabeta_all > 0.8
    )
    assert own.p_corrected.relpower_theta_all < 0.05
