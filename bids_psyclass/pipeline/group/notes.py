"""The report's notes on the datasets and their recordings."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.exclusions import Reason
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.dataset.events.marks import is_rest
from bids_psyclass.dataset.sessions import person_of
from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.derivatives.quality import OLDER_REVISION, REVISION
from bids_psyclass.errors import counted, listing
from bids_psyclass.notes import said_once
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.settings.options import Settings

log = logging.getLogger(__name__)

_NO_ARTEFACTS = (
    "It was cleaned by an earlier release, which did not measure muscle activity by region, eye movements or "
    "drowsiness, so these are unchecked. Run the participant level again where its raw data are."
)


@dataclass(frozen=True)
class Notes:
    """Each is kept once, and logged when it is added."""

    texts: tuple[str, ...] = ()

    def and_(self, texts: Iterable[str], logged: bool = False) -> "Notes":
        new = [text for text in dict.fromkeys(texts) if text and text not in self.texts]
        if not logged:
            for text in new:
                log.warning("%s", text)
        return Notes((*self.texts, *new))


def with_notes_on_cohort(notes: Notes, cohort: Cohort, datasets: Sequence[Contribution], settings: Settings) -> Notes:
    """Add who is missing, and what was guessed in each dataset. Only pooled recordings' guesses are new to the log."""
    notes = notes.and_(_on_sessions(cohort)).and_(_on_references(cohort))
    if not settings.selection.participant_label:
        notes = notes.and_(_on_absent_participants(cohort, datasets))
    for dataset in datasets:
        where = dataset.name if len(datasets) > 1 else ""
        notes = notes.and_(dataset.notes, logged=True)
        notes = notes.and_(_on_recordings(cohort, dataset.name, where), logged=dataset.pooled is None)
        if settings.labelling.label_entity not in ("task", "eyes"):
            notes = notes.and_(_on_tasks(cohort, dataset.name, where), logged=True)
    return notes


def _on_sessions(cohort: Cohort) -> Iterator[str]:
    if averaged := {session.person for _, session in cohort.sessions()}:
        yield (
            f"Several sessions are averaged into one prediction for {counted(len(averaged), 'participant')}. "
            "The sessions table has each session's own."
        )
    analysed = cohort.ids
    yield from said_once(
        (entry.quality.file, f"Left out, while the participant's others are used: {exclusion_in_words(entry.omitted)}.")
        for entry in cohort.omitted
        if entry.omitted and entry.varying and entry.id in analysed
        if not entry.omitted_for(Reason.NOT_CLEANED, Reason.NOT_CHOSEN)
    )


def kept_references(cohort: Cohort) -> tuple[str, ...]:
    return tuple(sorted({name for entry in cohort.entries if (name := entry.quality.kept_reference)}))


def _on_references(cohort: Cohort) -> Iterator[str]:
    if len(kept := kept_references(cohort)) > 1:
        yield (
            f"The recordings keep the references that they were made with, and these differ ({listing(kept)}). "
            "That changes every marker. Give them one with --reference."
        )


def _on_absent_participants(cohort: Cohort, datasets: Sequence[Contribution]) -> Iterator[str]:
    recorded = {entry.id for entry in (*cohort.entries, *cohort.omitted)}
    for dataset in datasets:
        listed = sorted(key for key in dataset.participants.row_keys if key == person_of(key))
        if absent := [participant for participant in listed if (dataset.name, participant) not in recorded]:
            yield (
                f"{dataset.participants.table.name} lists {counted(len(absent), 'participant')} without a "
                f"rest recording: {listing(absent)}."
            )


def _on_recordings(cohort: Cohort, dataset: str, where: str) -> list[str]:
    used = [entry.quality for entry in cohort.entries if entry.dataset == dataset]
    # An earlier release may have misread the very thing for which a recording is left out.
    omitted = [entry.quality for entry in cohort.omitted if entry.dataset == dataset]
    pairs = [(quality.file, note) for quality in used for note in quality.notes]
    pairs += [(quality.file, OLDER_REVISION) for quality in (*used, *omitted) if quality.revision < REVISION]
    pairs += [(quality.file, _NO_ARTEFACTS) for quality in used if quality.artefacts_db is None]
    return said_once(pairs, where)


def _on_tasks(cohort: Cohort, dataset: str, where: str) -> Iterator[str]:
    files = (entry.quality.file for entry in cohort.entries if entry.dataset == dataset)
    tasks = {entities(file.rpartition("/")[2]).get("task", "") for file in files}
    if others := sorted(task for task in tasks if task and not is_rest(task)):
        where = where and f" of {where}"
        yield (
            f"The task {listing(others)}{where} is not named as resting state. It is analysed as continuous EEG, "
            "without regard to stimuli or responses, and its results are not those of resting EEG."
        )
