"""Comparing the table's recordings with those that a dataset holds already."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from bids_psyclass.derivatives.ownership import EditedError
from bids_psyclass.errors import DataError
from bids_psyclass.importing.conversion import Converted
from bids_psyclass.importing.layout import Place
from bids_psyclass.importing.ledger import Imported, reconciled
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.recording_files import ImportedFiles

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Seen:
    """What a first look at a file shows."""

    source: Source
    entry: Imported
    sparse_digest: str
    day: date | None
    age: str
    names: set[str]
    withheld: list[str]
    staged: Converted | None = None


@dataclass(frozen=True)
class Changes:
    """How the table's recordings stand to those that the dataset holds."""

    seen: list[Seen]  #: each with its final place
    staying: dict[Place, Imported]
    moved: list[Imported]
    deleted: list[Imported]  #: by the user, and no longer in the table

    @property
    def listed(self) -> set[Place]:
        return {file.entry.place for file in self.seen}

    @property
    def renamed(self) -> dict[Place, tuple[Place, ...]]:
        return {file.entry.place: file.entry.earlier_places for file in self.seen if file.entry.came_from}


def changes_for(root: Path, seen: Sequence[Seen], held: Sequence[Imported], unread: Collection[Place]) -> Changes:
    """Give each recording its place, and refuse what would cost the user a file or mix up two recordings.

    `unread` are the places of the rows whose files could not be opened.
    """
    distinct = _without_repeats(seen)
    signals = {file.entry.signal for file in distinct}
    deleted = [old for old in held if old.signal not in signals and not ImportedFiles(root, old.place).has_header]
    held = sorted(set(held) - set(deleted), key=lambda old: old.place.stem)
    entries, moved = reconciled([file.entry for file in distinct], held)
    leaving, known = set(moved), {old.place for old in held}
    staying = {old.place: old for old in held if old not in leaving}
    unlisted = {place.unnumbered: place for place, old in staying.items() if old.signal not in signals}
    holders = {place: old.signal for place, old in staying.items()}
    for file, entry in zip(distinct, entries, strict=True):
        if holders.setdefault(entry.place, entry.signal) != entry.signal:
            raise DataError(
                f"Two different recordings would be {entry.place.name}. Give one of them another run, or delete the "
                "dataset's files of that name if the new one replaces them."
            )
        is_new = entry.place not in staying and not entry.came_from
        if is_new and file.entry.place in unlisted and file.entry.place not in unread:
            raise EditedError(
                f"{root} holds another recording as {unlisted[file.entry.place].name}, which no row of the table "
                f"gives. If {file.source.path.name} replaces it, delete that recording's files. If it is a further "
                "recording, give its row a run. If this is another study, import it into a new folder."
            )
        if entry.place not in known:
            ImportedFiles(root, entry.place).require_free()
    for entry in moved:
        ImportedFiles(root, entry.place).require_movable()
    placed = [replace(file, entry=entry) for file, entry in zip(distinct, entries, strict=True)]
    return Changes(placed, staying, moved, deleted)


def _without_repeats(seen: Sequence[Seen]) -> list[Seen]:
    distinct: dict[tuple[str, Place], Seen] = {}
    first: dict[str, Seen] = {}
    for file in seen:
        if (other := first.setdefault(file.entry.signal, file)) is not file:
            log.warning("%s holds the same signal as %s.", file.source.path.name, other.source.path.name)
        distinct.setdefault((file.entry.signal, file.entry.place), file)
    return list(distinct.values())
