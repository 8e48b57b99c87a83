"""Read a REDCap export, which has a row for each event and repeat, and each value in only some of them."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bids_psyclass.dataset.labels.values import Values, differ
from bids_psyclass.dataset.participants import (
    ID,
    LASTING_COLUMNS,
    SESSION,
    SESSION_COLUMNS,
    recorded_sessions,
    session_key,
)
from bids_psyclass.dataset.tables import Table, column_key
from bids_psyclass.errors import counted, listing

#: Each as the raw export and the export with labels name it.
_EVENT = ("redcap_event_name", "Event Name")
_INSTRUMENT = ("redcap_repeat_instrument", "Repeat Instrument")
_INSTANCE = ("redcap_repeat_instance", "Repeat Instance")
REDCAP_COLUMNS = (*_EVENT, *_INSTRUMENT, *_INSTANCE)
_LASTING = (*LASTING_COLUMNS, "dx", "site")
_ARM = re.compile(r"(?i)_arm_\d+[a-z]?$|\s*\(arm \d+.*\)$")
_LATER = re.compile(r"(?i)(\b|_)(post|follow|after|fu(\b|_|\d))")
_NUMBERED = re.compile(r"(?:visit|session|timepoint|eeg|v|t)(\d+)")
#: An event and its session.
Visit = tuple[str, str | None]


@dataclass(frozen=True)
class _Value:
    text: str
    place: str  #: the event and the repeat
    session: str | None
    event: str
    is_first: bool  #: whether it was entered at the first event


def ids_of_records(table: Table) -> Table:
    """Give each row its record's id, which may be a field that only one row has. The first column names the record."""
    record, ids = table.columns[0], defaultdict[str | None, set[str]](set)
    for row in table.rows:
        ids[row[record]] |= {str(row[ID])} if row[ID] and row[record] else set()
    return replace(table, rows=tuple(row | {ID: row[ID] or _only(ids[row[record]])} for row in table.rows))


def add_redcap(collected: Values, table: Table, root: Path) -> None:
    """Add the lasting values of an export whose ids are matched, and those of its sessions."""
    ids, events = list(map(str, table.column(ID))), [event or "" for event in table.column(*_EVENT)]
    recorded = {participant: recorded_sessions(root, participant) for participant in set(ids)}
    ties = _ties(list(dict.fromkeys(filter(None, events))), set[str]().union(*recorded.values()))
    stated = table.column(*SESSION_COLUMNS)
    # A session that is stated in one row of an event holds for the event's other rows.
    of_event = defaultdict[tuple[str, str], set[str]](set)
    for participant, event, session in zip(ids, events, stated, strict=True):
        of_event[participant, event] |= {session_key(session)} if session else set()
    sessions = [
        session_key(session) if session else _only(of_event[participant, event]) if any(stated) else ties.get(event)
        for participant, event, session in zip(ids, events, stated, strict=True)
    ]
    parts = zip(events, table.column(*_INSTRUMENT), table.column(*_INSTANCE), strict=True)
    places = [" ".join(filter(None, names)) or "the first row" for names in parts]
    visits = list(zip(events, sessions, strict=True))
    first = _first_visits(ids, visits)
    own = {ID, *map(table.find, (*REDCAP_COLUMNS, *SESSION_COLUMNS))}
    for column in (name for name in table.columns if name not in own):
        values = defaultdict[str, list[_Value]](list)
        for participant, text, place, (event, session) in zip(ids, table.column(column), places, visits, strict=True):
            values[participant] += [_Value(text, place, session, event, (event, session) in first)] if text else []
        _add_column(collected, table.name, column, values, recorded)
    untied = {event for event, session in zip(events, sessions, strict=True) if event and session is None}
    if untied and any(sessions):
        collected.notes.append(
            f"These events of {table.name} are tied to no session, so only their lasting values are used: "
            f"{listing(sorted(untied), 6)}."
        )
    tied = listing((f"{event} is session {session}" for event, session in ties.items()), 6)
    sessions_note = f" Of its events, {tied}." if tied and not any(stated) else ""
    collected.notes.append(
        f"{table.name} is read as a REDCap export of {counted(len(recorded), 'participant')}. A value that is filled "
        f"in only at the first event holds for the participant.{sessions_note}"
    )


def _first_visits(ids: Sequence[str], visits: Sequence[Visit]) -> set[Visit]:
    """Find the first event of each arm. It follows no other in anyone's rows, and is not named as a later one."""
    starts: dict[str, Visit] = {}
    later = {visit for who, visit in zip(ids, visits, strict=True) if starts.setdefault(who, visit) != visit}
    return {visit for visit in starts.values() if visit not in later and not _LATER.search(visit[0])}


def _only(sessions: Collection[str]) -> str | None:
    return next(iter(sessions)) if len(sessions) == 1 else None


def _ties(events: Sequence[str], sessions: set[str]) -> dict[str, str]:
    """Tie events to the sessions of the same name, or by number if the events are numbered just as the sessions are."""
    keys = {event: session_key(_ARM.sub("", event)) for event in events}
    numbers = {event: match[1] for event, key in keys.items() if (match := _NUMBERED.fullmatch(key))}
    if len(numbers) == len(keys) and set(numbers.values()) == sessions and len(set(keys.values())) == len(sessions):
        return numbers
    return {event: key for event, key in keys.items() if key in sessions}


def _add_column(
    collected: Values,
    source: str,
    column: str,
    values: Mapping[str, Sequence[_Value]],
    recorded: Mapping[str, set[str]],
) -> None:
    collected.declare(column)
    if _is_lasting(column, values.values(), any(recorded.values())):
        for participant, found in values.items():
            for value in found[:1]:
                collected.add(participant, "", column, value.text, source)
        return
    for participant, found in values.items():
        tied = defaultdict(list)
        for value in found:
            tied[value.session].append(value)
        untied = tied.pop(None, [])
        has_all = bool(recorded[participant]) and recorded[participant] <= tied.keys()
        for group in (*tied.values(), found if untied and not has_all else []):
            if differ(value.text for value in group):
                shown = listing((f"{value.text} in {value.place}" for value in group), 6)
                collected.refuse(
                    column,
                    f"{source}: {participant} has several values of {column} that cannot be tied to sessions "
                    f"({shown}). Keep one of them, or add a column {SESSION} that names each row's session.",
                )
        if not has_all and column_key(column) not in _LASTING and untied and not any(value.is_first for value in found):
            collected.refuse(
                column,
                f"{source}: {participant} has {column} only at a later event that cannot be tied to a session "
                f"({untied[0].text} in {untied[0].place}). Export one event for that field, or add a column {SESSION} "
                "that names each row's session.",
            )
        for session, group in tied.items():
            collected.add(participant, str(session), column, group[0].text, source)
        if untied and column_key(column) in _LASTING and not has_all:
            collected.add(participant, "", column, untied[0].text, source)


def _is_lasting(column: str, values: Collection[Sequence[_Value]], has_sessions: bool) -> bool:
    """Tell whether each participant has one value, which holds for all their recordings.

    That is so for a column such as sex, for values of the first event unless a gap means that one session's
    measurement is missing, and for the values of a single event if the dataset has no sessions.
    """
    if any(differ(value.text for value in found) for found in values):
        return False
    if column_key(column) in _LASTING:
        return True
    if not has_sessions and len({_ARM.sub("", value.event) for found in values for value in found}) < 2:
        return True
    patterns = {frozenset(value.session for value in found if value.session) for found in values} - {frozenset()}
    return len(patterns) < 2 and all(any(value.is_first for value in found) for found in values if found)
