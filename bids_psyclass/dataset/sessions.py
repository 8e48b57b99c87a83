"""Values that belong to a session, and the table that gives each recording those of its session."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.eye_parts import named_eye_state
from bids_psyclass.dataset.participants import (
    ID,
    SESSION,
    Participants,
    has_sessions,
    read_descriptions,
    read_people_table,
    session_key,
)
from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.dataset.tables import Table, column_key, label_key, read_table, with_thousands
from bids_psyclass.errors import DataError, counted, listing

#: The columns that a recording's name gives, and their entities.
ENTITY_COLUMNS = {"session": "ses", "task": "task", "acq": "acq", "run": "run"}

Row = dict[str, str | None]


def with_sessions(
    participants: Participants, root: Path, folders: Sequence[str], selected: Sequence[str]
) -> Participants:
    """Add the dataset's sessions.tsv, and those of some participants. One that cannot be read gives a note."""
    tables, notes, rows = [], [], list[Row]()
    descriptions, spellings = dict(participants.descriptions), {column_key(ID): ID, column_key(SESSION): SESSION}
    for path in [root / "sessions.tsv", *(root / folder / f"{folder}_sessions.tsv" for folder in selected)]:
        if not path.exists():
            continue
        try:
            if path.parent == root:
                table, guesses = read_people_table(path, folders, root=root)
                if has_sessions(table):
                    tables.append(table)
                notes += guesses
            else:
                rows += _session_rows(path, spellings)
        except DataError as error:
            notes.append(f"{error} Its values are missing meanwhile.")
        descriptions = read_descriptions(path.with_suffix(".json"))[0] | descriptions
    if rows:
        columns = tuple(spellings.values())
        tables.append(Table("sessions.tsv", columns, tuple(dict.fromkeys(columns) | row for row in rows)))
        descriptions = read_descriptions(root / "sessions.json")[0] | descriptions
    return replace(
        participants,
        descriptions=descriptions,
        notes=(*participants.notes, *notes),
        sessions=(*participants.sessions, *tables),
    )


def _session_rows(path: Path, spellings: dict[str, str]) -> list[Row]:
    """Read one participant's sessions.tsv. `spellings` gains its columns, which others may spell otherwise."""
    table = read_table(path, (SESSION, "session", "ses"))
    session, found = str(table.find(SESSION, "session", "ses")), dict[str, Row]()
    names = {name: spellings.setdefault(column_key(name), name) for name in table.columns if name != session}
    for row in (row for row in table.rows if row[session]):
        entry = {names[name]: row[name] for name in names} | {ID: path.parent.name, SESSION: row[session]}
        earlier = found.setdefault(session_key(row[session]), entry)
        if differing := [name for name in names.values() if earlier[name] != entry[name]]:
            raise DataError(
                f"{path.name} has two rows for {row[session]} that differ in {listing(differing)}. Remove one."
            )
    return list(found.values())


def person_of(key: str) -> str:
    """Extract the participant's id from a row's key, which is a recording's stem or the id itself."""
    return key.partition("/")[0]


def entity_of(key: str, column: str) -> str | None:
    """Read a part of a recording's name. `eyes` is the eye state that the name gives, as a class."""
    name = key.rpartition("/")[2] + "_eeg"
    if "/" in key and column == "eyes":
        return (state := named_eye_state(name)) and f"eyes {state}"
    return entities(name).get(ENTITY_COLUMNS[column]) if "/" in key else None


def by_recording(participants: Participants, stems: Iterable[str]) -> Participants:
    """Expand the table to a row for each recording, and one for each participant who has none.

    Where a participant has a column's value for some session, their general value counts for none of the others.
    """
    recorded = defaultdict(list)
    for stem in stems:
        recorded[person_of(stem)].append(stem)
    spellings = {column_key(name): name for name in participants.table.columns}
    values: dict[str, dict[str, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    for table in participants.sessions:
        names = {name: spellings.setdefault(column_key(name), name) for name in table.columns[2:]}
        for row in table.rows:
            for name in names:
                if cell := row[name]:
                    values[str(row[ID])][names[name]][session_key(row[SESSION])] = cell
    named = [name for name in (*ENTITY_COLUMNS, SESSION) if column_key(name) not in spellings]
    session_column = spellings.get(column_key(SESSION), SESSION)
    columns, keys, rows = (*spellings.values(), *named), [], []
    for row in participants.table.rows:
        for key in recorded.get(str(row[ID])) or [str(row[ID])]:
            session = entity_of(key, "session")
            specific = {name: _cell(cells, session) for name, cells in values.get(str(row[ID]), {}).items()}
            specific |= {name: entity_of(key, name) for name in named if name != SESSION}
            if session:
                # This stands over a participant's one row, which cannot say in which session each recording was made.
                specific[session_column] = f"ses-{session}"
            keys.append(key)
            rows.append(dict.fromkeys(columns) | row | specific)
    notes = [
        *participants.notes,
        *(note for source in participants.sessions for note in _on_sessions(source, recorded)),
    ]
    for name in columns:
        if meant := with_thousands([row[name] for row in rows]):
            rows = [row | {name: meant.get(row[name] or "", row[name])} for row in rows]
            notes.append(f"In the column {name}, the comma of {min(meant)} is read as a thousands separator.")
    table = Table(participants.table.name, columns, tuple(rows))
    unused = [name for name in named if name != "task" and not any(table.column(name))]
    kept = table.only([name for name in columns if name not in unused])
    return replace(participants, table=kept, keys=tuple(keys), notes=tuple(dict.fromkeys(notes)))


def _on_sessions(table: Table, recorded: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Yield notes on what a table by session lacks: rows for recorded sessions, and readable times."""
    named: dict[str, dict[str, str | None]] = defaultdict(dict)
    for row in table.rows:
        named[str(row[ID])][session_key(row[SESSION])] = row[SESSION]
    lacking = {
        f"{participant_id} ses-{session}": sessions.values()
        for participant_id, sessions in named.items()
        for stem in recorded.get(participant_id, ())
        if (session := entity_of(stem, "session")) and not {session_key(session), ""} & sessions.keys()
    }
    if lacking:
        others = sorted({str(name) for sessions in lacking.values() for name in sessions})
        yield (
            f"{table.name} has no row for {counted(len(lacking), 'recorded session')} ({listing(lacking, 3)}), so its "
            f"values are missing there. For those participants it names {listing(others, 6)}."
        )
    if odd := [cell for cell in table.column("acq_time") if cell and not written_day(cell)]:
        yield f"The acq_time in {table.name} is ignored ({listing(odd, 2)}). Write it as YYYY-MM-DDThh:mm:ss."


def _cell(by_session: Mapping[str, str], session: str | None) -> str | None:
    """Pick a session's value.

    A row without a session counts for all. What has no session gets the value on which all rows agree.
    """
    if session:
        return by_session.get(session_key(session), by_session.get(""))
    agreed = len(set(map(label_key, by_session.values()))) == 1
    return next(iter(by_session.values())) if agreed else by_session.get("")


def session_tables(recordings: Participants) -> dict[str, Table]:
    """Build each participant's sessions.tsv from the session columns of a table by recording."""
    by_session = {column_key(name) for table in recordings.sessions for name in table.columns[2:]}
    columns = [name for name in recordings.table.columns if column_key(name) in by_session]
    found: dict[str, dict[str, Row]] = defaultdict(dict)
    for key, row in zip(recordings.row_keys, recordings.table.rows, strict=True):
        if columns and (session := entity_of(key, "session")):
            found[person_of(key)][session] = {SESSION: f"ses-{session}"} | {name: row[name] for name in columns}
    return {folder: Table("sessions.tsv", (SESSION, *columns), tuple(rows.values())) for folder, rows in found.items()}
