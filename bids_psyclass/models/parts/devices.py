"""Where networks run: on the processor, or on one of the GPUs, which a machine's processes share out."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count

import torch

from bids_psyclass.allocator import keep_freed_memory
from bids_psyclass.errors import StorageError, UsageError, lacks_memory
from bids_psyclass.posix import fcntl

log = logging.getLogger(__name__)

CPU = torch.device("cpu")
_MISSING = "the GPU or a CUDA build of PyTorch is missing"


def device_for(asked: str) -> torch.device:
    """Resolve `--device` for this process. For cpu, CUDA is not even asked."""
    if asked == "cpu":
        return CPU
    found = _gpu()
    if isinstance(found, str) and asked == "cuda":
        raise _no_gpu(found)
    return CPU if isinstance(found, str) else found


def require_gpu() -> None:
    """Check for a GPU before any work, without taking one."""
    if not torch.cuda.is_available():
        raise _no_gpu(_MISSING)


def warn_of_slow_bfloat16(asked: str) -> None:
    """Warn if the processor lacks oneDNN's bfloat16 kernels, so that PyTorch would multiply in plain loops."""
    on_gpu = asked != "cpu" and torch.cuda.is_available()
    if not on_gpu and not (torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()):
        log.warning("This processor lacks instructions for bfloat16, so networks train slower. Leave --precision out.")


def _no_gpu(reason: str) -> UsageError:
    return UsageError(f"--device cuda needs a GPU that PyTorch can use, and {reason}. Use --device cpu.")


@cache
def _gpu() -> torch.device | str:
    """Choose this process's GPU, or say why it has none."""
    if not torch.cuda.is_available():
        return _MISSING
    n, turn, reason = torch.cuda.device_count(), take_turn(), "none is visible"
    for place in range(n):
        device = torch.device("cuda", (turn + place) % n)
        try:
            torch.ones(1, device=device).sum().item()
            return device
        except (RuntimeError, AssertionError) as error:
            reason = f"the one here fails ({str(error).strip().splitlines()[0]})"
    log.warning("A GPU is visible, but %s.", reason)
    return reason


def take_turn() -> int:
    """Lock the lowest number that no other process of this user holds on this machine, until this one ends."""
    try:
        for turn in count():
            path = f"{tempfile.gettempdir()}/bids_psyclass-gpu-{os.getuid()}-{turn}"
            lock = os.open(path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o600)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                os.close(lock)
    except OSError:
        return os.getpid()  # Without locks, process numbers spread the workers well enough.
    return turn


@contextmanager
def reproducibly(seed: int, device: torch.device = CPU) -> Iterator[None]:
    """Run on one thread with a separate random state, leaving the caller's PyTorch as it was.

    Lack of memory gets a message.
    """
    keep_freed_memory(of_any_size=True)
    threads, gpus = torch.get_num_threads(), [device.index] if device.type == "cuda" else []
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=gpus, device_type="cuda"):
            torch.default_generator.manual_seed(seed)
            for index in gpus:
                torch.cuda.default_generators[index].manual_seed(seed)
            yield
    except RuntimeError as error:
        if not (isinstance(error, torch.OutOfMemoryError) or lacks_memory(error)):
            raise
        raise StorageError(
            f"A network ran out of {'memory' if 'CPUAllocator' in str(error) else 'GPU memory'}. Run the same command "
            "with a lower --nprocs, or a lower batch_size under [models.NAME] in the config file."
        ) from None
    finally:
        torch.set_num_threads(threads)
