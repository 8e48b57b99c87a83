"""Setting up the validation of a saved model on a new cohort."""

from collections.abc import Sequence
from dataclasses import fields, replace

from bids_psyclass.cohort.units import Cohort
from bids_psyclass.errors import UsageError, counted, listing
from bids_psyclass.evaluation.audit import Check
from bids_psyclass.evaluation.training_cohort import was_in_training
from bids_psyclass.execution.cache import Work
from bids_psyclass.models.base import Setup
from bids_psyclass.models.parts.schedule import Schedule
from bids_psyclass.models.registry import given_options, model_class
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.pipeline.group.datasets import Source
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.participant.apply import lacking_channels, note_on_site_names, saved_channels
from bids_psyclass.pipeline.run import Run

OVERLAP = "training_overlap"


def external_study(
    run: Run, saved: SavedModel, work: Work, sources: Sequence[Source], cohort: Cohort
) -> tuple[Study, dict[str, Setup]]:
    study = Study(run, work, sources, replace(cohort, classes=saved.classes), saved_channels(saved))
    study.note(note_on_site_names(saved, sources[0].name, cohort.sites.tolist()))
    if not run.settings.reuse.fine_tune and (run.settings.evaluation.holdout or run.settings.evaluation.cv != "kfold"):
        study.note("A saved model scores everyone at once, so --cv and --holdout have no effect without --fine-tune.")
    _drop_sparse_caps(study)
    _drop_training_people(study, saved)
    training, harmonize = run.settings.training, run.settings.sites.harmonize
    options = model_class(saved.name).check_options(saved.name, given_options(training.models, saved.name))
    if fixed := options.keys() - {item.name for item in fields(Schedule)}:
        raise UsageError(
            f"[models.{saved.name}] cannot change {listing(sorted(fixed))} of a saved model. Leave it out."
        )
    if harmonize not in ("auto", "none", saved.setup.harmonize):
        study.note(f"The model was trained with --harmonize {saved.setup.harmonize}, and is applied in the same way.")
    setup = replace(
        saved.setup,
        options={**saved.setup.options, **options},
        harmonize="none" if harmonize == "none" else saved.setup.harmonize,
        max_epochs=training.max_epochs,
        device=training.device,
        precision=training.precision,
    )
    return study, {saved.name: setup}


def _drop_sparse_caps(study: Study) -> None:
    caps = {tuple(entry.quality.channels): entry for entry in study.cohort.entries}
    found = {names: lacking_channels(entry.names.montage(), study.channels.montage) for names, entry in caps.items()}
    for lacking, reason in found.values():
        if lacking and not reason:
            study.note(
                f"The model's channels {listing(lacking)} are interpolated from a sparse cap, which costs accuracy."
            )
    people = enumerate(study.cohort.people)
    reasons = {
        place: reason
        for place, person in people
        for entry in person.entries
        if (reason := found[tuple(entry.quality.channels)][1])
    }
    study.cohort = study.cohort.without(reasons)


def _drop_training_people(study: Study, saved: SavedModel) -> None:
    """They are left out if every class keeps two people. Otherwise the result is marked as no validation."""
    people = study.cohort.people
    known = [
        place
        for place, person in enumerate(people)
        if any(
            was_in_training(entry.quality.fingerprint, saved.arrays["hashes"], saved.record["Salt"])
            for entry in person.entries
        )
    ]
    if not known:
        study.checks.append(Check(OVERLAP, False, 0, "No recording was in the model's training data."))
        return
    rest = study.cohort.without(dict.fromkeys(known, "in the model's training data"))
    enough = all(
        sum(other.diagnosis == name for other in rest.people) >= 2 for name in {person.diagnosis for person in people}
    )
    who = (
        f"{counted(len(known), 'person was', 'people were')} in the model's training data "
        f"({listing((people[i].key for i in known), 4)})."
    )
    outcome = (
        "They are left out." if enough else "Too few others remain, so they are scored, and this is not a valid test."
    )
    study.checks.append(Check(OVERLAP, True, len(known), f"{who} {outcome}"))
    study.cohort, study.valid = (rest, True) if enough else (study.cohort, False)
