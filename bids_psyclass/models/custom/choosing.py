"""Give each custom model among the options a plain name, and find its code."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_psyclass.errors import UsageError
from bids_psyclass.models.custom.code import ENCODER, NETWORK, Code, checksum
from bids_psyclass.models.registry import MODELS, given_options, names_code, spelled
from bids_psyclass.settings.resolve import gather

#: A platform sets this variable, so that its users can run no code there.
NO_CODE = "BIDS_PSYCLASS_NO_OWN_MODELS"


def gather_with_code(options: Mapping[str, object], allowed: bool = True) -> tuple[dict[str, Any], dict[str, Code]]:
    """Gather the settings, in which each custom model has a plain name, and return their code by those names.

    Only these options and their config file can name code. Nothing that was stored passes through here.
    """
    asked = options.get("model")
    items = list(asked) if isinstance(asked, list | tuple | set) else [asked]
    objects = {f":{place}": item for place, item in enumerate(items) if _is_object(item)}
    if objects:
        options = {**options, "model": [f":{place}" if _is_object(item) else item for place, item in enumerate(items)]}
    given, code, names = gather(options), dict[str, Code](), {}
    for text in filter(names_code, given.get("model", ())):
        if not allowed or os.environ.get(NO_CODE):
            raise UsageError(f"This platform runs no code of its users, as {text} would be. Choose a built-in model.")
        found = Code.of(objects[text]) if text in objects else Code.named(text)
        names[text] = _free_name(found.name, code)
        code[names[text]] = found
    if names:
        given["model"] = tuple(names.get(text, text) for text in given["model"])
    if names and "models" in given:
        by_source = {model.source: name for name, model in code.items()}
        given["models"] = {by_source.get(Path(key).name, key): table for key, table in given["models"].items()}
    for name, found in code.items():
        if found.kind == NETWORK and _wants_probe(given_options(given.get("models", {}), name)):
            code[name] = replace(found, kind=ENCODER)
    return given, code


def _wants_probe(table: Mapping[str, object]) -> bool:
    return any(spelled(key) == "linear-probe" and value is True for key, value in table.items())


def _is_object(item: object) -> bool:
    return callable(item) or hasattr(item, "fit")


def _free_name(name: str, taken: Mapping[str, Code]) -> str:
    used = {*MODELS, "all", *map(spelled, taken)}
    choices = (name, f"own-{name}", *(f"own-{name}-{number}" for number in range(2, len(used) + 2)))
    return next(choice for choice in choices if spelled(choice) not in used)


def code_digests(code: Mapping[str, Code], tables: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Hash what custom models' results depend on besides the settings: their code and their starting weights."""
    weights = [checksum(str(table.get("weights", ""))) for table in tables.values() if code]
    return [*(model.digest for model in code.values()), *filter(None, weights)]
