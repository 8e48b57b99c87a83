"""Tables whose rows are dataclasses: each field is a column, declared with its description."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, Field, field, fields
from functools import cache
from itertools import starmap
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.storage import cell_text, number, read_cells, table_bytes, unguarded
from bids_psyclass.records import without_none
from bids_psyclass.version import FORMAT_VERSION

Row = TypeVar("Row")


def column(description: str, default: object = MISSING) -> Any:
    """Declare a column. A field named `class_` is the column `class`."""
    return field(default=default, metadata={"description": description})


def columns(prefix: str, description: str) -> Any:
    """Declare a dictionary that gives a column for each key. `{}` in the description stands for the key."""
    return field(metadata={"description": description, "prefix": prefix})


def _name(item: Field[Any]) -> str:
    return item.name.removesuffix("_")


def _columns(rows: Sequence[Any]) -> Iterator[Sequence[object]]:
    for item in fields(rows[0]):
        values = list(map(attrgetter(item.name), rows))
        yield from zip(*(own.values() for own in values), strict=True) if "prefix" in item.metadata else [values]


def _texts(cells: Sequence[object]) -> Iterable[str]:
    """Format a column. Labels repeat, so each is formatted once."""
    kinds = set(map(type, cells))
    if kinds <= {float, np.float64}:
        return (
            ("%.7g\n" * len(cells) % tuple(cells))
            .replace("nan", "n/a")
            .replace("-inf", "inf")
            .replace("inf", "n/a")
            .split()
        )
    return map(cache(cell_text) if kinds <= {str, int, type(None)} else cell_text, cells)


def descriptions(row: Any) -> dict[str, str]:
    """Describe the columns of a table that has this row."""
    found: dict[str, str] = {}
    for item in fields(row):
        text = item.metadata["description"]
        if "prefix" in item.metadata:
            found |= {item.metadata["prefix"] + key: text.format(key) for key in getattr(row, item.name)}
        else:
            found[_name(item)] = text
    return found


def rows_bytes(rows: Sequence[Any]) -> bytes:
    lines = map("\t".join, zip(*map(_texts, _columns(rows)), strict=True))
    return table_bytes(list(descriptions(rows[0])), []) + ("\n".join(lines) + "\n").encode(errors="replace")


def sidecar(described: Mapping[str, str], **more: object) -> dict[str, Any]:
    about = {name: {"Description": text} for name, text in described.items()}
    return {**about, **more, "Software": SOFTWARE, "FormatVersion": FORMAT_VERSION}


def read_typed(kind: type[Row], source: Path | bytes) -> list[Row]:
    """Read a table. `n/a` is None where the field allows that, and so is a column that an earlier release lacked."""
    header, *rows = read_cells(source)
    if not rows:
        return []
    cells = dict(zip(map(unguarded, header), zip(*rows, strict=True), strict=True))
    # Of several kinds, the table's is the one that has most of its columns.
    kinds: Sequence[Any] = get_args(kind) or [kind]
    row_type = max(kinds, key=lambda option: sum(_name(item) in cells for item in fields(option)))
    hints, declared = get_type_hints(row_type), fields(row_type)
    values = zip(*(_values(item, hints[item.name], cells, len(rows)) for item in declared), strict=True)
    names = [item.name for item in declared]
    if any(item.kw_only for item in declared):
        return [row_type(**dict(zip(names, row, strict=True))) for row in values]
    return list(starmap(row_type, values))


def _values(item: Field[Any], hint: Any, cells: Mapping[str, Sequence[str]], n_rows: int) -> Iterable[object]:
    if get_origin(hint) is dict:
        prefix = item.metadata["prefix"]
        own = {name.removeprefix(prefix): column for name, column in cells.items() if name.startswith(prefix)}
        return ({key: number(column[row]) for key, column in own.items()} for row in range(n_rows))
    kind = without_none(hint)

    def parsed(cell: str) -> object:
        if cell == "n/a" and kind is not hint:
            return None
        return number(cell) if kind is float else kind(unguarded(cell))

    return map(parsed if kind is float else cache(parsed), cells.get(_name(item), ["n/a"] * n_rows))
