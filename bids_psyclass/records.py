"""Dataclasses as JSON and back, so that what is stored is declared once and checked by mypy."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

T = TypeVar("T")


class CamelCase:
    """A record whose keys are spelled as BIDS spells them: `positive_class` is stored as `PositiveClass`."""


def json_key(kind: type, name: str) -> str:
    return name.title().replace("_", "") if issubclass(kind, CamelCase) else name.removesuffix("_")


def to_json(value: Any) -> Any:
    if is_dataclass(value):
        return {json_key(type(value), item.name): to_json(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, Mapping):
        return {key: to_json(item) for key, item in value.items()}
    return list(map(to_json, value)) if isinstance(value, list | tuple) else value


def from_json(kind: type[T], content: Any) -> T:
    """Build a dataclass from JSON. A field that an earlier release did not store gets its default."""
    return _read(kind, content)


def without_none(hint: Any) -> Any:
    """Reduce the hint `X

    None` to `X`.
    """
    return next(part for part in get_args(hint) if part is not NoneType) if get_origin(hint) is UnionType else hint


def _read(hint: Any, content: Any) -> Any:
    kind = without_none(hint)
    if content is None:
        return None
    if isinstance(kind, type) and is_dataclass(kind):
        keys = {item.name: json_key(kind, item.name) for item in fields(kind)}
        hints = get_type_hints(kind)
        return kind(**{name: _read(hints[name], content[key]) for name, key in keys.items() if key in content})
    if get_origin(kind) is dict:
        return {key: _read(get_args(kind)[1], item) for key, item in content.items()}
    if get_origin(kind) in (list, tuple):
        return get_origin(kind)(_read(get_args(kind)[0], item) for item in content)
    return content
