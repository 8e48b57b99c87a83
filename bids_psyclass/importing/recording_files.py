"""The files of one recording in an imported dataset: updating, adopting, moving and removing them.

A user's edits to its sidecars are merged with ours, and follow it when its name is corrected.
"""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bids_psyclass.derivatives.merging import Cells, Merged, SharedTable, json_cells, merge_json
from bids_psyclass.derivatives.ownership import (
    RECORDS,
    UNKNOWN,
    Content,
    EditedError,
    OnEdit,
    Owned,
    Written,
    remove_file,
)
from bids_psyclass.derivatives.storage import file_checksum
from bids_psyclass.importing.layout import Place
from bids_psyclass.importing.resuming import apply_merges

#: Sidecars wait here, by their signal's digest, between their old name and their new one.
IN_TRANSIT = f"{RECORDS}/moving"
_SIGNAL = (".eeg", ".vmrk", ".vhdr")
_OWN_ENDING = re.compile(r"_((space|recording)-[^_]+_)?[A-Za-z]+\.[^_]+")


@dataclass(frozen=True)
class ImportedFiles:
    root: Path
    place: Place

    @property
    def owned(self) -> Owned:
        return Owned(self.root, self.place.name, lambda name: OnEdit.STOP if name.endswith(_SIGNAL) else OnEdit.KEEP)

    @property
    def _signal_names(self) -> list[str]:
        return [f"{self.place.stem}_eeg{suffix}" for suffix in _SIGNAL]

    @property
    def has_header(self) -> bool:
        return os.path.lexists(self.root / self._signal_names[-1])

    @property
    def has_signal(self) -> bool:
        return all(os.path.lexists(self.root / name) for name in self._signal_names)

    def paths(self) -> list[Path]:
        """List the files that bear the recording's name, whoever wrote them."""
        named = sorted(self.root.glob(f"{self.place.stem}_*"))
        return [path for path in named if _OWN_ENDING.fullmatch(path.name.removeprefix(self.place.name))]

    def update(self, converted: Mapping[str, Path]) -> tuple[list[str], bool]:
        """Put converted files into place, the header last.

        Returns notes for the user, and whether an edit of theirs still stands against what the source gives.
        """
        base = self.owned.written().cells
        names = sorted({*converted, *base}, key=lambda name: (name.endswith(".vhdr"), name))
        plan = self.owned.plan({name: self._content(name, converted.get(name), base.get(name, {})) for name in names})
        apply_merges(plan)
        return plan.notes, bool(plan.kept)

    def _content(self, name: str, converted: Path | None, base: Cells) -> Content:
        path = self.root / name
        if name.endswith(".json"):
            return merge_json(path, json.loads(converted.read_bytes()) if converted else {}, base)
        if not name.endswith("_channels.tsv"):
            return converted
        if converted and path.exists() and _cells_of(converted) == base:
            return Merged(path.read_bytes(), base)
        rows, table = _channel_rows(converted) if converted else {}, SharedTable(path, "name", base)
        merged = table.merge(rows, list(next(iter(rows.values()), ())))
        if converted and set(table.rows) != set(rows):
            raise EditedError(f"{name} has been edited, and the channels are now other ones. Move it away.")
        return merged

    def adopt(self, converted: Mapping[str, Path], same_source: bool) -> bool:
        """Record as ours what release 0.2 wrote, judging by a new conversion. Returns whether it is up to date.

        If the table's row and the file's header are the `same_source` as then, any difference is the user's edit.
        """
        files, cells = {}, {}
        for name, path in converted.items():
            found = self.root / name
            if name.endswith((".json", "_channels.tsv")):
                cells[name] = _cells_of(path) if same_source else {}
            elif found.is_file() and file_checksum(found) == file_checksum(path):
                files[name] = file_checksum(path)
            elif name.endswith(".eeg") or (name.endswith(_SIGNAL) and not same_source):
                # That release overlooked most changes to a source file's samples, and misread some files.
                files[name] = UNKNOWN
            elif same_source:
                files[name] = file_checksum(path)
        self.owned.record(Written(files, cells))
        return same_source and UNKNOWN not in files.values()

    def require_movable(self) -> None:
        if edited := self.owned.edited(self._signal_names):
            raise EditedError(
                f"The table gives {self.place.name} another name, but {edited[0]} has been changed since it was "
                "imported. Move that file out of the dataset, and run the command again."
            )

    def require_free(self) -> None:
        if taken := [path for path in self.paths() if re.search(r"(?i)_eeg\.(edf|bdf|set|vhdr)$", path.name)]:
            raise EditedError(
                f"{taken[0]} is a recording that --import did not write, and a row of the table would get its name. "
                "Give that row another id, task or run."
            )

    def leave(self, signal: str) -> None:
        """Give up this name. The signal is removed, and the other files wait for `arrive`."""
        waiting = self.root / IN_TRANSIT / signal / self.place.name
        self.owned.update(dict.fromkeys(reversed(self._signal_names)), whole=False)
        for path in (*self.paths(), *filter(Path.exists, [self.owned.record_path])):
            _move(self.root, path, waiting / path.relative_to(self.root))

    def arrive(self, signal: str) -> None:
        """Take over the files that this signal had under an earlier name."""
        for waiting in sorted((self.root / IN_TRANSIT / signal).glob("*/")):
            earlier = Owned(waiting, waiting.name)

            def renamed(name: str, old: str = waiting.name) -> str:
                return self.place.stem + name.rpartition("/")[2].removeprefix(old)

            old = earlier.written()
            files = {renamed(name): crc for name, crc in old.files.items()}
            cells = {renamed(name): rows for name, rows in old.cells.items()}
            self.owned.record(self.owned.written() | Written(files, cells))
            for path in sorted(waiting.glob("sub-*/**/eeg/*")):
                if not os.path.lexists(target := self.root / renamed(path.name)):
                    _move(self.root, path, target)
            remove_file(self.root, earlier.record_path)

    def remove(self) -> None:
        """Remove what is left of ours, once the user has deleted the signal or its import was cut short."""
        base = self.owned.written().cells
        merged = {name: self._content(name, None, cells) for name, cells in base.items()}
        replace(self.owned, on_edit=OnEdit.KEEP).plan(merged).apply()


def left_in_transit(root: Path) -> bool:
    """Tell whether any sidecars could not follow their recording, once empty folders are removed."""
    for folder, _, _ in os.walk(root / IN_TRANSIT, topdown=False):
        with suppress(OSError):
            Path(folder).rmdir()
    return (root / IN_TRANSIT).exists()


def _channel_rows(path: Path) -> dict[str, dict[str, str | None]]:
    table = SharedTable(path, "name", {})
    return {row: table.values(row) for row in table.rows}


def _cells_of(converted: Path) -> Cells:
    if converted.suffix == ".json":
        return json_cells(json.loads(converted.read_bytes()))
    return SharedTable(converted.with_name("absent"), "name", {}).merge(_channel_rows(converted), []).cells


def _move(root: Path, path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    path.rename(target)
    remove_file(root, path)
