"""Tables that users keep as text or as Excel workbooks."""

import csv
import io
import warnings
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bids_psyclass.dataset.tables import Table, column_key, read_table
from bids_psyclass.derivatives.storage import write_atomically
from bids_psyclass.errors import DataError
from bids_psyclass.textfiles import require_content

SHEETS = (".csv", ".tsv", ".xlsx")


def read_sheet(path: Path, keys: Sequence[str], computed: bool = True) -> Table:
    """Of a workbook, the first sheet that has one of `keys` as a column. If `computed`, its formulas need values."""
    require_content(path)
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return read_table(path, keys)
    sheet = _sheet(_workbook(path, values=True), path, keys)
    formulas = (
        cell
        for row in _workbook(path, values=False)[sheet.title].iter_rows()
        for cell in row
        if computed and cell.data_type == "f"
    )
    # A formula that gives empty text is stored with the type of text.
    if lacking := next(
        (own for own in formulas if (kept := sheet[own.coordinate]).value is None and kept.data_type == "n"), None
    ):
        raise DataError(
            f"{path.name} has a formula without its value ({lacking.coordinate}). Open it in Excel, and save it."
        )
    rows = sheet.iter_rows(values_only=True)
    with TemporaryDirectory(prefix="bids_psyclass-") as scratch:
        copy = Path(scratch) / path.name
        copy.write_bytes(_text([list(map(_cell, row)) for row in rows], "\t"))
        return read_table(copy, keys)


def extend_sheet(path: Path, key: str, columns: Sequence[str], rows: Sequence[dict[str, str]]) -> None:
    """Add rows to a table, which is made if it is absent. What it holds is kept."""
    if path.suffix.lower() == ".xlsx":
        write_atomically(path, _extended_workbook(path, key, columns, rows))
        return
    old = read_table(path, [key]) if path.exists() else Table(path.name, (), ())
    added = [name for name in columns if not old.find(name)]
    spelled: list[dict[str, Any]] = [{old.find(name) or name: value for name, value in row.items()} for row in rows]
    header = [*old.columns, *added]
    body = [[row.get(name) or "" for name in header] for row in (*old.rows, *spelled)]
    if path.exists() and not added and (longer := _appended(path.read_bytes(), header, body[len(old.rows) :])):
        write_atomically(path, longer)
    else:
        write_atomically(path, _text([header, *body], "," if path.suffix.lower() == ".csv" else "\t"))


def _appended(content: bytes, header: Sequence[str], rows: Sequence[Sequence[str]]) -> bytes | None:
    """The text as it is with more rows, if it is UTF-8 with a plain header."""
    text = content.decode("utf-8-sig", "replace")
    delimiter = next((sign for sign in "\t;," if sign.join(header) in text.splitlines()), None)
    if not delimiter or "\ufffd" in text:
        return None
    longer = text.rstrip("\r\n") + "\n" + _text(rows, delimiter).decode("utf-8-sig")
    return longer.encode("ascii" if longer.isascii() else "utf-8-sig")


def _extended_workbook(path: Path, key: str, columns: Sequence[str], rows: Sequence[dict[str, str]]) -> bytes:
    import openpyxl

    if path.exists():
        book = _workbook(path, values=False)
        sheet = _sheet(book, path, [key])
    else:
        book = openpyxl.Workbook()
        (sheet := book.active).append(list(columns))
        sheet.column_dimensions["A"].width = 50
    header = next(row for row in sheet.iter_rows() if key in (column_key(_cell(cell.value)) for cell in row))
    places = {column_key(_cell(cell.value)): cell.column for cell in header}
    for name in columns:
        if column_key(name) not in places:
            places[column_key(name)] = sheet.cell(header[0].row, sheet.max_column + 1, name).column
    for row in rows:
        sheet.append({places[column_key(name)]: value for name, value in row.items() if value})
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _workbook(path: Path, values: bool) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(path, data_only=values)
    except (MemoryError, PermissionError):
        raise
    except Exception:
        # A damaged archive fails in many ways.
        raise DataError(f"{path.name} is not an Excel workbook that can be read. Save it again as xlsx.") from None


def _sheet(book: Any, path: Path, keys: Sequence[str]) -> Any:
    for sheet in book.worksheets:
        top = min(30, sheet.max_row)
        cells = {column_key(_cell(cell)) for row in sheet.iter_rows(1, top, values_only=True) for cell in row}
        if cells & set(map(column_key, keys)):
            return sheet
    raise DataError(f"No sheet of {path.name} has a {keys[0]} column. Add one.")


def _cell(value: object) -> str:
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value).replace("\n", " ").replace("\t", " ")


def _text(rows: Sequence[Sequence[str]], delimiter: str) -> bytes:
    """Excel takes text for UTF-8 only if it starts with a byte-order mark."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace")
