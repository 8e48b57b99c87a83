"""Read events.tsv, and join it with the events inside the signal file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.events.marks import CLOSED, OPEN, meanings_of, stated_eye_state
from bids_psyclass.dataset.formats.contents import Clock, Event, SignalFile
from bids_psyclass.dataset.sidecars import levels_of
from bids_psyclass.dataset.tables import column_key, read_table, to_number, without_grouping
from bids_psyclass.errors import counted
from bids_psyclass.textfiles import undecoded

_LABEL_COLUMNS = ("trial_type", "value", "event_type", "type", "description", "label", "event_code")
_CHANNEL_COLUMNS = ("channel", "channels", "ch_name", "ch_names", "channel_name", "electrode")
_ANSWERS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
#: Of such columns only the words count, since their numbers may be anything.
_WORDED_COLUMN = re.compile(r"eye|condition|state|marker|annotation|comment|note|event|text|name|trigger|block|phase")


def plain_value(value: str) -> str:
    """Normalise an event's value, so that `1` equals `1.0`, and `Stimulus/S  1` equals `S1`."""
    text = re.sub(r"^[a-z ]+/(?=.)|\s", "", value.casefold())
    number = to_number(text)
    return f"{number:.15g}" if number is not None else text


def read_events(path: Path, sidecar: Mapping[str, Any]) -> tuple[list[Event], list[str]]:
    """Read an events.tsv, worded by the sidecar's `Levels`, with a note on any rows that cannot be read."""
    table = read_table(path, ["onset"], forgiving=True)
    coded = [column for column in map(table.find, _LABEL_COLUMNS) if column]
    worded = [column for column in table.columns if column not in coded and _WORDED_COLUMN.search(column_key(column))]
    levels = {column: _plain_levels(sidecar, column) for column in table.columns}
    switches = {
        column: state for column in table.columns if "eye" in column.lower() and (state := stated_eye_state(column))
    }
    events, n_unread = [], table.n_dropped
    cells = zip(
        table.rows,
        without_grouping(table.column("onset")),
        without_grouping(table.column("duration")),
        table.column(*_CHANNEL_COLUMNS),
        strict=True,
    )
    for row, onset, duration, channels in cells:
        if (onset_s := _seconds(onset)) is None:
            n_unread += 1
            continue
        n_unread += duration is not None and _seconds(duration) is None
        labels = [label for column in coded if (label := row[column])]
        labels += [label for column in worded if (label := row[column]) and to_number(label) is None]
        for column, state in switches.items():
            if (answer := _ANSWERS.get(plain_value(row[column] or ""))) is not None:
                labels.append(f"eyes {CLOSED if answer == (state == CLOSED) else OPEN}")
        meanings = [words.get(plain_value(row[column] or "")) for column, words in levels.items() if words]
        named = re.findall(r"[^,;|\[\]'\"]+", channels or "")
        affected = tuple(
            name.strip()
            for name in named
            if name.strip().lower() not in ("", "0", "-1", "all", "eeg", "global", "none")
        )
        duration_s = max(_seconds(duration) or 0, 0)
        events.append(Event(onset_s, duration_s, tuple(labels), affected, tuple(filter(None, meanings))))
    note = f"events.tsv has times that cannot be read ({counted(n_unread, 'row')}). They are ignored."
    notes = [note] if n_unread else []
    if encoding := undecoded(label for event in events for label in event.labels):
        notes.append(
            f"events.tsv is not UTF-8 (perhaps {encoding}), so some events are not understood. Save it as UTF-8."
        )
    return events, notes


def _seconds(text: str | None) -> float | None:
    return to_number(text and text.removesuffix("s"))


def _plain_levels(sidecar: Mapping[str, Any], column: str) -> dict[str, str]:
    """Read a column's `Levels` with normalised keys. MATLAB puts an x before a key that is a number."""
    return {plain_value(re.sub(r"^x(?=\d+$)", "", key)): text for key, text in levels_of(sidecar, column).items()}


def join_events(
    listed: Sequence[Event], sidecar: Mapping[str, Any], signals: SignalFile
) -> tuple[list[Event], list[Event], list[str]]:
    """Return the table's events in stored time, the file's events worded by the sidecar, and notes on guesses."""
    listed, notes = _in_stored_time(listed, signals, signals.clock) if signals.clock else (list(listed), [])
    levels = _plain_levels(sidecar, "trial_type") | _plain_levels(sidecar, "value")
    embedded = [
        replace(event, meanings=tuple(filter(None, (levels.get(plain_value(label)) for label in event.labels))))
        for event in signals.events
    ]
    late = [event for event in listed if event.onset_s > signals.duration_s + 1]
    if len(late) >= len(listed) / 2 and any(map(_matters, late)):
        notes.append(
            f"events.tsv has events past the end of the signal ({len(late)} of {len(listed)}), which are ignored. "
            "Its onsets may not be in seconds, or the recording was cut after it was written."
        )
    return listed, embedded, notes


def _matters(event: Event) -> bool:
    return any(map(meanings_of, (*event.labels, *event.meanings)))


def _in_stored_time(listed: Sequence[Event], signals: SignalFile, clock: Clock) -> tuple[list[Event], list[str]]:
    """Convert a paused file's listed events to stored time, if they are in clock time.

    BIDS counts stored time, but converters copy a paused file's annotations by the clock.
    """
    moved = []
    for event in listed:
        start, stop = clock.stored(event.onset_s), clock.stored(event.onset_s + event.duration_s)
        moved.append(replace(event, onset_s=start, duration_s=stop - start))
    differing = [(old, new) for old, new in zip(listed, moved, strict=True) if abs(old.onset_s - new.onset_s) > 0.05]
    known = {(plain_value(label), round(event.onset_s, 1)) for event in signals.events for label in event.labels}

    def repeats(event: Event) -> bool:
        return any((plain_value(label), round(event.onset_s, 1)) in known for label in event.labels)

    as_stored, by_clock = (sum(repeats(pair[side]) for pair in differing) for side in (0, 1))
    if by_clock > as_stored:
        return moved, []
    if as_stored or not differing:
        return list(listed), []
    if max(event.onset_s for event in listed) > signals.duration_s >= max(event.onset_s for event in moved):
        return moved, ["The file has pauses, and events.tsv runs past its end, so its onsets are read as clock time."]
    return list(listed), ["The file has pauses. The onsets in events.tsv are taken to leave them out, as BIDS says."]
