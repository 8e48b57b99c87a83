"""The results that the five papers give, in the tables and the report."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import accuracy_score, precision_score

import bids_psyclass
from bids_psyclass.models.storage import load_model
from bids_psyclass.statistics.intervals import INDEPENDENT
from bids_psyclass.statistics.metrics import Scorer
from tests.datasets import ROOT, copied, dataset, group, metric, table, text_of


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    home = tmp_path_factory.mktemp("papers")
    bids = dataset(home / "bids", n_each=8, duration_s=12, channels=("F3", "F4", "O1", "O2"))
    (home / "c.toml").write_text(
        "[models.muchfnet]\nepochs = 2\nepoch_windows = 64\ncalibration_folds = 0\npatience = 2"
    )
    options = [
        "--model",
        "muchfnet",
        "portable",
        "--holdout",
        0.25,
        "--folds",
        2,
        "--connectivity",
        "coh",
        "wpli",
        "te",
    ]
    return group(bids, home / "out", *options, "--config", home / "c.toml", "--embedding", "pca", "--markers", "none")


def test_precision_and_folds_follow_from_the_predictions(out):
    rows, metrics = table(out, "predictions").query("model == 'portable' and fold != 'holdout'"), table(out, "metrics")
    own = metrics.query("model == 'portable'").set_index(["scope", "metric"]).value
    assert own["all", "precision"] == pytest.approx(
        precision_score(rows.diagnosis, rows.predicted, pos_label="depression")
    )
    assert {scope for scope, _ in own.index if scope.startswith("fold")} == {"fold:1", "fold:2"}
    for name, fold in rows.groupby("fold"):
        assert own[f"fold:{name}", "accuracy"] == pytest.approx(accuracy_score(fold.diagnosis, fold.predicted))


def test_windows_have_sensitivity_specificity_and_confusion(out):
    shares = table(out, "confusion").set_index(["model", "unit", "class", "predicted"]).share
    for unit, prefix in (("window", "window_"), ("person", "")):
        for name, label in (("sensitivity", "depression"), ("specificity", "control")):
            assert metric(out, prefix + name).value == pytest.approx(shares["muchfnet", unit, label, label])
    assert ("portable", "window") not in shares.droplevel([2, 3]).index and "By window, as most" in text_of(out)


def test_window_metrics_of_three_classes_are_means_over_the_classes():
    labels, shares = np.array([0, 0, 0, 1, 2]), np.random.default_rng(0).dirichlet(np.ones(3), (2, 5))
    found = {own.name: own.value for own in Scorer(labels, shares, INDEPENDENT).of_windows(shares, None)}
    assert found["window_sensitivity"] == pytest.approx(np.mean([shares[:, labels == k, k].mean() for k in range(3)]))
    assert found["window_specificity"] == pytest.approx(
        1 - np.mean([shares[:, labels != k, k].mean() for k in range(3)])
    )


def test_what_a_model_cannot_see_is_not_zero(out):
    rows = table(out, "saliency")
    unseen = (rows.model == "portable") & (rows.band == "gamma")
    assert unseen.any() and (unseen == rows[["value", "stable", "fold_agreement"]].isna().T).all(axis=None)
    texts = bids_psyclass.load(out).plot("portableOcclusion").axes[0].texts
    assert [text.get_text() for text in texts].count("not seen") == 2


def test_gradcam_by_frequency_and_the_held_out_roc(out, analysed):
    rows = table(out, "gradcam")
    assert sorted(set(rows.frequency)) == list(range(1, 46)) and len(rows) == 2 * 4 * 45 and rows.value.max() > 0
    for words in ("Grad-CAM by channel and frequency", "The same for the held-out group", "patience has no effect"):
        assert words in text_of(out) and words not in text_of(analysed)


@pytest.mark.parametrize("measure", ["wpli", "te"])
def test_class_means_of_each_stored_measure(out, measure):
    people = pd.read_csv(out / "participants.tsv", sep="\t").query("diagnosis == 'control'").participant_id
    stored = [np.loadtxt(next(out.glob(f"{own}/eeg/*meas-{measure}_band-alpha*.tsv"))) for own in people]
    rows = table(out, "connectivitymeans").set_index(["class", "measure", "band", "channel", "other"])
    assert rows.value["control", measure, "alpha", "F4", "O1"] == pytest.approx(np.mean(stored, axis=0)[1, 2], rel=1e-4)
    assert (("control", measure, "alpha", "O1", "F4") in rows.index) == (measure == "te") and set(rows.n) == {8}


def test_ablations_give_each_class_and_a_saved_band_model_keeps_its_meaning(bids, analysed, tmp_path):
    out, quick = copied(analysed, tmp_path / "out"), ("--markers", "none", "--folds", 2, "--analysis", "band")
    group(bids, out, "--model", "bandpower", "--band", "alpha", "--ablate", "bands", *quick)
    rows = table(out, "ablation", "band").query("ablation == 'band'")
    by_class = rows.query("metric == 'class_accuracy'").set_index("class").value
    assert by_class.mean() == pytest.approx(rows.query("metric == 'balanced_accuracy'").value.item())
    assert by_class["depression"] == pytest.approx(metric(out, "sensitivity", "band").value)
    assert "Accuracy by class" in text_of(out, "band")
    folder = out / "models/band/bandpower"
    assert json.loads((folder / "model.json").read_text())["NormalisedOver"] == {"name": "all", "low": 1, "high": 45}
    assert (
        load_model(folder).setup.whole.high == 45
        and load_model(ROOT / "tests/format_1/out/models/main/sparnet").setup.whole is None
    )


def test_a_few_people_whose_windows_all_agree_leave_doubt():
    labels = np.arange(8) % 2
    found = Scorer(labels, np.eye(2)[None, labels], INDEPENDENT).of_windows(np.eye(2)[None, labels], 1)
    assert [own.value for own in found] == [1, 1, 1] and all(own.low < 0.7 for own in found)
