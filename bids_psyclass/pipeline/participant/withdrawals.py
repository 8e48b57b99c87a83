"""Removing the derivatives of recordings that have left the dataset, so that they are not shown, pooled or exported."""

import logging
from collections.abc import Collection, Sequence
from contextlib import suppress

from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.sessions import person_of
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.locks import BusyError
from bids_psyclass.derivatives.ownership import RECORDS, Owned
from bids_psyclass.derivatives.pages import write_page
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.errors import counted, listing
from bids_psyclass.execution.cache import remove_cache
from bids_psyclass.pipeline.participant.pages import write_overview, write_pages
from bids_psyclass.pipeline.run import Run

log = logging.getLogger(__name__)

#: If more participants than this are absent, and they are the majority, the dataset may be only a partial copy.
_FEW = 5


def remove_withdrawn(run: Run, files: Sequence[RecordingFile]) -> None:
    """`files` are this run's, which are known to be there."""
    held = {path.name.removesuffix(".html") for path in run.output.root.glob("sub-*")}
    held = {name for name in held if run.output.page(name).exists() or (run.output.root / name).is_dir()}
    own, absent = {file.participant_id for file in files}, held - set(run.dataset.participant_ids)
    examined = held & own if run.is_staged else held & own | absent if run.is_array_job else held
    chosen, gone, emptied = {file.stem for file in files}, list[Derivative](), set[str]()
    for participant in sorted(examined):
        found = find_derivatives(run.output.root, participant)
        if participant in own and all(names.stem in chosen for names in found):
            continue
        present = {file.stem for file in run.dataset.recordings(participant)}
        gone += [names for names in found if names.stem not in present]
        emptied |= set() if any(names.stem in present for names in found) or participant in own else {participant}
    still_listed = {person_of(names.stem) for names in gone} & emptied & set(run.participants.row_keys)
    if len(still_listed) > max(_FEW, len(held) / 2):
        log.warning(
            "The dataset lacks the recordings of %d of the %d participants in the output folder, so it is taken for a "
            "partial copy, and their derivatives stay. If they have withdrawn, remove them from participants.tsv too.",
            *(len(still_listed), len(held)),
        )
        gone, emptied = [names for names in gone if person_of(names.stem) not in still_listed], emptied - still_listed
    _remove(run, gone, emptied)


def _remove(run: Run, gone: Sequence[Derivative], emptied: Collection[str]) -> None:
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
    write_pages(run, sorted({person_of(names.stem) for names in gone} - set(emptied)))
    for desc in sorted({names.desc for names in gone}):
        write_overview(run, desc, [])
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
