"""Removing the derivatives of recordings that have left the dataset, so that they are not shown, pooled or exported."""

import logging
from collections.abc import Sequence, Set
from contextlib import suppress
from pathlib import Path

from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.participants import read_participants
from bids_psyclass.dataset.sessions import person_of
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.locks import BusyError
from bids_psyclass.derivatives.ownership import RECORDS, Owned
from bids_psyclass.derivatives.pages import write_page
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.derivatives.storage import read_record
from bids_psyclass.errors import DataError, counted, listing
from bids_psyclass.execution.cache import remove_cache
from bids_psyclass.pipeline.participant.pages import write_overview, write_pages
from bids_psyclass.pipeline.run import Run

log = logging.getLogger(__name__)

#: This lists the participants whose absence was taken for a batch, which a second run could no longer tell.
_ABSENT = "code/absent.json"


def remove_withdrawn(run: Run, files: Sequence[RecordingFile]) -> None:
    """Remove the derivatives of recordings that have left. `files` are this run's, and known to be there."""
    held = {path.name.removesuffix(".html") for path in run.output.root.glob("sub-*")}
    held = {name for name in held if run.output.page(name).exists() or (run.output.root / name).is_dir()}
    current, absent = {file.participant_id for file in files}, held - set(run.dataset.participant_ids)
    examined = held & current if run.is_staged else held & current | absent if run.is_array_job else held
    chosen, gone, emptied = {file.stem for file in files}, list[Derivative](), set[str]()
    for participant in sorted(examined):
        found = find_derivatives(run.output.root, participant)
        if participant in current and all(names.stem in chosen for names in found):
            continue
        present = run.dataset.by_stem(participant)
        gone += [names for names in found if names.stem not in present]
        emptied |= set() if any(names.stem in present for names in found) or participant in current else {participant}
    unreachable = {names.stem for names in gone if _is_behind_broken_link(run.dataset.root, names.stem)}
    if linked := sorted(set(map(person_of, unreachable))):
        log.warning(
            "The folders of %s are links to nothing (%s), so their derivatives stay. Mount the disk, or delete the "
            "links and their rows in participants.tsv if they have withdrawn.",
            *(counted(len(linked), "participant"), listing(linked, 6)),
        )
    gone, emptied = [names for names in gone if names.stem not in unreachable], emptied - set(linked)
    kept = _not_withdrawn(run, {person_of(names.stem) for names in gone} & emptied, held, current, examined)
    _remove(run, [names for names in gone if person_of(names.stem) not in kept], emptied - kept)


def _is_behind_broken_link(root: Path, stem: str) -> bool:
    return any((root / folder).is_symlink() and not (root / folder).exists() for folder in Path(stem).parents)


def _not_withdrawn(run: Run, absent: Set[str], held: Set[str], current: Set[str], examined: Set[str]) -> set[str]:
    """Return the absent participants who are taken for another batch, or for the rest of a partial copy."""
    record = run.output.root / _ABSENT
    earlier = set((read_record(record) or {}).get("Participants", ()))
    listed = _still_listed(run, absent)
    new = (set(run.dataset.participant_ids) if run.settings.selection.participant_label else current) - held
    # A folder that stays without its recordings, as after a corrected id, has not made room for a batch.
    n_replaced = len(listed - set(run.dataset.participant_ids))
    is_swap = bool(new) and n_replaced / 2 <= len(new) <= 2 * n_replaced
    are_few = len(listed) <= max(len(held) / 4, min(2, len(held) / 2))
    kept = listed & earlier if are_few and not is_swap else listed
    if (noted := kept | (earlier & held - examined)) != earlier:
        run.output.write_record(record, {"Participants": sorted(noted)} if noted else None)
    if kept:
        log.warning(
            "The dataset lacks the recordings of %d of the %d participants in the output folder (%s), so it is taken "
            "for a batch or a partial copy. Their derivatives stay, and can be pooled. If they have withdrawn, remove "
            "them from participants.tsv too.",
            *(len(kept), len(held), listing(sorted(kept), 6)),
        )
    return kept


def _still_listed(run: Run, absent: Set[str]) -> set[str]:
    """Return those whom participants.tsv lists. A table that is missing or unreadable has withdrawn nobody."""
    if absent and (run.dataset.root / "participants.tsv").is_file():
        with suppress(DataError):
            return set(absent) & set(read_participants(run.dataset.root, run.dataset.participant_ids).row_keys)
    return set(absent)


def _remove(run: Run, gone: Sequence[Derivative], emptied: Set[str]) -> None:
    """Remove some recordings' derivatives, and all else of the participants who have none left."""
    for names in gone:
        names.remove([*names.dependents(), names.path("quality.json")])
    for participant in sorted(emptied):
        _remove_participant(run, participant)
    if not gone:
        return
    for folder in run.output.root.glob(".cache/*/"):
        with suppress(BusyError), (analysis := AnalysisFiles(run.output.root, folder.name)).locked():
            remove_cache(analysis)
    changed = [name for desc in sorted({names.desc for names in gone}) for name in write_overview(run, desc, [])]
    write_pages(run, sorted({*changed, *(person_of(names.stem) for names in gone)} - set(emptied)))
    recordings = sorted({names.stem.rpartition("/")[2] for names in gone})
    log.warning(
        "The derivatives of %s that left the dataset are removed (%s). Any archive, summary, model or copy of this "
        "folder that you made earlier still holds them.",
        *(counted(len(recordings), "recording"), listing(recordings, 6)),
    )


def _remove_participant(run: Run, participant: str) -> None:
    root = run.output.root
    run.output.update_sessions(participant, None, {})
    # These are left by a run that was killed while it wrote a recording's files.
    for record in (root / RECORDS).glob(f"{participant}_*.json"):
        Owned(root, record.stem).update({})
    for path in (root / participant).glob(f"{participant}_desc-*_deviations.json"):
        run.output.write_record(path, None)
    page = run.output.page(participant)
    if page.is_file() and b'"eyebrow">bids_psyclass' in page.read_bytes():
        write_page(page, None)
