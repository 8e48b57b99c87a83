"""`--import`, from start to end: look at every file, write those that are new, then write the dataset's tables."""

import logging
import shutil
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.events.marks import stated_eye_state
from bids_psyclass.dataset.validation import validating
from bids_psyclass.derivatives.storage import digest, storage_error
from bids_psyclass.errors import DataError, MissingInputError, PsyclassError, UsageError, counted, listing
from bids_psyclass.execution.workers import Workers
from bids_psyclass.importing.conversion import Conversion, remove_recording
from bids_psyclass.importing.description import describe_dataset
from bids_psyclass.importing.draft import draft_table
from bids_psyclass.importing.facts import Row, dataset_facts, public_facts
from bids_psyclass.importing.layout import Place, filled_in, read_facts, write_tables
from bids_psyclass.importing.ledger import Imported, read_ledger, reconciled, signal_key, write_ledger
from bids_psyclass.importing.listing import Source, read_listing
from bids_psyclass.importing.privacy import age_on, birthday_in, checked_names, plain_marks
from bids_psyclass.importing.sources import open_source
from bids_psyclass.notes import said_once

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Seen:
    """What a first look at a file shows."""

    source: Source
    entry: Imported
    day: date | None
    age: str
    names: set[str]
    withheld: list[str]


def run_import(source: Path, target: Path, given: Mapping[str, Any]) -> Path:
    if not source.exists():
        raise MissingInputError(f"{source} does not exist. Give --import a folder of recordings, or their table.")
    try:
        if source.is_dir():
            draft_table(source, target)
        else:
            _import(source, target.absolute(), given)
    except OSError as error:
        raise storage_error(error) from error
    return target


def _import(table: Path, root: Path, given: Mapping[str, Any]) -> None:
    sources, held, workers = read_listing(table), read_ledger(root), Workers.of(given.get("nprocs"))
    looks = list(workers.map(partial(_or_reason, _look), sources, "Files"))
    failed = [(source, look) for source, look in zip(sources, looks, strict=True) if isinstance(look, str)]
    seen, moved = _placed([look for look in looks if isinstance(look, _Seen)], held)
    rows = public_facts([Row(own.entry, own.source.facts, own.day, own.age, own.names) for own in seen])
    kept = {own.place: own for own in held if own not in moved}
    facts = filled_in(dataset_facts(rows, read_facts(root, [own.place for own in held]), held, kept))
    columns = {row.entry.place: tuple(name for name, value in row.facts.items() if value) for row in rows}
    _log_unlisted(kept, columns)

    new = [own for own in seen if kept.get(own.entry.place) != own.entry]
    if seen:
        _start(root, list(kept.values()), moved)
    notes = []
    try:
        for own, result in zip(
            new, workers.map(partial(_or_reason, partial(_convert, root)), new, "Import"), strict=True
        ):
            if isinstance(result, str):
                failed.append((own.source, result))
            else:
                kept[own.entry.place] = own.entry
                notes += [(own.entry.place.name, note) for note in (*result, *_note_on_name(own))]
    finally:
        if kept:
            entries = [replace(own, columns=columns.get(place, own.columns)) for place, own in kept.items()]
            _finish(root, entries, {place: facts[place] for place in kept})
    _log_outcome(new, notes, failed)
    people = sorted({place.participant_id for place in kept})
    log.info("The dataset holds %s of %s.", counted(len(kept), "recording"), counted(len(people), "person", "people"))
    if people and not given.get("skip_bids_validator"):
        with validating(root, people, len(people), "the dataset"):
            pass
    if failed:
        raise DataError(
            f"{len(failed)} of {counted(len(sources), 'file')} could not be imported; the log says why. "
            "Any others are in the dataset, and the same command adds these once they are mended."
        )


def _or_reason(step: Callable[[Any], Any], item: Any) -> Any:
    """One bad file does not stop the rest. A full disk does."""
    try:
        return step(item)
    except (DataError, MissingInputError, UsageError) as error:
        return str(error)
    except PermissionError as error:
        return f"{Path(error.filename).name} may not be opened. Mend its permissions."
    except MemoryError:
        return "it does not fit in the memory. Lower --nprocs, or cut the recording."
    except (PsyclassError, OSError):
        raise
    except Exception as error:
        log.debug("A file failed.", exc_info=error)
        return f"it cannot be read ({type(error).__name__}: {error}). Export it as EDF, or report this."


def _look(source: Source) -> _Seen:
    opened = open_source(source)
    signals, patient = opened.signals, opened.patient
    names = checked_names(source.place, source.facts, patient.name, patient.code, patient.born)
    marks, withheld = plain_marks(signals.events, source.kept_marks)
    version = digest(repr((signals.channels, marks, source.reference, opened.mains_hz, opened.bad)))
    age = age_on(signals.day, birthday_in(source.facts) or opened.patient.born)
    return _Seen(source, Imported(source.place, signal_key(signals), version), signals.day, age, names, withheld)


def _placed(seen: Sequence[_Seen], held: Sequence[Imported]) -> tuple[list[_Seen], list[Imported]]:
    """Each with its run, and the held recordings that now belong elsewhere."""
    distinct: dict[tuple[str, Place], _Seen] = {}
    first: dict[str, _Seen] = {}
    for own in seen:
        if (other := first.setdefault(own.entry.signal, own)) is not own:
            log.warning("%s holds the same signal as %s.", own.source.path.name, other.source.path.name)
        distinct.setdefault((own.entry.signal, own.entry.place), own)
    entries, moved = reconciled([own.entry for own in distinct.values()], held)
    holders = {own.place: own.signal for own in held if own not in moved}
    for entry in entries:
        if holders.setdefault(entry.place, entry.signal) != entry.signal:
            raise DataError(f"Two different recordings would be {entry.place.name}. Give one of them another run.")
    return [replace(own, entry=entry) for own, entry in zip(distinct.values(), entries, strict=True)], moved


def _log_unlisted(held: Collection[Place], listed: Collection[Place]) -> None:
    """A row that is corrected to another file or array leaves its old recording behind."""
    people = {place.subject for place in listed}
    if left := sorted(place.name for place in held if place not in listed and place.subject in people):
        log.warning(
            "The dataset keeps %s of these people that the table does not give (%s). "
            "If a row was corrected, delete the old recording's files and run this again.",
            *(counted(len(left), "earlier recording"), listing(left, 6)),
        )


def _start(root: Path, kept: Sequence[Imported], moved: Sequence[Imported]) -> None:
    write_ledger(root, [*kept, *moved])
    for draft in root.glob(".import-*"):
        shutil.rmtree(draft, ignore_errors=True)
    for own in moved:
        log.warning(
            "%s is removed, since the table now gives its signal another name. Correct any review of it.",
            own.place.name,
        )
        remove_recording(root, own.place)
        for folder in (root / own.place.visit, root / own.place.participant_id):
            if folder.exists() and all(
                path.name.endswith(("_scans.tsv", "_sessions.tsv")) for path in folder.rglob("*.*")
            ):
                shutil.rmtree(folder)


def _convert(root: Path, seen: _Seen) -> list[str]:
    source, opened = seen.source, open_source(seen.source)
    marks = plain_marks(opened.signals.events, source.kept_marks)[0]
    return [
        *opened.signals.notes,
        *Conversion(opened, marks, source.reference, seen.names).write(root, seen.entry.place),
    ]


def _note_on_name(seen: _Seen) -> list[str]:
    state = stated_eye_state(seen.source.path.stem)
    if not state or state == stated_eye_state(f"{seen.entry.place.task} {seen.entry.place.acq}"):
        return []
    return [f"Its file's name suggests {state} eyes, and its task does not. If so, make the task eyes{state.title()}."]


def _finish(root: Path, entries: Sequence[Imported], facts: Mapping[Place, dict[str, str | None]]) -> None:
    if unread := write_tables(root, facts):
        log.warning(
            "These columns differ within a session, so they go to scans.tsv, where no analysis reads them: %s. "
            "To tell states apart, use the task or session.",
            listing(unread),
        )
    describe_dataset(root)
    write_ledger(root, entries)


def _log_outcome(new: Sequence[_Seen], notes: Sequence[tuple[str, str]], failed: Sequence[tuple[Source, str]]) -> None:
    for text in said_once(notes):
        log.warning("%s", text)
    if withheld := Counter(text for own in new for text in own.withheld):
        log.warning(
            "The free text of %s stays behind, and eye states, provocations and bad spans are reworded (%s). "
            "To keep a text, list it in a column named keep_marks.",
            counted(withheld.total(), "mark"),
            listing((repr(text[:40]) for text, _ in withheld.most_common()), 8),
        )
    for source, reason in failed:
        log.warning("Not imported: %s: %s", source.path.name, reason)
