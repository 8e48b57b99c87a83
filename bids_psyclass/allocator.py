"""Make glibc keep freed memory.

By default it returns each large array to the system, and a third of the time then goes on page faults.
"""

import ctypes
import gc
import sys
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX = -1, -3, -4


@cache
def keep_freed_memory(of_any_size: bool = False) -> None:
    """Reuse freed blocks of up to 32 MB. A network's tensors are larger, and of the same sizes in every step."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(_TRIM_THRESHOLD, 1 << (30 if of_any_size else 27))
        mallopt(*((_MMAP_MAX, 0) if of_any_size else (_MMAP_THRESHOLD, 1 << 25)))


def collect_less_often() -> None:
    """Make Python's search for cycles rarer. It takes a fifth of the time of importing the scientific libraries."""
    gc.set_threshold(20_000, 20, 20)
