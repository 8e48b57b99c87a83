"""Checks that stored JSON has the shape of the dataclass that is to be made from it."""

from dataclasses import MISSING, fields
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from bids_psyclass.records import json_key


def has_shape(hint: Any, content: Any) -> bool:
    """Tell whether JSON content fits a type. Keys that the type does not declare are ignored."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is UnionType:
        return any(has_shape(part, content) for part in arguments)
    if origin is dict:
        return isinstance(content, dict) and all(has_shape(arguments[1], item) for item in content.values())
    if origin in (list, tuple):
        return isinstance(content, list) and all(has_shape(arguments[0], item) for item in content)
    if hasattr(hint, "__dataclass_fields__"):
        return isinstance(content, dict) and all(
            has_shape(inner, content[key]) if key in content else optional for key, inner, optional in _declared(hint)
        )
    if hint in (int, float, bool):
        return isinstance(content, int | float)
    return isinstance(content, hint) if hint in (str, NoneType) else True


@cache
def _declared(kind: Any) -> list[tuple[str, Any, bool]]:
    """List each field's key, its type, and whether it has a default."""
    hints = get_type_hints(kind)
    return [
        (json_key(kind, item.name), hints[item.name], not (item.default is item.default_factory is MISSING))
        for item in fields(kind)
    ]
