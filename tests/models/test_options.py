"""Each option of each model does something by itself, or says that it does not."""

from dataclasses import fields
from functools import cache

import numpy as np
import pytest

from bids_psyclass.analysis.calibration import calibrate
from bids_psyclass.bands import Band
from bids_psyclass.errors import UsageError
from bids_psyclass.models.base import Occlusion, Setup
from bids_psyclass.models.parts import training
from bids_psyclass.models.parts.schedule import Schedule, WaveformOptions
from bids_psyclass.models.registry import MODELS, model_class
from bids_psyclass.settings.options import RECIPES
from bids_psyclass.settings.resolve import gather
from tests.datasets import eeg, planted
from tests.models.test_contract import FOUR, fitted, new_model, prepared, probabilities, two_classes

WATCHED = {"validation": 0.3, "epochs": 12, "learning_rate": 0.03, "decay": "none"}
#: A model, one option's other value, and the options that it needs beside it.
CHANGES = [
    ("sparnet", "epochs", 2, {}),
    ("sparnet", "epoch_windows", 24, {}),
    ("sparnet", "batch_size", 4, {}),
    *(("sparnet", "optimiser", name, {}) for name in ("adam", "rmsprop")),
    ("sparnet", "learning_rate", 0.1, {}),
    ("sparnet", "weight_decay", 1, {}),
    *(
        ("sparnet", "decay", name, {"epochs": 3, "decay": "none", "decay_every": 1})
        for name in ("cosine", "step", "inverse")
    ),
    ("sparnet", "decay", "plateau", WATCHED | {"decay_every": 1, "validation": 0}),
    ("sparnet", "decay_factor", 0.5, {"epochs": 2, "decay": "inverse"}),
    ("sparnet", "decay_every", 1, {"epochs": 2, "decay": "step"}),
    ("sparnet", "validation", 0.3, {}),
    ("sparnet", "patience", 1, WATCHED),
    ("sparnet", "mixing", 1, {}),
    *((name, "standardise", name == "deprnet", {}) for name in ("mcrnn", "gabor-lstm", "cnn-lstm", "deprnet")),
    ("sparnet", "overlap", False, {}),
    ("sparnet", "denoise", False, {}),
    *(("sparnet", "dimension", value, {}) for value in (5, "auto")),
    ("sparnet", "smoothing", False, {}),
    ("sparnet", "attention", False, {}),
    ("sparnet", "input", "time", {}),
    ("sparnet", "log_amplitude", False, {}),
    *(("mcrnn", "scaling", name, {}) for name in ("channel", "recording", "none")),
    ("mcrnn", "emphasis", 1, {}),
    ("mcrnn", "flips", False, {}),
    ("mcrnn", "gru_penalty", 0.1, {}),
    ("muchfnet", "log_power", False, {}),
    *(("attention", "branches", name, {}) for name in ("rows", "columns")),
    ("gabor-lstm", "gabor", False, {}),
    ("gabor-lstm", "frequencies", (7, 14), {}),
    ("gabor-lstm", "orientations", 2, {}),
    ("gabor-lstm", "zero_mean", False, {}),
    *(("gabor-lstm", "rescaling", name, {}) for name in ("range", "channel")),
    *(("connectivity-cnn", "measure", name, {}) for name in ("coh", "te")),
    ("connectivity-cnn", "by_band", False, {}),
    ("cnn-lstm", "mean_over_time", False, {}),
    ("forest", "trees", 7, {}),
    ("forest", "splits", "best", {}),
    ("forest", "grid_search", True, {"trees": 20}),
]


@cache
def result(name, *options):
    signals = [eeg(FOUR[:3], duration_s=26 if name == "gabor-lstm" else 12, seed=seed) for seed in range(8)]
    brief = {"epochs": 1, "epoch_windows": 8, "batch_size": 2} if model_class(name).window_s else {}
    model = new_model(name, signals[0], options=brief | dict(options))
    people = prepared(model, signals)
    found = probabilities(fitted(model, people.subset(np.arange(6)), np.arange(6) % 2), people)
    occluded = model.predict_occluded(model.inputs(people).examples[0][:1], [Occlusion(0, Band("", 8, 13))])
    assert np.isfinite(found).all() and occluded.shape == (1, 1, 2)
    return found.tolist(), len(model.history)


@pytest.mark.parametrize(("name", "option", "value", "beside"), CHANGES, ids=[f"{own[1]}={own[2]}" for own in CHANGES])
def test_it_alone_changes_the_model(name, option, value, beside):
    assert result(name, *(beside | {option: value}).items()) != result(name, *beside.items())


def test_no_option_is_left_out():
    shared = {item.name for item in fields(WaveformOptions)}
    declared = {
        (item.name in shared or name, item.name) for name in MODELS for item in fields(model_class(name).Options)
    }
    assert declared - {(option in shared or name, option) for name, option, *_ in CHANGES} == {
        (True, "calibration_folds"),
        (True, "keep"),
        ("ensemble", "segments"),  # See tests/pipeline/test_segments.py.
    }


def test_calibration_folds_set_how_many_networks_score_the_training_people(monkeypatch):
    signals, labels = two_classes(6)
    for n in (0, 3):
        model, sizes = (
            new_model("muchfnet", signals[0], options={"epochs": 1, "epoch_windows": 8, "calibration_folds": n}),
            [],
        )
        monkeypatch.setattr(training, "train", lambda _, pool, *__, sizes=sizes: sizes.append(len(pool.people)))
        calibrate(model, prepared(model, signals), labels, 0, 0.9)
        assert sizes == [4] * n


@pytest.mark.parametrize(("keep", "best"), [("loss", 1), ("accuracy", 2)])
def test_keep_chooses_the_epoch_and_the_loss_when_to_stop(monkeypatch, keep, best):
    (signals, labels), biases = two_classes(6), []

    def scripted(module, *_):
        biases.append(module.head.bias.tolist())
        return [(0.7, 0.5), (0.4, 0.6), (0.5, 0.9), (0.6, 0.7)][len(biases) - 1]

    monkeypatch.setattr(training, "validate", scripted)
    model = new_model(
        "muchfnet", signals[0], options={"epoch_windows": 8, "validation": 0.3, "patience": 2, "keep": keep}
    )
    assert biases.index(fitted(model, prepared(model, signals), labels).module.head.bias.tolist()) == best
    assert len(biases) == 4


def reviewed(name, sfreq=128, **options):
    return model_class(name).reviewed(Setup(eeg(FOUR, duration_s=2).montage, sfreq, Band("all", 1, 45), 2, options))


@pytest.mark.parametrize(
    ("name", "idle", "waking"),
    [
        ("mcrnn", {"patience": 5}, {"validation": 0.2}),
        ("mcrnn", {"keep": "accuracy"}, {"validation": 0.2}),
        ("mcrnn", {"decay_factor": 0.5}, {"decay": "inverse"}),
        ("mcrnn", {"decay": "inverse", "decay_every": 5}, {"decay": "step"}),
        ("mcrnn", {"calibration_folds": 1}, {"calibration_folds": 3}),
        ("sparnet", {"denoise": False, "dimension": 4}, {"denoise": True}),
        ("sparnet", {"input": "time", "smoothing": False}, {"input": "spectrum"}),
        ("gabor-lstm", {"gabor": False, "orientations": 7}, {"gabor": True}),
        ("gabor-lstm", {"frequencies": (10, 70)}, {"sfreq": 256}),
    ],
)
def test_an_option_without_effect_says_so(name, idle, waking):
    (remark,) = reviewed(name, **idle)[1]
    assert f"{list(idle)[-1]} has no effect" in remark and reviewed(name, **idle | waking)[1] == []


def test_a_gabor_filter_that_would_alias_is_left_out():
    assert reviewed("gabor-lstm", frequencies=(10, 64))[0].options["frequencies"] == (10,)
    with pytest.raises(UsageError, match="no frequencies below 64"):
        reviewed("gabor-lstm", frequencies=(70,))


@pytest.mark.parametrize("recipe", RECIPES)
def test_recipes_have_none_of_our_own_training_and_nothing_idle(recipe):
    for name, given in gather({"recipe": recipe})["models"].items():
        options = model_class(name).Options(**model_class(name).check_options(name, given))
        assert reviewed(name, **vars(options))[1] == []
        if isinstance(options, Schedule):
            earlier = model_class(name).earlier_options
            assert {key: getattr(options, key) for key in earlier} == earlier and not options.epoch_windows
            assert not getattr(options, "standardise", False)


def test_the_attention_papers_baselines_have_its_schedule():
    tables = gather({"recipe": "attention"})["models"]
    schedules = [{item.name: own.get(item.name) for item in fields(Schedule)} for own in tables.values()]
    assert list(tables) == ["attention", "connectivity-cnn", "cnn-lstm", "deprnet"] and schedules[1:] == schedules[:-1]


@pytest.mark.parametrize("name", [name for name in MODELS if name != "connectivity-cnn"])
def test_one_band_alone_shows_a_rise_over_the_whole_head(name):
    """The same signal with its alpha doubled everywhere. Normalised inside the band, the two would be alike."""
    signal, alpha = planted(0, [0], 2, 60, channels=FOUR, duration_s=26), Band("alpha", 8, 13)
    freqs = np.fft.rfftfreq(signal.data.shape[1], 1 / 128)
    risen = signal.with_data(np.fft.irfft(np.fft.rfft(signal.data) * (1 + ((freqs > 5) & (freqs < 17)))))
    changes = []
    for whole in (Band("all", 1, 45), None):
        before, after = prepared(new_model(name, signal, band=alpha, whole=whole), [signal, risen]).examples
        changes.append(np.abs(after - before).mean() / np.abs(before).mean())
    assert changes[0] > 0.02 and changes[0] > 3 * changes[1]
