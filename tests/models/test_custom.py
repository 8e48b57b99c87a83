"""Users' own models, from the manual's examples."""

import json
import re
import shlex

import numpy as np
import pytest
import safetensors.torch
import torch
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC

import bids_psyclass
from bids_psyclass.cli.boutiques import descriptor
from bids_psyclass.derivatives.storage import read_record, record_bytes
from bids_psyclass.errors import PsyclassError, UsageError
from bids_psyclass.models.base import Setup
from bids_psyclass.models.custom.choosing import NO_CODE, gather_with_code
from bids_psyclass.models.custom.code import Code
from bids_psyclass.models.custom.estimator import Estimator
from bids_psyclass.models.custom.network import CustomNetwork
from bids_psyclass.models.storage import pack
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.settings.resolve import whole_band
from bids_psyclass.statistics.weights import balancing_weights
from tests.datasets import ROOT, app, copied, dataset, metric, record, table, text_of
from tests.models.test_contract import fitted, prepared, two_classes

PAGE = (ROOT / "docs/own-models.md").read_text()
TINY, SVC_SCRIPT = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
SCORING, APPLYING = re.findall(r"```sh\nbids_psyclass (.*?)```", PAGE, re.DOTALL)
QUICK = ("--markers", "none", "--embedding", "pca", "--folds", 2, "--analysis", "own")


def typed(command, **places):
    return [places.get(word, word) for word in shlex.split(command)]


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    return dataset(tmp_path_factory.mktemp("own") / "clinic", effect=8, channels=("F3", "F4", "O1", "O2"))


@pytest.fixture(scope="module")
def cleaned(bids):
    assert app(bids, bids.parent / "out", "participant") == 0
    return bids.parent / "out"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiny.py").write_text(TINY)
    return tmp_path


def network(home, code=TINY, name="Tiny", **options):
    (home / "net.py").write_text(code)
    options = CustomNetwork.check_options(name, {"epochs": 1, "epoch_windows": 32} | options)
    signals, labels = two_classes(4)
    setup = Setup(signals[0].montage, 128, whole_band(Cleaning()), 2, options, code=Code.named(f"net.py:{name}"))
    remarks, model = CustomNetwork.reviewed(setup)[1], CustomNetwork(setup)
    return fitted(model, prepared(model, signals), labels), " ".join(remarks)


def test_the_manuals_network_is_scored_saved_and_applied_only_when_named(bids, cleaned, home, capsys):
    out = copied(cleaned, home / "out")
    assert len(TINY.splitlines()) + len(SCORING.splitlines()) < 20
    command = [*typed(SCORING, BIDS_DIR=bids, OUTPUT_DIR=out), *QUICK]
    assert app(*command) == 0
    assert metric(out, analysis="own").model == "Tiny" and metric(out, "auc", "own").value > 0.7
    assert table(out, "saliency", "own").query("model == 'Tiny'").value.abs().max() > 0
    assert "Tiny was a network of the user's own (tiny.py:Tiny)" in text_of(out, "own")
    assert not [path for path in out.rglob("*.*") if path.is_file() and str(home).encode() in path.read_bytes()]
    assert app(*command) == 0 and "is up to date" in capsys.readouterr().err

    folder, target = out / "models/own/Tiny", home / "applied"
    applying = [*typed(APPLYING, BIDS_DIR=bids, OUTPUT_DIR=target, FOLDER=folder), "--participant-label", "01"]
    (home / "tiny.py").write_text(TINY.replace(".log()", "") + "open('ran', 'w').close()")
    assert app(bids, target, "participant", "--apply-model", folder) == 64 and not (home / "ran").exists()
    assert "If you have that code and trust it" in capsys.readouterr().err
    assert app(*applying) == 64 and "so it is other code" in capsys.readouterr().err
    (home / "tiny.py").write_text(f"# A comment changes nothing.\n{TINY}")
    applying[-1] = min(bids.glob("sub-*")).name
    assert app(*applying) == 0 and len(list(target.glob("sub-*/eeg/*Tiny*_predictions.tsv"))) == 1


def test_the_manuals_estimator_is_scored_and_applied(bids, cleaned, home):
    out = copied(cleaned, home / "out")
    script = SVC_SCRIPT.replace("BIDS_DIR", str(bids)).replace("OUTPUT_DIR", str(out))
    exec(
        script.replace("=options)", "=options, analysis='own', nprocs=1, ablate='regions', skip_bids_validator=True)"),
        {},
    )
    assert metric(out, "auc", "own").value > 0.8 and "amplifier's gain" not in text_of(out, "own")
    assert table(out, "ablation", "own").part.unique().tolist() == ["frontal", "occipital"]
    saved = json.loads((out / "models/own/SVC/model.json").read_text())
    assert saved["Options"]["arguments"] == {"C": 0.5} and saved["Own"] == {"kind": "estimator", "source": "SVC"}
    reuse = ["--apply-model", out / "models/own/SVC", "--model", "sklearn.svm:SVC", "--desc", "preproc"]
    assert app(bids, out, "group", *reuse, *QUICK[:2], "--analysis", "again") == 0
    assert metric(out, "auc", "again").value == 1
    assert app(bids, out, "group", *reuse[:3], "sklearn.svm:NuSVC", *reuse[4:], "--analysis", "wrong") == 64


def test_an_estimator_that_cannot_be_stored_is_still_scored(bids, cleaned, home):
    out, model = copied(cleaned, home / "out"), make_pipeline(FunctionTransformer(lambda x: x), LogisticRegression())
    bids_psyclass.run(bids, out, "group", model=model, analysis="own", nprocs=1, folds=2, skip_bids_validator=True)
    notes = " ".join(record(out, "own")["Notes"])
    assert "scored, but could not be saved" in notes and "amplifier's gain" in notes
    assert not (out / "models/own/Pipeline").exists() and metric(out, "auc", "own").value > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("workers", [("--nprocs", 2), ("--nprocs", 2, "--cluster", "local")])
def test_workers_give_the_same_numbers(bids, cleaned, home, workers):
    (home / "helper_of_tiny.py").write_text("STRENGTH = 0.1")
    more = "from helper_of_tiny import STRENGTH\n"
    more += "from sklearn.linear_model import LogisticRegression as L\nlinear = L(C=STRENGTH)"
    (home / "tiny.py").write_text(TINY + more)
    outs = [copied(cleaned, home / name) for name in "ab"]
    for out, own in zip(outs, [(), workers], strict=True):
        assert app(bids, out, "group", "--model", "tiny.py:Tiny", "tiny.py:linear", *QUICK[2:], *own) == 0
    assert table(outs[0], "predictions", "own").equals(table(outs[1], "predictions", "own"))


def test_an_output_folder_cannot_name_code(bids, cleaned, home):
    (home / "tiny.py").write_text(TINY + "open('ran', 'w').close()")
    settings = copied(cleaned, home / "out") / "code/desc-preproc_settings.json"
    content = read_record(settings)
    inner = next((value for value in content.values() if isinstance(value, dict) and "sfreq" in value), content)
    inner["model"] = ["tiny.py:Tiny"]
    settings.write_bytes(record_bytes(content))
    assert app(bids, home / "out", "group") == 64 and app(home / "out", home / "centre", "group") == 64
    assert not (home / "ran").exists()


def test_platforms_run_no_code(home, monkeypatch):
    assert "FILE.py" not in json.dumps(descriptor()) and descriptor()["environment-variables"][0]["name"] == NO_CODE
    (home / "c.toml").write_text('model = ["tiny.py:Tiny"]')
    with pytest.raises(UsageError, match="runs no code"):
        gather_with_code({"config": "c.toml"}, allowed=False)
    monkeypatch.setenv(NO_CODE, "1")
    with pytest.raises(UsageError, match="runs no code"):
        gather_with_code({"model": "tiny.py:Tiny"})


def test_the_manuals_config_starts_from_weights_and_freezes_them(home):
    (home / "in").mkdir()
    (home / "in/tiny.py").write_text(TINY)
    (home / "in/c.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    given, code = gather_with_code({"config": "in/c.toml"})
    start = code["Tiny"].load()(4, 5, 256, 128, filters=8).state_dict()
    safetensors.torch.save_file(start, home / "in/pretrained.safetensors")
    options = given["models"]["Tiny"] | {"epochs": 1}
    model, remarks = network(home, **options)
    found = model.module.inner.state_dict()
    assert model.example_shape == (4, 256) and model.features(np.ones((1, 4, 256))).shape == (1, 8)
    assert all(torch.equal(found[name], start[name]) for name in start if name.startswith("encoder"))
    assert (
        "fits head.weight, head.bias, which start afresh" in remarks
        and "not learned from these participants" in remarks
    )
    tuned = network(home, **options | {"freeze": []})[0].module.inner.state_dict()["encoder.0.weight"]
    assert 0 < (tuned - start["encoder.0.weight"]).abs().max() < 0.01
    assert network(home)[1] == ""


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        (".log())", ".log()).softmax(1)", {}, "gives probabilities"),
        ("filters, n_outputs", "filters, 1", {}, r"the shape \(3, 1\)"),
        ("windows).square", "window).square", {}, "line 11 of net.py with NameError"),
        ("from torch", "from torhc", {}, "line 1 of net.py with ModuleNotFoundError"),
        ("class Tiny", "class Tine", {}, "Did you mean Tine"),
        (".square()", "", {}, "no numbers, before any training"),
        (".log())", ".log() * (1e38 if self.training else 1) * 1e3)", {}, "no longer a number"),
        (".log())", ".log()) if not self.training else ()", {}, "a tuple while it trains"),
        (".square()", ".relu().add_(1)", {}, "failed with RuntimeError"),
        ("", "", {"filter": 3}, "Did you mean filters"),
        ("", "", {"n_times": 3}, "follows from the data"),
        ("", "", {"freeze": "body"}, "Its parts are encoder, head"),
        ("", "", {"freeze": "*"}, "no weights left"),
        ("", "", {"weights": "tiny.py"}, "is no safetensors file"),
    ],
)
def test_a_fault_is_named(home, old, new, options, message):
    with pytest.raises(PsyclassError, match=message):
        network(home, TINY.replace(old, new), **options)


def test_names_never_hide_a_model_and_a_change_shows(home):
    (home / "a.py").write_text("from sklearn.svm import SVC as forest")
    given, code = gather_with_code(
        {"model": ["a.py:forest", "forest", Ridge(), Ridge(2)], "models": {"a.py:forest": {"C": 2}}}
    )
    assert given["model"] == ("own-forest", "forest", "Ridge", "own-Ridge") and list(given["models"]) == ["own-forest"]
    assert Code.named("a.py:forest") == code["own-forest"]
    (home / "a.py").write_text("from sklearn.svm import NuSVC as forest")
    assert Code.named("a.py:forest") != code["own-forest"]


def test_each_file_has_its_own_helpers_as_they_now_are(home):
    def named(folder, k):
        (home / folder).mkdir(exist_ok=True)
        (home / folder / "params.py").write_text(f"K = {k}")
        (home / folder / "m.py").write_text("import params, sklearn.svm\nM = sklearn.svm.SVC(C=params.K)")
        return Code.named(f"{folder}/m.py:M")

    found = [named("a", 1), named("b", 3), named("a", 5), named("a", 1)]
    assert [own.load().C for own in found] == [1, 3, 5, 1] and found[0] == found[3] != found[2]


def test_complex_and_half_precision_weights_are_trained_and_stored(home):
    more = "self.z = nn.Parameter(torch.ones(1) * 1j); self.register_buffer('b', torch.ones(1).bfloat16()); self.head ="
    model = network(home, "import torch\n" + TINY.replace("self.head =", more))[0]
    assert pack("Tiny", model)[0]
    model.restore(model.state())
    assert model.module.inner.b.dtype == torch.bfloat16


def test_a_marker_shows_in_its_own_band_and_an_empty_part_is_skipped(bids, cleaned, home):
    out, options = copied(cleaned, home / "out"), {"GaussianNB": {"markers": ["alphapeak_O1", "exponent_F3"]}}
    quick = {"nprocs": 1, "folds": 2, "skip_bids_validator": True}
    bids_psyclass.run(bids, out, "group", model=GaussianNB(), models=options, ablate="bands", **quick)
    seen = table(out, "saliency").dropna(subset="value")
    assert set(zip(seen.channel, seen.band, strict=True)) == {("O1", "alpha"), ("O1", "all"), ("F3", "all")}
    assert "no input in delta alone" in text_of(out) and "no input in alpha alone" not in text_of(out)


@pytest.mark.parametrize(
    "estimator",
    [
        LogisticRegression(),
        LogisticRegression(class_weight="balanced"),
        make_pipeline(GaussianNB()),
        KNeighborsClassifier(200),
        LinearSVC(),
    ],
)
def test_classes_count_the_same_whatever_the_estimator(estimator):
    labels = (np.arange(3000) % 5 == 0).astype(int)
    features = np.random.default_rng(0).standard_normal((3000, 1)) + labels[:, None]
    learner = Estimator(Code.of(estimator), {}, 2)
    learned = learner.fit(features, labels, balancing_weights(labels), 0, 1)
    low, middle, high = learner.predict(learned, np.array([[-1], [0.5], [2]]))[:, 1]
    assert low < 0.4 and middle == pytest.approx(0.5, abs=0.07) and high > 0.6


def test_an_estimator_is_seeded_and_of_the_right_kind():
    assert Estimator(Code.of(RandomForestClassifier), {}, 2).new(7).random_state == 7
    with pytest.raises(UsageError, match="no scikit-learn classifier"):
        Estimator(Code.of(Ridge()), {}, 2).new(0)
