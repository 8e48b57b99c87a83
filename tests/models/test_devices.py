"""What can be tested of GPUs without one. CUDA's answers are stood in for."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch

from bids_psyclass import run
from bids_psyclass.errors import StorageError, UsageError
from bids_psyclass.models.parts import devices
from bids_psyclass.models.registry import MODELS, model_class
from bids_psyclass.statistics.metrics import balanced_accuracy
from tests.models.test_contract import fitted, new_model, prepared, probabilities, two_classes


@pytest.fixture
def broken_gpu(monkeypatch, tmp_path):
    """Two are visible, and any use of them fails."""

    def fail(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available")

    torch.optim.Adam([torch.zeros(1)])  # The first optimiser imports a table of the real functions.
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "_lazy_init", fail)
    monkeypatch.setattr(torch.cuda, "get_rng_state", fail)
    monkeypatch.setattr(devices.tempfile, "gettempdir", lambda: str(tmp_path))
    devices._gpu.cache_clear()
    yield
    devices._gpu.cache_clear()


@pytest.mark.parametrize("device", ["cpu", "auto"])
def test_an_unusable_gpu_does_not_stop_training(broken_gpu, device, caplog):
    signals, labels = two_classes(4)
    model = new_model("muchfnet", signals[0], options={"epochs": 1, "epoch_windows": 16}, device=device)
    people = prepared(model, signals)
    assert probabilities(fitted(model, people, labels), people).shape == (4, 2)
    assert ("A GPU is visible" in caplog.text) == (device == "auto") == bool(devices._gpu.cache_info().currsize)


def test_asking_for_it_gives_the_reason(broken_gpu):
    with pytest.raises(UsageError, match=r"fails .*Use --device cpu"):
        devices.device_for("cuda")


def test_processes_take_the_gpus_in_turn(broken_gpu, monkeypatch, tmp_path):
    monkeypatch.setattr(torch, "ones", lambda *_, **__: torch.zeros(1))
    holding = f"import fcntl, sys; f = open('{tmp_path}/bids_psyclass-gpu-{devices.os.getuid()}-0', 'w'); "
    holding += "fcntl.flock(f, fcntl.LOCK_EX); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", holding], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert devices.device_for("auto") == torch.device("cuda", 1)
    assert [devices.take_turn(), devices.take_turn()] == [0, 2]


def test_lack_of_memory_is_a_message():
    with pytest.raises(StorageError, match=r"out of memory.*batch_size"), devices.reproducibly(0):
        torch.empty(2**60, dtype=torch.uint8)
    with pytest.raises(StorageError, match="GPU memory"), devices.reproducibly(0):
        raise torch.OutOfMemoryError("CUDA out of memory.")
    with pytest.raises(RuntimeError, match="size"), devices.reproducibly(0):
        torch.ones(2) + torch.ones(3)


def test_a_missing_gpu_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(UsageError, match="needs a GPU"):
        run(Path(__file__).parents[1] / "format_1/bids", tmp_path / "out", "group", model="sparnet", device="cuda")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("has_it", "gpu", "device"),
    [(False, False, "auto"), (False, True, "cpu"), (False, True, "auto"), (True, False, "cpu")],
)
def test_bfloat16_is_warned_of_where_it_is_slow(has_it, gpu, device, monkeypatch, caplog):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpu)
    monkeypatch.setattr(torch.backends.mkldnn, "is_available", lambda: True)
    monkeypatch.setattr(torch.ops.mkldnn, "_is_mkldnn_bf16_supported", lambda: has_it)
    devices.warn_of_slow_bfloat16(device)
    assert ("train slower" in caplog.text) == (not has_it and not (gpu and device == "auto"))


def trained(name, signals, labels, precision, options=None):
    """A fitted network, and the types of what its last layer gave in training and in prediction."""
    model, types = new_model(name, signals[0], options=options, precision=precision), {True: set(), False: set()}
    build = model.build

    def watched(sample):
        layers = build(sample)
        layers.head.register_forward_hook(lambda head, _, logits: types[head.training].add(logits.dtype))
        return layers

    model.build = watched
    participants = prepared(model, signals)
    probabilities(fitted(model, participants, labels), participants)
    return model, types[True], types[False]


@pytest.mark.parametrize("precision", ["float32", "bfloat16"])
@pytest.mark.parametrize("name", [name for name in MODELS if model_class(name).window_s])
def test_layers_train_in_the_chosen_precision_and_predict_in_float32(name, precision):
    model, in_training, in_prediction = trained(name, *two_classes(4), precision, {"epochs": 1, "epoch_windows": 16})
    assert in_training == {getattr(torch, precision)}
    assert in_prediction == {weights.dtype for weights in model.module.parameters()} == {torch.float32}


@pytest.mark.parametrize("name", ["muchfnet", "sparnet"])
def test_a_network_learns_in_bfloat16(name):
    model, test, truth = trained(name, *two_classes(16), "bfloat16")[0], *two_classes(10, 100)
    assert balanced_accuracy(truth, probabilities(model, prepared(model, test))) >= 0.9
