"""Recognise the sheets of a workbook that each hold one group, and take the groups from their names."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations

from bids_psyclass.dataset.labels.values import Values
from bids_psyclass.dataset.participants import ID
from bids_psyclass.dataset.tables import Table, column_key
from bids_psyclass.errors import in_words, listing

_GROUP_COLUMNS = ("diagnosis", "dx", "group")
#: The names that spreadsheets give to new sheets.
_UNNAMED = re.compile(r"(?i)(sheet|tabelle|feuil(le)?|hoja|foglio|blad|munka|arkusz|planilha|list|лист|工作表)\s*\d+")


def add_groups(values: Values, sheets: Mapping[str, Table], source: str) -> None:
    """Give the participants of each group's sheet its name, unless it has a column for the group."""
    choices = _choices({title: table for title, table in sheets.items() if not _UNNAMED.fullmatch(title)})
    if not choices:
        if len(sheets) > 1:
            values.notes.append(f"The sheets {listing(sheets)} of {source} are joined by id. None is taken as a group.")
        return
    if len(choices) > 1:
        if not any(table.find(*_GROUP_COLUMNS) for table in sheets.values()):
            values.refuse(
                "group",
                f"The groups of {source} could be the sheets {', or '.join(map(in_words, choices))}. "
                "Add a column group to the sheets of the groups.",
            )
        return
    stated = {title: sheets[title].find(*_GROUP_COLUMNS) for title in choices[0]}
    column, named = next(filter(None, stated.values()), "group"), [title for title in stated if not stated[title]]
    for title in named:
        for row in sheets[title].rows:
            values.add(str(row[ID]), "", column, title, f"the name of {sheets[title].name}")
    if named:
        values.notes.append(
            f"The column {column} is taken from the names of the sheets of {source}: {listing(named)}. "
            "If these are not the groups, add a column group to each sheet."
        )


def _choices(sheets: Mapping[str, Table]) -> list[list[str]]:
    """List the sets of sheets that could be the groups: they have like columns, and different participants.

    A set is dropped if another has more participants or more columns in common, and fewer of neither.
    """
    ids = {title: set(table.column(ID)) for title, table in sheets.items()}
    columns = {title: set(map(column_key, table.columns)) for title, table in sheets.items()}

    def likeness(first: str, second: str) -> int:
        # A few participants on both sheets are a mistake, which shows later as a conflict.
        if 2 * len(ids[first] & ids[second]) > min(len(ids[first]), len(ids[second])):
            return 0
        ours, theirs = columns[first], columns[second]
        return len(ours & theirs) - 1 + (ours <= theirs) + (theirs <= ours)

    alike = {frozenset(pair): likeness(*pair) for pair in combinations(sheets, 2)}
    merits = {}
    for title in sheets:
        members = [title]
        for other in sheets:
            members += [other] if all(alike.get(frozenset((other, member))) for member in members) else []
        if len(members) > 1:
            least = min(alike[frozenset(pair)] for pair in combinations(members, 2))
            n_participants = len(set[str | None]().union(*(ids[member] for member in members)))
            merits[tuple(name for name in sheets if name in members)] = (least, n_participants)
    return [
        list(names) for names, merit in merits.items() if not any(_beats(rival, merit) for rival in merits.values())
    ]


def _beats(first: Sequence[int], second: Sequence[int]) -> bool:
    return first != second and all(a >= b for a, b in zip(first, second, strict=True))
