"""Entities in file names, the inheritance principle, and JSON sidecars."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.tables import column_key
from bids_psyclass.errors import DataError, NotFetchedError, PsyclassError
from bids_psyclass.limits import parse_nested, require_json_within
from bids_psyclass.textfiles import read_text, require_content

#: These decide which channels and spans are used.
_DECISIVE = ("channels.tsv", "events.tsv")


def entities(name: str) -> dict[str, str]:
    """Parse the key-value pairs of a file name, in their order."""
    return dict(part.split("-", 1) for part in name.split("_")[:-1] if "-" in part)


def loose_parts(name: str) -> set[str]:
    """Find what a file name holds besides entities and its ending, such as `backup`. A BIDS name holds nothing."""
    return {part for part in name.split("_")[:-1] if not re.fullmatch(r"[a-zA-Z]+-[^\s()]+", part)}


def plain_label(entity: str, label: str) -> str:
    """Normalise a label, so that letter case does not matter, and run 1 equals run 01."""
    return label.lstrip("0") or "0" if entity == "run" else label.casefold()


def inherited(files: Iterable[Path], name: str, ending: str, space: str | None = None) -> list[Path]:
    """Find the files with an ending such as `eeg.json` that a file inherits, the most specific last.

    A recording has no space, so files of any space apply to it, unless one is asked for.
    """
    labels, loose = entities(name), loose_parts(name)

    def fits(key: str, label: str) -> bool:
        if key == "space":
            return space in (None, label)
        return labels.get(key) == label or (key == "run" and labels.get(key, "?").lstrip("0") == label.lstrip("0"))

    applying = [
        path
        for path in files
        if path.name.lower().rpartition("_")[2] == ending
        and loose_parts(path.name) <= loose
        and all(fits(key, label) for key, label in entities(path.name).items())
    ]
    return sorted(applying, key=lambda path: (len(path.parts), path.name.count("_"), path.name))


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object. An empty file or an empty list is an empty object, and a trailing comma is forgiven."""
    require_content(path)
    require_json_within(path, "Trim it.")
    try:
        content = parse_nested(lambda: _parse_json(read_text(path).strip() or "{}"), path.name, "Flatten it.")
    except ValueError as error:
        raise DataError(f"{path.name} is not valid JSON: {error}. Fix it there.") from None
    if content == []:
        return {}
    if not isinstance(content, dict):
        raise DataError(f"{path.name} must hold one JSON object, in braces. Fix it.")
    return content


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, strict=False)
    except ValueError:
        if not re.search(r",\s*[}\]]", text):
            raise
    without_commas = re.sub(r'(?s)("(?:\\.|[^"\\]++)*+"?)|,(?=\s*[}\]])', r"\1", text)
    return json.loads(without_commas, strict=False)


def read_sidecars(paths: Iterable[Path]) -> tuple[dict[str, Any], list[str]]:
    """Merge inherited sidecars, later ones over earlier ones, with a note for each that cannot be read."""
    merged, notes = dict[str, Any](), list[str]()
    for path in paths:
        with forgiven(path, notes):
            merged |= read_json(path)
    return merged, notes


@contextmanager
def forgiven(path: Path, notes: list[str]) -> Iterator[None]:
    """Turn a fault in a recording's metadata into a note. Unfetched channels.tsv or events.tsv is still an error."""
    kind = path.name.rpartition("_")[2]
    try:
        yield
    except NotFetchedError as error:
        if kind.lower() in _DECISIVE:
            raise
        notes.append(f"Its {kind} is ignored: {error}")
    except PsyclassError as error:
        notes.append(f"Its {kind} is ignored: {error}")
    except PermissionError:
        notes.append(f"Its {kind} is ignored, since it may not be read. Fix its permissions.")


def levels_of(sidecar: Mapping[str, Any], column: str) -> dict[str, str]:
    """Look up what a table's sidecar says that each value of a column means."""
    entry = lookup(sidecar, column)
    levels = lookup(entry, "Levels") if isinstance(entry, dict) else None
    return {
        key: str(meaning.get("Description", key) if isinstance(meaning, dict) else meaning)
        for key, meaning in (levels.items() if isinstance(levels, dict) else ())
    }


def lookup(sidecar: Mapping[str, Any], key: str) -> Any:
    """Look up a key in any letter case; None if it is absent."""
    content = sidecar if isinstance(sidecar, dict) else dict(sidecar)
    spellings = _spellings(_Keys(id(content), len(content), next(reversed(content), ""), content))
    return sidecar.get(spellings.get(column_key(key), key))


@dataclass(frozen=True)
class _Keys:
    """Identifies a sidecar's keys in constant time. Removing one changes the count, and adding one changes the last."""

    address: int
    count: int
    last: str
    sidecar: Mapping[str, Any] = field(compare=False)  #: held, so that no other object gets its address


@lru_cache(8)
def _spellings(keys: _Keys) -> dict[str, str]:
    """Index a sidecar's keys once, since that of a wide table is asked about column after column."""
    return {column_key(name): name for name in keys.sidecar}
