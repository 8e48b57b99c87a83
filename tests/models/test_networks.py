import copy

import numpy as np
import pytest
import torch
from torch import nn

from benchmarks.plain_networks import plain
from bids_psyclass.bands import Band
from bids_psyclass.models.base import Occlusion
from bids_psyclass.models.networks.attention import AttentionLayers
from bids_psyclass.models.networks.base import Network
from bids_psyclass.models.networks.mcrnn import McrnnLayers
from bids_psyclass.models.networks.muchfnet import MuchfNetLayers
from bids_psyclass.models.networks.sparnet import SparNetLayers, smoothed
from bids_psyclass.models.parts import training
from bids_psyclass.models.parts.augmentation import Augmentation
from bids_psyclass.models.parts.devices import reproducibly
from bids_psyclass.models.parts.domains import MeasureDomain, WaveformDomain
from bids_psyclass.models.parts.gru import Gru
from bids_psyclass.models.parts.layers import Dropout
from bids_psyclass.models.parts.schedule import Schedule
from bids_psyclass.models.parts.standardising import standardising
from bids_psyclass.statistics.weights import balancing_weights
from tests.models.test_contract import fitted, new_model, prepared, two_classes


def test_attention_has_the_papers_shapes_and_parameters():
    layers, windows = AttentionLayers(19, 1280, 2, 256), torch.randn(2, 19, 1280)
    assert sum(parameter.numel() for parameter in layers.parameters()) == 3_295_378
    assert layers.stem(windows[:, None]).shape == (2, 16, 19, 320)
    assert layers.matrices(windows).shape == (2, 64, 19, 19)
    assert layers.features(windows).shape == (2, 512)


def test_the_other_networks_have_the_papers_shapes():
    muchfnet, spectra = MuchfNetLayers(45, 16, 3, nn.Identity()), torch.randn(2, 45, 16)
    assert muchfnet.maps(spectra).shape == (2, 16, 45, 16)
    assert muchfnet.spatial(muchfnet.maps(spectra)).shape == (2, 16, 22, 1)
    assert muchfnet.features(spectra).shape == (2, 256)
    mcrnn, windows = McrnnLayers(64, 4), torch.randn(2, 64, 250)
    assert mcrnn.scales(windows).shape == (250, 2, 96) and mcrnn.features(windows).shape == (2, 32)
    members = [part.tolist() for part in np.split(np.arange(73), [12, 37, 49, 61])]
    sparnet = SparNetLayers(members, 40, 2, nn.Identity())
    assert [tuple(block.convolution.weight.shape[1:]) for block in (*sparnet.regional, sparnet.overall)] == [
        (12, 5),
        (25, 5),
        (12, 5),
        (12, 5),
        (12, 5),
        (5, 2),
    ]
    assert sparnet.maps(torch.randn(2, 73, 40)).shape == (2, 5, 18)


FAST = {
    "attention": lambda: AttentionLayers(5, 640, 2, 128),
    "mcrnn": lambda: McrnnLayers(5, 2).eval(),
    "muchfnet": lambda: MuchfNetLayers(5, 640, 2, nn.Identity()).eval(),
    "sparnet": lambda: SparNetLayers([[3, 0], [1], [4, 2]], 640, 2, nn.Identity()),
}


@pytest.mark.parametrize("kind", FAST)
def test_the_fast_paths_give_the_plain_layers_values_and_gradients(kind):
    torch.manual_seed(0)
    fast = FAST[kind]()
    for norm in (part for part in fast.modules() if isinstance(part, nn.BatchNorm2d)):
        nn.init.normal_(norm.weight), nn.init.normal_(norm.bias)
    slow, windows = plain(copy.deepcopy(fast)), torch.randn(4, 5, 640)
    for layers in (fast, slow):
        layers(windows).square().sum().backward()
    for ours, theirs in zip(fast.parameters(), slow.parameters(), strict=True):
        torch.testing.assert_close(ours.grad, theirs.grad, atol=1e-3 + 0.02 * theirs.grad.abs().max().item(), rtol=0)
    torch.testing.assert_close(fast.eval()(windows), slow.eval()(windows), atol=1e-3, rtol=1e-3)


def test_the_gru_learns_as_pytorchs_does():
    gru, steps = Gru(6, 4).double(), torch.randn(9, 3, 6, dtype=torch.double, requires_grad=True)
    found = [forward(gru, steps)[0] for forward in (Gru.forward, nn.GRU.forward)]
    assert "_Recurrence" in found[0].grad_fn.next_functions[0][0].name()
    torch.testing.assert_close(*found)
    torch.testing.assert_close(*(torch.autograd.grad(own.sin().sum(), [steps, *gru.parameters()]) for own in found))


@pytest.mark.parametrize("name", ["attention", "deprnet"])
def test_occluding_one_channel_equals_running_the_whole_network(name):
    signals, labels = two_classes(4)
    model = new_model(name, signals[0], options={"epochs": 1, "epoch_windows": 32})
    people, occlusions = prepared(model, signals), [Occlusion(1, Band("", 13, 30)), Occlusion(3, Band("", 8, 13))]
    examples = fitted(model, people, labels).inputs(people).examples[1][:3]
    np.testing.assert_allclose(
        model.predict_occluded(examples, occlusions), Network.predict_occluded(model, examples, occlusions), atol=1e-5
    )


def test_dropout_drops_its_share_and_keeps_the_mean():
    values = Dropout(0.4)(torch.ones(100_001))
    assert (values == 0).float().mean() == pytest.approx(0.4, abs=0.01) and values.mean() == pytest.approx(1, abs=0.02)


def test_classes_and_people_are_drawn_equally_whatever_their_windows():
    labels = np.array([0, 0, 0, 1])
    pool = training.WindowPool([np.zeros((n, 1)) for n in (500, 2, 30, 9)], labels, balancing_weights(labels))
    assert np.bincount(pool.draw(600, np.random.default_rng(0))[0]).tolist() == [100, 100, 100, 300]


def test_early_stopping_keeps_the_best_epoch_of_people_set_aside():
    rng, labels = np.random.default_rng(0), np.arange(20) % 2
    people = [np.float32(rng.standard_normal((1, 45, 2)) + 0.1 * rng.standard_normal((8, 45, 2))) for _ in labels]
    pool, schedule = (
        training.WindowPool(people, labels, np.ones(20)),
        Schedule(epochs=60, epoch_windows=64, validation=0.3, patience=3, decay="none"),
    )
    with reproducibly(0):
        layers = MuchfNetLayers(45, 2, 2, nn.Identity())
        losses = [epoch.validation_loss for epoch in training.train(layers, pool, schedule, 0)]
    aside = training.set_aside(labels, 0.3, np.random.default_rng(0))[1]
    assert len(losses) == np.argmin(losses) + 4 < 60
    assert training.validate(layers, pool.subset(aside), 64)[0] == pytest.approx(min(losses), rel=1e-4)


def test_smoothing_replaces_only_outliers():
    spectra = np.arange(30.0)[:, None, None].copy()
    spectra[10] = 1000
    assert smoothed(spectra).ravel().tolist() == list(range(30))


def test_validation_looks_at_as_many_windows_as_an_epoch_has():
    """Only every participant's last tenth is wrong, which a few windows each would miscount."""
    labels = np.arange(40) % 2
    people = [np.float32(np.eye(2)[np.where(np.arange(200) < 180, label, 1 - label)]) for label in labels]
    layers = nn.Linear(2, 2)
    layers.load_state_dict({"weight": torch.eye(2), "bias": torch.zeros(2)})
    assert training.validate(layers, training.WindowPool(people, labels, np.ones(40)), 8000)[1] == pytest.approx(0.9)


@pytest.mark.parametrize("targets", [np.eye(2)[np.arange(64) % 2], np.linspace(-1, 1, 64)[:, None]])
def test_a_blend_holds_as_much_of_a_window_as_of_its_label(targets):
    rng = np.random.default_rng(0)
    blends, shares = Augmentation(MeasureDomain(None), 1, False)(np.float32(targets), targets, rng)
    np.testing.assert_allclose(blends, shares, atol=1e-6)
    assert np.abs(shares - targets).mean() > 0.01
    signals = rng.standard_normal((64, 1, 4000), np.float32)
    blends = Augmentation(WaveformDomain(128), 1, True)(signals, targets, rng)[0]
    assert blends.dtype == np.float32 and blends.std(axis=2) == pytest.approx(np.ones((64, 1)), abs=0.05)


def test_standardising_is_folded_into_the_papers_layers():
    layers, windows = McrnnLayers(3, 2), torch.randn(64, 3, 32)
    names, read = list(layers.state_dict()), []
    first = copy.deepcopy(layers.dense[1])
    with standardising(layers, lambda: [windows]):
        layers.train()(windows)
    layers.dense.register_forward_pre_hook(lambda _, inputs: read.append(inputs[0]))
    found = layers.features(windows)
    wanted = first((read[0] - read[0].mean(dim=0)) / (read[0].var(dim=0) + 1e-5).sqrt()).relu()
    torch.testing.assert_close(found, wanted, atol=1e-3, rtol=1e-3)
    assert list(layers.state_dict()) == names
