"""What the group level finds in cohorts whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from bids_psyclass.settings.options import RECIPES
from bids_psyclass.simulate.cohort import DIAGNOSES, Site, write_dataset
from tests.datasets import (
    EIGHT,
    app,
    dataset,
    group,
    metric,
    people,
    planted,
    report,
    table,
    warnings_of,
    with_columns,
    write_signal,
    write_table,
)

QUICK = ("--max-epochs", 1, "--embedding", "pca", "--markers", "none")


@pytest.mark.slow
def test_a_fingerprint_without_a_class_effect_scores_at_chance_by_person(tmp_path):
    """Each participant has rhythms of their own. A network recognises them wherever their windows are on both sides."""
    rng, cohort = np.random.default_rng(0), people(12, effect=0, duration_s=30)
    for person in cohort:
        person.data[:] += rng.normal(0, 10, (8, 4)) @ np.sin(
            2 * np.pi * rng.uniform(3, 40, (4, 1)) * np.arange(30 * 128) / 128
        )
    (tmp_path / "c.toml").write_text("[models.muchfnet]\nepochs = 4\ncalibration_folds = 0")
    options = (
        "--model",
        "muchfnet",
        "--leakage-check",
        "--folds",
        3,
        "--embedding",
        "pca",
        "--config",
        tmp_path / "c.toml",
    )
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *options)
    leakage = table(out, "leakage").set_index("split")
    assert leakage.value["window"] > 0.9 and leakage.valid["window"] == "no"
    assert metric(out).ci_low < 0.5 and metric(out, "window_accuracy").value == leakage.value["person"] < 0.7
    assert "not clearly better than chance" in report(out) and "INVALID" in report(out)


@pytest.mark.slow
def test_saliency_ablation_and_correlation_find_a_planted_effect(tmp_path):
    cohort = []
    for place, person in enumerate(people(12)):
        severity = place % 2 * (2 + place / 4)
        cohort.append(
            with_columns(
                replace(person, data=planted(place, [6, 7], 20, severity, channels=EIGHT).data), severity=severity
            )
        )
    options = ("--model", "bandpower", "--ablate", "bands", "regions", "--correlate", "severity", "--permutations", 99)
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *options)
    top = table(out, "saliency").groupby(["channel", "band"]).value.mean().nlargest(2)
    assert set(top.index) == {("O1", "beta"), ("O2", "beta")}
    scores = table(out, "ablation").query("metric == 'auc'").set_index(["ablation", "part"]).value
    assert (scores["band"].idxmax(), scores["region"].idxmax()) == ("beta", "occipital")
    assert scores["bands"]["delta+theta+alpha"] < 0.8 < scores["bands"]["delta+theta+alpha+beta"]
    assert table(out, "correlation").query("against == 'output'").rho.item() > 0.6
    assert metric(out, "permutation_p").value == 0.01 and warnings_of(out) == set()


def test_three_classes_with_a_held_out_group(tmp_path):
    bids = dataset(tmp_path / "bids", n_each=8, diagnoses=DIAGNOSES)
    out = group(
        bids, tmp_path / "out", "--holdout", 0.25, "--repeats", 2, "--folds", 3, "--model", "bandpower", "riemann"
    )
    predictions = table(out, "predictions")
    assert len(predictions) == 24 * 2 * 2 == len(predictions.drop_duplicates(["person", "model", "repeat"]))
    assert predictions.groupby(["person", "repeat"]).fold.nunique().max() == 1
    assert all(row.predicted in row.prediction_set.split("|") for row in predictions.itertuples())
    assert (metric(out, "n_people").value, metric(out, "n_people", scope="holdout").value) == (18, 6)
    assert {"pair:control|depression", "pair:depression|schizophrenia", "pair:control|patients"} <= set(
        table(out, "metrics").scope
    )
    assert metric(out).value > 0.6 and len(table(out, "comparison")) == 1


@pytest.mark.parametrize(("cv", "n_folds"), [("leave-one-out", 12), ("leave-pair-out", 6)])
def test_other_protocols(bids, tmp_path, cv, n_folds):
    assert table(group(bids, tmp_path, "--cv", cv, "--model", "bandpower"), "predictions").fold.nunique() == n_folds


def test_copies_runs_and_second_ids_count_once(tmp_path):
    cohort = [with_columns(person, human=place) for place, person in enumerate(people(duration_s=40))]
    cohort[2] = replace(cohort[2], data=3 * cohort[0].data[:, 500:3700])
    cohort[5] = replace(cohort[5], data=cohort[4].data)
    cohort[9] = with_columns(cohort[9], human=7)
    bids = write_dataset(tmp_path / "bids", cohort)
    write_signal(bids / "sub-02/ses-2/eeg/sub-02_ses-2_task-rest_run-1", people(1, seed=5)[1].data, 128, EIGHT, "vhdr")
    out = group(bids, tmp_path / "out", "--person-column", "human", "--model", "bandpower")
    assert sorted(table(out, "predictions").participant_id) == [f"sub-{n:02d}" for n in (1, 2, 4, 7, 8, 9, 11, 12)]
    details = table(out, "audit").query("check == 'duplicate' and status == 'warn'").detail.tolist()
    assert "sub-01 and sub-03" in details[0] and "counts once" in details[0] and "conflict" in details[1]
    assert table(out, "quality").query("participant_id in ('sub-02', 'sub-10')").status.tolist() == ["used"] * 3


@pytest.mark.slow
def test_removing_a_confound_removes_the_score_that_it_gave(tmp_path):
    rng, cohort = np.random.default_rng(0), []
    for place, person in enumerate(people(25, duration_s=10)):
        age = round(40 + 16 * (place % 2) + rng.normal(0, 7))
        data = planted(place, list(range(4)), 20, np.exp(age / 25), channels=EIGHT, duration_s=10).data
        cohort.append(with_columns(replace(person, data=data), age="89+" if place == 1 else age))
    bids, out = write_dataset(tmp_path / "bids", cohort), tmp_path / "out"
    group(bids, out, "--model", "bandpower")
    group(bids, out, "--model", "bandpower", "--confounds", "age", "sex", "--analysis", "without")
    assert "confound:age" in warnings_of(out) and "89+ as 89" in report(out)
    assert metric(out, "auc").value > 0.8 and metric(out, "auc", "without").value < 0.65


def test_a_class_that_is_skipped_more_often_warns(tmp_path):
    bids = dataset(tmp_path / "bids", n_each=14, duration_s=8)
    for number in range(2, 22, 2):
        next(bids.glob(f"sub-{number:02d}/eeg/*.edf")).write_bytes(b"")
    assert "confound:skipped" in warnings_of(group(bids, tmp_path / "out", "--model", "bandpower"))


def test_hostile_labels_stay_text(tmp_path):
    labels = ["<b>x</b>", "=1+1", "../x"]
    cohort = [
        with_columns(person, diagnosis=labels[i % 3], site=f"<script>{i % 2}")
        for i, person in enumerate(people(duration_s=8))
    ]
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", "--model", "bandpower")
    assert (
        app(
            tmp_path / "bids",
            out,
            "participant",
            "--apply-model",
            out / "models/main/bandpower",
            "--participant-label",
            "01",
        )
        == 0
    )
    for text in (report(out), (out / "sub-01.html").read_text(), (out / "models/main/bandpower/README.md").read_text()):
        assert "&lt;b&gt;x" in text and "<b>x" not in text and "<script>0" not in text and str(tmp_path) not in text
    assert not [path for path in out.rglob("*.tsv") if "\t=" in path.read_text()]
    assert str(tmp_path) not in (out / "models/main/bandpower/model.json").read_text()


@pytest.mark.slow
def test_all_models_that_the_data_allow(tmp_path, capsys):
    bids = dataset(tmp_path / "bids", n_each=2, duration_s=6, channels=EIGHT[:3])
    (tmp_path / "c.toml").write_text(
        "".join(f"[models.{name}]\nepoch_windows = 8\n" for name in ("attention", "cnn-lstm", "deprnet", "mcrnn"))
    )
    out = group(bids, tmp_path / "out", "--model", "all", "--config", tmp_path / "c.toml", "--reject", "none", *QUICK)
    assert table(out, "predictions").model.nunique() == 11
    assert "The model gabor-lstm is left out" in report(out) and "needs 7 s" in report(out)
    assert app(bids, out, "group", "--model", "muchfnet", "--analysis", "x") == 65
    assert "too short for muchfnet" in capsys.readouterr().err


@pytest.mark.slow
def test_every_recipe_runs_into_one_folder(tmp_path):
    bids = dataset(
        tmp_path / "bids", n_each=3, duration_s=30, channels=("Fp1", "F4", "C3", "O2"), sites=[Site("one", 256)]
    )
    for name in RECIPES:
        out = group(bids, tmp_path / "out", "--recipe", name, "--repeats", 1, *QUICK)
        assert table(out, "metrics", name.replace("-", "")).model[0] == name and name in report(
            out, name.replace("-", "")
        )
    assert len(list(out.glob("sub-01/eeg/*_eeg.edf"))) == len(list(out.glob("group/*_report.html"))) == 5


def test_eye_marks_that_one_class_lacks_warn(tmp_path):
    bids = dataset(tmp_path / "bids", n_each=10, duration_s=8)
    for folder in sorted(bids.glob("sub-*"))[::2]:
        write_table(folder / "eeg" / f"{folder.name}_task-rest_events.tsv", ("onset", "value"), (0, "eyes closed"))
    assert "confound:eye_state" in warnings_of(group(bids, tmp_path / "out", "--model", "bandpower"))
