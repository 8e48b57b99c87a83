"""The one reader of the tables that users write, however a spreadsheet or an editor saved them."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path

from bids_psyclass.dataset.limits import MAX_LINE_CHARACTERS, MAX_TABLE_CELLS, MAX_TABLE_COLUMNS, MAX_TABLE_ROWS
from bids_psyclass.errors import DataError, listing
from bids_psyclass.limits import LimitError, require_within
from bids_psyclass.textfiles import read_text

_MISSING = {"", "n/a", "na", "n.a.", "nan", "null", "#n/a", "<na>", "-", "–", "—", "?", "."}
_DELIMITERS = ("\t", ";", ",", "|", " ")
HEADER_WITHIN_LINES = 30
_TRIM = "Split or trim it."
#: Letters, digits and the decimal point as East Asian keyboards type them.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(128) if chr(code).isalnum() or chr(code) in ".-"}
_BLANKS = " \t\n\u00a0\u200b\u202f\ufeff"


@dataclass(frozen=True)
class Table:
    """Rows of trimmed text by column name. A missing value is None."""

    name: str
    columns: tuple[str, ...]
    rows: tuple[dict[str, str | None], ...]
    n_dropped: int = 0  #: the rows that could not be read, if that was forgiven

    def find(self, *names: str) -> str | None:
        """Find the first of the names that is a column, in any letter case, as the table spells it."""
        return next(filter(None, (self._spellings.get(column_key(name)) for name in names)), None)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {column_key(column): column for column in self.columns}

    def column(self, *names: str) -> list[str | None]:
        """Return the values of the first of the names that is a column; all None if none is."""
        found = self.find(*names)
        return [row[found] if found else None for row in self.rows]

    def only(self, columns: Sequence[str]) -> "Table":
        return Table(self.name, tuple(columns), tuple({name: row[name] for name in columns} for row in self.rows))


@dataclass(frozen=True)
class Header:
    """Where a table's header stands in its text, and how its cells are separated."""

    first_line: int  #: counted from 0
    n_lines: int
    delimiter: str
    quoting: int
    cells: list[str]


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.casefold())


def to_number(text: str | None) -> float | None:
    """Parse a finite number written with a decimal point or a decimal comma; else None."""
    try:
        number = float((text or "").replace(",", ".").replace("−", "-").replace("_", "?"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def without_grouping(cells: Sequence[str | None]) -> list[str | None]:
    """Remove a column's thousands separators, where a cell such as 1,200.75 shows which sign that is."""
    shown = (re.fullmatch(r"-?\d{1,3}(?:([.,'\s])\d{3})+(?!\1)[.,]\d+", cell or "") for cell in cells)
    sign = next((match[1] for match in shown if match), " ")
    grouped = re.compile(rf"-?\d{{1,3}}({re.escape(sign)}\d{{3}})+([.,]\d+)?")
    return [cell.replace(sign, "") if cell and grouped.fullmatch(cell) else cell for cell in cells]


def with_thousands(cells: Sequence[str | None]) -> dict[str, str]:
    """Map cells such as 1,200 to 1200, in a column whose other numbers are in the hundreds."""
    commas = {cell for cell in cells if cell and "," in cell}
    if not commas or not all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas):
        return {}
    others = sorted(number for cell in cells if cell not in commas and (number := to_number(cell)))
    least = min(int(cell.partition(",")[0]) for cell in commas)
    return {cell: cell.replace(",", "") for cell in commas} if others and others[len(others) // 2] > 20 * least else {}


def label_key(label: str) -> str:
    """Normalise a label, so that letter case and spacing do not matter, and `1` equals `1.0`."""
    number = to_number(label)
    return f"{number:.15g}" if number is not None else " ".join(label.casefold().rstrip(".").split())


def to_measure(text: str | None) -> float | None:
    """Parse a number, also where it is capped (`89+`, `>89`) or a range (`18-25`, read as its middle)."""
    if (number := to_number(text)) is not None:
        return number
    match = re.fullmatch(
        r"[<>≤≥=\s]*([\d.,]+)\s*(?:(?:[-–]|to)\s*([\d.,]+))?\s*(?:\+|y|yrs?|years?)?", text or "", re.IGNORECASE
    )
    ends = [end for part in (match.groups() if match else ()) if (end := to_number(part)) is not None]
    return sum(ends) / len(ends) if ends and ends[0] <= ends[-1] else None


def read_table(path: Path, keys: Sequence[str], forgiving: bool = False) -> Table:
    """Read a table whose header holds one of `keys`. That is how its header line and delimiter are found.

    If `forgiving`, an empty file has no rows, a column that stands twice counts once, and an overlong row is dropped,
    unless tabs leave its first cells in no doubt.
    """
    return parse_table(path.name, read_text(path), keys, forgiving)


def parse_table(name: str, text: str, keys: Sequence[str], forgiving: bool = False) -> Table:
    """Parse a text with plain line ends as `read_table` does."""
    if forgiving and not text.strip(_BLANKS):
        return Table(name, (), ())
    return table_under(name, *split_table(name, text, keys), forgiving)


def table_under(name: str, header: Header, body: Sequence[list[str]], forgiving: bool = False) -> Table:
    """Build a table from a header and the cells of the rows below it."""
    width = max((index + 1 for index, column in enumerate(header.cells) if column), default=0)
    rows, n_dropped = [], 0
    for number, cells in enumerate(body, header.first_line + 2):
        overlong = any(cells[len(header.cells) :]) or (header.delimiter != "\t" and any(cells[width:]))
        if overlong and not forgiving:
            raise DataError(
                f"{name}, line {number}: it has more cells than the header's {width} "
                f"({listing(cells)}). Remove the extra ones, or name their column."
            )
        if overlong and header.delimiter != "\t":
            n_dropped += 1
        elif any(cells) and cells != header.cells and not (cells[0].startswith("#") and not any(cells[1:])):
            rows.append(cells)
    require_table_within(name, len(rows), width)
    places = _distinct_columns(name, header.cells[:width], [] if forgiving else rows)
    value = lru_cache(4096)(_value)
    padded = ([*map(value, cells), *[None] * (width - len(cells))] for cells in rows)
    named = tuple({column: row[place] for column, place in places.items()} for row in padded)
    return Table(name, tuple(places), named, n_dropped)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def require_computed(name: str, uncomputed: Iterable[str]) -> None:
    """Refuse a sheet in which some cells, such as C2, have a formula without its value."""
    for cell in uncomputed:
        raise DataError(f"{name} has a formula without its value ({cell}). Open it in Excel, and save it.")


def require_table_within(name: str, n_rows: int, n_columns: int) -> None:
    require_within(f"The number of rows of {name}", n_rows, MAX_TABLE_ROWS, _TRIM)
    require_within(f"The number of columns of {name}", n_columns, MAX_TABLE_COLUMNS, _TRIM)
    require_within(f"The number of cells of {name}", n_rows * n_columns, MAX_TABLE_CELLS, _TRIM)


def plain_cell(text: str) -> str:
    """Give a cell's text as it is read back from a table."""
    return text.translate(_FULL_WIDTH).strip(_BLANKS)


def _value(cell: str) -> str | None:
    return None if means_missing(cell) else cell


def means_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def split_table(name: str, text: str, keys: Sequence[str]) -> tuple[Header, list[list[str]]]:
    """Split a text into its header and the cells of each row below it. Without `keys`, the first line is taken."""
    # A spreadsheet saves a row of delimiters for every row that was ever formatted.
    end = text.find("\n", len(text.rstrip("".join(_DELIMITERS) + "\n")))
    end = len(text) if end < 0 else end
    require_table_within(name, text.count("\n", 0, end), 0)
    start, offset, delimiter = _find_header(name, text, keys) if keys else _first_line(name, text)
    if delimiter != " ":
        require_within(f"The number of cells of {name}", text.count(delimiter, offset, end), MAX_TABLE_CELLS, _TRIM)
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
        lines = _lines(name, text, offset, end, delimiter)
        reader = csv.reader(lines, delimiter=delimiter, quoting=quoting, strict=True, skipinitialspace=True)
        # Equal cells share one string.
        trimmed = lru_cache(4096)(lambda cell: cell.strip(_BLANKS))
        try:
            cells, n_lines = list(map(trimmed, next(reader, []))) or [""], reader.line_num
            rows = [list(map(trimmed, row)) for row in reader]
        except csv.Error as error:
            if quoting == csv.QUOTE_NONE and "field limit" in str(error):
                limit = csv.field_size_limit()
                raise LimitError(f"{name} has a cell past the limit of {limit:,} characters. Shorten it.") from None
            continue
        # Two stray quotation marks can swallow the rows between them.
        if reader.line_num == len(rows) + 1 or not any("\n" in c and "\t" in c for row in (cells, *rows) for c in row):
            return Header(start, n_lines, delimiter, quoting, [cells[0].lstrip("# "), *cells[1:]]), rows
    raise DataError(f"{name} is not a table of text. Save it as tab-separated text with a header.")


def _lines(name: str, text: str, start: int, end: int, delimiter: str) -> Iterator[str]:
    """Yield the lines between two offsets, without a second copy of the whole text."""
    n_spaced = 0
    while start < end:
        stop = text.find("\n", start, end) + 1 or end
        line, start = text[start:stop], stop
        if delimiter == " ":
            n_spaced += len(line.split(None, MAX_TABLE_CELLS + 1 - n_spaced))
            require_within(f"The number of cells of {name}", n_spaced, MAX_TABLE_CELLS, _TRIM)
            line = line.strip() + "\n"
        yield line if line.isascii() else line.translate(_FULL_WIDTH)


def _top_lines(name: str, text: str) -> list[re.Match[str]]:
    top = list(islice(re.finditer(r"(?m)^.*", text), HEADER_WITHIN_LINES))
    for line in top:
        require_within(f"The length of a line of {name}", line.end() - line.start(), MAX_LINE_CHARACTERS, _TRIM)
    return top


def _first_line(name: str, text: str) -> tuple[int, int, str]:
    """Start at the first line, with the first delimiter that most of the top lines have."""
    lines = [line[0] for line in _top_lines(name, text) if line[0].strip()]
    counts = {sign: min(sum(sign in line for line in lines), len(lines) // 2 + 1) for sign in _DELIMITERS[:-1]}
    return 0, 0, max(counts, key=counts.__getitem__)


def _find_header(name: str, text: str, keys: Sequence[str]) -> tuple[int, int, str]:
    """Find the header's line number, its offset in the text, and the delimiter."""
    wanted, top = {column_key(key) for key in keys}, _top_lines(name, text)
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1:]):
        for index, line in enumerate(top):
            for delimiter in delimiters:
                if delimiter != " ":
                    require_table_within(name, 0, line[0].count(delimiter) + 1)
                cells = set(line[0].translate(_FULL_WIDTH).split(delimiter, MAX_TABLE_COLUMNS))
                if wanted & {column_key(cell.strip("#\"'" + _BLANKS)) for cell in cells}:
                    return index, line.start(), delimiter
    first = next((line[0] for line in top if line[0].strip()), None)
    found = f"its first line is {first[:80]!r}" if first else "it is empty"
    raise DataError(f"{name} has no {keys[0]} column ({found}). Save it as tab-separated text with a header.")


def _distinct_columns(name: str, header: list[str], rows: list[list[str]]) -> dict[str, int]:
    """Find the index of each named column. A column may stand twice if both agree."""

    def value(row: list[str], place: int) -> str | None:
        return _value(row[place]) if place < len(row) else None

    first: dict[str, int] = {}
    for place, column in enumerate(header):
        earlier = first.setdefault(column_key(column), place)
        if column and earlier != place and any(value(row, earlier) != value(row, place) for row in rows):
            raise DataError(f"{name} has the column {column} twice, with different values. Remove or rename one.")
    return {header[place]: place for place in first.values() if header[place]}
