"""The kinds of value a setting can take, and how a setting is declared."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeVar, cast

T = TypeVar("T")


@dataclass(frozen=True)
class Kind:
    """Turns typed text or a config value into a setting's value, or raises ValueError with what is expected."""

    name: str
    convert: Callable[[Any], Any]
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Declaration:
    """All that is said about a setting besides its name and default."""

    kind: Kind
    help: str
    metavar: str
    many: bool
    aliases: tuple[str, ...]


def option(
    default: T, kind: Kind, help: str, metavar: str = "", *, many: bool = False, aliases: tuple[str, ...] = ()
) -> T:
    """Declare a setting as a dataclass field."""
    metadata = {"declaration": Declaration(kind, help, metavar, many, aliases)}
    if isinstance(default, dict):
        return cast(T, field(default_factory=default.copy, metadata=metadata))
    return field(default=default, metadata=metadata)


def _as_number(value: object) -> float:
    """Parse a finite number; anything else gives NaN, which fails every range check."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return math.nan
    try:
        parsed = float(value)
    except ValueError:
        return math.nan
    return parsed if math.isfinite(parsed) else math.nan


def number(low: float, high: float = math.inf, words: tuple[str, ...] = ()) -> Kind:
    """Accept a number in a closed range, or one of some words."""

    def convert(value: object) -> float | str:
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        if not low <= _as_number(value) <= high:
            raise ValueError(" or ".join([*words, f"a number {_range(low, high)}"]))
        return _as_number(value)

    return Kind("text" if words else "number", convert)


def integer(low: int, high: float = math.inf) -> Kind:
    """Accept a whole number in a closed range."""

    def convert(value: object) -> int:
        parsed = _as_number(value)
        if not (low <= parsed <= high and parsed.is_integer()):
            raise ValueError(f"a whole number {_range(low, high)}")
        return int(parsed)

    return Kind("integer", convert)


def _range(low: float, high: float) -> str:
    return f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"


def choice(*choices: str) -> Kind:
    """Accept one of some words, in any letter case."""

    def convert(value: object) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            raise ValueError("one of " + ", ".join(choices))
        return word

    return Kind("text", convert, choices)


def matching(pattern: str, expected: str, prefix: str = "") -> Kind:
    """Accept text that matches a pattern. A BIDS prefix such as `sub-` is dropped."""

    def convert(value: object) -> str:
        text = _text(value).removeprefix(prefix)
        if not re.fullmatch(pattern, text):
            raise ValueError(expected)
        return text

    return Kind("text", convert)


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Real) or not str(value).strip():
        raise ValueError("some text")
    return str(value).strip()


def _path(value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("a path")
    return os.fspath(value)


def _switch(value: object) -> bool:
    if str(value).strip().lower() not in ("true", "false"):
        raise ValueError("true or false")
    return str(value).strip().lower() == "true"


def _bands(value: object) -> dict[str, tuple[float, float]]:
    expected = ValueError("a table such as alpha = [8, 13], with names of letters and digits and bands 1 Hz or wider")
    if not isinstance(value, Mapping) or not value:
        raise expected
    bands = {}
    for name, edges in value.items():
        if not re.fullmatch("[A-Za-z0-9]+", str(name)) or not isinstance(edges, list | tuple) or len(edges) != 2:
            raise expected
        low, high = map(_as_number, edges)
        if not 0 <= low <= high - 1:
            raise expected
        bands[name] = (low, high)
    return dict(sorted(bands.items(), key=lambda item: item[1]))


def _tables(value: object) -> dict[str, dict[str, object]]:
    if not isinstance(value, Mapping) or not all(isinstance(table, Mapping) for table in value.values()):
        raise ValueError("one table per model, such as [models.forest]")
    return {name: dict(table) for name, table in value.items()}


def _table(value: object) -> dict[str, object]:
    if not isinstance(value, Mapping):
        raise ValueError("a table, under a heading in square brackets")
    return dict(value)


TEXT = Kind("text", _text)
PATH = Kind("path", _path)
SWITCH = Kind("switch", _switch)
BANDS = Kind("table", _bands)
TABLE = Kind("table", _table)
TABLES = Kind("table", _tables)
