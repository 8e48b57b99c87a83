"""A session, task, filter or event value that the user typed must exist somewhere in the data.

The whole dataset counts, so that a cluster's job for one participant passes whenever the job for all would.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from bids_psyclass.cohort.rules import parse_where, require_fitting, unchosen
from bids_psyclass.dataset.filters import passes
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.sessions import by_recording
from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.errors import NoMatchError, NotFetchedError, PsyclassError, UsageError, listing, suggestion
from bids_psyclass.pipeline.run import Run

log = logging.getLogger(__name__)


def require_typed_entities(run: Run, typed: Collection[str]) -> None:
    """Refuse labels that no recording has. `typed` names the options given now, not adopted from an earlier run."""
    selection = run.settings.selection
    ids = run.dataset.people(selection.participant_label)
    wanted = [("--session-label", "ses", label) for label in selection.session_label]
    wanted += [("--task", "task", label) for label in selection.task if "task" in typed]
    if {"bids_filter_file", "filters"} & set(typed):
        filtered = [(key, label) for key, labels in selection.filters.items() for label in labels if label]
        wanted += [("the filter", key, label) for key, label in filtered]
    local = (file.entities | ({"ses": file.session} if file.session else {}) for file in run.dataset.everything(ids))
    _require_entities(wanted, chain(local, _pooled_entities(run)))


def require_typed_events(run: Run, typed: Collection[str], chosen: Sequence[RecordingFile]) -> None:
    """Refuse event values that no recording of the chosen tasks has."""
    eyes, tasks, paths = run.settings.eyes, {file.task for file in chosen}, {file.path for file in chosen}
    values = {
        "--eyes-closed-events": eyes.eyes_closed_events if "eyes_closed_events" in typed else (),
        "--eyes-open-events": eyes.eyes_open_events if "eyes_open_events" in typed else (),
    }
    if any(values.values()):
        others = (file for file in run.dataset.everything() if file.task in tasks and file.path not in paths)
        _require_events(values, chain(chosen, others))


def chosen_by_rules(run: Run, files: Sequence[RecordingFile]) -> list[RecordingFile]:
    """Keep the files that fit `--where`. With pooled sites, the group level checks that its rules fit someone."""
    selection = run.settings.selection
    if not selection.where:
        return list(files)
    everyone = replace(selection, participant_label=())
    known = run.dataset.select(everyone, selection.filters, run.settings.eyes.eyes) if everyone != selection else []
    table = by_recording(run.participants, dict.fromkeys(file.stem for file in (*known, *files)))
    if not run.settings.sites.pool:
        require_fitting(list(map(parse_where, selection.where)), [table])
    others = unchosen(selection.where, table)
    return [file for file in files if file.stem not in others]


def _pooled_entities(run: Run) -> Iterator[dict[str, str]]:
    for folder in run.settings.sites.pool:
        yield from (entities(names.name("eeg")) for names in find_derivatives(Path(folder)))


def _require_entities(wanted: list[tuple[str, str, str]], recordings: Iterable[Mapping[str, str]]) -> None:
    if not wanted:
        return
    found = defaultdict(set)
    for labels in recordings:
        if not (wanted := [item for item in wanted if not passes(labels, {item[1]: [item[2]]})]):
            return
        for key, label in labels.items():
            found[key].add(label)
    for flag, key, label in wanted:
        entity = {"ses": "session", "sub": "subject", "acq": "acquisition"}.get(key, key)
        raise NoMatchError(
            f"No recording has the {entity} {label} (found: {listing(sorted(found[key])) or 'none'})."
            f"{suggestion(label, found[key])} Correct {flag}."
        )


def _require_events(values: Mapping[str, Collection[str]], files: Iterable[RecordingFile]) -> None:
    # Imported here so that a run without event values never loads the readers in this process.
    from bids_psyclass.dataset.events.table import plain_value
    from bids_psyclass.dataset.formats import open_signal_file
    from bids_psyclass.dataset.recordings import event_values

    wanted: dict[str, tuple[str, str]] = {}
    for flag, value in ((flag, value) for flag, typed in values.items() for value in typed):
        if wanted.setdefault(plain_value(value), (flag, value))[0] != flag:
            raise UsageError(f"The event value {value} is given for both closed and open eyes. Give it for one.")
    found, unfetched = set[str](), False
    for file in files:
        try:
            found |= event_values(file, None)
            if wanted.keys() - set(map(plain_value, found)):
                found |= event_values(file, open_signal_file(file.path, file.parts))
        except (PsyclassError, OSError) as error:
            unfetched |= isinstance(error, NotFetchedError)
        if not (wanted := {key: item for key, item in wanted.items() if key not in set(map(plain_value, found))}):
            return
    flag, value = next(iter(wanted.values()))
    existing = listing(sorted(found), 30) or "no events"
    message = f"{flag} names {value}, which no recording of the task has (found: {existing})."
    if not unfetched:
        raise NoMatchError(f"{message} Correct it.")
    log.warning("%s It may be in the files that are not fetched.", message)
