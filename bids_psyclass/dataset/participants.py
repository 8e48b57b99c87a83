"""Read participants.tsv, and match its rows to the dataset's folders."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.sidecars import levels_of, read_json
from bids_psyclass.dataset.tables import Table, column_key, read_table
from bids_psyclass.errors import DataError, counted, listing, suggestion
from bids_psyclass.textfiles import read_text, undecoded

ID = "participant_id"
SESSION = "session_id"
AGE_COLUMNS = (
    *("age", "age_years", "age_at_scan", "age_at_eeg", "age_at_recording", "age_yrs", "age (years)", "age_months"),
    "age_in_months",
)
SEX_COLUMNS = ("sex", "gender")
SESSION_COLUMNS = (SESSION, "session", "ses")
ID_COLUMNS = (ID, "participant", "subject_id", "subject", "sub", "id")
LASTING_COLUMNS = ("age", "sex", "gender", "handedness", "diagnosis", "group")


@dataclass(frozen=True)
class Participants:
    """One row a participant, with `participant_id` spelled as the folder is, and what participants.json says.

    `dataset.sessions.by_recording` makes one with a row a recording, and `keys` then has the recordings' stems.
    """

    table: Table
    descriptions: dict[str, Any]
    added: tuple[str, ...] = ()  #: the columns that came from other tables
    notes: tuple[str, ...] = ()  #: on what was guessed or ignored
    sessions: tuple[Table, ...] = ()  #: with a row a participant and session; a later one stands over an earlier one
    keys: tuple[str, ...] = ()
    conflicts: dict[str, str] = field(default_factory=dict)  #: by a column's key, why its values cannot be used

    @property
    def row_keys(self) -> Sequence[str]:
        return self.keys or [str(row[ID]) for row in self.table.rows]

    def has(self, name: str) -> bool:
        return any(table.find(name) for table in (self.table, *self.sessions))

    def by_session(self, name: str) -> bool:
        return any(table.find(name) for table in self.sessions)

    def values(self, column: str) -> dict[str, str | None]:
        return {key: row[column] for key, row in zip(self.row_keys, self.table.rows, strict=True)}

    def require(self, name: str, flag: str) -> str:
        """Return a column's name as the table spells it, or raise an error that names the flag."""
        column = self.table.find(name)
        if column is None:
            raise DataError(
                f"{self.table.name} has no column {name} (found: {self.found()})."
                f"{suggestion(name, self.table.columns[1:])} Correct {flag}."
            )
        return column

    def found(self) -> str:
        encoding = undecoded(self.table.columns)
        hint = f"; the table is not UTF-8 but perhaps {encoding}, so save it as UTF-8" if encoding else ""
        return (listing(self.table.columns[1:], 30) or "only participant_id") + hint

    def readable(self, column: str) -> dict[str, str | None]:
        """Return a column's values, and refuse those that could not be decoded."""
        values = self.values(column)
        if encoding := undecoded(values.values()):
            source = "its table" if column in self.added else self.table.name
            raise DataError(
                f"The column {column} cannot be read: {source} is not UTF-8 but perhaps {encoding}. Save it as UTF-8."
            )
        return values

    def levels(self, column: str) -> dict[str, str]:
        """Look up what participants.json says each value of a column means."""
        return {key: text for key, text in levels_of(self.descriptions, column).items() if not undecoded([text])}


def read_participants(root: Path, folders: Sequence[str]) -> Participants:
    """Read a dataset's participants. Every folder gets a row, and a row without a folder is kept."""
    path, sidecar = root / "participants.tsv", root / "participants.json"
    present = path.exists() or path.is_symlink()
    table, notes = read_people_table(path, folders) if present else (Table(path.name, (ID,), ()), [])
    descriptions, faults = read_descriptions(sidecar)
    if not has_sessions(table):
        return Participants(with_rows_for(table, folders), descriptions, notes=(*notes, *faults))
    steady, varying = _steady_columns(table)
    return Participants(with_rows_for(steady, folders), descriptions, notes=(*notes, *faults), sessions=(varying,))


def has_sessions(table: Table) -> bool:
    return table.columns[1:2] == (SESSION,) and len(table.columns) > 2


def _steady_columns(table: Table) -> tuple[Table, Table]:
    """Split a table into the columns in which nobody has two values, by participant, and the others, by session.

    A gap counts as a value, except in a column that is often filled in a participant's first row only.
    """
    by_id: dict[str | None, dict[str, str | None]] = {}
    varying = set()
    for row in table.rows:
        first = by_id.setdefault(row[ID], dict(row))
        for name in table.columns[2:]:
            if column_key(name) in LASTING_COLUMNS and not (first[name] and row[name]):
                first[name] = first[name] or row[name]
            elif (first[name] or "").casefold() != (row[name] or "").casefold():
                varying.add(name)
    steady = (ID, *(name for name in table.columns[2:] if name not in varying))
    others = (ID, SESSION, *(name for name in table.columns if name in varying))
    return Table(table.name, table.columns, tuple(by_id.values())).only(steady), table.only(others)


def read_descriptions(sidecar: Path) -> tuple[dict[str, Any], list[str]]:
    try:
        return read_json(sidecar) if sidecar.exists() else {}, []
    except DataError as error:
        return {}, [f"{error} It is ignored, with any wording of the classes."]


def with_phenotype(
    participants: Participants, root: Path, folders: Sequence[str], wanted: Iterable[str]
) -> Participants:
    """Add the wanted columns that only a table in phenotype/ has. `table.column` names one table's."""
    for name in wanted:
        if participants.has(name):
            continue
        found = []
        for path in sorted(root.glob("phenotype/[!.]*.tsv")):
            column = re.sub(f"(?i)^{re.escape(path.stem)}[./]", "", name)
            if column_key(column) in column_key(read_text(path)[:100_000]):
                table = read_table(path, ID_COLUMNS)
                found += [(path, column) for column in filter(None, [table.find(column)])]
        if len(found) > 1:
            raise DataError(
                f"Several tables in phenotype/ have the column {name}. Name one, as in {found[0][0].stem}.{name}."
            )
        for path, column in found:
            table, notes = read_people_table(path, folders, only=column, root=root)
            spelled = column if column_key(column) == column_key(name) else name
            columns = (*table.columns[:-1], spelled)
            rows = tuple(dict(zip(columns, row.values(), strict=True)) for row in table.rows)
            participants = with_columns(
                participants, Table(table.name, columns, rows), path.with_suffix(".json"), notes
            )
    return participants


def phenotype_columns(root: Path) -> list[str]:
    """Describe each table in phenotype/ by its name and first columns."""
    found = []
    for path in sorted(root.glob("phenotype/[!.]*.tsv")):
        table = read_table(path, ID_COLUMNS, forgiving=True)
        columns = [column for column in table.columns if column != table.find(*ID_COLUMNS)]
        found.append(f"{path.stem} ({listing(columns, 2)})")
    return found


def with_columns(participants: Participants, other: Table, sidecar: Path, notes: Sequence[str]) -> Participants:
    """Add the columns of another table, which replace those of the same name."""
    added = other.columns[2:] if has_sessions(other) else other.columns[1:]
    columns, replaced = () if has_sessions(other) else added, set(map(column_key, added))
    sessions = [
        table.only([*table.columns[:2], *(name for name in table.columns[2:] if column_key(name) not in replaced)])
        for table in participants.sessions
    ]
    kept = [column for column in participants.table.columns if column_key(column) not in replaced]
    by_id = {row[ID]: row for row in other.rows}
    rows = tuple(
        {column: row[column] for column in kept} | {column: by_id.get(row[ID], {}).get(column) for column in columns}
        for row in participants.table.rows
    )
    described = {key: value for key, value in participants.descriptions.items() if column_key(key) not in replaced}
    new_descriptions, faults = read_descriptions(sidecar)
    table = Table(participants.table.name, (*kept, *columns), rows)
    return Participants(
        table,
        new_descriptions | described,
        (*participants.added, *added),
        (*participants.notes, *notes, *faults),
        (*sessions, other) if has_sessions(other) else tuple(sessions),
    )


def with_rows_for(table: Table, folders: Sequence[str]) -> Table:
    listed = {row[ID] for row in table.rows}
    added = [dict.fromkeys(table.columns) | {ID: folder} for folder in folders if folder not in listed]
    return Table(table.name, table.columns, tuple(sorted((*table.rows, *added), key=lambda row: str(row[ID]))))


def read_people_table(
    path: Path, folders: Sequence[str], only: str | None = None, root: Path | None = None
) -> tuple[Table, list[str]]:
    """Read any table with a row a participant or session, with notes on guesses. A row may repeat if both agree.

    It is by session if somebody has two, or if it names a session in which EEG was recorded under `root`.
    """
    return by_participant(read_table(path, ID_COLUMNS), folders, only, root)


def by_participant(
    table: Table, folders: Sequence[str], only: str | None = None, root: Path | None = None
) -> tuple[Table, list[str]]:
    """Arrange a table that has an id column as `read_people_table` does."""
    id_column = str(table.find(*ID_COLUMNS))
    others = [column for column in table.columns if column != id_column and only in (None, column)]
    rows = [row for row in table.rows if row[id_column]]
    ids = [str(row[id_column]) for row in rows]
    matched, notes = match_ids(ids, folders, table.name), []
    if len(rows) < len(table.rows):
        notes.append(f"{table.name} has {counted(len(table.rows) - len(rows), 'row')} without an id, left out.")
    notes += notes_on_spelling(table.name, zip(ids, matched, strict=True))
    session = table.find(*SESSION_COLUMNS)
    visits = [(folder, session_key(session and row[session])) for row, folder in zip(rows, matched, strict=True)]
    repeated = len(set(visits)) > len(set(matched))
    recorded = root and session and any(visit in recorded_sessions(root, folder) for folder, visit in visits)
    if session in others and len(others) == 1:
        session = None
    elif not (repeated or recorded):
        if root and session and any(recorded_sessions(root, folder) for folder in matched):
            notes.append(f"{table.name} names no session that has EEG, so its values count for all of a participant's.")
        session = None
    # A session column that is only one more fact about the participant goes last, where it marks nothing.
    others = sorted((name for name in others if name != session), key=lambda name: name == SESSION)
    found: dict[tuple[str, str], dict[str, str | None]] = {}
    for row, (folder, visit) in zip(rows, visits, strict=True):
        entry = {ID: folder} | ({SESSION: row[session]} if session else {}) | {name: row[name] for name in others}
        earlier = found.setdefault((folder, visit if session else ""), entry)
        if differing := [name for name in others if (earlier[name] or "").casefold() != (entry[name] or "").casefold()]:
            who = f"{folder} in the session {row[session]}" if session else folder
            fix = "Remove one" if session else f"If they are sessions, add the column {SESSION}; else remove one"
            raise DataError(f"{table.name} has two rows for {who} that differ in {listing(differing)}. {fix}.")
    return Table(table.name, (ID, *([SESSION] if session else []), *others), tuple(found.values())), notes


def notes_on_spelling(source: str, matches: Iterable[tuple[str, str]]) -> list[str]:
    """Say which ids are matched to a folder that is spelled otherwise."""
    loose = [f"{text} is {folder}" for text, folder in matches if not folder.endswith(f"-{text}") and folder != text]
    note = f"{source} spells {counted(len(loose), 'id')} otherwise than the folders: {listing(loose, 3)}."
    return [note] if loose else []


def session_key(label: str | None) -> str:
    """Normalise a session's label, so that ses-01, SES-1, ses1 and 1.0 are equal."""
    return loose_id(re.sub(r"(?i)^ses([-_–]|(?=\d))", "", label or ""))


def recorded_sessions(root: Path, participant_id: str) -> set[str]:
    return {session_key(path.parent.name) for path in (root / participant_id).glob("ses-*/eeg")}


def match_ids(ids: Sequence[str], folders: Sequence[str], source: str) -> list[str]:
    """Spell each id as its folder does. Prefix, letter case and leading zeros may differ if one folder fits."""
    full = ["sub-" + re.sub(r"(?i)^sub[-_–]", "", text) for text in ids]
    exact, claimed = set(folders), set(full)
    alike = defaultdict(list)
    for folder in folders:
        alike[loose_id(folder)].append(folder)
    matched = []
    for written in full:
        fitting = [written] if written in exact else alike.get(loose_id(written), [written])
        unclaimed = [folder for folder in fitting if folder not in claimed]
        if len(fitting) > 1 and unclaimed:
            raise DataError(
                f"{source}: the row {written} fits the folders {listing(fitting)}. Spell it as its folder is."
            )
        matched.append(fitting[0] if len(fitting) == 1 else written)
    return matched


def loose_id(participant_id: str) -> str:
    """Normalise an id, so that letter case, punctuation and leading zeros do not matter."""
    label = re.sub(r"[.,]0+$", "", participant_id.removeprefix("sub-").casefold())
    return re.sub(r"[^\w]|_", "", re.sub(r"(?<!\d)0+(?=\d)", "", label))
