"""`--import`, from start to end: look at every file, write those that are new, then merge the dataset's tables."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.events.marks import stated_eye_state
from bids_psyclass.dataset.validation import validating
from bids_psyclass.derivatives.locks import LOCK, locked
from bids_psyclass.derivatives.storage import storage_error
from bids_psyclass.errors import DataError, MissingInputError, PsyclassError, UsageError, counted, in_words, listing
from bids_psyclass.execution.workers import Workers
from bids_psyclass.grouping import grouped
from bids_psyclass.importing.changes import Changes, Seen, changes_for
from bids_psyclass.importing.dataset_tables import DatasetTables
from bids_psyclass.importing.description import describe_dataset
from bids_psyclass.importing.draft import draft_table
from bids_psyclass.importing.facts import Row, dataset_facts, public_facts
from bids_psyclass.importing.layout import Facts, Place, filled_in, ids_apart_by_zeros, numbered
from bids_psyclass.importing.ledger import Imported, read_ledger, recognised, require_importable, write_ledger
from bids_psyclass.importing.listing import Source, read_listing
from bids_psyclass.importing.recording_files import IN_TRANSIT, ImportedFiles, left_in_transit
from bids_psyclass.importing.sources import why_unread
from bids_psyclass.importing.staging import converted, holds_same_samples, look, staging
from bids_psyclass.notes import said_once

log = logging.getLogger(__name__)

Failures = list[tuple[Source, str]]


def run_import(source: Path, target: Path, given: Mapping[str, Any]) -> Path:
    if not source.exists():
        raise MissingInputError(f"{source} does not exist. Give --import a folder of recordings, or their table.")
    try:
        if source.is_dir():
            with locked(target.absolute().with_name(f".{target.name}.lock"), target):
                draft_table(source, target)
        else:
            sources, root = read_listing(source), target.absolute()
            require_importable(root)
            with locked(root / LOCK, root), staging(root):
                _import(sources, root, given)
    except OSError as error:
        raise storage_error(error) from error
    return target


def _import(sources: Sequence[Source], root: Path, given: Mapping[str, Any]) -> None:
    held, workers = read_ledger(root), Workers.of(given.get("nprocs"))
    _warn_of_lost_zeros([*(source.place for source in sources), *(entry.place for entry in held)])
    current = {(entry.signal, entry.version) for entry in held}
    tasks = list(zip(sources, numbered([source.place for source in sources]), strict=True))
    looks = list(workers.map(partial(_or_reason, partial(look, root, current)), tasks, "Files"))
    failed = [(source, found) for source, found in zip(sources, looks, strict=True) if isinstance(found, str)]
    seen = [found for found in looks if isinstance(found, Seen)]
    unadopted = {entry.place for entry in held if entry.probes is None}
    held = recognised(_adopted(root, held, seen, workers), [file.entry for file in seen])
    changes = changes_for(root, seen, held, {source.place.unnumbered for source, _ in failed})
    facts, tables = _facts(root, changes, unadopted)
    leaving = [path for entry in changes.moved for path in ImportedFiles(root, entry.place).paths()]
    # These refuse a conflict with the user's edits while nothing has changed yet.
    tables.require_clear_owners(facts, changes.staying, changes.renamed)
    tables.plan(facts, changes.listed, changes.renamed, leaving)
    if seen or held:
        tables.owned.record(tables.owned.written())
        failed += _write(root, changes, facts, workers)
    for source, reason in failed:
        log.warning("Not imported: %s: %s", source.path.name, reason)
    _log_and_validate(root, validate=not given.get("skip_bids_validator"))
    if failed:
        raise DataError(
            f"{len(failed)} of {counted(len(sources), 'file')} could not be imported; the log says why. "
            "Any others are in the dataset, and the same command adds these once they are fixed."
        )


def _or_reason(step: Callable[[Any], Any], item: Any) -> Any:
    """Run a step, or say why it failed. One bad file does not stop the rest, but a full disk does."""
    try:
        return step(item)
    except (DataError, MissingInputError, UsageError, PermissionError) as error:
        return why_unread(error)
    except (PsyclassError, OSError):
        raise
    except Exception as error:
        return why_unread(error)


def _warn_of_lost_zeros(places: Sequence[Place]) -> None:
    for labels in ids_apart_by_zeros(place.subject for place in places):
        log.warning(
            "The ids %s count as different participants. If a spreadsheet has dropped the zeros of one, correct it "
            "and run the command again, or that participant can stand on both sides of a split.",
            in_words(labels),
        )


def _adopted(root: Path, held: Sequence[Imported], seen: Sequence[Seen], workers: Workers) -> list[Imported]:
    """Find out which files are still as release 0.2 wrote them, for those of its recordings that the table gives."""
    sources, known = grouped(seen, lambda file: file.sparse_digest), {entry.signal for entry in held}
    unknown = [file for file in seen if file.sparse_digest not in known and file.entry.signal not in known]
    for entry in (entry for entry in held if entry.probes is None and entry.signal not in sources):
        # Today's reader may take other channels or units from a file than that release's did.
        beside = (file for file in unknown if file.entry.place.unnumbered == entry.place.unnumbered)
        if same := [file for file in beside if file.staged and holds_same_samples(root, entry.place, file.staged)]:
            sources[entry.signal] = same
    pairs = [
        (entry, max(sources[entry.signal], key=lambda file: file.entry.place.unnumbered == entry.place.unnumbered))
        for entry in held
        if entry.probes is None and entry.signal in sources
    ]
    results = workers.map(partial(_or_reason, partial(_adopt, root)), pairs, "Comparing with the earlier import")
    adopted = {
        entry.place: replace(file.entry, place=entry.place, version=entry.version if current is True else "")
        for (entry, file), current in zip(pairs, results, strict=True)
    }
    return [adopted.get(entry.place, entry) for entry in held]


def _adopt(root: Path, pair: tuple[Imported, Seen]) -> bool:
    entry, seen = pair
    files, same = converted(root, seen, entry.place).files, entry.version == seen.entry.version
    return ImportedFiles(root, entry.place).adopt(files, same_source=same)


def _facts(root: Path, changes: Changes, unadopted: Collection[Place]) -> tuple[dict[Place, Facts], DatasetTables]:
    """Return what the dataset's tables are to say of each recording, and the tables as they are."""
    rows = public_facts([Row(file.entry, file.source.facts, file.day, file.age, file.names) for file in changes.seen])
    tables, listed = DatasetTables(root), changes.listed
    shifted_days = {
        entry.signal: day
        for entry in (*changes.staying.values(), *changes.moved)
        if (day := written_day(entry.acq_time or tables.acq_time(entry.place)))
    }
    unlisted = {place: tables.imported_facts(place) for place in changes.staying if place not in listed}
    facts = filled_in(dataset_facts(rows, unlisted, shifted_days))
    # Release 0.2 also wrote columns that are now removed or capped.
    given = {
        file.entry.came_from or file.entry.place: (file.source.facts, facts[file.entry.place]) for file in changes.seen
    }
    return facts, DatasetTables(root, tables.adoptable({place: given.get(place, ()) for place in unadopted}))


def _write(root: Path, changes: Changes, facts: Mapping[Place, Facts], workers: Workers) -> Failures:
    """Convert what is new. The ledger names each recording before any of its files appears."""
    entries = dict(changes.staying)
    new = [file for file in changes.seen if not _is_current(root, file.entry, entries.get(file.entry.place))]
    _make_room(root, changes)
    entries |= {
        file.entry.place: replace(file.entry, version="", acq_time=facts[file.entry.place]["acq_time"]) for file in new
    }
    write_ledger(root, list(entries.values()))
    for file in new:
        ImportedFiles(root, file.entry.place).arrive(file.entry.signal)
    failed, notes = Failures(), list[tuple[str, str]]()
    try:
        results = workers.map(partial(_or_reason, partial(_convert, root)), new, "Import")
        for file, result in zip(new, results, strict=True):
            if isinstance(result, str):
                failed.append((file.source, result))
                continue
            texts, is_disputed = result
            entries[file.entry.place] = replace(file.entry, version="") if is_disputed else file.entry
            notes += [(file.entry.place.name, note) for note in (*texts, *_note_on_name(file))]
    finally:
        _finish(root, changes, entries, facts)
    _log_outcome(new, notes)
    _log_unlisted(changes.staying, changes.listed)
    return failed


def _is_current(root: Path, wanted: Imported, held: Imported | None) -> bool:
    has_signal = ImportedFiles(root, wanted.place).has_signal
    if held and held.version and not has_signal:
        log.warning(
            "%s was deleted from the dataset, and is imported again since the table still lists it. To withdraw it, "
            "remove its row too.",
            wanted.place.name,
        )
    return has_signal and held == wanted


def _make_room(root: Path, changes: Changes) -> None:
    for entry in changes.deleted:
        ImportedFiles(root, entry.place).remove()
    for entry in changes.moved:
        log.warning(
            "%s is removed, since the table now gives its signal another name. Your edits to its sidecars follow it, "
            "and your other files stay. Correct any review of it.",
            entry.place.name,
        )
        ImportedFiles(root, entry.place).leave(entry.signal)


def _convert(root: Path, seen: Seen) -> tuple[list[str], bool]:
    conversion = converted(root, seen, seen.entry.place)
    on_edits, is_disputed = ImportedFiles(root, seen.entry.place).update(conversion.files)
    return [*conversion.notes, *on_edits], is_disputed


def _note_on_name(seen: Seen) -> list[str]:
    state = stated_eye_state(seen.source.path.stem)
    if not state or state == stated_eye_state(f"{seen.entry.place.task} {seen.entry.place.acq}"):
        return []
    return [f"Its file's name suggests {state} eyes, and its task does not. If so, make the task eyes{state.title()}."]


def _finish(root: Path, changes: Changes, entries: Mapping[Place, Imported], facts: Mapping[Place, Facts]) -> None:
    """Write the tables. A recording that is being renamed keeps its rows, even if its conversion has failed."""
    renamed = changes.renamed
    held = [place for place in entries if place in renamed or ImportedFiles(root, place).has_header]
    DatasetTables(root).plan({place: facts[place] for place in held}, changes.listed, renamed).apply()
    if held:
        describe_dataset(root)
    write_ledger(root, [replace(entry, came_from=None, acq_time=None, passed=()) for entry in entries.values()])


def _log_and_validate(root: Path, validate: bool) -> None:
    held = [entry.place for entry in read_ledger(root) if ImportedFiles(root, entry.place).has_header]
    ids = sorted({place.participant_id for place in held})
    log.info("The dataset holds %s of %s.", counted(len(held), "recording"), counted(len(ids), "participant"))
    if left_in_transit(root):
        log.warning(
            "%s holds sidecars of a renamed recording that could not follow it. Move or delete them.", root / IN_TRANSIT
        )
    if ids and validate:
        with validating(root, ids, len(ids), "the dataset"):
            pass


def _log_unlisted(held: Collection[Place], listed: Collection[Place]) -> None:
    """Warn of the recordings that are left over when a row is corrected to another file or array."""
    subjects = {place.subject for place in listed}
    if left := sorted(place.name for place in held if place not in listed and place.subject in subjects):
        log.warning(
            "The dataset keeps %s of these participants that the table does not give (%s). "
            "If a row was corrected, delete the old recording's files and run this again.",
            *(counted(len(left), "earlier recording"), listing(left, 6)),
        )


def _log_outcome(new: Sequence[Seen], notes: Sequence[tuple[str, str]]) -> None:
    for text in said_once(notes):
        log.warning("%s", text)
    if withheld := Counter(text for file in new for text in file.withheld):
        log.warning(
            "The free text of %s is removed for de-identification, and eye states, "
            "provocations and bad spans are reworded (%s). "
            "To keep a text, list it in a column named keep_marks.",
            counted(withheld.total(), "mark"),
            listing((repr(text[:40]) for text, _ in withheld.most_common()), 8),
        )
