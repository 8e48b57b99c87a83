"""Three-way merges of tables and JSON sidecars that both this program and the user edit.

The common ancestor is known only by the checksum of each cell that this program wrote. The keys of a JSON object are
the cells of a single row.
"""

import csv
import io
import json
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.sidecars import read_json
from bids_psyclass.dataset.tables import column_key, means_missing, to_number
from bids_psyclass.derivatives.storage import cell_text, json_bytes, unguarded
from bids_psyclass.errors import DataError, NotFetchedError
from bids_psyclass.textfiles import require_content

#: Checksums by row and column. While a write is under way, a cell has its old and its new one, with a space between.
Cells = dict[str, dict[str, str]]
Row = Mapping[str, str | None]
#: This stands for the checksum of a row's key, and says that this program wrote the row.
OUR_ROW = "row"
#: The checksum of an empty cell. It is recorded only while a write that fills or clears the cell is under way.
_EMPTY = "00000000"


@dataclass(frozen=True)
class Merged:
    """The result of a merge. Where the user and this program disagree, it holds the user's value."""

    content: bytes | None  #: None if nothing is left of the file
    cells: Cells
    conflicts: Sequence[str] = ()  #: cells that both have changed
    overruled: Sequence[str] = ()  #: cells that only the user has changed
    leftover_rows: Sequence[str] = ()  #: rows that are no longer written, and stay for the user's cells in them


def cell_checksum(value: str) -> str:
    """Hash a cell, however its number is spelled: a spreadsheet saves 20.50 as 20.5."""
    text = " ".join(value.split())
    number = to_number(text)
    return f"{zlib.crc32((text if number is None else f'{number:.15g}').encode(errors='replace')):08x}"


def filled_or_cleared(before: Cells, after: Cells) -> Cells:
    """Mark the cells that a write fills or clears, so that after a kill an empty one is not taken for an edit."""
    return {
        row: {column: _EMPTY for column in old.keys() ^ new.keys() if (old.get(column) or new[column]) != OUR_ROW}
        for row in before | after
        for old, new in [(before.get(row, {}), after.get(row, {}))]
    }


@dataclass
class _Merge:
    """The findings of a merge, gathered row by row."""

    cells: Cells = field(default_factory=dict)
    conflicts: list[str] = field(default_factory=list)
    overruled: list[str] = field(default_factory=list)

    def changes(self, row: str, found: Row, wanted: Row, base: Mapping[str, str]) -> dict[str, str | None]:
        """Return the cells of one row that are to be replaced, with None for those to clear."""
        changes: dict[str, str | None] = {}
        written: dict[str, str] = {}
        for column in dict.fromkeys([*wanted, *base]):
            theirs, ours = (value and cell_checksum(value) for value in (found.get(column), wanted.get(column)))
            earlier = base.get(column, "").split()
            if theirs == ours or (theirs or _EMPTY) in (earlier or [_EMPTY]):
                changes |= {} if theirs == ours else {column: wanted.get(column)}
                written |= {column: ours} if ours else {}
                continue
            written |= {column: base[column]} if earlier else {}
            if ours or earlier:
                where = f"{column} of {row}" if row else column
                values = f"{found.get(column) or 'empty'} there, {wanted.get(column) or 'empty'} in the source"
                is_one_sided = (ours or _EMPTY) in earlier or not theirs
                (self.overruled if is_one_sided else self.conflicts).append(f"{where}: {values}")
        if written:
            self.cells[row] = written
        return changes


def merge_json(path: Path, wanted: Mapping[str, Any], base: Cells) -> Merged:
    """Merge the top-level keys of a JSON object into a file."""
    merge = _Merge()
    try:
        found = read_json(path) if path.exists() else {}
    except NotFetchedError:
        raise
    except DataError as error:
        return Merged(path.read_bytes(), base, [str(error)])
    changes = merge.changes("", _as_cells(found), _as_cells(wanted), base.get("", {}) if path.exists() else {})
    merged = {key: value for key, value in found.items() if key not in changes or key in wanted}
    merged |= {key: value for key, value in wanted.items() if key in changes or (value == "n/a" and not found)}
    merged = {key: merged[key] for key in (found or wanted) if key in merged} | merged
    content = path.read_bytes() if found and merged == found else json_bytes(merged)
    return Merged(content if merged else None, merge.cells, merge.conflicts, merge.overruled)


def json_cells(content: Mapping[str, Any]) -> Cells:
    return {"": {key: cell_checksum(value) for key, value in _as_cells(content).items() if value}}


def _as_cells(content: Mapping[str, Any]) -> dict[str, str | None]:
    return {key: None if value == "n/a" else json.dumps(value, sort_keys=True) for key, value in content.items()}


class SharedTable:
    """A TSV file with a key column, held so that rows, cells and comments that are not merged stay as they are."""

    def __init__(self, path: Path, key: str, base: Cells) -> None:
        self.path, self.key = path, key
        self._title, self._header, self._lines = _parse(path, key)
        self._places = {column_key(unguarded(name)): place for place, name in enumerate(self._header)}
        self._key_place = self._places[column_key(key)]
        self._by_key = {self._key_of(line): line for line in reversed(self._lines)}
        self._changed = False
        # A row that is deleted whole is written again, as a deleted file is.
        self.base = {row: dict(cells) for row, cells in base.items() if row in self._by_key}

    def __contains__(self, row: str) -> bool:
        return row in self._by_key

    @property
    def rows(self) -> list[str]:
        return list(dict.fromkeys(map(self._key_of, self._lines)))

    def values(self, row: str) -> dict[str, str | None]:
        """Return a row's cells by column, without its key."""
        cells = zip(self._header, self._by_key.get(row, ()), strict=False)
        found = {unguarded(name): _value(cell) for name, cell in cells}
        return {name: value for name, value in found.items() if column_key(name) != column_key(self.key)}

    def value(self, row: str, column: str) -> str | None:
        line, place = self._by_key.get(row, ()), self._places.get(column_key(column))
        return _value(line[place]) if place is not None and place < len(line) else None

    def edited_values(self, row: str) -> dict[str, str]:
        """Return the cells of a row that the user has added or changed."""
        ours = {column_key(column): crcs.split() for column, crcs in self.base.get(row, {}).items()}
        cells = ((name, cell) for name, cell in self.values(row).items() if cell)
        return {name: cell for name, cell in cells if cell_checksum(cell) not in ours.get(column_key(name), ())}

    def take_row(self, row: str, source: "SharedTable", source_row: str) -> None:
        """Move a row here under a new key, with the user's cells and the checksums of ours."""
        values, self.base[row] = source.values(source_row), source.base.pop(source_row, {})
        source._remove([source_row])
        self._add(row)
        for column, value in values.items():
            if value:
                self._set(row, column, value)

    def merge(self, wanted: Mapping[str, Row], columns: Sequence[str], passive: Collection[str] = ()) -> Merged:
        """Merge our rows in. The values of `passive` rows were read from this file, so an edit in them stays one."""
        merge, is_new = _Merge(), not self._lines
        had = {column for cells in self.base.values() for column in cells} - {self.key}
        deleted = self._deleted_columns()
        for column in (column for column in columns if is_new or column not in had):
            self._place_of(column)
        unwanted = [row for row in self.base if row not in wanted]
        for row in [*wanted, *unwanted]:
            base, is_ours = self.base.get(row, {}), self.key in self.base.get(row, ()) or row not in self
            self._add(row)
            ours, base = wanted.get(row, {}), {name: crc for name, crc in base.items() if name != self.key}
            base |= {name: cell_checksum(cell) for name in deleted if (cell := ours.get(name))}
            found = {column: self.value(row, column) for column in (*ours, *base)}
            if row in unwanted:
                # An edited cell of a row that is no longer ours is simply the user's.
                base = {name: crc for name, crc in base.items() if cell_checksum(found[name] or "") in crc.split()}
            for column, value in merge.changes(row, found, ours, base).items():
                self._set(row, column, value)
            if row in passive:
                merge.cells[row] = merge.cells.get(row, {}) | {name: base[name] for name in base if ours.get(name)}
            if row in wanted and (is_ours or row in merge.cells):
                merge.cells[row] = merge.cells.get(row, {}) | {self.key: OUR_ROW}
        leftover = [row for row in unwanted if any(self.values(row).values())]
        self._remove(set(unwanted) - set(leftover))
        self._drop_empty(had - set(columns))
        return Merged(self._content(list(wanted)), merge.cells, merge.conflicts, merge.overruled, leftover)

    def _deleted_columns(self) -> list[str]:
        """Return the columns of ours that the user has deleted or renamed."""
        written = {name for cells in self.base.values() for name, crc in cells.items() if _EMPTY not in crc.split()}
        return sorted(name for name in written if column_key(name) not in self._places)

    def _key_of(self, line: Sequence[str]) -> str:
        return (_value(line[self._key_place]) if self._key_place < len(line) else None) or ""

    def _add(self, row: str) -> None:
        if row not in self:
            self._lines.append(line := ["n/a"] * len(self._header))
            line[self._key_place], self._by_key[row], self._changed = cell_text(row), line, True

    def _remove(self, rows: Collection[str]) -> None:
        if gone := {id(self._by_key.pop(row)) for row in rows}:
            self._lines, self._changed = [line for line in self._lines if id(line) not in gone], True

    def _place_of(self, column: str) -> int:
        if column_key(column) not in self._places:
            for line in self._lines:
                if len(line) >= len(self._header) and not line[0].startswith("#"):
                    line.insert(len(self._header), "n/a")
            self._places[column_key(column)], self._changed = len(self._header), True
            self._header.append(cell_text(column))
        return self._places[column_key(column)]

    def _set(self, row: str, column: str, value: str | None) -> None:
        place, line = self._place_of(column), self._by_key[row]
        line.extend(["n/a"] * (len(self._header) - len(line)))
        line[place], self._changed = cell_text(value or ""), True

    def _drop_empty(self, columns: Iterable[str]) -> None:
        places = {self._places.get(column_key(column), -1) for column in columns} - {-1}
        empty = {at for at in places if not any(_value(line[at]) for line in self._lines if at < len(line))}
        if empty:
            for line in (self._header, *self._lines):
                line[:] = [cell for place, cell in enumerate(line) if place not in empty]
            self._changed = True

    def _content(self, order: Sequence[str]) -> bytes | None:
        if not self._changed:
            return self.path.read_bytes() if self.path.exists() else None
        if not self._lines and not self._title:
            return None
        lines = [self._by_key[row] for row in order] if len(order) == len(self._lines) else self._lines
        text = "".join("\t".join(line) + "\n" for line in (*self._title, self._header, *lines))
        # Bytes of another encoding pass through as surrogates, unless UTF-8 would come to stand beside them.
        if len({"\udc80" <= letter <= "\udcff" for letter in set(text) if not letter.isascii()}) > 1:
            raise DataError(f"{self.path} is not UTF-8, so text cannot be added to it. Save it as UTF-8.")
        return text.encode(errors="surrogateescape")


def _parse(path: Path, key: str) -> tuple[list[list[str]], list[str], list[list[str]]]:
    """Split a file into the lines above its header, the header and the rows. Cells keep their quotation marks."""
    if not path.exists() and not path.is_symlink():
        return [], [key], []
    require_content(path)
    text = path.read_bytes().decode("utf-8-sig", "surrogateescape")
    lines = [line.rstrip("\r\n").split("\t") for line in io.StringIO(text, newline="") if line.strip()]
    for place, line in enumerate(lines):
        if column_key(key) in (column_key(_value(cell) or "") for cell in line):
            return lines[:place], [cell.strip().strip('"') for cell in line], lines[place + 1 :]
    if not lines:
        return [], [key], []
    raise DataError(f"{path} is not tab-separated UTF-8 text with the column {key}, as BIDS requires. Save it so.")


def _value(cell: str) -> str | None:
    text = cell.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = "".join(next(csv.reader([text], delimiter="\t")))
    return None if means_missing(text) else unguarded(text)
