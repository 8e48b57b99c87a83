"""Tables that users keep as text or as Excel workbooks."""

import csv
import io
import os
import shutil
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from bids_psyclass.dataset.tables import (
    Table,
    is_workbook,
    parse_table,
    plain_cell,
    read_table,
    require_computed,
    require_table_within,
)
from bids_psyclass.derivatives.storage import digest
from bids_psyclass.errors import DataError, UsageError
from bids_psyclass.importing.extend_text import extended_text, new_text
from bids_psyclass.textfiles import readings, require_content

SHEETS = (".csv", ".tsv", ".xlsx")


def read_sheet(path: Path, keys: Sequence[str], computed: bool = True) -> Table:
    """Read a table of text, or a workbook's first sheet that has one of `keys` as a column.

    If `computed`, a workbook's formulas need their values.
    """
    require_content(path)
    if not is_workbook(path):
        return read_table(path, keys)
    # This brings in openpyxl.
    from bids_psyclass.dataset.workbook import open_workbook, require_text_within

    with open_workbook(path) as book:
        sheet = book.table(keys)
    if computed:
        require_computed(path.name, sheet.uncomputed.values())
    columns = sorted(sheet.rows[sheet.header_row])
    rows = [row for number, row in sheet.rows.items() if number >= sheet.header_row]
    require_table_within(path.name, len(rows) - 1, len(columns))
    require_text_within(path.name, rows)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([row.get(at) for at in columns] for row in rows)
    return parse_table(path.name, text.getvalue(), keys)


def fits_a_cell(text: str) -> bool:
    """Tell whether a text is read back unchanged from a table of any format."""
    unfit = any(unicodedata.category(letter) in ("Cc", "Cs") or letter in "\ufffe\uffff" for letter in text)
    return not unfit and plain_cell(text) == text


def extend_sheet(path: Path, keys: Sequence[str], columns: Sequence[str], rows: Sequence[Mapping[str, str]]) -> None:
    """Add rows, and those of `columns` that it lacks, to a table, which is made if it is absent.

    All that it holds is kept. The longer table is written beside it and read back before it takes its place.
    """
    from bids_psyclass.importing.extend_workbook import extended_workbook, new_workbook

    target = path.resolve()
    if target.exists() and not os.access(target, os.W_OK):
        raise UsageError(f"{path} is read-only. Allow writing to it, or name another table.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with _scratch_beside(target) as scratch:
        draft = Path(scratch, path.name)
        if target.exists():
            _copy_with_permissions(target, draft)
        else:
            draft.write_bytes(new_workbook(columns) if is_workbook(path) else new_text(path, columns, rows))
        old = read_sheet(draft, keys, computed=False)
        added = [name for name in columns if not old.find(name)]
        draft.write_bytes((extended_workbook if is_workbook(path) else extended_text)(draft, keys, added, rows))
        if not _reads_back(draft, keys, old, rows):
            raise DataError(
                f"Adding the new files would change how {path.name} is read, so it is left as it is. "
                "Save it again as xlsx or as UTF-8 text, or draft into a new table and copy the rows."
            )
        draft.replace(target)


def _scratch_beside(table: Path) -> TemporaryDirectory[str]:
    """Make a hidden folder, and remove any in which a killed run has left its copy of the table."""
    prefix = f".draft-{digest(table.name)}-"
    for earlier in table.parent.glob(f"{prefix}*"):
        shutil.rmtree(earlier, ignore_errors=True)
    return TemporaryDirectory(prefix=prefix, dir=table.parent)


def _copy_with_permissions(source: Path, target: Path) -> None:
    shutil.copyfile(source, target)
    status = source.stat()
    # Not every user and file system allows these.
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(target, owner, group)
    with suppress(OSError):
        shutil.copystat(source, target)


def _reads_back(path: Path, keys: Sequence[str], old: Table, rows: Sequence[Mapping[str, str]]) -> bool:
    """Tell whether a table holds the old rows, followed by the new ones."""
    try:
        new = read_sheet(path, keys, computed=False)
    except DataError:
        return False
    if len(new.rows) != len(old.rows) + len(rows):
        return False
    return all(before.items() <= after.items() for before, after in zip(old.rows, new.rows, strict=False)) and all(
        cell in readings(after.get(new.find(name) or name) or "")
        for wanted, after in zip(rows, new.rows[len(old.rows) :], strict=True)
        for name, cell in wanted.items()
    )
