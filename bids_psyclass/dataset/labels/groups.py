"""Recognise the sheets of a workbook that each hold one group, and take the groups from their names."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from shlex import quote

from bids_psyclass.dataset.labels.values import Values
from bids_psyclass.dataset.participants import ID, Participants
from bids_psyclass.dataset.tables import Table, column_key, label_key, to_number
from bids_psyclass.errors import in_words, listing

_DIAGNOSIS = ("diagnosis", "dx")
#: The columns from which a run takes its labels, in the order in which it looks for them.
GROUP_COLUMNS = (*_DIAGNOSIS, "group", "condition", "type")
_OF_DIAGNOSIS = re.compile(r"(?i)diagnos|(\b|_)dx(\b|_)|(study|patient|clinical)[\W_]*group")
#: The names that spreadsheets give to new sheets.
_UNNAMED = re.compile(r"(?i)(sheet|tabelle|feuil(le)?|hoja|foglio|blad|munka|arkusz|planilha|list|лист|工作表)\s*\d+")


def add_groups(values: Values, sheets: Mapping[str, Table], source: str, dataset: Participants) -> None:
    """Give the participants of each group's sheet its name, beside any column that may also hold the groups."""
    choices = _choices({title: table for title, table in sheets.items() if not _UNNAMED.fullmatch(title)})
    if not choices:
        if len(sheets) > 1:
            values.notes.append(f"The sheets {listing(sheets)} of {source} are joined by id. None is taken as a group.")
        return
    groups = {title: sheets[title] for title in choices[0]}
    stated = [values.columns[key] for key in GROUP_COLUMNS if key in values.columns]
    has_diagnosis = any(key in values.columns for key in _DIAGNOSIS)
    # A run that names no column takes this one first, and so meets its error. It should hide none of the dataset's.
    default = next((name for name in _DIAGNOSIS if not dataset.has(name)), _DIAGNOSIS[0]) if stated else "group"
    if len(choices) > 1:
        if not has_diagnosis:
            columns = f", or the column {in_words(stated, 'or')}" if stated else ""
            values.refuse(
                default,
                f"The groups of {source} could be the sheets {', or '.join(map(in_words, choices))}{columns}. "
                "Add a column diagnosis to the sheets of the groups, or name a column with --label-column.",
            )
        return
    candidates = [*stated, *(name for name in values.columns.values() if _may_be_groups(name, groups.values()))]
    rivals = [name for name in dict.fromkeys(candidates) if not _follows_sheets(values, name, groups)]
    if candidates:
        kept = "sheet_name" if "sheet" in values.columns or dataset.has("sheet") else "sheet"
        _add_names(values, kept, groups)
        values.notes.append(f"The column {kept} has the names of the sheets of {source}: {listing(groups)}.")
        if rivals and not has_diagnosis:
            shown = [f"{name} ({listing(dict.fromkeys(_cells(values, name).values()), 4)})" for name in rivals]
            values.refuse(
                default,
                f"The groups of {source} could be the names of its sheets ({listing(groups)}), or the column "
                f"{in_words(shown, 'or')}. Choose with --label-column {in_words([kept, *map(quote, rivals)], 'or')}, "
                "or give the right column the header diagnosis.",
            )
            return
    column = stated[0] if stated else "group"
    filled = {participant for participant, _ in _cells(values, column)}
    if named := {title: table for title, table in groups.items() if filled.isdisjoint(table.column(ID))}:
        _add_names(values, column, named)
        values.notes.append(
            f"The column {column} is taken from the names of the sheets of {source}: {listing(named)}. "
            f"If these are not the groups, add a column {column if has_diagnosis else 'diagnosis'} to each sheet."
        )


def _add_names(values: Values, column: str, sheets: Mapping[str, Table]) -> None:
    for title, table in sheets.items():
        for row in table.rows:
            values.add(str(row[ID]), "", column, title, f"the name of {table.name}")


def _cells(values: Values, column: str) -> dict[tuple[str, str], str]:
    """Return a column's values by participant and session."""
    key = column_key(column)
    return {visit: row[key][0] for visit, row in values.rows.items() if key in row}


def _may_be_groups(column: str, sheets: Collection[Table]) -> bool:
    """Tell whether a column is headed like Primary diagnosis, and has words on every sheet."""
    return bool(_OF_DIAGNOSIS.search(column)) and all(
        any(cell and to_number(cell[0]) is None for cell in table.column(column)) for table in sheets
    )


def _follows_sheets(values: Values, column: str, sheets: Mapping[str, Table]) -> bool:
    """Tell whether a column divides the participants just as the sheets do."""
    titles = {row[ID]: title for title, table in sheets.items() for row in table.rows}
    pairs = {(titles[who], label_key(text)) for (who, _), text in _cells(values, column).items() if who in titles}
    return len(pairs) == len({title for title, _ in pairs}) == len({label for _, label in pairs})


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
