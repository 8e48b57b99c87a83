import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy

from bids_psyclass.simulate.cohort import DIAGNOSES, Site, write_dataset
from tests.datasets import EIGHT, ROOT, app, copied, dataset, group, metric, people, planted, report, table, warnings_of

FORMAT_1 = ROOT / "tests" / "format_1"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    root = tmp_path_factory.mktemp("trained")
    options = (
        "--h-freq",
        40,
        "--model",
        "ensemble",
        "muchfnet",
        "--max-epochs",
        2,
        "--folds",
        2,
        "--embedding",
        "pca",
        "--confounds",
        "age",
    )
    return group(dataset(root / "home", n_each=12), root / "out", *options) / "models" / "main"


def prediction(out, person):
    return pd.read_csv(next(out.glob(f"{person}/eeg/*_model-*_predictions.tsv")), sep="\t").iloc[0]


@pytest.mark.parametrize("name", ["ensemble", "muchfnet"])
def test_unlabelled_recordings_are_scored_each_by_itself(model, tmp_path, name):
    cohort = people(3, seed=7)
    cohort[4] = replace(cohort[4], data=planted(0, [0, 3, 5], 35, 60, channels=EIGHT).data)
    bids = write_dataset(tmp_path / "new", [replace(person, columns={}) for person in cohort])
    assert app(bids, tmp_path / "all", "participant", "--apply-model", model / name) == 0
    assert app(bids, tmp_path / "one", "participant", "--apply-model", model / name, "--participant-label", "02") == 0
    assert prediction(tmp_path / "one", "sub-02").equals(prediction(tmp_path / "all", "sub-02"))
    assert prediction(tmp_path / "all", "sub-02").p_depression > prediction(tmp_path / "all", "sub-01").p_depression
    assert (
        len(pd.read_csv(next(tmp_path.glob("one/sub-02/eeg/*_saliency.tsv")), sep="\t").query("method == 'occlusion'"))
        == 40
    )
    assert json.loads(next(tmp_path.glob("one/sub-02/eeg/*_eeg.json")).read_text())["Settings"]["h_freq"] == 40
    pages = [(tmp_path / "all" / f"sub-0{n}.html").read_text() for n in (2, 5)]
    assert ["unlike anything" in page for page in pages] == [False, True] and "among the training cohort" in pages[0]


def test_external_validation_leaves_out_training_people(model, tmp_path):
    cohort = people(8, sites=[Site("far", 200, gain_spread=0.2)], seed=8)
    cohort[0] = replace(cohort[0], data=2 * people(1)[0].data, sfreq=128)
    out = group(
        write_dataset(tmp_path / "new", cohort),
        tmp_path / "out",
        "--apply-model",
        model / "ensemble",
        "--permutations",
        99,
    )
    assert "training_overlap" in warnings_of(out) and metric(out, "n_people").value == 15
    assert (
        metric(out, "auc").value > 0.8 and table(out, "metrics").query("metric == 'permutation_p'").value.min() < 0.15
    )
    assert set(table(out, "predictions").fold) == {"external"} and not (out / "models").exists()


def test_scoring_the_training_cohort_is_marked_as_no_test(model, tmp_path):
    out = group(model.parents[2] / "home", tmp_path, "--apply-model", model / "ensemble", "--classes", "control")
    assert "not a valid test" in report(out) and "had not seen" not in report(out)


@pytest.mark.slow
def test_fine_tuning_stands_beside_the_unchanged_network(model, tmp_path):
    bids = dataset(tmp_path / "new", seed=9)
    options = (
        "--apply-model",
        model / "muchfnet",
        "--fine-tune",
        "--folds",
        2,
        "--max-epochs",
        1,
        "--embedding",
        "pca",
    )
    out = group(bids, tmp_path / "out", *options)
    by_model = table(out, "predictions").pivot(index="person", columns="model", values="p_control")
    assert list(by_model.columns) == ["muchfnet", "muchfnet-tuned"] and by_model.notna().all(axis=None)
    assert not np.allclose(*by_model.to_numpy().T) and len(table(out, "comparison")) == 1
    assert (
        app(bids, tmp_path / "again", "participant", "--apply-model", out / "models/main", "--participant-label", "01")
        == 0
    )
    assert "was in the training data" in (tmp_path / "again" / "sub-01.html").read_text()


def test_a_model_folder_holds_no_person(model):
    assert {path.name for path in (model / "ensemble").iterdir()} == {"model.json", "weights.safetensors", "README.md"}
    assert not [path for path in model.glob("*/*") if b"sub-" in path.read_bytes()]
    assert not [
        name
        for name, array in safetensors.numpy.load_file(model / "ensemble/weights.safetensors").items()
        if 24 in array.shape and not name.startswith("people/")
    ]


@pytest.mark.parametrize(
    ("file", "old", "new", "options", "code", "message"),
    [
        ("weights.safetensors", b"F64", b"I64", [], 65, "damaged"),
        ("model.json", b'"control"', b'"other"', [], 65, "damaged or has been edited"),
        ("model.json", b'"FormatVersion": 1', b'"FormatVersion": 2', [], 65, "upgrade bids_psyclass"),
        ("README.md", b"", b"", ["--h-freq", 45], 64, "--h-freq was 40, now 45"),
        ("README.md", b"", b"", ["--fine-tune"], 64, "adapts networks"),
    ],
)
def test_a_model_that_cannot_be_used_gets_a_clear_error(
    model, bids, tmp_path, capsys, file, old, new, options, code, message
):
    folder = copied(model / "ensemble", tmp_path / "model")
    (folder / file).write_bytes((folder / file).read_bytes().replace(old, new))
    assert app(bids, tmp_path / "out", "group", "--apply-model", folder, *options) == code
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("name", ["ensemble", "sparnet"])
def test_models_of_format_1_predict_what_they_did(tmp_path, name):
    assert app(FORMAT_1 / "bids", tmp_path, "participant", "--apply-model", FORMAT_1 / "out/models/main" / name) == 0
    assert prediction(tmp_path, "sub-01").p_control == pytest.approx(
        json.loads((FORMAT_1 / "expected.json").read_text())[name], abs=0.005
    )


def test_derivatives_and_a_config_of_format_1_still_open(tmp_path):
    bids = dataset(tmp_path / "bids", n_each=2, duration_s=10, channels=EIGHT[::3], seed=2)
    out = group(bids, tmp_path / "out", "--config", FORMAT_1 / "config.toml", "--pool", FORMAT_1 / "out")
    assert table(out, "quality").status.tolist() == ["used"] * 8 and table(out, "predictions").model.nunique() == 2


def test_an_analysis_never_replaces_the_model_that_it_applies(model, tmp_path):
    out = copied(model.parents[1], tmp_path / "out")
    assert (
        app(model.parents[2] / "home", out, "group", "--apply-model", out / "models/main/ensemble", "--overwrite") == 64
    )
    assert (out / "models/main/ensemble/model.json").exists()


def test_chance_is_that_of_the_classes_present(bids, tmp_path):
    three = group(
        dataset(tmp_path / "three", n_each=3, diagnoses=DIAGNOSES, seed=4), tmp_path / "a", "--model", "bandpower"
    )
    assert "chance is 50%" in report(group(bids, tmp_path / "b", "--apply-model", three))


def test_a_prediction_goes_with_its_recording(model, tmp_path):
    bids = dataset(tmp_path / "new", n_each=1, seed=3)
    assert app(bids, tmp_path / "out", "participant", "--apply-model", model / "ensemble") == 0
    next(bids.glob("sub-01/eeg/*.edf")).write_bytes(b"")
    assert app(bids, tmp_path / "out", "participant", "--apply-model", model / "ensemble") == 65
    assert {path.parts[-3] for path in tmp_path.glob("out/sub-*/eeg/*_model-*")} == {"sub-02"}
