"""Comparing the table's recordings with those that a dataset holds already."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from bids_psyclass.derivatives.ownership import EditedError
from bids_psyclass.errors import DataError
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


@dataclass(frozen=True)
class Changes:
    """How the table's recordings stand to those that the dataset holds."""

    seen: list[Seen]  #: each with its final place
    staying: dict[Place, Imported]
    moved: list[Imported]
    deleted: list[Imported]  #: by the user, and no longer in the table

    @property
    def listed(self) -> set[Place]:
        return {own.entry.place for own in self.seen}

    @property
    def renamed(self) -> dict[Place, tuple[Place, ...]]:
        return {own.entry.place: own.entry.earlier_places for own in self.seen if own.entry.came_from}


def changes_for(root: Path, seen: Sequence[Seen], held: Sequence[Imported], unread: Collection[Place]) -> Changes:
    """Give each recording its place, and refuse what would cost the user a file or mix up two recordings.

    `unread` are the places of the rows whose files could not be opened.
    """
    distinct = _without_repeats(seen)
    signals = {own.entry.signal for own in distinct}
    deleted = [own for own in held if own.signal not in signals and not ImportedFiles(root, own.place).has_header]
    held = sorted(set(held) - set(deleted), key=lambda own: own.place.stem)
    entries, moved = reconciled([own.entry for own in distinct], held)
    leaving, known = set(moved), {own.place for own in held}
    staying = {own.place: own for own in held if own not in leaving}
    unlisted = {place.unnumbered: place for place, own in staying.items() if own.signal not in signals}
    holders = {place: own.signal for place, own in staying.items()}
    for own, entry in zip(distinct, entries, strict=True):
        if holders.setdefault(entry.place, entry.signal) != entry.signal:
            raise DataError(
                f"Two different recordings would be {entry.place.name}. Give one of them another run, or delete the "
                "dataset's files of that name if the new one replaces them."
            )
        is_new = entry.place not in staying and not entry.came_from
        if is_new and own.entry.place in unlisted and own.entry.place not in unread:
            raise EditedError(
                f"{root} holds another recording as {unlisted[own.entry.place].name}, which no row of the table "
                f"gives. If {own.source.path.name} replaces it, delete that recording's files. If it is a further "
                "recording, give its row a run. If this is another study, import it into a new folder."
            )
        if entry.place not in known:
            ImportedFiles(root, entry.place).require_free()
    for entry in moved:
        ImportedFiles(root, entry.place).require_movable()
    placed = [replace(own, entry=entry) for own, entry in zip(distinct, entries, strict=True)]
    return Changes(placed, staying, moved, deleted)


def _without_repeats(seen: Sequence[Seen]) -> list[Seen]:
    distinct: dict[tuple[str, Place], Seen] = {}
    first: dict[str, Seen] = {}
    for own in seen:
        if (other := first.setdefault(own.entry.signal, own)) is not own:
            log.warning("%s holds the same signal as %s.", own.source.path.name, other.source.path.name)
        distinct.setdefault((own.entry.signal, own.entry.place), own)
    return list(distinct.values())
