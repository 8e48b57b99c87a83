"""The report's notes: what a reader must know of how the analysis was done."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.assessment import Assessment
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.entries import UNCHOSEN
from bids_psyclass.dataset.events.marks import is_rest
from bids_psyclass.dataset.sessions import person_of
from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.derivatives.quality import OLDER_REVISION, REVISION
from bids_psyclass.errors import counted, listing
from bids_psyclass.notes import said_once
from bids_psyclass.pipeline.group.schemes.base import Scheme
from bids_psyclass.pipeline.group.study import Study

log = logging.getLogger(__name__)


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


def limits(scheme: Scheme, study: Study, results: Sequence[ModelResults], assessment: Assessment) -> Iterator[str]:
    """How sites were treated, where coverage is not promised, and who is missing."""
    yield from _on_sites(study, results)
    if scheme.unseen_sites(study.cohort.sites):
        yield "At a site that the model has not seen, the prediction sets' coverage is not promised."
    failed = study.evaluation.cv == "site" and assessment.evidence[results[0].name].verdict == "chance"
    if failed and scheme.learns and "portable" not in {own.name for own in results}:
        yield (
            "The model is not shown to carry over to unseen sites. --model portable may, and the effects show what "
            "is alike at all."
        )
    yield from _on_sessions(study)
    for own in results:
        if own.unsaved:
            yield f"The model {own.name} is scored, but could not be saved: {own.unsaved}."
        unwatched = any(np.isnan(fold.losses[:, 1]).any() for fold in own.by_fold)
        if unwatched and own.candidate.setup.options.get("validation"):
            yield f"For {own.name}, validation has no effect in folds with too few training people to set any aside."
    if scheme.learns and not study.target.is_score:
        yield from _on_small_classes(study)
    if not study.run.settings.selection.participant_label:
        yield from _on_absent_people(study)


def _on_sites(study: Study, results: Sequence[ModelResults]) -> Iterator[str]:
    for own in results:
        if own.candidate.controls is None and (
            centred := sorted({site for result in own.by_fold for site in result.centred})
        ):
            which = f"The unseen {'sites' if centred[1:] else 'site'} {listing(centred)}"
            verb = "had to be" if own.candidate.learns else f"{'are' if centred[1:] else 'is'}, for {own.name} only,"
            yield (
                f"{which} {verb} centred on the test people's own recordings, without their labels. "
                "That assumes a case mix like the training people's."
            )
    learned = next((own for own in results if own.candidate.learns), None)
    if not learned or study.run.settings.sites.harmonize != "auto" or len(set(study.cohort.sites)) < 2:
        return
    if "none" in (methods := learned.harmonizations):
        yield (
            f"Sites were not harmonised{' in some folds' if len(methods) > 1 else ''}: their case mixes differ, so "
            "centring them would remove the disease too. The model may therefore learn the site."
        )
    if left := sorted({site for result in learned.by_fold for site in result.uncentred}):
        always = all(set(left) == set(result.uncentred) for result in learned.by_fold)
        yield (
            f"Not centred{'' if always else ' in some folds'}, for a case mix unlike the cohort's: {listing(left)}. "
            "The model may therefore learn such a site."
        )


def _on_sessions(study: Study) -> Iterator[str]:
    cohort = study.cohort
    if averaged := {unit.person for unit in cohort.units if unit.by_session()[1:]}:
        yield (
            f"Several sessions are averaged into one prediction for {counted(len(averaged), 'person', 'people')}. "
            "The sessions table has each session's own."
        )
    analysed = {(entry.dataset, entry.participant_id) for entry in cohort.entries}
    partly = [
        entry
        for entry in cohort.omitted
        if entry.quality.used
        and entry.varying
        and entry.omitted != UNCHOSEN
        and (entry.dataset, entry.participant_id) in analysed
    ]
    yield from said_once(
        (entry.quality.file, f"Left out, though its person takes part: {entry.omitted}.") for entry in partly
    )


def _on_small_classes(study: Study) -> Iterator[str]:
    target, coverage = study.target, study.evaluation.coverage
    needed = int(np.ceil(coverage / (1 - coverage) - 1e-9))
    fewest = np.min(
        [np.bincount(target.labels[fold.train], minlength=target.n_outputs) for fold in study.folds], axis=0
    )
    if small := [name for name, n in zip(target.classes, fewest, strict=True) if n < needed]:
        yield f"A class with under {needed} training people is never ruled out of a prediction set: {listing(small)}."


def _on_absent_people(study: Study) -> Iterator[str]:
    recorded = {(entry.dataset, entry.participant_id) for entry in (*study.cohort.entries, *study.cohort.omitted)}
    for dataset in study.datasets:
        listed = sorted(person for person in dataset.participants.row_keys if person == person_of(person))
        if absent := [person for person in listed if (dataset.name, person) not in recorded]:
            yield (
                f"{dataset.participants.table.name} lists {counted(len(absent), 'person', 'people')} without a "
                f"rest recording: {listing(absent)}."
            )


def with_guesses(notes: Notes, study: Study) -> Notes:
    """What was guessed in each dataset's tables and recordings. Only pooled recordings' notes are new to the log."""
    for dataset in study.datasets:
        notes = notes.and_(dataset.notes, logged=True)
        notes = notes.and_(_on_recordings(study, dataset), logged=dataset.pooled is None)
        notes = notes.and_(_on_tasks(study, dataset), logged=True)
    return notes


def _on_recordings(study: Study, dataset: Contribution) -> list[str]:
    used = [entry.quality for entry in study.cohort.entries if entry.dataset == dataset.name]
    # An earlier release may have misread the very thing for which a recording is left out.
    omitted = [entry.quality for entry in study.cohort.omitted if entry.dataset == dataset.name]
    pairs = [(quality.file, note) for quality in used for note in quality.notes]
    pairs += [(quality.file, OLDER_REVISION) for quality in (*used, *omitted) if quality.revision < REVISION]
    return said_once(pairs, dataset.name if study.datasets[1:] else "")


def _on_tasks(study: Study, dataset: Contribution) -> Iterator[str]:
    files = (entry.quality.file for entry in study.cohort.entries if entry.dataset == dataset.name)
    tasks = {entities(file.rpartition("/")[2]).get("task", "") for file in files}
    compared = study.run.settings.labelling.label_entity == "task"
    if others := sorted(task for task in tasks if task and not is_rest(task) and not compared):
        where = f" of {dataset.name}" if study.datasets[1:] else ""
        yield f"The task {listing(others)}{where} is not named like rest, and is analysed as if it were."
