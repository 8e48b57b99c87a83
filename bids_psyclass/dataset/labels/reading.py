"""Read the file of `--labels`, and add its columns to the dataset's participants."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_psyclass.dataset.labels.grids import Grid, sheet_grids, text_grids
from bids_psyclass.dataset.labels.groups import add_groups
from bids_psyclass.dataset.labels.id_column import FIX, IdColumn, could_be_ids, fitting_columns, id_column
from bids_psyclass.dataset.labels.ids import Folders, matched_ids
from bids_psyclass.dataset.labels.redcap import REDCAP_COLUMNS, add_redcap, ids_of_records
from bids_psyclass.dataset.labels.values import Values
from bids_psyclass.dataset.participants import (
    ID,
    ID_COLUMNS,
    Participants,
    by_participant,
    notes_on_spelling,
    with_columns,
)
from bids_psyclass.dataset.tables import Table, column_key, is_workbook, require_computed
from bids_psyclass.errors import DataError, counted, listing


def with_labels_file(participants: Participants, path: Path, root: Path, folders: Sequence[str]) -> Participants:
    """Add the columns of `--labels`, which replace those of the same name.

    A column whose values conflict is empty, and the result's `conflicts` has the error for a run that uses it.
    """
    values, known = Values(), Folders(folders)
    found = _sheets_with_ids(path, known, values) if is_workbook(path) else [_text_with_ids(path, known)]
    for grid, column in found:
        _require_one_header(grid, column, known)
    written = {grid.title: _table(grid, column, values) for grid, column in found}
    ids = {table.name: dict.fromkeys(filter(None, table.column(ID))) for table in written.values()}
    matches, listed = matched_ids(ids, known, path.name), set(participants.row_keys)
    if not set(folders).intersection(matches.values()):
        raise _nobody(path.name, f"its ids: {listing(matches, 4)}", known)
    matches = {text: participant for text, participant in matches.items() if participant in listed}
    values.notes += notes_on_spelling(path.name, matches.items())
    sheets = {title: _add_table(table, matches, root, folders, values) for title, table in written.items()}
    add_groups(values, sheets, path.name, participants)
    if values.conflicts:
        names = listing(values.columns[key] for key in values.conflicts)
        values.notes.append(f"These columns of {path.name} are left empty, since their values conflict: {names}.")
    for table in values.tables(path.name):
        participants = with_columns(participants, table, path.with_suffix(".json"), ())
    notes = tuple(dict.fromkeys((*participants.notes, *values.notes)))
    return replace(participants, notes=notes, conflicts=values.conflicts)


def _text_with_ids(path: Path, folders: Folders) -> tuple[Grid, IdColumn]:
    tried = []
    for grid in text_grids(path, (*ID_COLUMNS, *REDCAP_COLUMNS)):
        columns = fitting_columns(grid, folders)
        if column := id_column(grid, columns, folders):
            return grid, column
        tried.append((grid, columns))
    grid, columns = tried[0]
    _refuse_numbers(grid, columns, folders)
    raise _nobody(path.name, f"no column fits; its first row: {listing(grid.rows[0], 6)[:200] or 'empty'}", folders)


def _sheets_with_ids(path: Path, folders: Folders, values: Values) -> list[tuple[Grid, IdColumn]]:
    """Find each sheet's ids. A header that has the ids on one sheet has them on the others too."""
    grids = [(grid, fitting_columns(grid, folders)) for grid in sheet_grids(path)]
    first = [id_column(grid, columns, folders) for grid, columns in grids]
    known = {column_key(column.header) for column in first if column and column.fits and column.header}
    found, skipped = [], []
    for (grid, columns), column in zip(grids, first, strict=True):
        if not (column and column.fits):
            column = id_column(grid, columns, folders, known)
        if column and column.fits:
            found.append((grid, column))
        else:
            _refuse_numbers(grid, columns, folders)
            skipped.append(f"{grid.title} with {column.shown}" if column else grid.title)
    if not found:
        raise _nobody(path.name, f"no column fits; its sheets: {listing(skipped) or 'none'}", folders)
    if titles := [grid.title for grid, _ in grids if all(grid is not other for other, _ in found)]:
        values.notes.append(
            f"These sheets of {path.name} have none of the dataset's ids, and are ignored: {listing(titles)}."
        )
    return found


def _refuse_numbers(grid: Grid, columns: Sequence[IdColumn], folders: Folders) -> None:
    """Refuse a table in which only plain numbers could be the ids. One or two are taken for chance."""
    if doubtful := [item.shown for item in columns if item.n_folders > 2 and could_be_ids(grid, item, folders)]:
        raise DataError(
            f"{grid.name} has no column that surely holds the ids. These fit the folders, but could also be row "
            f"numbers, ages or scores: {listing(doubtful, 6)}. {FIX}"
        )


def _require_one_header(grid: Grid, column: IdColumn, folders: Folders) -> None:
    """Refuse a table in which participants follow a second header whose columns differ from the first's."""
    header = list(map(column_key, grid.rows[column.header_row]))
    for number, row in enumerate(grid.rows):
        if number <= column.header_row + 1 or number in column.fits or any(map(str.isdigit, row)):
            continue
        keys = {place: column_key(cell) for place, cell in enumerate(row) if cell}
        if len(keys) < 2 or all(header[place : place + 1] == [key] for place, key in keys.items()):
            continue
        # A word that participants have in the same column, such as Patient, is a value.
        names = [place for place, key in keys.items() if key in header]
        if all(any(grid.rows[at][place : place + 1] == [row[place]] for at in column.fits) for place in names):
            continue
        places = {column.place, *(place for place in names if keys[place] == column_key(column.header))}
        if any(folders.fit(cell) for place in places for cell in grid.column(place)[number + 1 :]):
            first, second = (listing(filter(None, cells), 8) for cells in (grid.rows[column.header_row], row))
            raise DataError(
                f"{grid.name} has a second header ({second}) whose columns differ from the first's ({first}). "
                "Put all rows under one header, or give each table a sheet of its own."
            )


def _nobody(name: str, found: str, folders: Folders) -> DataError:
    return DataError(
        f"{name} has no row for anyone in the dataset ({found}; the dataset's ids: {listing(folders.ids, 4)}). "
        f"Spell the ids as the folders are, in a column {ID}."
    )


def _table(grid: Grid, column: IdColumn, values: Values) -> Table:
    """Build a grid's table, with the ids as they are written under participant_id. Summary rows have none."""
    require_computed(grid.name, (cell for row, cell in grid.uncomputed.items() if row in column.fits))
    if not column.is_usual:
        name = column.header or f"number {column.place + 1}"
        values.notes.append(f"The ids of {grid.name} are taken from the column {name}, whose values fit the folders.")
    if column.counts_rows and column_key(column.header) != column_key(ID):
        values.notes.append(
            f"The ids of {grid.name}, in the column {column.header}, are 1, 2, 3 and so on. "
            "Check that they are not only the numbers of its rows."
        )
    header = [*grid.rows[column.header_row], *[""] * (column.place + 1 - len(grid.rows[column.header_row]))]
    header[column.place] = ID
    summaries = {row for row, cell in enumerate(grid.column(column.place)) if cell} - column.cells.keys()
    rows = [[] if row in summaries and row > column.header_row else cells for row, cells in enumerate(grid.rows)]
    table, twice = replace(grid, rows=rows).table(header, column.header_row)
    for name in twice:
        message = f"{grid.name} has the column {name} twice, with different values. Remove or rename one."
        if column_key(name) == column_key(ID):
            raise DataError(message)
        values.refuse(name, message)
    return ids_of_records(table) if table.find(*REDCAP_COLUMNS) else table


def _add_table(table: Table, matches: dict[str, str], root: Path, folders: Sequence[str], values: Values) -> Table:
    """Add the values of the rows that are the dataset's participants, and return those rows."""
    ids = table.column(ID)
    if n_blank := ids.count(None):
        values.notes.append(f"{table.name} has {counted(n_blank, 'row')} without an id, left out.")
    if others := set(filter(None, ids)) - matches.keys():
        values.notes.append(f"{table.name} has {counted(len(others), 'id')} that the dataset does not have, left out.")
    rows = tuple(row | {ID: matches[text]} for row, text in zip(table.rows, ids, strict=True) if text in matches)
    table = replace(table, rows=rows)
    if table.find(*REDCAP_COLUMNS):
        add_redcap(values, table, root)
    else:
        arranged, notes = by_participant(table, folders, root=root)
        values.add_table(arranged)
        values.notes += notes
    return table
