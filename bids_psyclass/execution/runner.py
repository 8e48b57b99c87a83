"""Where an analysis does its work: on some workers, and with or without a folder that keeps finished tasks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import call
from pathlib import Path
from typing import TypeVar

from bids_psyclass.arrays import FloatArray
from bids_psyclass.execution.cache import content_key, kept_results
from bids_psyclass.execution.store import ExampleStore
from bids_psyclass.execution.workers import Workers

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Runner:
    """The default works in this process and in memory. No result depends on the runner."""

    workers: Workers = Workers(1)
    folder: Path | None = None
    quiet: bool = False  #: whether it works inside another task, whose progress is shown instead

    def map(self, function: Callable[[Item], Result], items: Sequence[Item], title: str) -> Iterator[Result]:
        """Apply a quick function to each item, and keep nothing."""
        return self.workers.results(function, items) if self.quiet else self.workers.map(function, items, title)

    def do(self, tasks: Sequence[Callable[[], Result]], kind: type[Result], title: str) -> list[Result]:
        """Run tasks, and return their results in order. Those that an earlier run finished are only read."""
        if self.folder is None:
            return list(self.map(call, tasks, title))
        return kept_results(self.folder, self.workers, tasks, kind, title)

    def store(self, observations: Iterable[FloatArray], title: str) -> ExampleStore:
        """Keep each observation's examples where the workers can read them."""
        if self.folder is None:
            return ExampleStore.in_memory(observations)
        return ExampleStore.write(self.folder / content_key(title), observations)
