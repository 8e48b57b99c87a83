"""The participant level: whatever is missing of each recording's derivatives and each participant's page."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext

from bids_psyclass.cohort.exclusions import BY_CRITERION, Exclusion, failed_criterion
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.review import decisions_on
from bids_psyclass.dataset.validation import validating
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.errors import counted, listing
from bids_psyclass.notes import said_once
from bids_psyclass.pipeline.participant.jobs import RecordingJob
from bids_psyclass.pipeline.participant.pages import write_overview, write_pages
from bids_psyclass.pipeline.participant.withdrawals import remove_withdrawn
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import preprocessing_record
from bids_psyclass.report.exclusions import kind_in_words

log = logging.getLogger(__name__)


def run_participant_level(run: Run, files: Sequence[RecordingFile]) -> tuple[Processed, int]:
    """Bring the files' derivatives up to date. Returns their names and quality, and how many were skipped."""
    settings, record = run.settings, preprocessing_record(run.settings)
    remove_withdrawn(run, files)
    names = [Derivative(run.output.root, file.stem, settings.execution.desc) for file in files]
    jobs = [
        RecordingJob(file, stored, settings, record, decisions_on(run.review, file.stem))
        for file, stored in zip(files, names, strict=True)
    ]
    results = {job.file.stem: quality for job in jobs if (quality := job.finished())}
    missing = [job for job in jobs if job.file.stem not in results]
    ids = sorted({file.participant_id for file in files})
    log.info(
        "%s of %s, %d of them already processed.",
        counted(len(jobs), "recording"),
        counted(len(ids), "participant"),
        len(results),
    )
    validate = missing and not settings.execution.skip_bids_validator
    with validating(run.dataset.root, ids, len(run.dataset.participant_ids)) if validate else nullcontext():
        for quality, job in zip(run.workers.map(_process, missing, "Recordings"), missing, strict=True):
            log.debug("%s: %s", quality.file, quality.status)
            results[job.file.stem] = quality
        processed = [(job.names, results[job.file.stem]) for job in jobs]
        wanted = not_excluded(run, processed)
        n_skipped = sum(not quality.used for _, quality in wanted) + _add_on_request(run, wanted)
        changed = set() if run.is_array_job else _write_overviews(run, processed)
        write_pages(run, sorted({*ids, *changed}))
        if run.is_array_job:
            log.info("A run without --participant-label writes the overview of this large dataset.")
        else:
            overview = run.output.overview(settings.execution.desc)
            log.info("%s shows every recording's quality, and leads to its review.", overview.name)
    _log_summary([quality for _, quality in wanted])
    _log_exclusions(_exclusions(run, processed))
    return processed, n_skipped


def _write_overviews(run: Run, processed: Processed) -> set[str]:
    """Write this run's overview, and after a review those of all labels. Return whose pages have other remarks."""
    own = run.settings.execution.desc
    changed = write_overview(run, own, processed)
    if run.settings.inclusion.review:
        for desc in sorted({*run.output.descs()} - {own}):
            changed |= write_overview(run, desc, [])
    return changed


def _exclusions(run: Run, processed: Processed) -> dict[str, Exclusion]:
    return {
        names.stem: reason
        for names, quality in processed
        if (reason := failed_criterion(quality, decisions_on(run.review, names.stem), run.settings.inclusion))
    }


def not_excluded(run: Run, processed: Processed) -> Processed:
    """Leave out what a review or a criterion excludes."""
    excluded = _exclusions(run, processed)
    return [(names, quality) for names, quality in processed if names.stem not in excluded]


def _add_on_request(run: Run, processed: Processed) -> int:
    """Add source maps and a saved model's predictions. Return how many recordings the model could not score."""
    used = [(names, quality) for names, quality in processed if quality.used]
    if run.settings.measures.source_maps:
        from bids_psyclass.pipeline.participant.source_maps import write_recording_maps

        write_recording_maps(run, used)
    if run.saved:
        from bids_psyclass.pipeline.participant.apply import apply_to_recordings

        return apply_to_recordings(run, run.saved, used)
    return 0


def _process(job: RecordingJob) -> Quality:
    # Imported here so that a run with nothing to do, and the parent of the workers, never load the readers.
    from bids_psyclass.pipeline.participant.recording import process_recording

    return process_recording(job)


def _log_exclusions(excluded: Mapping[str, Exclusion]) -> None:
    for reason in BY_CRITERION:
        if stems := [stem for stem, exclusion in excluded.items() if exclusion.reason is reason]:
            which = counted(len(stems), "recording is", "recordings are")
            names = listing((stem.rpartition("/")[2] for stem in stems), 4)
            log.info("%s %s (%s).", which, kind_in_words(excluded[stems[0]]), names)


def _log_summary(qualities: Sequence[Quality]) -> None:
    for text in said_once((quality.file, quality.reason) for quality in qualities if quality.reason):
        log.warning("Skipped %s", text)
    for text in said_once((quality.file, note) for quality in qualities if quality.used for note in quality.all_notes):
        log.warning("%s", text)
    states = Counter(quality.eye_state for quality in qualities if quality.used)
    if states:
        wording = {"unmarked": "not marked, so everything is used", "mixed": "open and closed together"}
        log.info(
            "Eyes: %s.",
            "; ".join(f"{wording.get(str(state), state)} in {counted(n, 'recording')}" for state, n in states.items()),
        )
    if odd := [quality for quality in qualities if quality.implausible_amplitude]:
        log.warning(
            "The amplitude of %s is implausible for scalp EEG (%s: %g µV), so the unit may be wrong. "
            "Relative measures are not affected.",
            counted(len(odd), "recording"),
            odd[0].participant_id,
            odd[0].amplitude_uv,
        )
