"""A protocol: the scientific settings of an analysis, with their checksum and their config file."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

from bids_psyclass.settings.options import OPTIONS, Cleaning, Evaluation, Execution, Measures, Training
from bids_psyclass.settings.resolve import can_be_unset
from bids_psyclass.settings.writing import as_key, as_toml
from bids_psyclass.version import CONFIG_VERSION, __version__

#: By name, the scientific settings as JSON values, without any path.
Protocol = Mapping[str, Any]

#: What a dataset calls things, and where its files are. Each site has its own.
LOCAL = (
    *("label_column", "label_map", "site_column", "person_column", "eyes_closed_events", "eyes_open_events"),
    *("participant_label", "labels", "review", "pool"),
)
#: The filter file is read into `filters`.
_NOT_SCIENTIFIC = {*LOCAL, "device", "bids_filter_file", *(item.name for item in fields(Execution))}
#: A setting is scientific unless it is known not to be.
SCIENTIFIC = tuple(name for name in OPTIONS if name not in _NOT_SCIENTIFIC)
#: These hold no id, date or value of a participant's column.
_PUBLIC = {item.name for group in (Cleaning, Measures, Training, Evaluation) for item in fields(group)}
_PUBLIC |= {"eyes", "harmonize", "min_duration", "max_rejected", "target", "label_entity", "fine_tune"}
HASHED = "sha256:"
FIRST_LINE = "# Protocol"


def shared(protocol: Protocol) -> dict[str, Any]:
    """Replace each value that may hold an id or a date by its hash, so that it can be compared but not read."""
    # The options of a user's own model may hold anything.
    public = _PUBLIC - {"models"} if any(":" in name for name in protocol.get("model", ())) else _PUBLIC
    return {
        name: value
        if name in public or not _is_set(value) or str(value).startswith(HASHED)
        else HASHED + _sha256(value)
        for name, value in protocol.items()
    }


def checksum_of(protocol: Protocol) -> str:
    """Compute the SHA-256 checksum. What is unset is left out, so that a later release's new switch changes none."""
    return _sha256({name: value for name, value in shared(protocol).items() if _is_set(value)})


def deviations(site: Protocol, protocol: Protocol) -> dict[str, Any]:
    """Pick those of a site's settings that differ from the protocol's, as they may be shared."""
    wanted = shared(protocol)
    return {
        name: value
        for name, value in shared(site).items()
        if value != wanted.get(name) and (_is_set(value) or _is_set(wanted.get(name)))
    }


def _is_set(value: object) -> bool:
    return value is not False and value not in (None, [], {})


def _sha256(value: object) -> str:
    # 1 and 1.0 are one number.
    plain = json.loads(json.dumps(value), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def config_text(protocol: Protocol, here: Mapping[str, Any]) -> str:
    """Write the config file. `here` has the local settings, and the paths that the protocol's settings stand for."""
    values = {**protocol, **here}
    grid = values.pop("grid", None)
    if grid and values["robustness"]:
        del values["robustness"]
        table = ["", "[robustness]", *_lines(grid)]
    else:
        table = list(_lines({"grid": grid})) if grid else []
    lines = [
        f"{FIRST_LINE} of an analysis with bids_psyclass {__version__}. Run it with --config.",
        f"# SHA-256 of its scientific settings, as they were written: {checksum_of(protocol)}",
        f"format_version = {CONFIG_VERSION}",
        "",
        "# Local settings, which each site may change. Paths are relative to this file.",
        *_lines({name: value for name, value in values.items() if name not in SCIENTIFIC}),
        "",
        "# Scientific settings",
        *_lines({name: value for name, value in values.items() if name in SCIENTIFIC}),
    ]
    return "\n".join([*lines, *table, ""])


def _lines(values: Mapping[str, Any]) -> Iterator[str]:
    for name, value in values.items():
        if value is None and not can_be_unset(name):
            yield f"# {name} is not set."
        elif name == "models" and value:
            yield from (f"models.{as_key(model)} = {as_toml(table, exact=True)}" for model, table in value.items())
        else:
            yield f"{name} = {as_toml(value, exact=True)}"
