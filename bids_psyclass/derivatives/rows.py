"""Tables whose rows are dataclasses: each field is a column, declared with its description."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, field, fields
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.storage import number, read_rows, table_bytes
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


def _cells(row: Any) -> list[object]:
    values = ((item, getattr(row, item.name)) for item in fields(row))
    return [cell for item, value in values for cell in (value.values() if "prefix" in item.metadata else [value])]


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
    return table_bytes(list(descriptions(rows[0])), map(_cells, rows))


def sidecar(described: Mapping[str, str], **more: object) -> dict[str, Any]:
    about = {name: {"Description": text} for name, text in described.items()}
    return {**about, **more, "Software": SOFTWARE, "FormatVersion": FORMAT_VERSION}


def read_typed(kind: type[Row], source: Path | bytes) -> list[Row]:
    """Read a table. `n/a` is None where the field allows that, and so is a column that an earlier release lacked."""
    rows = read_rows(source)
    # Of several kinds, the table's is the one that has most of its columns.
    kinds: Sequence[Any] = get_args(kind) or [kind]
    row_type = max(kinds, key=lambda option: sum(_name(item) in row for item in fields(option) for row in rows[:1]))
    hints, declared = get_type_hints(row_type), fields(row_type)
    return [row_type(**{item.name: _value(item, hints[item.name], row) for item in declared}) for row in rows]


def _value(item: Field[Any], hint: Any, row: Mapping[str, str]) -> object:
    if get_origin(hint) is dict:
        prefix = item.metadata["prefix"]
        return {name.removeprefix(prefix): number(cell) for name, cell in row.items() if name.startswith(prefix)}
    cell, kind = row.get(_name(item), "n/a"), without_none(hint)
    if cell == "n/a" and kind is not hint:
        return None
    return number(cell) if kind is float else kind(cell)
