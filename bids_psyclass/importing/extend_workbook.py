"""Adds rows and columns to a workbook's table by inserting cells into its XML. Every other byte stays as it is."""

import copy
import io
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from xml.sax.saxutils import escape
from zipfile import ZipFile

import openpyxl
from openpyxl.utils import get_column_letter, range_boundaries

from bids_psyclass.dataset.tables import column_key, plain_cell
from bids_psyclass.dataset.workbook import FIX, Attributes, Cursor, Sheet, Workbook, open_workbook
from bids_psyclass.errors import DataError
from bids_psyclass.limits import require_unpacked_within

_LAST_ROW, _LAST_COLUMN = 1_048_576, 16_384
_TAG = re.compile(rb"""<([^\s/>]+)(?:"[^"]*"|'[^']*'|[^>"'/])*+(/?)>""")
#: Texts by row and column.
Cells = dict[int, dict[int, str]]
#: The bytes between two offsets, and what takes their place.
Edit = tuple[int, int, bytes]


def new_workbook(columns: Sequence[str]) -> bytes:
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(list(columns))
    book.active.column_dimensions["A"].width = 50
    book.save(content)
    return content.getvalue()


def extended_workbook(
    path: Path, keys: Sequence[str], added: Sequence[str], rows: Sequence[Mapping[str, str]]
) -> bytes:
    """Give the workbook's content with more columns, and with more rows below its last filled one."""
    with open_workbook(path) as book:
        sheet = book.table(keys)
        cells = _new_cells(sheet, added, rows)
        if max(cells) > _LAST_ROW or max(map(max, cells.values())) > _LAST_COLUMN:
            raise DataError(f"{path.name} has no room below or beside its last filled cell. Clear that cell.")
        places = _Places(book.name, cells)
        book.parse(sheet.xml, places.start)
        return _repacked(book, path, sheet.part, _edited(sheet.xml, sorted(places.edits(sheet), key=lambda e: e[:2])))


def _new_cells(sheet: Sheet, added: Sequence[str], rows: Sequence[Mapping[str, str]]) -> Cells:
    header = sheet.rows[sheet.header_row]
    used = {column for number, row in sheet.rows.items() if number >= sheet.header_row for column in row}
    new = dict(zip((column for column in count(max(header) + 1) if column not in used), added, strict=False))
    columns = {column_key(plain_cell(name)): column for column, name in reversed((header | new).items())}
    cells = {sheet.header_row: new} if new else {}
    for number, row in enumerate(rows, max(sheet.rows) + 1):
        cells[number] = {columns[column_key(name)]: text for name, text in row.items() if text}
    return cells


@dataclass
class _Places(Cursor):
    """Finds the offsets at which new cells belong. Their rows and cells may exist already, formatted but empty."""

    name: str
    cells: Cells
    data: int = 0
    dimension: int = 0
    rows: dict[int, int] = field(default_factory=dict)
    existing: dict[int, dict[int, tuple[int, str]]] = field(default_factory=dict)  #: each cell's offset and style

    def __post_init__(self) -> None:
        self.last = max(self.cells)

    def start(self, tag: str, parent: str, attributes: Attributes, offset: int) -> None:
        if tag == "c" and parent == "row" and self.row in self.cells:
            self.move(tag, attributes)
            self.existing.setdefault(self.row, {})[self.column] = offset, attributes.get("s", "")
        elif tag == "row" and parent == "sheetData":
            earlier = self.row
            self.move(tag, attributes)
            if earlier < self.last:
                self.rows[self.row] = offset
        elif tag == "sheetData":
            self.data = offset
        elif tag == "dimension":
            self.dimension = offset
        elif tag == "mergeCell":
            self._require_apart(attributes["ref"])

    def _require_apart(self, merged: str) -> None:
        left, top, right, bottom = range_boundaries(merged)
        top, bottom = top or 1, bottom or _LAST_ROW
        rows = self.cells if bottom - top > len(self.cells) else range(top, bottom + 1)
        columns = (column for row in rows if top <= row <= bottom for column in self.cells.get(row, ()))
        if any((left or 1) <= column <= (right or _LAST_COLUMN) for column in columns):
            raise DataError(f"{self.name} has merged cells ({merged}) where the new files belong. Unmerge them.")

    def edits(self, sheet: Sheet) -> Iterator[Edit]:
        xml = sheet.xml
        prefix = _tag(xml, self.data)[1].decode().removesuffix("sheetData")
        following, end = iter(self.rows.items()), (_LAST_ROW + 1, _closing(xml, self.data)[0])
        there, offset = next(following, end)
        for row in sorted(self.cells):
            while there < row:
                there, offset = next(following, end)
            if there == row:
                yield from self._row_edits(xml, row, prefix)
            else:
                content = b"".join(_cell(prefix, row, *cell) for cell in sorted(self.cells[row].items()))
                yield offset, offset, f'<{prefix}row r="{row}">'.encode() + content + f"</{prefix}row>".encode()
        if self.dimension:
            right = max(max(row) for rows in (sheet.rows, self.cells) for row in rows.values())
            extent = f'<{prefix}dimension ref="A1:{get_column_letter(right)}{self.last}"/>'
            yield self.dimension, _closing(xml, self.dimension)[1], extent.encode()

    def _row_edits(self, xml: bytes, row: int, prefix: str) -> Iterator[Edit]:
        opening, existing = _tag(xml, self.rows[row]), self.existing.get(row, {})
        # The optional attribute `spans` names the columns in use.
        yield *opening.span(), re.sub(rb""" spans=["'][^"']*["']|/(?=>$)""", b"", opening[0])
        end = _closing(xml, opening.start())[0]
        for column, text in sorted(self.cells[row].items()):
            if column in existing:
                offset, style = existing[column]
                yield offset, _closing(xml, offset)[1], _cell(prefix, row, column, text, style)
            else:
                offset = next((at for later, (at, _) in existing.items() if later > column), end)
                yield offset, offset, _cell(prefix, row, column, text)
        if opening[2]:
            yield end, end, f"</{prefix}row>".encode()


def _tag(xml: bytes, offset: int) -> re.Match[bytes]:
    if not (tag := _TAG.match(xml, offset)):
        raise ValueError("the sheet is not in UTF-8")
    return tag


def _closing(xml: bytes, offset: int) -> tuple[int, int]:
    """Find the span of an element's end tag, which is empty if the element closes itself."""
    opening = _tag(xml, offset)
    closing = None if opening[2] else re.compile(rb"</%s\s*>" % re.escape(opening[1])).search(xml, offset)
    return closing.span() if closing else (opening.end(), opening.end())


def _cell(prefix: str, row: int, column: int, text: str, style: str = "") -> bytes:
    attributes = f'r="{get_column_letter(column)}{row}"' + (f' s="{int(style)}"' if style else "")
    if re.fullmatch("0|[1-9][0-9]{0,8}", text):
        return f"<{prefix}c {attributes}><{prefix}v>{text}</{prefix}v></{prefix}c>".encode()
    text = escape(re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text))
    content = f"<{prefix}is><{prefix}t>{text}</{prefix}t></{prefix}is>"
    return f'<{prefix}c {attributes} t="inlineStr">{content}</{prefix}c>'.encode()


def _edited(xml: bytes, edits: Sequence[Edit]) -> bytes:
    pieces, kept = [], 0
    for start, stop, content in edits:
        pieces += [xml[kept:start], content]
        kept = stop
    return b"".join([*pieces, xml[kept:]])


def _repacked(book: Workbook, path: Path, part: str, xml: bytes) -> bytes:
    members, content = book.archive.infolist(), io.BytesIO()
    require_unpacked_within(path.name, sum(member.file_size for member in members), path.stat().st_size, FIX)
    with ZipFile(content, "w") as archive:
        archive.comment = book.archive.comment
        for member in members:
            with (
                io.BytesIO(xml) if member.filename == part else book.archive.open(member) as source,
                archive.open(copy.copy(member), "w") as target,
            ):
                shutil.copyfileobj(source, target)
    return content.getvalue()
