"""Limits of size and nesting, which hold for files of any kind. Those of a recording are in `dataset/limits.py`."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bids_psyclass.errors import DataError

MAX_NESTING = 64
MAX_CONFIG_BYTES = 2_000_000
MAX_TEXT_BYTES = 200_000_000
#: Keys and values. The records of 50,000 pooled participants have a few hundred thousand.
MAX_JSON_ITEMS = 5_000_000
#: Of a stored table, of stored arrays and of a model's weights.
MAX_DERIVATIVE_BYTES = 2_000_000_000
#: A compressed file may unpack to the allowance plus a multiple of its size. EEG compresses less than tenfold.
UNPACKED_ALLOWANCE_BYTES, MAX_COMPRESSION = 200_000_000, 30
BLOCK_BYTES = 1 << 20


class LimitError(DataError):
    """An input is past a limit of size or nesting."""


def require_within(what: str, value: float, limit: float, fix: str) -> None:
    if value > limit:
        shown = f"{value:,.0f}" if value < 1e18 else "more than 1e18"
        raise LimitError(f"{what} is {shown}, past the limit of {limit:,.0f}. {fix}")


def require_file_within(path: Path, limit: int, fix: str) -> None:
    require_within(f"The size of {path} in bytes", path.stat().st_size, limit, fix)


def require_unpacked_within(name: str, unpacked: float, stored: int, fix: str) -> None:
    """Refuse a file whose content would take far more memory than the file takes on disk."""
    what = f"The unpacked size in bytes of {name}, a file of {stored:,} bytes,"
    require_within(what, unpacked, UNPACKED_ALLOWANCE_BYTES + MAX_COMPRESSION * stored, fix)


def too_deep(name: str, fix: str) -> LimitError:
    return LimitError(f"{name} is nested past the limit of {MAX_NESTING} levels. {fix}")


def parse_nested(parse: Callable[[], Any], name: str, fix: str) -> Any:
    """Run a JSON or TOML parser, and refuse a result that later code could not descend into."""
    try:
        content = parse()
    except RecursionError:
        raise too_deep(name, fix) from None
    level: list[Any] = [[content]]
    for _ in range(MAX_NESTING + 1):
        inner = (item for outer in level for item in (outer.values() if isinstance(outer, dict) else outer))
        if not (level := [item for item in inner if isinstance(item, (dict, list))]):
            return content
    raise too_deep(name, fix)


def require_json_within(path: Path, fix: str) -> None:
    """Refuse a JSON file by its size, or by the punctuation that separates its items."""
    require_file_within(path, MAX_TEXT_BYTES, fix)
    if path.stat().st_size > MAX_JSON_ITEMS:
        n_items = sum(len(block) - len(block.translate(None, b",:[{")) for block in blocks(path))
        require_within(f"The number of keys and values in {path}", n_items, MAX_JSON_ITEMS, fix)


def load_json(path: Path, fix: str) -> Any:
    """Read strict JSON within the limits. Raises ValueError if it is not valid."""
    require_json_within(path, fix)
    return parse_nested(lambda: json.loads(path.read_bytes()), str(path), fix)


def blocks(path: Path) -> Iterator[bytes]:
    """Read a file a block at a time."""
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES):
            yield block
