"""A saved model that is aligned on the controls of a second clinic."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bids_psyclass.simulate.cohort import Site, write_dataset
from bids_psyclass.statistics.calibration import Calibration
from bids_psyclass.statistics.norms import Norm, Traits, share_beyond
from tests.datasets import ROOT, app, dataset, group, metric, people, said, table, text_of, validator_errors

ALIGN = ("--harmonize", "controls", "--markers", "none")


def slowed(person):
    """An amplifier that passes more theta makes everyone look ill."""
    freqs = np.fft.rfftfreq(person.data.shape[1], 1 / person.sfreq)
    gain = 1 + 1.5 * ((freqs >= 4) & (freqs < 8))
    return replace(person, data=np.fft.irfft(np.fft.rfft(person.data) * gain, person.data.shape[1]))


def ids(cohort):
    return "--participant-label", *(person.participant_id for person in cohort)


def per_recording(out, ending):
    paths = sorted(out.glob(f"sub-*/eeg/*_model-*_{ending}.tsv"))
    return pd.concat(pd.read_csv(path, sep="\t") for path in paths).set_index("participant_id")


@pytest.fixture(scope="module")
def clinics(tmp_path_factory):
    root, design = tmp_path_factory.mktemp("local"), {"diagnoses": ("control", "schizophrenia"), "effect": 4}
    bids = dataset(root / "home", n_each=20, duration_s=12, **design)
    home = group(bids, root / "trained", "--model", "bandpower", "--markers", "spectral", "--normative")
    away = list(map(slowed, people(24, duration_s=12, seed=5, sites=[Site("far", 128)], **design)))
    controls, patients = away[::2], away[1::2][:8]
    second = write_dataset(root / "second", controls + patients)
    out = group(second, root / "out", "--apply-model", home, *ALIGN, *ids(controls[:12]))
    return {"bids": bids, "home": home, "second": second, "out": out, "controls": controls, "patients": patients}


def test_controls_alone_give_a_specificity_and_no_sensitivity(clinics):
    out = clinics["out"]
    called = table(out, "predictions").groupby("model").predicted.agg(lambda own: (own == "control").mean())
    assert called["bandpower"] < 0.5 and called["bandpower-local"] >= 0.75
    text = text_of(out)
    assert f"its specificity among them was {called['bandpower-local']:.0%} (95% CI" in said(out)[1]
    assert "aligned on 12 controls of far" in text and "sensitivity is unknown until local patients" in text
    assert "applied unchanged" not in text and "is applied in the same way" not in text
    assert "Do not publish it" in (out / "models/main/bandpower-local/README.md").read_text()
    assert metric(out, "specificity").value == pytest.approx(called["bandpower-local"], abs=1e-4)
    assert "models/main/bandpower-local" in text and validator_errors(out) == []


def test_the_local_model_judges_the_next_participants(clinics, tmp_path):
    controls, patients = clinics["controls"], clinics["patients"]
    new = ids([controls[0], *controls[12:], *patients])
    assert app(clinics["second"], tmp_path, "participant", "--apply-model", clinics["out"], *new) == 0
    rows, deviations = (per_recording(tmp_path, name) for name in ("predictions", "deviations"))
    healthy, ill = (list(ids(cohort)[1:]) for cohort in (controls[12:], patients))
    assert set(rows.model) == {"bandpower-local"} and rows.prediction_set.str.contains("schizophrenia").all()
    assert (rows.predicted[healthy] == "control").mean() >= 0.75 and (rows.predicted[ill] != "control").mean() >= 0.75
    assert rows.novel[healthy].mean() <= 0.25 and share_beyond(deviations.loc[healthy].to_numpy()) < 0.12
    worst = deviations.loc[ill].abs().max(axis=1).idxmax()
    page, used = ((tmp_path / f"{name}.html").read_text() for name in (worst, controls[0].participant_id))
    assert f"(z = {max(deviations.loc[worst].dropna(), key=abs):+.0f}"[:6] in re.search("The largest: .*", page)[0]
    assert "sensitivity is unknown" in page and "has not seen this site" not in page and "from the site" not in page
    assert "among the local controls, so its" in used and "among the local controls, so its" not in page


def test_patients_are_scored_and_never_move_the_model(clinics, tmp_path):
    cohort = ids(clinics["controls"][:12] + clinics["patients"])
    options = ("--apply-model", clinics["home"], *ALIGN, *cohort, "--export-archive", tmp_path / "archive")
    out = group(clinics["second"], tmp_path / "out", *options)
    assert "Its sensitivity in 8 local patients was" in said(out)[1] and "sensitivity is unknown" not in text_of(out)
    weights = "models/main/bandpower-local/weights.safetensors"
    assert (out / weights).read_bytes() == (clinics["out"] / weights).read_bytes()
    scored = per_recording(out, "predictions").query("model == 'bandpower-local'")
    assert list(scored.index) == [person.participant_id for person in clinics["patients"]]
    page = (out / f"{scored.index[0]}.html").read_text()
    assert "bandpower-local" in page
    assert not (tmp_path / "archive/models").exists()
    alone, both = (table(folder, "predictions").set_index(["model", "person"]) for folder in (clinics["out"], out))
    assert both.predicted[alone.index].equals(alone.predicted)


def test_aligning_again_removes_what_the_replaced_model_predicted(clinics, tmp_path):
    controls, patients = clinics["controls"], clinics["patients"]
    options = ("--apply-model", clinics["home"], *ALIGN)
    group(clinics["second"], tmp_path, *options, *ids(controls[:6] + patients[:2]))
    group(clinics["second"], tmp_path, *options, *ids(controls[:6] + patients[2:3]), "--analysis", "other")
    group(
        clinics["second"], tmp_path, *options, *ids(controls[:6] + patients[3:4]), "--analysis", "other", "--overwrite"
    )
    assert len(per_recording(tmp_path, "predictions").query("model != 'bandpower'")) == 4
    group(clinics["second"], tmp_path, *options, *ids(controls[:7] + patients[:1]), "--overwrite")
    group(
        clinics["second"], tmp_path, *options, *ids(controls[:8] + patients[:1]), "--analysis", "other", "--overwrite"
    )
    assert set(per_recording(tmp_path, "predictions").query("model != 'bandpower'").index) == {
        patients[0].participant_id
    }
    assert "bandpower-local" not in (tmp_path / f"{patients[1].participant_id}.html").read_text()


def test_a_local_model_is_not_validated_on_its_own_controls(clinics, tmp_path):
    out = group(clinics["second"], tmp_path, "--apply-model", clinics["out"], *ALIGN)
    rows = table(out, "predictions")
    assert set(rows.model) == {"bandpower-local"} and len(rows) == 20 and not (out / "models").exists()
    assert "is applied as it is" in text_of(out)


def test_what_cannot_align_is_explained(clinics, tmp_path, capsys):
    options = ("--apply-model", clinics["home"], *ALIGN)
    few = ids(clinics["controls"][:4] + clinics["patients"][:2])
    assert app(clinics["second"], tmp_path / "few", "group", *options, *few) == 65
    assert "needs 5 local controls to align the model, and finds 4" in capsys.readouterr().err
    assert app(clinics["bids"], tmp_path / "same", "group", *options) == 65
    assert "controls that the model was not trained on" in capsys.readouterr().err
    assert app(clinics["second"], tmp_path / "few", "participant", *options[:4], *few) == 0
    assert "--harmonize has no effect at the participant level. Align" in capsys.readouterr().err
    assert app(clinics["second"], tmp_path / "few", "participant", *options[:2], *few) == 0
    assert "no effect" not in capsys.readouterr().err


@pytest.mark.parametrize("name", ["ensemble", "sparnet"])
def test_a_model_of_release_0_1_can_be_aligned(clinics, tmp_path, name):
    model = next((ROOT / "tests/format_1").rglob(f"{name}/model.json")).parent
    controls = clinics["controls"]
    out = group(clinics["second"], tmp_path / "out", "--apply-model", model, *ALIGN, *ids(controls[:6]))
    assert app(clinics["second"], tmp_path / "next", "participant", "--apply-model", out, *ids(controls[6:8])) == 0
    assert list(per_recording(tmp_path / "next", "predictions").model) == [f"{name}-local"] * 2


@pytest.mark.parametrize("n", [5, 20])
def test_the_cut_off_gives_further_controls_the_specificity(n):
    rng, right = np.random.default_rng(n), []
    for _ in range(400):
        odds = np.exp(rng.normal(2, 0.7, n + 20))
        raw, none = np.c_[1 / (1 + odds), odds / (1 + odds)], np.empty((n + 20, 0))
        local = Calibration.none(2).on_controls(raw[:n], none[:n], 0, 0.85, 0.9)
        right.append((local.scores(raw[n:], none[n:]).argmax(axis=1) == 0).mean())
    assert np.mean(right) == pytest.approx(0.85, abs=0.02)


def test_a_local_norm_allows_for_few_controls_and_for_other_ages():
    rng = np.random.default_rng(0)

    def cohort(ages, level):
        traits = Traits(ages, np.full(len(ages), np.nan), np.zeros(len(ages), int))
        return level + 0.05 * ages[:, None] + rng.standard_normal((len(ages), 1000)), traits

    norm = Norm.fit(*cohort(rng.uniform(20, 60, 30), -20))
    local = norm.aligned(*cohort(rng.uniform(20, 25, 5), -17))
    for age in (22.0, 58.0):
        assert share_beyond(local.deviations(*cohort(np.full(50, age), -17))) == pytest.approx(0.05, abs=0.015)
    values, traits = cohort(np.full(1, 60.0), -17)
    inside, outside = (np.abs(local.deviations(values, replace(traits, ages=np.array([age])))) for age in (60.0, 90.0))
    assert outside.mean() < 0.9 * inside.mean() and local.ages[2] <= 60
