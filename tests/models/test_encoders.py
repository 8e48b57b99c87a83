"""Braindecode's networks, the input that a network needs, and the linear probe. All weights are random."""

import json

import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import torch

from bids_psyclass.models.custom.network import resampled
from tests.datasets import app, dataset, group, metric, record, table, text_of

QUICK = ("--markers", "none", "--folds", 2, "--nprocs", 1)
SPY = """
import torch
from pathlib import Path
from torch import nn

class Spy(nn.Module):
    input_options = {"sfreq": 200, "window_s": 2}

    def __init__(self, n_times, sfreq, chs_info=None):
        super().__init__()
        assert (n_times, sfreq, chs_info[0]["ch_name"]) == (400, 200, "F3")
        self.mix = nn.Linear(4, 4)

    def forward(self, windows, *, ch_names=None):
        assert ch_names == ["F3", "F4", "O1", "O2"] and windows.shape[2] == 400
        with Path(__file__).with_name("calls").open("a") as file:
            file.write("." * len(windows))
        power = torch.fft.rfft(windows).abs()[..., 2:42].unflatten(2, (5, 8)).mean(dim=3)
        return self.mix(power.log().mT)
"""


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    root = tmp_path_factory.mktemp("encoders") / "clinic"
    return dataset(root, diagnoses=("control", "schizophrenia"), effect=8, channels=("F3", "F4", "O1", "O2"))


def config(folder, name, **options):
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in options.items())
    (folder / "config.toml").write_text(f"[models.{name}]\n{''.join(lines)}")
    return "--config", folder / "config.toml"


def applied(bids, out, model, source):
    assert app(bids, out, "participant", "--apply-model", model, "--model", source, "--participant-label", "01") == 0
    return pd.read_csv(next(out.glob("sub-01/eeg/*_predictions.tsv")), sep="\t")


def test_resampling_keeps_a_rhythm():
    def wave(sfreq):
        return torch.cos(2 * np.pi * 10 * (torch.arange(4 * sfreq) / sfreq + 0.1))[None, None]

    for sfreq in (200, 64):
        np.testing.assert_allclose(resampled(wave(128), 4 * sfreq)[..., 40:-40], wave(sfreq)[..., 40:-40], atol=0.03)


def test_a_probe_gets_its_input_embeds_once_and_outlives_its_weights(bids, here, capsys):
    (here / "spy.py").write_text(SPY)
    safetensors.torch.save_file({"mix.weight": torch.eye(4) + 0.3, "mix.bias": torch.ones(4)}, "spy.safetensors")
    options = (
        "--model",
        "spy.py:Spy",
        *config(here, "Spy", linear_probe=True, windows=5, weights=str(here / "spy.safetensors")),
    )
    out = group(bids, here / "out", *options, *QUICK, "--repeats", 3)
    # Twelve participants' windows, and a few that try the code.
    assert 12 * 5 < len((here / "calls").read_text()) < 12 * 5 + 20 and metric(out, "auc").value > 0.9
    assert "resampled from 128 to 200 Hz" in text_of(out) and "no weights are given" not in text_of(out)
    assert "saliency" not in "".join(path.name for path in out.glob("group/*")) and "occluding" not in text_of(out)
    assert "spy.safetensors" in text_of(out) and str(here / "spy.safetensors") not in text_of(out)
    (here / "spy.safetensors").unlink()
    alone = applied(bids, here / "one", out, "spy.py:Spy")
    again = group(bids, here / "all", "--apply-model", out, "--model", "spy.py:Spy", *QUICK)
    column = next(name for name in alone if name.endswith("control"))
    assert table(again, "predictions")[column][0] == pytest.approx(alone[column][0], abs=1e-4)
    (here / "spy.py").write_text(SPY.replace("power.log()", "power"))
    assert app(bids, here / "other", "participant", "--apply-model", out, "--model", "spy.py:Spy") != 0
    assert "so it is other code" in capsys.readouterr().err


def test_a_probe_names_what_it_cannot_do(bids, here, capsys):
    (here / "spy.py").write_text(SPY)
    options = ("--model", "spy.py:Spy", *QUICK)
    assert app(bids, here / "out", "group", *options, *config(here, "Spy", linear_probe=True, epochs=2)) != 0
    assert "epochs has no effect with linear_probe" in capsys.readouterr().err
    text = text_of(group(bids, here / "out", *options, *config(here, "Spy", linear_probe=True), "--ablate", "regions"))
    assert "is not scored by region" in text and "No file of weights was given" in text


def test_input_that_does_not_fit_names_the_options(bids, here, capsys):
    (here / "spy.py").write_text(SPY)
    assert app(bids, here / "out", "group", "--model", "spy.py:Spy", *config(here, "Spy", window_s=3), *QUICK) != 0
    assert "4 channels and 3 s at 200 Hz. If it needs other input, set window_s or sfreq" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("EEGNet", {}),
        ("Labram", {"num_layers": 1}),
        ("CBraMod", {"n_layer": 1}),
        ("DGCNN", {}),
        ("Labram", {"linear_probe": True}),
        ("CBraMod", {"linear_probe": True}),
    ],
)
def test_braindecode_models_are_trained_saved_and_applied(bids, tmp_path, name, options):
    brief = {"windows": 2} if "linear_probe" in options else {"epochs": 1, "epoch_windows": 32, "calibration_folds": 0}
    source = f"braindecode.models:{name}"
    out = group(bids, tmp_path / "out", "--model", source, *config(tmp_path, name, **options, **brief), *QUICK)
    assert record(out)["Models"][0]["options"]["sfreq"] == (200 if name in ("Labram", "CBraMod") else 0)
    assert ("which is usually at random" in text_of(out)) == ("linear_probe" in options)
    assert applied(bids, tmp_path / "next", out, source).predicted[0] in ("control", "schizophrenia")
