"""Collect the values that sheets and events give of the participants, and notice where they conflict."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from bids_psyclass.dataset.participants import ID, SESSION, has_sessions, session_key
from bids_psyclass.dataset.tables import Table, column_key, label_key

_key = lru_cache(4096)(column_key)


def differ(texts: Iterable[str]) -> bool:
    """Tell whether some values differ in more than their spelling."""
    return len(set(map(label_key, texts))) > 1


@dataclass
class Values:
    """The values of a file. Columns are held by their keys, and rows by participant and session."""

    columns: dict[str, str] = field(default_factory=dict)  #: the first spelling of each
    by_session: set[str] = field(default_factory=set)  #: the columns whose values belong to sessions
    rows: dict[tuple[str, str], dict[str, tuple[str, str]]] = field(default_factory=dict)  #: each value with its source
    sessions: dict[tuple[str, str], str] = field(default_factory=dict)  #: the first spelling of each row's session
    conflicts: dict[str, str] = field(default_factory=dict)  #: by column, the error for a run that uses it
    notes: list[str] = field(default_factory=list)

    def declare(self, column: str) -> None:
        self.columns.setdefault(column_key(column), column)

    def refuse(self, column: str, message: str) -> None:
        """Mark a column as one that no run may use."""
        self.declare(column)
        self.conflicts.setdefault(column_key(column), message)

    def add(self, participant: str, session: str, column: str, text: str | None, source: str) -> None:
        """Add a value. An empty `session` means all of them."""
        visit, key = (participant, session and session_key(session)), _key(column)
        self.columns.setdefault(key, column)
        row = self.rows.setdefault(visit, {})
        if session:
            self.by_session.add(key)
            self.sessions.setdefault(visit, session)
        if text and (earlier := row.setdefault(key, (text, source)))[0] != text and differ([text, earlier[0]]):
            self.refuse(
                column,
                f"{participant} has two values of {column}: {earlier[0]} in {earlier[1]}, and {text} in {source}. "
                "Correct or remove one, or rename one of the columns if they mean different things.",
            )

    def add_table(self, table: Table) -> None:
        """Add a table with a row for each participant, or for each session."""
        names = table.columns[2:] if has_sessions(table) else table.columns[1:]
        for row in table.rows:
            session = row[SESSION] if has_sessions(table) else None
            for name in names:
                self.add(str(row[ID]), session or "", name, row[name], table.name)

    def tables(self, name: str) -> Iterator[Table]:
        """Yield the table by participant, in which a column with conflicts is empty, and any table by session."""
        varying = self.by_session - self.conflicts.keys()
        lasting = {key: column for key, column in self.columns.items() if key not in varying}
        rows = ({ID: who} | self._cells(row, lasting) for (who, session), row in self.rows.items() if not session)
        yield Table(name, (ID, *sorted(lasting.values(), key=SESSION.__eq__)), tuple(rows))
        if columns := {key: column for key, column in self.columns.items() if key in varying}:
            rows = (
                {ID: visit[0], SESSION: self.sessions.get(visit)} | self._cells(row, columns)
                for visit, row in self.rows.items()
                if visit[1] or row.keys() & varying
            )
            yield Table(name, (ID, SESSION, *columns.values()), tuple(rows))

    def _cells(self, row: dict[str, tuple[str, str]], columns: dict[str, str]) -> dict[str, str | None]:
        return {
            name: row[key][0] if key in row and key not in self.conflicts else None for key, name in columns.items()
        }
