"""Bounds the memory and processor time of another library's reader, which believes whatever a header declares."""

import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bids_psyclass.limits import MAX_COMPRESSION, LimitError, too_deep
from bids_psyclass.posix import resource

#: What a file of any size may take. A larger one may take more, in proportion to its size.
ALLOWANCE_BYTES, ALLOWANCE_S = 500_000_000, 10.0
_SLOWEST_BYTES_PER_S = 2_000_000
_FIX = "Its header is probably damaged. Restore it from its source, or export it as EDF."


class _OutOfTime(BaseException):
    """It is no `Exception`, so that a reader's own handlers let it pass."""


@contextmanager
def within_budget(name: str, size: int) -> Iterator[None]:
    """Stop the reading of a file of `size` bytes when it takes far more than so many bytes can need."""
    n_bytes, seconds = ALLOWANCE_BYTES + MAX_COMPRESSION * size, ALLOWANCE_S + size / _SLOWEST_BYTES_PER_S
    try:
        with _memory_limit(n_bytes), _processor_limit(seconds):
            yield
    except MemoryError:
        raise LimitError(f"Opening {name} takes more than the limit of {n_bytes:,} bytes. {_FIX}") from None
    except _OutOfTime:
        raise LimitError(f"Opening {name} takes more than the limit of {seconds:,.0f} s of computing. {_FIX}") from None
    except RecursionError:
        raise too_deep(name, _FIX) from None


@contextmanager
def _memory_limit(n_bytes: int) -> Iterator[None]:
    # OpenBLAS reserves its buffers when it is loaded, and does not survive being refused them.
    import scipy.linalg  # noqa: F401

    before = soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    with suppress(OSError):
        if used := re.search(r"VmSize:\s*(\d+) kB", Path("/proc/self/status").read_text(errors="replace")):
            wanted = 1024 * int(used[1]) + n_bytes
            resource.setrlimit(resource.RLIMIT_AS, (wanted if soft < 0 else min(soft, wanted), hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@contextmanager
def _processor_limit(seconds: float) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _OutOfTime

    # Only the main thread can handle signals.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGVTALRM, stop)
    # The timer repeats, since Python drops an exception that is raised within a finaliser.
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, seconds / 10)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)
