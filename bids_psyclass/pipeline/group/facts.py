"""What the report says of an analysis besides its tables."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from bids_psyclass.dataset.events.marks import is_rest
from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.quality import OLDER_REVISION, REVISION
from bids_psyclass.errors import counted, listing
from bids_psyclass.evaluation.audit import Check
from bids_psyclass.evaluation.confounds import Finding
from bids_psyclass.evaluation.splits import HOLDOUT
from bids_psyclass.models.registry import model_class
from bids_psyclass.notes import said_once
from bids_psyclass.pipeline.group.folds import Outcome
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.participant.jobs import preprocessing_record
from bids_psyclass.pipeline.settling import analysis_record


def note_limits(study: Study, outcomes: Sequence[Outcome]) -> None:
    """What a reader must know about how sites were treated, who is missing, and where coverage is not promised."""
    cohort, evaluation = study.cohort, study.run.settings.evaluation
    methods = set(outcomes[0].joined("harmonize").tolist())
    if centred := sorted({site for outcome in outcomes for site in outcome.joined("centred").tolist()}):
        study.note(
            f"The unseen {'sites' if centred[1:] else 'site'} {listing(centred)} had to be centred on the "
            "test people's own "
            "recordings, without their labels. That assumes a case mix like the training people's."
        )
    if "none" in methods and study.run.settings.sites.harmonize == "auto" and len(set(cohort.sites)) > 1:
        study.note(
            f"Sites were not harmonised{' in some folds' if len(methods) > 1 else ''}: "
            "their case mixes differ, so centring "
            "them would remove the disease too. The model may therefore learn the site."
        )
    saved = study.run.saved
    if set(cohort.sites.tolist()) - set(saved.record["Sites"]) if saved else evaluation.cv == "site":
        study.note("At a site that the model has not seen, the prediction sets' coverage is not promised.")
    needed = int(np.ceil(evaluation.coverage / (1 - evaluation.coverage) - 1e-9))
    fewest = np.min(
        [np.bincount(cohort.labels[fold.train], minlength=len(cohort.classes)) for fold in study.folds], axis=0
    )
    if not outcomes[-1].trial.frozen and (
        small := [name for name, n in zip(cohort.classes, fewest, strict=True) if n < needed]
    ):
        study.note(
            f"A class with under {needed} training people is never ruled out of a prediction set: {listing(small)}."
        )
    recorded = {(entry.dataset, entry.participant_id) for entry in (*cohort.entries, *cohort.omitted)}
    for source in study.sources if not study.run.settings.selection.participant_label else ():
        listed = sorted(source.labels.diagnosis.keys() | source.labels.unlabelled.keys())
        if absent := [person for person in listed if (source.name, person) not in recorded]:
            study.note(
                f"{source.participants.table.name} lists {counted(len(absent), 'person', 'people')} without a "
                f"rest recording: {listing(absent)}."
            )


def note_guesses(study: Study) -> None:
    """What was guessed in each dataset's tables and in the recordings that are used."""
    for source in study.sources:
        name = source.name if study.sources[1:] else ""
        used = [entry.quality for entry in study.cohort.entries if entry.dataset == source.name]
        # An earlier release may have misread the very thing for which a recording is left out.
        omitted = [e.quality for e in study.cohort.omitted if e.dataset == source.name]
        pairs = [(quality.file, note) for quality in used for note in quality.notes]
        notes = said_once(pairs + [(q.file, OLDER_REVISION) for q in (*used, *omitted) if q.revision < REVISION], name)
        # The log has those of this run's own dataset already.
        study.notes += [*source.notes, *(() if source.pooled else notes)]
        study.note(*notes)
        tasks = {entities(quality.file.rpartition("/")[2]).get("task", "") for quality in used}
        if others := sorted(task for task in tasks if task and not is_rest(task)):
            where = f" of {name}" if name else ""
            study.notes.append(
                f"The task {listing(others)}{where} is not named like rest, and is analysed as if it were."
            )


def report_facts(
    study: Study, outcomes: Sequence[Outcome], findings: Sequence[Finding], checks: Sequence[Check]
) -> dict[str, Any]:
    """What the report needs besides the tables."""
    run, montage = study.run, study.channels.montage
    models = [
        {
            "name": trial.name,
            "description": model_class(trial.model).description,
            "citations": model_class(trial.model).citations,
            "frozen": trial.frozen,
        }
        for trial in study.trials
    ]
    return {
        "Software": SOFTWARE,
        "Settings": analysis_record(run.settings),
        "Preprocessing": preprocessing_record(run.settings),
        "Title": run.output.source_title,
        "Datasets": [source.name for source in study.sources],
        "Simulated": run.output.simulated
        or any(source.pooled and source.pooled.output.simulated for source in study.sources),
        "Classes": study.cohort.classes,
        "ClassWording": {
            name: listing(wordings)
            for name in study.cohort.classes
            if (wordings := sorted({source.labels.wording.get(name, "") for source in study.sources} - {""}))
        },
        "ClassesPresent": [study.cohort.classes[label] for label in outcomes[0].scorer.present],
        "PositiveClass": study.cohort.positive,
        "Models": models,
        "Band": str(study.trials[0].setup.band),
        "Folds": sum(fold.repeat == 1 and fold.name != HOLDOUT for fold in study.folds),
        "Harmonization": sorted(set(outcomes[0].joined("harmonize").tolist()))
        if len(set(study.cohort.sites)) > 1
        else [],
        "Positions": dict(zip(montage.names, montage.positions.round(4).tolist(), strict=True)),
        "Calibrated": all(trial.new_model("none").calibration_folds > 1 for trial in study.trials),
        "Valid": study.valid,
        "Confounds": [asdict(finding) for finding in findings if finding.auc is not None],
        "Warnings": [check.detail for check in checks if check.warns],
        "Notes": study.notes,
    }
