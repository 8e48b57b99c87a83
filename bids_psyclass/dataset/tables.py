"""The one reader of the tables that users write, however a spreadsheet or an editor saved them."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_psyclass.dataset.limits import MAX_TABLE_ROWS, MAX_TEXT_BYTES, require_within
from bids_psyclass.errors import DataError, listing
from bids_psyclass.textfiles import read_text, require_content

_MISSING = {"", "n/a", "na", "n.a.", "nan", "null", "#n/a", "<na>", "-", "–", "—", "?", "."}
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN_LINES = 30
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
        """The first of the names that is a column, in any letter case, as the table spells it."""
        spellings = {column_key(column): column for column in self.columns}
        return next((spellings[column_key(name)] for name in names if column_key(name) in spellings), None)

    def column(self, *names: str) -> list[str | None]:
        """The values of the first of the names that is a column; all None if none is."""
        found = self.find(*names)
        return [row[found] if found else None for row in self.rows]

    def only(self, columns: Sequence[str]) -> "Table":
        return Table(self.name, tuple(columns), tuple({name: row[name] for name in columns} for row in self.rows))


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.casefold())


def to_number(text: str | None) -> float | None:
    """A finite number written with a decimal point or a decimal comma, else None."""
    try:
        number = float((text or "").replace(",", ".").replace("−", "-").replace("_", "?"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def without_grouping(cells: Sequence[str | None]) -> list[str | None]:
    """A column's numbers without thousands separators, where a cell such as 1,200.75 shows which sign that is."""
    shown = (re.fullmatch(r"-?\d{1,3}(?:([.,'\s])\d{3})+(?!\1)[.,]\d+", cell or "") for cell in cells)
    sign = next((match[1] for match in shown if match), " ")
    grouped = re.compile(rf"-?\d{{1,3}}({re.escape(sign)}\d{{3}})+([.,]\d+)?")
    return [cell.replace(sign, "") if cell and grouped.fullmatch(cell) else cell for cell in cells]


def with_thousands(cells: Sequence[str | None]) -> dict[str, str]:
    """The cells such as 1,200 in a column whose other numbers are in the hundreds, and how each is meant."""
    commas = {cell for cell in cells if cell and "," in cell}
    if not commas or not all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas):
        return {}
    others = sorted(number for cell in cells if cell not in commas and (number := to_number(cell)))
    least = min(int(cell.partition(",")[0]) for cell in commas)
    return {cell: cell.replace(",", "") for cell in commas} if others and others[len(others) // 2] > 20 * least else {}


def label_key(label: str) -> str:
    """One spelling for labels that differ in letter case or spacing, and for `1` and `1.0`."""
    number = to_number(label)
    return f"{number:.15g}" if number is not None else " ".join(label.casefold().rstrip(".").split())


def to_measure(text: str | None) -> float | None:
    """A number, also where it is capped (`89+`, `>89`) or a range (`18-25`, read as its middle)."""
    if (number := to_number(text)) is not None:
        return number
    match = re.fullmatch(
        r"[<>≤≥=\s]*([\d.,]+)\s*(?:(?:[-–]|to)\s*([\d.,]+))?\s*(?:\+|y|yrs?|years?)?", text or "", re.IGNORECASE
    )
    ends = [end for part in (match.groups() if match else ()) if (end := to_number(part)) is not None]
    return sum(ends) / len(ends) if ends else None


def read_table(path: Path, keys: Sequence[str], forgiving: bool = False) -> Table:
    """Read a table whose header holds one of `keys`. That is how its header line and delimiter are found.

    If `forgiving`, an empty file has no rows, a column that stands twice counts once, and an overlong row is dropped,
    unless tabs leave its first cells in no doubt.
    """
    require_content(path)
    require_within(f"The size of {path.name} in bytes", path.stat().st_size, MAX_TEXT_BYTES, "Split or trim it.")
    lines = read_text(path).translate(_FULL_WIDTH).split("\n")
    require_within(f"The number of rows of {path.name}", len(lines) - 2, MAX_TABLE_ROWS, "Split or trim it.")
    if forgiving and not any(line.strip(_BLANKS) for line in lines):
        return Table(path.name, (), ())
    start, delimiter = _find_header(path, lines, keys)
    header, *body = _split(lines[start:], delimiter, path)
    header[0] = header[0].lstrip("# ")
    width = max((index + 1 for index, name in enumerate(header) if name), default=0)
    rows, n_dropped = [], 0
    for number, cells in enumerate(body, start + 2):
        overlong = any(cells[len(header) :]) or (delimiter != "\t" and any(cells[width:]))
        if overlong and not forgiving:
            raise DataError(
                f"{path.name}, line {number}: it has more cells than the header's {width} "
                f"({listing(cells)}). Remove the extra ones, or name their column."
            )
        if overlong and delimiter != "\t":
            n_dropped += 1
        elif any(cells) and cells != header and not (cells[0].startswith("#") and not any(cells[1:])):
            rows.append([_value(cell) for cell in cells] + [None] * (width - len(cells)))
    places = _distinct_columns(path, header[:width], [] if forgiving else rows)
    named = tuple({name: row[i] for name, i in places.items()} for row in rows)
    return Table(path.name, tuple(places), named, n_dropped)


def _value(cell: str) -> str | None:
    return None if means_missing(cell) else cell


def means_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def _find_header(path: Path, lines: list[str], keys: Sequence[str]) -> tuple[int, str]:
    wanted = {column_key(key) for key in keys}
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1:]):
        for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
            for delimiter in delimiters:
                if wanted & {column_key(cell.strip("#\"'" + _BLANKS)) for cell in line.split(delimiter)}:
                    return index, delimiter
    first = next((line for line in lines if line.strip()), None)
    found = f"its first line is {first[:80]!r}" if first else "it is empty"
    raise DataError(f"{path.name} has no {keys[0]} column ({found}). Save it as tab-separated text with a header.")


def _split(lines: list[str], delimiter: str, path: Path) -> list[list[str]]:
    text = "\n".join(line.strip() for line in lines) if delimiter == " " else "\n".join(lines)
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, quoting=quoting, strict=True, skipinitialspace=True)
        try:
            rows = [[cell.strip(_BLANKS) for cell in row] for row in reader]
        except csv.Error:
            continue
        # Two stray quotation marks can swallow the rows between them.
        if not any("\n" in cell and "\t" in cell for row in rows for cell in row):
            return rows
    raise DataError(f"{path.name} is not a table of text. Save it as tab-separated text with a header.")


def _distinct_columns(path: Path, header: list[str], rows: list[list[str | None]]) -> dict[str, int]:
    """The place of each named column. A column may stand twice if both agree."""
    first: dict[str, int] = {}
    for place, name in enumerate(header):
        earlier = first.setdefault(column_key(name), place)
        if name and earlier != place and any(row[earlier] != row[place] for row in rows):
            raise DataError(f"{path.name} has the column {name} twice, with different values. Remove or rename one.")
    return {header[place]: place for place in first.values() if header[place]}
