"""From a folder of files to the table that `--import` takes, for the user to fill in."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

from bids_psyclass.dataset.events.marks import CLOSED, OPEN, stated_eye_state
from bids_psyclass.dataset.tables import Table
from bids_psyclass.errors import DataError, NoMatchError, UsageError, counted, listing
from bids_psyclass.importing.layout import Place
from bids_psyclass.importing.listing import COLUMNS, NOTE, Source, listed_path
from bids_psyclass.importing.privacy import age_on
from bids_psyclass.importing.readers.formats import FOLDERS, MATLAB, NUMPY, TEXT, format_of, header_of
from bids_psyclass.importing.sheets import SHEETS, extend_sheet, fits_a_cell, read_sheet
from bids_psyclass.importing.sources import open_source, why_unread
from bids_psyclass.notes import said_once

log = logging.getLogger(__name__)

_COLUMNS = ("file", "participant_id", "session", "task", "diagnosis", "age", "sex")
_KEYS = ("file", *COLUMNS["file"])
_BARE, _BARE_COLUMNS = (TEXT, MATLAB, NUMPY), ("sfreq", "channels", "unit")
_TASKS = {CLOSED: "eyesClosed", OPEN: "eyesOpen", None: "rest"}
#: Text that is shorter than this is no recording.
_LEAST_TEXT_BYTES = 10_000


def draft_table(folder: Path, table: Path) -> None:
    """Draft or extend the table. Ids are left empty: a guess could put one participant on both sides of a split."""
    if table.suffix.lower() not in SHEETS:
        raise UsageError(f"From a folder, --import writes a table. Name one that ends in {listing(SHEETS)}.")
    if not (files := [path for path in _recordings(folder) if path.resolve() != table.resolve()]):
        raise NoMatchError(f"{folder} holds no file that looks like a recording. Check the folder.")
    old = read_sheet(table, _KEYS, computed=False) if table.exists() else Table(table.name, (), ())
    listed = [listed_path(table, text) for text in old.column(*_KEYS) if text]
    known = {path.resolve() for path in filter(os.path.exists, listed)}
    new = _listable([path for path in files if path.resolve() not in known], table)
    if new:
        found = [_row(path, table) for path in new]
        for text in said_once((row["file"], row[NOTE]) for row in found if NOTE in row):
            log.warning("Cannot be imported as it is: %s", text)
        columns = dict.fromkeys((*_COLUMNS, *(name for row in found for name in row)))
        # A new column participant_id would hide the ids in the user's column subject.
        spelled = {name: old.find(name, *COLUMNS.get(name, ())) or name for name in columns}
        rows = [{spelled[name]: cell for name, cell in row.items() if cell} for row in found]
        extend_sheet(table, _KEYS, list(spelled.values()), rows)
    elif not listed:
        raise DataError(f"No file in {folder} has a name that a table can hold. Rename them.")
    log.info(
        "%s lists %s, %d of them new. Give each row its participant's id and diagnosis, and check the task, "
        "age and sex. "
        "Then run: bids_psyclass --import %s BIDS_DIR",
        *(table.name, counted(len(set(listed)) + len(new), "file"), len(new), table),
    )


def _recordings(folder: Path) -> Iterator[Path]:
    """Find the recordings below a folder. Some formats are folders themselves."""
    for path in sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$"))):
        if path.is_dir() and not path.name.lower().endswith(FOLDERS):
            yield from () if path.is_symlink() else _recordings(path)
        elif path.exists() and not header_of(path) and _looks_like_one(path):
            yield path


def _looks_like_one(path: Path) -> bool:
    try:
        kind = format_of(path)
    except PermissionError:
        return True
    return kind is not None and not (kind in _BARE and path.stat().st_size < _LEAST_TEXT_BYTES)


def _listable(files: list[Path], table: Path) -> list[Path]:
    """Leave out, with a warning, the files whose names would not be read back from the table."""
    unfit = {path: name for path in files if not fits_a_cell(name := _name(path, table))}
    if unfit:
        log.warning(
            "Left out, since a table cannot hold a name with a control character, a full-width letter or digit, or "
            "bytes that are not UTF-8: %s. Rename them, and run the command again.",
            listing(map(repr, unfit.values()), 50),
        )
    return [path for path in files if path not in unfit]


def _name(path: Path, table: Path) -> str:
    whole = path.parent.resolve() / path.name
    name = os.path.relpath(whole, table.resolve().parent)
    # Seen from a link to the table, the name could lead to another file.
    if table.is_symlink() and listed_path(table, name).resolve() != path.resolve():
        return str(whole)
    # A spreadsheet would take such a name for a formula, and our reader for a comment.
    return f"./{name}" if name[0] in "=+-@#' " else name


def _row(path: Path, table: Path) -> dict[str, str]:
    row = {"file": _name(path, table), "task": _TASKS[stated_eye_state(path.stem)]}
    try:
        row |= dict.fromkeys(_BARE_COLUMNS if format_of(path) in _BARE else (), "")
        opened = open_source(Source(path, Place("")))
    except Exception as error:
        if isinstance(error, OSError) and not isinstance(error, PermissionError):
            raise
        return row | {NOTE: " ".join(why_unread(error).encode("ascii", "replace").decode().split())}
    return row | {"age": age_on(opened.signals.day, opened.patient.born), "sex": opened.patient.sex}
