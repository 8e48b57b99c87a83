"""What every model must do."""

import numpy as np
import pytest

from bids_psyclass.bands import Band
from bids_psyclass.derivatives.storage import read_record, record_bytes
from bids_psyclass.models.base import ExampleSet, Setup
from bids_psyclass.models.registry import MODELS, model_class
from bids_psyclass.models.scoring import mean_probabilities
from bids_psyclass.models.storage import RECORD, WEIGHTS, load_model, pack
from bids_psyclass.records import to_json
from bids_psyclass.signal.measures.spectra import cross_spectrum
from bids_psyclass.signal.montage import TEN_TWENTY
from bids_psyclass.statistics.metrics import balanced_accuracy
from tests.datasets import ROOT, eeg, planted, slow

FOUR = ("F3", "C4", "P3", "O2")
#: Short schedules that still learn a strong effect.
BRIEF = {"epochs": 6, "epoch_windows": 128, "batch_size": 16}
OPTIONS = {
    "sparnet": BRIEF | {"learning_rate": 0.02},
    "mcrnn": BRIEF | {"epoch_windows": 256},
    "deprnet": BRIEF | {"epochs": 8},
}


def new_model(name, signal, n_classes=2, options=None, band=None, **more):
    options = (OPTIONS.get(name, BRIEF) if model_class(name).window_s else {}) | (options or {})
    return model_class(name)(
        Setup(signal.montage, signal.sfreq, band or Band("all", 1, 45), n_classes, options, **more)
    )


def prepared(model, signals):
    return ExampleSet.of_one_site(
        [model.prepare([signal if model.window_s else cross_spectrum(signal, 45)]) for signal in signals]
    )


def fitted(model, people, labels, seed=0):
    model.observe(people)
    model.learn(model.inputs(people), labels, seed)
    return model


def probabilities(model, people):
    return mean_probabilities(model, model.inputs(people), 8)[0]


def two_classes(n, first_seed=0, **kind):
    """The second class has a 20 Hz rhythm on the first two channels."""
    labels = np.arange(n) % 2
    return [
        planted(first_seed + i, [0, 1], 20, 15 * label, channels=FOUR, duration_s=30, **kind)
        for i, label in enumerate(labels)
    ], labels


@pytest.mark.parametrize("name", [slow(name) if name == "cnn-lstm" else name for name in MODELS])
def test_it_learns_a_planted_effect_and_survives_saving(name, tmp_path):
    (training, labels), (test, truth) = two_classes(16), two_classes(10, 100)
    model = new_model(name, training[0])
    fitted(model, prepared(model, training), labels)
    found = probabilities(model, prepared(model, test))
    assert balanced_accuracy(truth, found) >= 0.9

    weights, blueprint = pack(name, model)
    (tmp_path / WEIGHTS).write_bytes(weights)
    rest = read_record(ROOT / "tests/format_1/out/models/main/ensemble" / RECORD)
    (tmp_path / RECORD).write_bytes(record_bytes(rest | to_json(blueprint)))
    saved = load_model(tmp_path)
    loaded = saved.restored(saved.setup)
    np.testing.assert_array_equal(probabilities(loaded, prepared(loaded, test)), found)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("n_classes", "channels", "sfreq"), [(4, TEN_TWENTY[3:10], 100), (2, FOUR[:2], 250)])
def test_the_same_result_from_the_same_seed_and_at_ten_times_the_gain(name, n_classes, channels, sfreq):
    signals, labels = (
        [eeg(channels, sfreq, 26, seed) for seed in range(2 * n_classes)],
        np.arange(2 * n_classes) % n_classes,
    )

    def result(gain, seed):
        model = new_model(
            name, signals[0], n_classes, {"epochs": 1, "epoch_windows": 16} if model_class(name).window_s else None
        )
        people = prepared(model, [signal.with_data(gain * signal.data) for signal in signals])
        return probabilities(fitted(model, people, labels, seed), people)

    first = result(1, 0)
    assert first.shape == (len(labels), n_classes) and np.allclose(first.sum(axis=1), 1)
    np.testing.assert_array_equal(result(1, 0), first)
    np.testing.assert_allclose(result(10, 0), first, atol=2e-3)
    assert not model_class(name).window_s or not np.array_equal(result(1, 1), first)


@pytest.mark.parametrize("name", [name for name in MODELS if model_class(name).window_s])
def test_too_short_a_recording_gives_no_example(name):
    signal = eeg(FOUR, duration_s=model_class(name).window_s * 0.9)
    assert len(new_model(name, signal).prepare([signal])) == 0


@pytest.mark.parametrize("name", MODELS)
def test_one_narrow_band_gives_probabilities(name):
    signals, labels = two_classes(4)
    brief = {"epochs": 1, "epoch_windows": 16} if model_class(name).window_s else None
    model = new_model(name, signals[0], options=brief, band=Band("delta", 1, 4), precision="bfloat16")
    people = prepared(model, signals)
    np.testing.assert_allclose(probabilities(fitted(model, people, labels), people).sum(axis=1), 1)
