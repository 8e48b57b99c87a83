"""The work folder of an unfinished analysis. It keeps each finished task, so that an interrupted run resumes."""

import fcntl
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_psyclass.derivatives.analysis import Analysis
from bids_psyclass.derivatives.storage import arrays_bytes, digest, write_atomically
from bids_psyclass.errors import StorageError
from bids_psyclass.evaluation.crossval import Arrays
from bids_psyclass.execution.workers import Workers


@dataclass(frozen=True)
class Work:
    folder: Path
    workers: Workers

    def path(self, name: object, extension: str) -> Path:
        return self.folder / f"{digest(name)}.{extension}"

    def do(self, tasks: Mapping[Any, Callable[[], Arrays]], title: str) -> list[Arrays]:
        """The results of named tasks, in their order. Those that an earlier run finished are only read."""
        paths = [self.path(name, "npz") for name in tasks]
        results = {path: kept for path in paths if (kept := _read(path)) is not None}
        missing = [(path, task) for path, task in zip(paths, tasks.values(), strict=True) if path not in results]
        title += f" ({len(results)} kept from an earlier run)" if results else ""
        results |= dict(zip([path for path, _ in missing], self.workers.map(_do_and_keep, missing, title), strict=True))
        return [results[path] for path in paths]


def _do_and_keep(job: tuple[Path, Callable[[], Arrays]]) -> Arrays:
    result = {name: np.asarray(values) for name, values in job[1]().items()}
    write_atomically(job[0], arrays_bytes(result))
    return result


def _read(path: Path) -> Arrays | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


@contextmanager
def open_work(analysis: Analysis, key: str, workers: Workers) -> Iterator[Work]:
    """The folder for these inputs and settings. It is removed when the analysis succeeds."""
    home = analysis.root / ".cache" / analysis.name
    (home / key).mkdir(parents=True, exist_ok=True)
    with (home / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StorageError(
                f"Another run is working on the analysis {analysis.name}. Wait for it, or use another --analysis."
            ) from None
        except OSError:
            pass  # Some cluster file systems have no locks.
        for outdated in set(home.glob("*/")) - {home / key}:
            shutil.rmtree(outdated, ignore_errors=True)
        yield Work(home / key, workers)
    shutil.rmtree(home, ignore_errors=True)
    with suppress(OSError):
        home.parent.rmdir()
