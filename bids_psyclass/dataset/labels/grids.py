"""The cells of a text file or of a workbook's sheets, before their header and ids are known."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bids_psyclass.dataset.limits import MAX_TABLE_CELLS
from bids_psyclass.dataset.tables import (
    Header,
    Table,
    column_key,
    means_missing,
    plain_cell,
    require_table_within,
    split_table,
    table_under,
)
from bids_psyclass.errors import DataError
from bids_psyclass.limits import LimitError, require_within
from bids_psyclass.textfiles import read_text, require_content

MAX_SHEETS = 200
_FAILED_FORMULAS = {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}


@dataclass(frozen=True)
class Grid:
    """Rows of trimmed cells. Rows may differ in length."""

    name: str  #: the file, with the sheet if there are several
    rows: list[list[str]]
    title: str = ""  #: the sheet's name
    delimiter: str = "\t"
    first_line: int = 0
    has_header: bool = False  #: whether the first row is known to be the header
    uncomputed: dict[int, str] = field(default_factory=dict)  #: by row, a cell with a formula but no value

    @property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    def column(self, place: int) -> list[str]:
        """Return a column's cells, of which the missing ones are empty."""
        cells = (row[place] if place < len(row) else "" for row in self.rows)
        return ["" if means_missing(cell) else cell for cell in cells]

    def table(self, header: Sequence[str], header_row: int) -> tuple[Table, list[str]]:
        """Build the table below a row, and name the columns that stand twice with different values."""
        names, first, twice = list(header), dict[str, int](), []
        for place, name in enumerate(header):
            earlier = first.setdefault(column_key(name), place)
            if (
                name
                and earlier != place
                and self.column(earlier)[header_row + 1 :] != self.column(place)[header_row + 1 :]
            ):
                names[place] = f"{name} (column {place + 1})"
                twice.append(name)
        # A remark beside a sheet's table is no sign that its cells have slipped.
        body = [row[: len(names)] if self.title else row for row in self.rows[header_row + 1 :]]
        body = [[] if row == self.rows[header_row] else row for row in body]
        top = Header(self.first_line + header_row, 1, self.delimiter, csv.QUOTE_MINIMAL, names)
        return table_under(self.name, top, body), twice


def text_grids(path: Path, keys: Sequence[str]) -> Iterator[Grid]:
    """Yield the ways to split a text file, the likeliest first. A line with one of `keys` is its header."""
    text = read_text(path)

    def split(keys: Sequence[str]) -> Grid:
        header, body = split_table(path.name, text, keys)
        grid = Grid(path.name, [header.cells, *body], "", header.delimiter, header.first_line, bool(keys))
        require_table_within(path.name, len(body), grid.width)
        return grid

    try:
        named = split(keys)
    except LimitError:
        raise
    except DataError:
        named = None
    # Split at spaces, a header such as "Subject code,Group" also seems to have one of the keys.
    if named is None or named.delimiter == " ":
        yield split(())
    if named:
        yield named


def sheet_grids(path: Path) -> list[Grid]:
    """Read each sheet of a workbook that is not empty, without its empty rows and columns."""
    # This brings in openpyxl.
    from bids_psyclass.dataset.workbook import FIX, fill_merged, open_workbook, require_text_within

    require_content(path)
    with open_workbook(path) as book:
        require_within(f"The number of sheets in {path.name}", len(book.titles), MAX_SHEETS, FIX)
        sheets = [sheet for sheet in book.sheets() if sheet.rows]
        fill_merged(path.name, sheets)
    require_text_within(path.name, (row for sheet in sheets for row in sheet.rows.values()))
    grids, n_cells = [], 0
    for sheet in sheets:
        title, places = plain_cell(book.titles[sheet.part]), sorted(set[int]().union(*sheet.rows.values()))
        name = f"{path.name} (sheet {title})" if len(sheets) > 1 else path.name
        require_table_within(name, len(sheet.rows), len(places))
        n_cells += len(sheet.rows) * len(places)
        require_within(f"The number of cells of {path.name}", n_cells, MAX_TABLE_CELLS, FIX)
        rows = [[_shown(row.get(place, "")) for place in places] for _, row in sorted(sheet.rows.items())]
        uncomputed = {at: sheet.uncomputed[row] for at, row in enumerate(sorted(sheet.rows)) if row in sheet.uncomputed}
        grids.append(Grid(name, rows, title or name, uncomputed=uncomputed))
    return grids


def _shown(cell: str) -> str:
    return "" if cell in _FAILED_FORMULAS else plain_cell(cell)
