"""Running tasks side by side, with progress. Every task gets one thread, so no number depends on `--nprocs`."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import TypeVar

import joblib
from joblib.externals.loky import process_executor
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from threadpoolctl import ThreadpoolController

from bids_psyclass.allocator import collect_less_often, keep_freed_memory
from bids_psyclass.errors import StorageError
from bids_psyclass.execution.resources import usable_cores

log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")

_LOG_EVERY_S = 20
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Workers:
    """A number of local worker processes. With one, tasks run in this process."""

    count: int

    @classmethod
    def of(cls, nprocs: int | None) -> "Workers":
        """Take as many workers as asked for, or else as the machine, its cgroup and SLURM allow."""
        return cls(nprocs or usable_cores())

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task], title: str) -> Iterator[Result]:
        """Run the tasks with a progress display, and yield their results in order."""
        if not tasks:
            return
        with _progress(title, len(tasks)) as advance:
            for result in self.results(function, tasks):
                advance()
                yield result

    @contextmanager
    def importing(self, *modules: str) -> Iterator[None]:
        """Let the workers, which would be idle, import some modules while this process imports its own."""
        with ThreadPoolExecutor(1) as thread:
            if self.count > 1:
                thread.submit(list, self.results(_import, [modules] * self.count))
            yield

    def results(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        if self.count == 1 or len(tasks) == 1:
            yield from (on_one_thread(function, task) for task in tasks)
            return
        try:
            with joblib.parallel_config("loky", inner_max_num_threads=1, initializer=_follow, initargs=(os.getpid(),)):
                parallel = joblib.Parallel(self.count, return_as="generator", max_nbytes=None)
            yield from parallel(joblib.delayed(function)(task) for task in tasks)
        except BrokenExecutor:
            raise StorageError(
                "A worker process was killed, perhaps for lack of memory. "
                "Run the same command again, with a lower --nprocs if it recurs; finished work is kept."
            ) from None


def _import(modules: Sequence[str]) -> None:
    for name in modules:
        import_module(name)


def on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    keep_freed_memory()
    # The lock is for Dask workers with several threads, which would share PyTorch's random state.
    with _ONE_AT_A_TIME, _controller(len(sys.modules)).limit(limits=1):
        return function(task)


@lru_cache(1)
def _controller(_n_modules: int) -> ThreadpoolController:
    """Find the thread pools. That is slow, so it is done again only after an import."""
    return ThreadpoolController()


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    # Loading PyTorch would look like a leak to loky, which would then replace the worker.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_less_often()
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _progress(title: str, total: int) -> Iterator[Callable[[], None]]:
    """Show progress: a bar on a terminal, and a line now and then in a log file."""
    if sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        columns = (
            "{task.description}",
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
        )
        with Progress(*columns, console=Console(stderr=True)) as bar:
            task = bar.add_task(title, total=total)
            yield lambda: bar.advance(task)
        return
    start = logged = time.monotonic()
    done = 0

    def advance() -> None:
        nonlocal done, logged
        done, now = done + 1, time.monotonic()
        if done == total:
            log.info("%s: %d/%d in %s", title, done, total, duration(now - start))
        elif now - logged > _LOG_EVERY_S:
            logged = now
            log.info(
                "%s: %d/%d, about %s remaining", title, done, total, duration((now - start) / done * (total - done))
            )

    yield advance


def duration(seconds: float) -> str:
    for limit, size, unit in ((100, 1, "s"), (6000, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds / 86_400:.0f} days"
