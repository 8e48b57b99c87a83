"""The record of which files, rows and keys this program wrote, and the one way in which it replaces or removes them.

Whatever is not in the record, or no longer has its recorded checksum, is the user's. The record is a write-ahead log:
it lists both the old and the new checksums before any file changes, so a killed command resumes without doubt.
"""

import errno
import itertools
import logging
import os
import shutil
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path, PurePosixPath

from bids_psyclass.derivatives.merging import Cells, Merged
from bids_psyclass.derivatives.storage import (
    checksum,
    file_checksum,
    read_record,
    record_bytes,
    remove_drafts,
    write_atomically,
    write_if_changed,
)
from bids_psyclass.errors import UsageError, listing
from bids_psyclass.records import CamelCase, from_json, to_json

log = logging.getLogger(__name__)

RECORDS, KEPT = "code/written", "code/kept"
#: The checksum of a file that bears one of our names, and may or may not be as an earlier release wrote it.
UNKNOWN = "unknown"
#: A file's bytes, a finished file to move into its place, a merge with the user's edits, or None to remove it.
Content = bytes | Path | Merged | None


class OnEdit(Enum):
    """What happens to a file that the user has edited or put there, when it is to be replaced or removed.

    Except with `REMAKE`, an edit stays for as long as this program has nothing new to write in its place.
    """

    KEEP = auto()  #: It stays, with a warning.
    STOP = auto()  #: The command stops before it writes.
    SET_ASIDE = auto()  #: It moves to code/kept.
    REMAKE = auto()  #: It moves to code/kept at once, since an edited result cannot be told from a damaged one.


class EditedError(UsageError):
    """Writing would undo the user's work."""


@dataclass(frozen=True)
class Written:
    """What this program wrote. A file or cell with several checksums, a space apart, may have any of them."""

    files: dict[str, str] = field(default_factory=dict)
    cells: dict[str, Cells] = field(default_factory=dict)
    source: dict[str, str] = field(default_factory=dict)  #: the digests by which an export knows its dataset

    def __or__(self, other: "Written") -> "Written":
        cells = {
            name: {row: _either(mine.get(row, {}), theirs.get(row, {})) for row in mine | theirs}
            for name in self.cells | other.cells
            for mine, theirs in [(self.cells.get(name, {}), other.cells.get(name, {}))]
        }
        return Written(_either(self.files, other.files), cells, self.source | other.source)


def _either(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, str]:
    return {
        key: " ".join(dict.fromkeys([*first.get(key, "").split(), *second.get(key, "").split()]))
        for key in {**first, **second}
    }


@dataclass(frozen=True)
class _StoredTable(CamelCase):
    columns: tuple[str, ...]
    rows: dict[str, str]  #: the cells' checksums, with semicolons between them


@dataclass(frozen=True)
class _Stored(CamelCase):
    """The record as it is stored, in an order that does not depend on its history."""

    files: dict[str, str]
    tables: dict[str, _StoredTable]
    source: dict[str, str]

    @classmethod
    def of(cls, written: Written) -> "_Stored":
        tables = {}
        for name, rows in sorted(written.cells.items()):
            columns = tuple(sorted({column for cells in rows.values() for column in cells}))
            packed = {row: ";".join(rows[row].get(column, "") for column in columns) for row in sorted(rows)}
            tables[name] = _StoredTable(columns, packed)
        return cls(dict(sorted(written.files.items())), tables, written.source)

    def unpacked(self) -> Written:
        cells = {
            name: {
                row: {column: crc for column, crc in zip(table.columns, packed.split(";"), strict=False) if crc}
                for row, packed in table.rows.items()
            }
            for name, table in self.tables.items()
        }
        return Written(self.files, cells, self.source)


@dataclass(frozen=True)
class Owned:
    """A set of files that is written together, such as an archive or one recording's derivatives."""

    root: Path
    name: str
    on_edit: OnEdit | Callable[[str], OnEdit] = OnEdit.REMAKE
    #: Checksums from elsewhere: a sealed record that lists the files, or what an earlier release's folder shows.
    known: Written = field(default_factory=Written)
    kept_in: Path | None = None  #: where edited files are set aside, if not in this folder

    @property
    def record_path(self) -> Path:
        return self.root / RECORDS / f"{self.name}.json"

    def written(self) -> Written:
        content = read_record(self.record_path, _Stored)
        found = self.known | from_json(_Stored, content).unpacked() if content else self.known
        files = {name: crc for name, crc in found.files.items() if _is_inside(name)}
        return Written(files, {name: cells for name, cells in found.cells.items() if _is_inside(name)}, found.source)

    def record(self, written: Written) -> None:
        if written.files or written.cells:
            write_if_changed(self.record_path, record_bytes(to_json(_Stored.of(written))))
        else:
            self.forget()

    def forget(self) -> None:
        remove_file(self.root, self.record_path)

    def edited(self, names: Collection[str]) -> list[str]:
        """Return those of some files that exist and are not as this program wrote them."""
        written = self.written().files
        found = {name: _found(self.root / name) for name in names}
        return [name for name, crc in found.items() if crc and crc not in written.get(name, "").split()]

    def plan(self, files: Mapping[str, Content], whole: bool = True) -> "Plan":
        """Decide what to do with each file, and change nothing. If `whole`, our other files are to be removed."""
        before = self.written()
        plan = Plan(self, before, Written(dict(before.files), dict(before.cells), before.source))
        others = [name for name in before.files if whole and name not in files]
        for name, content in (dict.fromkeys(others) | dict(files)).items():
            rule = self.on_edit if isinstance(self.on_edit, OnEdit) else self.on_edit(name)
            if isinstance(content, Merged):
                plan.add_merged(name, content, rule)
            else:
                plan.add(name, content, rule)
        if plan.refused:
            raise EditedError(
                f"{self.root} holds work that this program did not write and would have to undo: "
                f"{listing(plan.refused, 6)}. Nothing there was changed. Bring it into line with the source, or move "
                "it out of the folder, and run the command again."
            )
        return plan

    def update(self, files: Mapping[str, Content], whole: bool = True, listed: bool = False) -> None:
        """Write the files in their order. If one of them is a sealed record that has `listed` the rest, it suffices."""
        plan = self.plan(files, whole)
        plan.apply(listed)
        for text in plan.notes:
            log.warning("%s", text)


@dataclass
class Plan:
    """The steps of an update."""

    owned: Owned
    before: Written
    after: Written
    steps: dict[str, bytes | Path | None] = field(default_factory=dict)
    aside: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)
    only_edited: list[str] = field(default_factory=list)  #: those of `kept` for which the source has nothing new
    refused: list[str] = field(default_factory=list)

    def add(self, name: str, content: bytes | Path | None, rule: OnEdit) -> None:
        path, earlier = self.owned.root / name, self.before.files.get(name, "").split()
        new = file_checksum(content) if isinstance(content, Path) else None if content is None else checksum(content)
        found = _found(path)
        if found not in (None, new, *earlier) and not _holds_nothing_of_the_users(path, content, rule):
            if content is None and not earlier:
                return
            if rule is OnEdit.REMAKE or earlier == [UNKNOWN] or (rule is OnEdit.SET_ASIDE and new not in earlier):
                self.aside.append(name)
            elif rule is OnEdit.STOP and new not in earlier:
                self.refused.append(name)
                return
            else:
                self.kept += [name] if new not in earlier or rule is not OnEdit.KEEP else []
                self.only_edited += [name] if new in earlier and rule is not OnEdit.KEEP else []
                if content is None:
                    del self.after.files[name]
                return
        if found != new or (content is None and path.is_symlink()):
            self.steps[name] = content
        self.after.files.pop(name, None)
        self.after.files.update({name: new} if new else {})

    def add_merged(self, name: str, merged: Merged, rule: OnEdit) -> None:
        if merged.conflicts:
            (self.refused if rule is OnEdit.STOP else self.kept).append(f"{name} ({'; '.join(merged.conflicts[:4])})")
        if _found(self.owned.root / name) != (None if merged.content is None else checksum(merged.content)):
            self.steps[name] = merged.content
        self.after.cells.pop(name, None)
        self.after.cells.update({name: merged.cells} if merged.cells else {})

    @property
    def _kept_in(self) -> Path:
        return self.owned.kept_in or self.owned.root / KEPT

    @property
    def notes(self) -> list[str]:
        aside = f"Files that were edited, or may have been, are moved to {self._kept_in} ({listing(self.aside, 6)})."
        outdated = [name for name in self.kept if name not in self.only_edited]
        again = "Delete a file to have it written again."
        edited = f"Your edits in {self.owned.root} stay ({listing(self.only_edited, 6)}). {again}"
        kept = (
            f"Your edits in {self.owned.root} stay, though the source now gives something else "
            f"({listing(outdated, 6)}). {again}"
        )
        return [text for text, names in ((aside, self.aside), (kept, outdated), (edited, self.only_edited)) if names]

    def apply(self, listed: bool = False) -> None:
        root = self.owned.root
        if self.steps and (not listed or len(self.steps) > 1):
            self.owned.record(self.before | self.after)
        for name in self.aside:
            set_aside(root / name, self._kept_in / name)
        for folder in {(root / name).parent for name in self.steps} | {self.owned.record_path.parent}:
            remove_drafts(folder)
        for name, content in self.steps.items():
            if content is None:
                remove_file(root, root / name)
            elif isinstance(content, Path):
                _move(content, root / name)
            else:
                write_atomically(root / name, content)
        self.owned.record(Written() if listed else self.after)


def _move(path: Path, target: Path) -> None:
    """Put a finished file in its place atomically, also where a link leads to another file system."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        write_atomically(target, path.read_bytes())
        path.unlink()


def _found(path: Path) -> str | None:
    """Return the checksum of what is at a path. A link to content that DataLad has dropped counts as nothing."""
    try:
        return file_checksum(path)
    except IsADirectoryError:
        return "folder"
    except (FileNotFoundError, NotADirectoryError):
        return None


def _holds_nothing_of_the_users(path: Path, content: bytes | Path | None, rule: OnEdit) -> bool:
    """Tell whether a file is one of our records with its seal intact, or only a truncated copy of its new content."""
    if not path.is_file():
        return False
    if path.suffix == ".json" and read_record(path) is not None:
        return True
    if rule not in (OnEdit.SET_ASIDE, OnEdit.REMAKE) or not isinstance(content, bytes):
        return False
    return path.stat().st_size < len(content) and content.startswith(path.read_bytes())


def _is_inside(name: str) -> bool:
    return not PurePosixPath(name).is_absolute() and ".." not in PurePosixPath(name).parts


def holds_files(folder: Path) -> bool:
    """Tell whether a path is a file, or a folder with any file that is not hidden."""
    for _, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        if any(not name.startswith(".") for name in files):
            return True
    return folder.is_file()


def set_aside(path: Path, target: Path) -> None:
    """Move a file to a name that is still free."""
    names = (target.with_name(f"{n}_{target.name}") for n in itertools.count(2))
    free = next(name for name in itertools.chain([target], names) if not os.path.lexists(name))
    free.parent.mkdir(parents=True, exist_ok=True)
    # A job that works on the same recording may have moved it already.
    with suppress(FileNotFoundError):
        shutil.move(path, free)


def remove_file(root: Path, path: Path) -> None:
    """Remove a file, and the folders below the root that this leaves empty."""
    path.unlink(missing_ok=True)
    with suppress(OSError):
        for folder in itertools.takewhile(lambda folder: folder != root, path.parents):
            folder.rmdir()
