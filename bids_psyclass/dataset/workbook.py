"""Reads the tables in an Excel workbook, at a cost that follows its filled cells.

openpyxl makes an object for every cell of a merged or formatted range, and cannot tell where a cell is in the file.
"""

import posixpath
import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from xml.parsers import expat
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string, get_column_letter, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from bids_psyclass.dataset.limits import MAX_TABLE_CELLS
from bids_psyclass.dataset.tables import HEADER_WITHIN_LINES, column_key
from bids_psyclass.errors import DataError
from bids_psyclass.limits import (
    BLOCK_BYTES,
    MAX_NESTING,
    MAX_TEXT_BYTES,
    LimitError,
    require_file_within,
    require_within,
    too_deep,
)
from bids_psyclass.zipfiles import ZIP_ERRORS, open_zip

#: Over all parts that are read. A filled cell has four tags.
MAX_TAGS = 12_000_000
#: Sheets, styles and links between parts. Excel allows about 65,000 styles.
MAX_DECLARATIONS = 500_000
FIX = "Copy the table into a new workbook, or save it as CSV."
Attributes = dict[str, str]


@dataclass
class Sheet:
    """A worksheet. Rows and columns count from 1."""

    part: str
    xml: bytes
    header_row: int = 0
    rows: dict[int, dict[int, str]] = field(default_factory=dict)  #: the cells that hold a value or a formula
    uncomputed: dict[int, str] = field(default_factory=dict)  #: by row, the first cell with a formula but no value
    merged: list[str] = field(default_factory=list)  #: ranges such as A2:A5, if the sheet was read without keys


class _Enough(Exception):
    """The rest of a part need not be parsed."""


class Workbook:
    """The parts of an xlsx file. What is read of them counts towards the limits."""

    def __init__(self, archive: ZipFile, name: str) -> None:
        self.archive, self.name, self.n_bytes, self.n_tags = archive, name, 0, 0
        main = next(iter(self._related("", "officeDocument").values()), "xl/workbook.xml")
        declared = self._elements(main, "sheet", "workbookPr")
        sheets = self._related(main, "worksheet")
        listed = (attrs for tag, _, attrs in declared if tag == "sheet")
        ids = ((value, attrs) for attrs in listed for key, value in attrs.items() if key.endswith(":id"))
        self.titles = {sheets[key]: attrs.get("name", "") for key, attrs in ids if key in sheets}  #: by part
        from_1904 = any(attrs.get("date1904") in ("1", "true") for *_, attrs in declared)
        self.epoch = MAC_EPOCH if from_1904 else WINDOWS_EPOCH
        self.strings = [text for part in self._related(main, "sharedStrings").values() for text in self._strings(part)]
        self.times = {key: kind for part in self._related(main, "styles").values() for key, kind in self._times(part)}

    def table(self, keys: Sequence[str]) -> Sheet:
        """Read the first sheet that has one of `keys` as a column."""
        for sheet in self.sheets(keys):
            if sheet.header_row:
                return sheet
        raise DataError(f"No sheet of {self.name} has a {keys[0]} column. Add one.")

    def sheets(self, keys: Sequence[str] = ()) -> Iterator[Sheet]:
        """Read the sheets in turn. If `keys` are given, only the top is read of a sheet whose header has none."""
        for part in self.titles:
            reader = _SheetReader(self, Sheet(part, self._read(part)), set(map(column_key, keys)))
            self.parse(reader.sheet.xml, reader.start, reader.end)
            yield reader.sheet

    def parse(
        self,
        xml: bytes,
        start: Callable[[str, str, Attributes, int], None],
        end: Callable[[str, str, str], None] = lambda *_: None,
    ) -> None:
        """Call `start` with each element's tag, parent, attributes and offset, and `end` with tag, parent and text."""
        parser, tags, texts = expat.ParserCreate(), [""], list[str]()

        def opened(name: str, attributes: Attributes) -> None:
            tags.append(name.rpartition(":")[2] if ":" in name else name)
            if len(tags) > MAX_NESTING + 1:
                raise too_deep(self.name, FIX)
            texts.clear()
            start(tags[-1], tags[-2], attributes, parser.CurrentByteIndex)

        def refuse(*_: object) -> None:
            raise ValueError("a document type can declare entities that expand without end")

        parser.buffer_text = True
        parser.StartElementHandler, parser.CharacterDataHandler = opened, texts.append
        parser.EndElementHandler = lambda _: end(tags.pop(), tags[-1], "".join(texts))
        parser.StartDoctypeDeclHandler = refuse
        try:
            parser.Parse(xml, True)
        except _Enough:
            return

    def _read(self, part: str) -> bytes:
        self.n_bytes += self.archive.getinfo(part).file_size
        require_within(f"The unpacked size of {self.name} in bytes", self.n_bytes, MAX_TEXT_BYTES, FIX)
        blocks = []
        with self.archive.open(part) as file:
            while block := file.read(BLOCK_BYTES):
                blocks.append(block)
                self.n_tags += (n_tags := block.count(b"<"))
                if not n_tags and len(block) == BLOCK_BYTES:
                    raise LimitError(f"{self.name} has a value past the limit of {BLOCK_BYTES:,} bytes. {FIX}")
        require_within(f"The number of XML tags in {self.name}", self.n_tags, MAX_TAGS, FIX)
        return b"".join(blocks)

    def _elements(self, part: str, *tags: str) -> list[tuple[str, str, Attributes]]:
        """List the tag, the parent and the attributes of some elements of a part."""
        found, what = [], f"The number of sheets or styles in {self.name}"

        def start(tag: str, parent: str, attributes: Attributes, _offset: int) -> None:
            if tag in tags:
                found.append((tag, parent, attributes))
                require_within(what, len(found), MAX_DECLARATIONS, FIX)

        self.parse(self._read(part), start)
        return found

    def _related(self, part: str, kind: str) -> dict[str, str]:
        """Find the parts of one kind that a part links to, by the links' ids."""
        folder, name = posixpath.split(part)
        links = self._elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
        targets = {
            link["Id"]: posixpath.normpath(posixpath.join("/", folder, link["Target"])).lstrip("/")
            for *_, link in links
            if link["Type"].endswith(f"/{kind}")
        }
        present = set(self.archive.namelist())
        return {key: target for key, target in targets.items() if target in present}

    def _strings(self, part: str) -> list[str]:
        strings, runs = [], list[str]()

        def end(tag: str, parent: str, text: str) -> None:
            # Japanese text carries its pronunciation, in rPh.
            if tag == "t" and parent != "rPh":
                runs.append(text)
            elif tag == "si":
                strings.append(_unescaped("".join(runs)))
                runs.clear()

        self.parse(self._read(part), lambda *_: None, end)
        return strings

    def _times(self, part: str) -> Iterator[tuple[str, bool]]:
        """Yield the number of each style that shows a date or a time, and whether that is a duration."""
        declared = self._elements(part, "numFmt", "xf")
        # Excel allows 255 characters in a format.
        custom = (attrs for _, parent, attrs in declared if parent == "numFmts")
        formats = BUILTIN_FORMATS | {int(attrs["numFmtId"]): attrs["formatCode"][:255] for attrs in custom}
        kinds = {number: is_timedelta_format(code) for number, code in formats.items() if is_date_format(code)}
        for place, style in enumerate(attrs for _, parent, attrs in declared if parent == "cellXfs"):
            if (number := int(style.get("numFmtId", 0))) in kinds:
                yield str(place), kinds[number]

    def shown(self, value: str, cell: Attributes) -> str:
        """Turn a cell's stored value into text. Of a date with a time, the day is kept."""
        kind = cell.get("t", "n")
        if kind == "s":
            return self.strings[int(value)]
        if kind == "b":
            return str(bool(int(value)))
        if kind == "d":
            return _day(from_ISO8601(value))
        if kind != "n":
            return _unescaped(value)
        if (style := cell.get("s", "0")) not in self.times:
            return str(int(value)) if value.isdigit() else f"{float(value):.15g}"
        try:
            return _day(from_excel(float(value), self.epoch, timedelta=self.times[style]))
        except (OverflowError, ValueError):
            return "#VALUE!"


class Cursor:
    """Follows the row and column while a sheet is parsed. Without a number, each follows the one before."""

    row = column = 0

    def move(self, tag: str, attributes: Attributes) -> None:
        place = attributes.get("r")
        if tag == "row":
            self.row, self.column = int(float(place)) if place else self.row + 1, 0
        else:
            self.column = column_index_from_string(place.rstrip("0123456789")) if place else self.column + 1


class _SheetReader(Cursor):
    def __init__(self, book: Workbook, sheet: Sheet, keys: set[str]) -> None:
        self.book, self.sheet, self.keys = book, sheet, keys
        self.cell: Attributes = {}
        self.runs: list[str] = []
        self.has_formula = False

    def start(self, tag: str, parent: str, attributes: Attributes, _offset: int) -> None:
        if tag == "c" and parent == "row":
            self.move(tag, attributes)
            self.cell, self.runs, self.has_formula = attributes, [], False
        elif tag == "row" and parent == "sheetData":
            self.move(tag, attributes)
            if self.keys and self.row > HEADER_WITHIN_LINES and not self.sheet.header_row:
                raise _Enough
        elif tag == "mergeCell":
            self.sheet.merged.append(attributes["ref"])
            require_within(
                f"The number of merged ranges in {self.book.name}", len(self.sheet.merged), MAX_DECLARATIONS, FIX
            )

    def end(self, tag: str, parent: str, text: str) -> None:
        if tag == "c":
            if self.runs or self.has_formula:
                self._keep("".join(self.runs))
        elif tag == "v" or (tag == "t" and parent != "rPh"):
            self.runs.append(text)
        elif tag == "f":
            self.has_formula = True
        elif tag == "sheetData" and (self.keys or b"mergeCell" not in self.sheet.xml):
            raise _Enough

    def _keep(self, value: str) -> None:
        sheet, text = self.sheet, value and self.book.shown(value, self.cell)
        if text or self.has_formula:
            sheet.rows.setdefault(self.row, {})[self.column] = text
        # A formula that gives empty text is stored with the type of text.
        if self.has_formula and not value and self.cell.get("t", "n") == "n":
            sheet.uncomputed.setdefault(self.row, f"{get_column_letter(self.column)}{self.row}")
        if not sheet.header_row and column_key(text[:100]) in self.keys:
            sheet.header_row = self.row


def fill_merged(name: str, sheets: Iterable[Sheet]) -> None:
    """Repeat each merged cell's value down its first column, in those of its rows that are not empty."""
    n_filled = 0
    for sheet in sheets:
        numbers = sorted(sheet.rows)
        for left, top, _, bottom in map(range_boundaries, sheet.merged):
            if left and top and bottom and (text := sheet.rows.get(top, {}).get(left)):
                below = numbers[bisect_right(numbers, top) : bisect_right(numbers, bottom)]
                n_filled += len(below)
                require_within(f"The number of cells of {name}", n_filled, MAX_TABLE_CELLS, FIX)
                for number in below:
                    sheet.rows[number][left] = text


def require_text_within(name: str, rows: Iterable[dict[int, str]]) -> None:
    """Refuse rows with too much text, which a small file can hold because many cells can share one long text."""
    n_characters = sum(sum(map(len, row.values())) for row in rows)
    require_within(f"The number of characters in {name}", n_characters, MAX_TEXT_BYTES, "Split or trim it.")


@contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    require_file_within(path, MAX_TEXT_BYTES, FIX)
    try:
        with open_zip(path, FIX) as archive:
            yield Workbook(archive, path.name)
    except (*ZIP_ERRORS, expat.ExpatError, LookupError, OverflowError):
        raise DataError(f"{path.name} is not an Excel workbook that can be read. Save it again as xlsx.") from None


def _unescaped(text: str) -> str:
    """Decode the characters that Excel writes as _x000D_ and the like, and put the text on one line."""
    if "_x" in text:
        text = re.sub(r"_x(00[01][0-9A-F]|005F)_", lambda code: chr(int(code[1], 16)), text)
    return text.replace("\r", "").replace("\n", " ").replace("\t", " ")


def _day(value: object) -> str:
    return str(value.date() if isinstance(value, datetime) else value)
