"""The work folder of an unfinished analysis. It keeps each finished task, so that an interrupted run resumes."""

import shutil
import zipfile
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, get_origin, get_type_hints

import joblib
import numpy as np

from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.storage import arrays_bytes, write_atomically
from bids_psyclass.execution.workers import Workers
from bids_psyclass.records import without_none

Result = TypeVar("Result")
Arrays = dict[str, np.ndarray]


def content_key(task: object) -> str:
    """Hash a task's function and all its arguments: the model with its settings, the data and the fold."""
    return joblib.hash(_content(task), "sha1")


def _content(value: Any) -> object:
    if isinstance(value, type | FunctionType):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, partial):
        return _content([value.func, value.args, value.keywords])
    if is_dataclass(value):
        return _content([type(value), *(getattr(value, item.name) for item in fields(value) if item.compare)])
    if isinstance(value, Mapping):
        return _content(sorted(value.items()))
    if isinstance(value, Path):
        return value.name
    return list(map(_content, value)) if isinstance(value, list | tuple) else value


def kept_results(
    folder: Path, workers: Workers, tasks: Sequence[Callable[[], Result]], kind: type[Result], title: str
) -> list[Result]:
    """Run the tasks whose results are not in the folder yet.

    A result is an array, a number, text or bytes, or a dataclass or dictionary of such.
    """
    paths = [folder / f"{content_key(task)}.npz" for task in tasks]
    results = {path: kept for path in paths if (kept := _read(path)) is not None}
    missing = [(path, task) for path, task in zip(paths, tasks, strict=True) if path not in results]
    title += _on_kept(len(results))
    results |= dict(zip([path for path, _ in missing], workers.map(_do_and_keep, missing, title), strict=True))
    return [_restored(kind, results[path], "result") for path in paths]


def kept_files(folder: Path, workers: Workers, tasks: Sequence[Callable[[], Arrays]], title: str) -> list[Path]:
    """Run the tasks whose arrays are not in the folder yet, and leave those there, since all may not fit in memory."""
    paths = [folder / f"{content_key(task)}.npz" for task in tasks]
    missing = [(path, task) for path, task in zip(paths, tasks, strict=True) if not zipfile.is_zipfile(path)]
    deque(workers.map(_keep, missing, title + _on_kept(len(paths) - len(missing))), maxlen=0)
    return paths


def _on_kept(n: int) -> str:
    return f" ({n} kept from an earlier run)" if n else ""


def _keep(job: tuple[Path, Callable[[], Arrays]]) -> None:
    write_atomically(job[0], arrays_bytes(job[1]()))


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
        return kind(**{key: _restored(part, arrays, f"{name}.{key}") for key, part in get_type_hints(kind).items()})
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
def open_cache(analysis: AnalysisFiles, key: str) -> Iterator[Path]:
    """Open the folder for these inputs and settings. It is removed when the analysis succeeds."""
    home = analysis.root / ".cache" / analysis.name
    with analysis.locked():
        (home / key).mkdir(parents=True, exist_ok=True)
        for outdated in set(home.glob("*/")) - {home / key}:
            shutil.rmtree(outdated, ignore_errors=True)
        yield home / key
        remove_cache(analysis)


def remove_cache(analysis: AnalysisFiles) -> None:
    shutil.rmtree(analysis.root / ".cache" / analysis.name, ignore_errors=True)
    with suppress(OSError):
        (analysis.root / ".cache").rmdir()
