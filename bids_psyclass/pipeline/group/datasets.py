"""The datasets of a group analysis, and their labels. Nothing here needs a processed recording."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.entries import Entry, label_entries, require_classes, require_sites_to_leave_out
from bids_psyclass.cohort.labels import Labels, in_classes, notes_on_controls, order_classes, read_labels
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.tables import column_key
from bids_psyclass.derivatives.output import dataset_name
from bids_psyclass.derivatives.pooled import open_pooled
from bids_psyclass.errors import DataError, UsageError, listing
from bids_psyclass.models.registry import model_class, model_names
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import preprocessing_record
from bids_psyclass.settings.options import Labelling

log = logging.getLogger(__name__)


def read_datasets(run: Run, files: Sequence[RecordingFile]) -> list[Contribution]:
    """Also refuses the labels, columns and model options that would fail later."""
    settings = run.settings
    roots = dict.fromkeys(Path(folder).resolve() for folder in settings.sites.pool)
    pooled = [
        open_pooled(root, settings.execution.desc, preprocessing_record(settings))
        for root in roots
        if root != run.output.root.resolve()
    ]
    tables = [run.participants, *(other.participants for other in pooled)]
    names = _distinct([dataset_name(run.dataset.root), *(other.output.source_name for other in pooled)])
    labels = read_labels(tables, settings.labelling)
    labels = [in_classes(own, run.saved.classes) for own in labels] if run.saved else labels
    notes = [
        tuple(f"In {name}: {text}" if pooled else text for text in (*table.notes, *own.notes))
        for name, table, own in zip(names, tables, labels, strict=True)
    ]
    notes[0] += tuple(_notes_on_all(labels, settings.labelling))
    datasets = [Contribution(*parts) for parts in zip(names, tables, labels, [None, *pooled], notes, strict=True)]
    for dataset in datasets:
        log.info("Diagnoses of %s come from the column %s.", dataset.name, listing(dataset.labels.columns))
        for text in dataset.notes:
            log.warning("%s", text)
    _check_classes(run, datasets, {file.participant_id for file in files})
    _check_columns(run, datasets)
    if settings.evaluation.leakage_check and not any(
        model_class(name).window_s for name in model_names(settings.training.model)
    ):
        raise UsageError(
            "--leakage-check splits a network's windows, and no network is chosen. Add one, as in --model muchfnet."
        )
    for name, options in settings.training.models.items():
        model_class(model_names([name], "[models]")[0]).check_options(name, options)
    return datasets


def _notes_on_all(labels: Sequence[Labels], settings: Labelling) -> list[str]:
    notes = (
        []
        if settings.positive_class
        else notes_on_controls({name for own in labels for name in own.diagnosis.values()})
    )
    uses = Counter(value for own in labels for value in set(own.person.values()))
    if shared := sorted(value for value, n in uses.items() if n > 1):
        notes.append(
            f"Several datasets have the --person-column values {listing(shared, 5)}. They count as different people, "
            "since ids often clash. If they are the same people, keep each in one dataset only."
        )
    return notes


def _distinct(names: Sequence[str]) -> list[str]:
    return [
        f"{name} ({names[:place].count(name) + 1})" if name in names[:place] else name
        for place, name in enumerate(names)
    ]


def _check_classes(run: Run, datasets: Sequence[Contribution], recorded: set[str]) -> None:
    diagnoses = [
        name
        for dataset in datasets
        for person, name in dataset.labels.diagnosis.items()
        if dataset.pooled or person in recorded
    ]
    if run.saved and not diagnoses:
        raise DataError(
            f"Nobody has one of the model's classes ({listing(run.saved.classes)}). Rename yours with --label-map."
        )
    if run.learns:
        require_classes(diagnoses)
        order_classes(diagnoses, run.settings.labelling)
        if run.settings.evaluation.cv == "site" and len(datasets) == 1:
            labels = datasets[0].labels
            people = sorted(recorded & labels.diagnosis.keys())
            sites = np.array([labels.site.get(person, "unknown") for person in people])
            require_sites_to_leave_out([labels.diagnosis[person] for person in people], sites)
    if run.saved and run.settings.reuse.fine_tune and not model_class(run.saved.name).window_s:
        raise UsageError(
            f"--fine-tune adapts networks, and {run.saved.name} is not one. Train it anew on both cohorts with --pool."
        )


def _check_columns(run: Run, datasets: Sequence[Contribution]) -> None:
    defining = {column_key(column) for dataset in datasets for column in dataset.labels.columns}
    for flag, names in (
        ("--confounds", run.settings.evaluation.confounds),
        ("--covariates", run.settings.evaluation.covariates),
        ("--correlate", run.settings.evaluation.correlate),
    ):
        for name in names:
            if flag == "--confounds" and column_key(name) in defining:
                raise UsageError(
                    f"--confounds names {name}, which defines the classes. Removing it would remove the diagnosis."
                )
            if flag == "--covariates" and column_key(name) in defining:
                raise UsageError(f"--covariates names {name}, which defines the classes. No model could add to it.")
            if name.lower() != "site" and not any(dataset.participants.table.find(name) for dataset in datasets):
                datasets[0].participants.require(name, flag)


def all_entries(run: Run, datasets: Sequence[Contribution], processed: Processed) -> list[Entry]:
    return [
        entry
        for dataset in datasets
        for entry in label_entries(
            dataset.pooled.recordings(run.settings.selection) if dataset.pooled else processed,
            dataset.labels,
            dataset.name,
        )
    ]
