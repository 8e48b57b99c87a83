"""The work folder of an unfinished analysis. It keeps each finished task, so that an interrupted run resumes."""

import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_origin, get_type_hints

import numpy as np

from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.storage import arrays_bytes, digest, write_atomically
from bids_psyclass.execution.workers import Workers
from bids_psyclass.records import without_none

Result = TypeVar("Result")
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class TaskCache:
    folder: Path
    workers: Workers

    def path(self, name: object, extension: str) -> Path:
        return self.folder / f"{digest(name)}.{extension}"

    def do(self, tasks: Mapping[Any, Callable[[], Result]], kind: type[Result], title: str) -> list[Result]:
        """The results of named tasks, in their order. Those that an earlier run finished are only read.

        A result is an array, a number, text or bytes, or a dataclass or dictionary of such.
        """
        paths = [self.path(name, "npz") for name in tasks]
        results = {path: kept for path in paths if (kept := _read(path)) is not None}
        missing = [(path, task) for path, task in zip(paths, tasks.values(), strict=True) if path not in results]
        if results:
            title += f" ({len(results)} kept from an earlier run)"
        results |= dict(zip([path for path, _ in missing], self.workers.map(_do_and_keep, missing, title), strict=True))
        return [_restored(kind, results[path], "result") for path in paths]


def _do_and_keep(job: tuple[Path, Callable[[], object]]) -> Arrays:
    arrays = dict(_flattened(job[1](), "result"))
    write_atomically(job[0], arrays_bytes(arrays))
    return arrays


def _flattened(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    parts = {item.name: getattr(value, item.name) for item in fields(value)} if is_dataclass(value) else value
    if isinstance(parts, dict):
        for key, part in parts.items():
            yield from _flattened(part, f"{name}.{key}")
    elif value is not None:
        yield name, np.frombuffer(value, np.uint8) if isinstance(value, bytes) else np.asarray(value)


def _restored(hint: Any, arrays: Arrays, name: str) -> Any:
    kind = without_none(hint)
    inner = {key.removeprefix(f"{name}."): array for key, array in arrays.items() if key.startswith(f"{name}.")}
    if get_origin(kind) is dict:
        return inner
    if inner:
        return kind(**{key: _restored(own, arrays, f"{name}.{key}") for key, own in get_type_hints(kind).items()})
    if name not in arrays:
        return None
    if kind is bytes:
        return arrays[name].tobytes()
    if get_origin(kind) is tuple:
        return tuple(arrays[name].tolist())
    return arrays[name].item() if kind in (str, float, int, bool) else arrays[name]


def _read(path: Path) -> Arrays | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


@contextmanager
def open_cache(analysis: AnalysisFiles, key: str, workers: Workers) -> Iterator[TaskCache]:
    """The folder for these inputs and settings. It is removed when the analysis succeeds."""
    home = analysis.root / ".cache" / analysis.name
    with analysis.locked():
        (home / key).mkdir(parents=True, exist_ok=True)
        for outdated in set(home.glob("*/")) - {home / key}:
            shutil.rmtree(outdated, ignore_errors=True)
        yield TaskCache(home / key, workers)
        remove_cache(analysis)


def remove_cache(analysis: AnalysisFiles) -> None:
    shutil.rmtree(analysis.root / ".cache" / analysis.name, ignore_errors=True)
    with suppress(OSError):
        (analysis.root / ".cache").rmdir()
