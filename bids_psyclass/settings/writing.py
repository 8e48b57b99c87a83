"""Settings as the lines of a config file."""

import json
import re
from collections.abc import Mapping
from typing import Any


def as_config(settings: Mapping[str, Any]) -> str:
    """Write settings on one line, for a sentence or a table's cell."""
    return "; ".join(f"{name} = {as_toml(value)}" for name, value in settings.items())


def as_toml(value: object, exact: bool = False) -> str:
    """Write a value, and None as false. Unless it must be `exact`, 1.0 is written as 1."""
    if isinstance(value, Mapping):
        items = (f"{as_key(name)} = {as_toml(item, exact)}" for name, item in value.items() if item is not None)
        return f"{{{', '.join(items)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(as_toml(item, exact) for item in value)}]"
    if isinstance(value, float):
        return repr(int(value) if value.is_integer() and not exact else float(value))
    return json.dumps(False if value is None else value, ensure_ascii=False)


def as_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else as_toml(name)
