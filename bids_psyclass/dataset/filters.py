"""`--bids-filter-file`: the entities that a recording must have."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.sidecars import lookup, plain_label, read_json
from bids_psyclass.errors import UsageError, listing, suggestion

#: By entity, the labels that pass. None stands for a name without the entity, and * for any label.
Filters = dict[str, list[str | None]]

_LONG_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "recording": "recording",
    "task": "task",
    "run": "run",
    "description": "desc",
}
_ENTITIES = _LONG_NAMES | {short: short for short in _LONG_NAMES.values()}
#: Other apps' filter files name these too. They are the same for every EEG recording.
_IGNORED = ("datatype", "suffix", "extension")


def read_filters(path: Path) -> Filters:
    """Read a filter file: a query under the key `eeg`, as other BIDS Apps take it, or a bare one."""
    content = read_json(path)
    if not content:
        raise UsageError(f'{path.name} is empty. Write it as {{"eeg": {{"run": 1}}}}.')
    query = lookup(content, "eeg")
    if query is None and any(isinstance(value, dict) for value in content.values()):
        raise UsageError(
            f'{path.name} has no query for eeg (found: {listing(content)}). Write it as {{"eeg": {{"run": 1}}}}.'
        )
    return check_filters(content if query is None else query, path.name)


def check_filters(query: Any, source: str) -> Filters:
    if not isinstance(query, Mapping):
        raise UsageError(f'{source}: the query must be an object such as {{"run": 1}}, not {query!r:.200}.')
    filters: Filters = {}
    for key, value in query.items():
        name = key.strip().lower()
        if name in _IGNORED:
            continue
        if name not in _ENTITIES:
            raise UsageError(
                f"{source}: there is no entity {key}.{suggestion(name, _ENTITIES)} Use {listing(_LONG_NAMES)}."
            )
        # TOML has no null, so a config file says false.
        labels = [None if label is False else label for label in (value if isinstance(value, list) else [value])]
        labels = [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]
        if not all(label is None or isinstance(label, str | int) for label in labels):
            raise UsageError(f"{source}: {key} must be a label, null or a list of them, not {value!r:.200}.")
        entity = _ENTITIES[name]
        filters[entity] = [None if label is None else str(label).strip().removeprefix(f"{entity}-") for label in labels]
    return filters


def passes(entities: Mapping[str, str], filters: Filters) -> bool:
    def plain(entity: str, label: str | None) -> str | None:
        return label and plain_label(entity, label)

    return all(
        (entity in entities and "*" in labels)
        or plain(entity, entities.get(entity)) in [plain(entity, label) for label in labels]
        for entity, labels in filters.items()
    )
