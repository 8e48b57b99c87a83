import copy
import pickle

import mne
import numpy as np
import pytest
import torch

import bids_psyclass as bp
from bids_psyclass.bands import Band
from bids_psyclass.models.base import Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.signal.mne_raw import channel_descriptions
from tests.datasets import eeg, metric, planted
from tests.models.test_contract import FOUR

BUILT_IN = {
    "SparNet": "sparnet",
    "MUCHfNet": "muchfnet",
    "AttentionNet": "attention",
    "MCRNN": "mcrnn",
    "GaborLSTM": "gabor-lstm",
}
every_network = pytest.mark.parametrize("name", bp.networks.__all__)


def made(name, signal, window_s=None, n_outputs=2):
    """A module, and the signal's windows."""
    window_s = window_s or model_class(BUILT_IN[name]).window_s
    windows = torch.tensor(signal.windows(window_s, window_s / 2), dtype=torch.float32)
    torch.manual_seed(0)
    task = {"n_outputs": n_outputs, "n_times": windows.shape[2], "sfreq": signal.sfreq}
    return getattr(bp.networks, name)(chs_info=channel_descriptions(signal.montage), **task), windows


@every_network
@pytest.mark.parametrize("sfreq", [128, 125])
def test_with_the_same_weights_it_equals_the_built_in_model(name, sfreq):
    signal = eeg(FOUR[::-1], sfreq, duration_s=60)
    model = model_class(BUILT_IN[name])(Setup(signal.montage, sfreq, Band("all", 1, 45), 3))
    windows = model.windows(signal)[:6]
    examples = np.concatenate([model.examples(window, window) for window in windows[:, None]], dtype=np.float32)
    model.module = model.build(examples).eval()
    if name == "GaborLSTM":
        windows = windows.swapaxes(1, 2).reshape(len(windows), 4, -1)
    chs = mne.create_info(list(signal.montage.names), sfreq, "eeg")["chs"]
    net = getattr(bp.networks, name)(chs_info=chs, n_outputs=3, n_times=windows.shape[2], sfreq=sfreq).eval()
    net.layers.load_state_dict(model.module.state_dict())
    for unit in (1, 1e-6):
        batch = torch.tensor(windows * unit, dtype=torch.float32)
        np.testing.assert_allclose(net.transform(batch), examples, atol=2e-3)
        np.testing.assert_allclose(net(batch).softmax(dim=1).detach(), model.predict(examples), atol=1e-4)


@every_network
def test_it_learns_in_a_plain_training_loop(name):
    window_s = {"GaborLSTM": 8, "AttentionNet": 1}.get(name, 2)
    parts = [
        made(name, planted(seed, [0, 1], 20, 25 * (seed % 2), channels=FOUR, duration_s=5 * window_s), window_s)
        for seed in range(16)
    ]
    net, windows = parts[0][0], torch.cat([part[1] for part in parts])
    labels, n_training = (torch.arange(16) % 2).repeat_interleave(len(parts[0][1])), 3 * len(windows) // 4
    optimiser = torch.optim.Adam(net.parameters(), 0.02 if name == "SparNet" else 3e-3)
    for _ in range(60):
        batch = torch.randperm(n_training)[:24]
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(net(windows[batch]), labels[batch]).backward()
        optimiser.step()
    assert (net.eval()(windows[n_training:]).argmax(dim=1) == labels[n_training:]).float().mean() >= 0.85


@every_network
def test_it_is_a_plain_module(name):
    net, windows = made(name, eeg(FOUR, duration_s=50), n_outputs=1)
    windows, fresh = windows[:3], copy.deepcopy(net)
    with torch.inference_mode():
        copy.deepcopy(net).eval()(windows)
    net(windows).sum().backward()
    assert all(weights.grad.isfinite().all() for weights in net.parameters())
    logits = net.eval()(windows)
    assert logits.shape == (3, 1) and logits.dtype == torch.float32
    fresh.load_state_dict(net.state_dict())
    for twin in (net, fresh.eval(), copy.deepcopy(net), pickle.loads(pickle.dumps(net))):
        assert torch.equal(twin(windows), logits)
    torch.testing.assert_close(net(windows[:1].double()), logits[:1], atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(fresh.double()(windows).float(), logits, atol=1e-3, rtol=1e-3)
    assert net(torch.zeros_like(windows)).isfinite().all()
    (saliency,) = torch.autograd.grad(net(windows.requires_grad_()).sum(), windows)
    assert saliency.isfinite().all() and saliency.any()


@every_network
@pytest.mark.parametrize("sfreq", [32, 250])
def test_the_shortest_window_works(name, sfreq):
    net, windows = made(name, eeg(FOUR, sfreq), getattr(bp.networks, name)._least_s + 0.002)
    assert net(windows[:2]).isfinite().all()


def test_the_input_is_standardised_by_the_first_training_windows():
    net, windows = made("MUCHfNet", eeg(FOUR, duration_s=300), 1)
    for batch in (windows[:1], *windows[1:512].split(100), windows[512:]):
        net(batch)
    standardised = net.layers.scaling(net.transform(windows[:512]))
    np.testing.assert_allclose(standardised.mean(dim=0), 0, atol=1e-4)
    np.testing.assert_allclose(standardised.std(dim=0, correction=0), 1, atol=1e-4)


def test_it_can_be_scored_as_a_model_of_ones_own(bids, tmp_path):
    brief = {"window_s": 2, "epochs": 1, "epoch_windows": 32, "calibration_folds": 0}
    models = {"model": [bp.networks.SparNet, "bids_psyclass.networks:MCRNN"], "markers": "none", "embedding": "pca"}
    quick = {"nprocs": 1, "folds": 2, "skip_bids_validator": True}
    bp.run(bids, tmp_path, "group", models={"own-SparNet": brief, "own-MCRNN": brief}, **models, **quick)
    assert metric(tmp_path).model == "own-SparNet" and (tmp_path / "models/main/own-MCRNN").is_dir()


TASK = {"n_outputs": 2, "n_times": 256, "sfreq": 128}


def named(*names):
    return [{"ch_name": name} for name in names]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.networks.MCRNN(**TASK), "MCRNN: n_chans must be a whole number"),
        (lambda: bp.networks.MCRNN(n_chans=3, chs_info=named("C3", "C4"), **TASK), "n_chans is 3, and chs_info has 2"),
        (lambda: bp.networks.MCRNN(n_chans=3, **TASK | {"n_outputs": 0}), "n_outputs must be"),
        (lambda: bp.networks.MCRNN(n_chans=3, **TASK | {"sfreq": None}), "sfreq must be"),
        (lambda: bp.networks.GaborLSTM(n_chans=3, **TASK), "n_times must be a whole number of at least 896"),
        (lambda: bp.networks.SparNet(chs_info=None, n_chans=3, **TASK), "chs_info is needed"),
        (lambda: bp.networks.SparNet(chs_info=["C3", "C4"], **TASK), "chs_info must be a list"),
        (lambda: bp.networks.SparNet(chs_info=named("C3", "C4", "ECG"), **TASK), "chs_info has .* region: ECG"),
        (lambda: bp.networks.MCRNN(n_chans=3, **TASK)(torch.ones(3, 256)), r"windows must .* \(batch, 3, 256\)"),
        (lambda: bp.networks.MCRNN(n_chans=3, **TASK)(np.ones((1, 3, 256))), "windows must be a tensor"),
        (lambda: bp.networks.MCRNN(n_chans=3, **TASK)(torch.full((1, 3, 256), np.nan)), "windows has missing"),
    ],
)
def test_an_error_names_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()
