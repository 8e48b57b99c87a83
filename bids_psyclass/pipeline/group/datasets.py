"""The datasets of a group analysis, and their labels. Nothing here needs a processed recording."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.entries import (
    Entry,
    label_entries,
    require_classes,
    require_scores,
    require_sites_to_leave_out,
)
from bids_psyclass.cohort.exclusions import Exclusion, Reason, failed_criterion
from bids_psyclass.cohort.labels import Labels, in_classes, notes_on_controls, order_classes, read_labels
from bids_psyclass.cohort.rules import parse_where, require_fitting, unchosen
from bids_psyclass.cohort.scores import with_scores
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.review import Review, decisions_on
from bids_psyclass.dataset.sessions import by_recording, person_of
from bids_psyclass.dataset.tables import column_key
from bids_psyclass.derivatives.output import dataset_name
from bids_psyclass.derivatives.pooled import open_pooled
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.errors import DataError, UsageError, counted, listing
from bids_psyclass.models.registry import model_class, model_names, spelled
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import preprocessing_record
from bids_psyclass.settings.options import Settings

log = logging.getLogger(__name__)


def read_datasets(run: Run, files: Sequence[RecordingFile] | None) -> list[Contribution]:
    """Read the datasets' tables, and refuse the labels, columns and model options that would fail later.

    `files` are those before --where; a centre has None.
    """
    settings = run.settings
    roots = dict.fromkeys(Path(folder).resolve() for folder in settings.sites.pool)
    pooled = [
        open_pooled(root, settings.execution.desc, preprocessing_record(settings))
        for root in roots
        if root != run.output.root.resolve()
    ]
    tables = [by_recording(run.participants, (file.stem for file in files))] if files is not None else []
    tables += [
        by_recording(other.participants, (names.stem for names in find_derivatives(other.output.root, desc=other.desc)))
        for other in pooled
    ]
    local = [] if files is None else [dataset_name(run.dataset.root)]
    sources = [*(None for _ in local), *pooled]
    names = _distinct([*local, *(other.output.source_name for other in pooled)])
    labels = labels_of(run, tables)
    notes = [
        tuple(f"In {name}: {text}" if pooled else text for text in (*table.notes, *part.notes))
        for name, table, part in zip(names, tables, labels, strict=True)
    ]
    notes[0] += tuple(_notes_on_all(labels, settings))
    datasets = [Contribution(*parts) for parts in zip(names, tables, labels, sources, notes, strict=True)]
    for dataset in datasets:
        kind = "Scores" if settings.labelling.target else "Diagnoses"
        log.info("%s of %s come from the column %s.", kind, dataset.name, listing(dataset.labels.defining))
        for text in dataset.notes:
            log.warning("%s", text)
    _check_labels(run, datasets)
    _check_columns(run, datasets)
    _check_models(run)
    return datasets


def _check_models(run: Run) -> None:
    settings = run.settings
    if settings.evaluation.leakage_check and not _has_network(run):
        raise UsageError(
            "--leakage-check splits a network's windows, and no network is chosen. Add one, as in --model muchfnet."
        )
    _check_device(run)
    for name, options in settings.training.models.items():
        if run.saved and spelled(name) == spelled(run.saved.name):
            run.saved.kind.check_options(name, options)
        else:
            model = model_names([name], "[models]", run.code)[0]
            model_class(model, run.code.get(model)).check_options(name, options)


def _has_network(run: Run) -> bool:
    """Tell whether any model is a network. This imports the models, which a run with nothing to do avoids."""
    kinds = [run.saved.kind] if run.saved else [model_class(name, run.code.get(name)) for name in run.model_names]
    return any(kind.needs_signals() for kind in kinds)


def _check_device(run: Run) -> None:
    training = run.settings.training
    if not run.settings.execution.is_local:
        return
    if training.device == "cuda" and _has_network(run):
        from bids_psyclass.models.parts.devices import require_gpu

        require_gpu()
    elif training.precision == "bfloat16" and _has_network(run):
        from bids_psyclass.models.parts.devices import warn_of_slow_bfloat16

        warn_of_slow_bfloat16(training.device)


def labels_of(run: Run, tables: Sequence[Participants]) -> list[Labels]:
    labelling, where = run.settings.labelling, run.settings.selection.where
    labels = read_labels(tables, labelling)
    if labelling.target:
        labels = with_scores(labels, tables, labelling)
    elif run.saved:
        labels = [in_classes(part, run.saved.classes) for part in labels]
    require_fitting(list(map(parse_where, where)), tables)
    return [
        replace(part, unlabelled=part.unlabelled | dict.fromkeys(unchosen(where, table), Exclusion(Reason.NOT_CHOSEN)))
        for part, table in zip(labels, tables, strict=True)
    ]


def _notes_on_all(labels: Sequence[Labels], settings: Settings) -> list[str]:
    labelling, where, notes = settings.labelling, settings.selection.where, []
    if not (labelling.positive_class or labelling.target or labelling.label_entity):
        notes += notes_on_controls({part.diagnosis[key] for part in labels for key in part.labelled})
    if where:
        reasons = [why.reason for part in labels for key, why in part.unlabelled.items() if "/" in key]
        n = reasons.count(Reason.NOT_CHOSEN)
        notes.append(f"--where keeps what fits {' or '.join(where)}, and leaves out {counted(n, 'recording')}.")
    uses = Counter(value for part in labels for value in set(part.person.values()))
    if shared := sorted(value for value, n in uses.items() if n > 1):
        notes.append(
            f"Several datasets have the --person-column values {listing(shared, 5)}. "
            "They count as different participants, "
            "since ids often clash. If they are the same participants, keep each in one dataset only."
        )
    return notes


def _distinct(names: Sequence[str]) -> list[str]:
    return [
        f"{name} ({names[:place].count(name) + 1})" if name in names[:place] else name
        for place, name in enumerate(names)
    ]


def _check_labels(run: Run, datasets: Sequence[Contribution]) -> None:
    rows = [(dataset, key) for dataset in datasets for key in sorted(dataset.labels.labelled) if key != person_of(key)]
    labelling = run.settings.labelling
    if labelling.target and run.learns:
        n_people = len({(dataset.name, person_of(key)) for dataset, key in rows})
        require_scores([dataset.labels.scores[key] for dataset, key in rows], n_people, labelling.target)
    elif not labelling.target:
        units = {
            (dataset.name, person_of(key), dataset.labels.diagnosis[key]): dataset.labels.site.get(key)
            for dataset, key in rows
        }
        _check_classes(run, [name for _, _, name in units], None if len(datasets) > 1 else list(units.values()))
    if run.saved and run.settings.reuse.fine_tune and not run.saved.kind.window_s:
        raise UsageError(
            f"--fine-tune adapts networks, and {run.saved.name} is not one. Train it anew on both cohorts with --pool."
        )


def _check_classes(run: Run, diagnoses: Sequence[str], sites: Sequence[str | None] | None) -> None:
    entity = run.settings.labelling.label_entity
    if run.saved and not diagnoses:
        raise DataError(
            f"Nobody has one of the model's classes ({listing(run.saved.classes)}). Rename yours with --label-map."
        )
    if not run.learns:
        return
    if entity and len(set(diagnoses)) < 2:
        fix = {"task": "Name the tasks, as in --task rest arithmetic", "eyes": "Choose tasks with both eye states"}.get(
            entity, "Choose another entity"
        )
        raise DataError(
            f"--label-entity {entity} needs two labels, and the chosen recordings have "
            f"{listing(set(diagnoses)) or 'none'}. {fix}."
        )
    require_classes(diagnoses)
    order_classes(diagnoses, run.settings.labelling)
    if run.settings.evaluation.cv == "site" and sites:
        require_sites_to_leave_out(diagnoses, np.array([site or "unknown" for site in sites]))


def _check_columns(run: Run, datasets: Sequence[Contribution]) -> None:
    defining = {column_key(column) for dataset in datasets for column in dataset.labels.defining}
    for flag, names in (
        ("--confounds", run.settings.evaluation.confounds),
        ("--covariates", run.settings.evaluation.covariates),
        ("--correlate", run.settings.evaluation.correlate),
        ("--keep-together", list(filter(None, [run.settings.evaluation.keep_together]))),
    ):
        for name in names:
            if flag == "--confounds" and column_key(name) in defining:
                raise UsageError(
                    f"--confounds names {name}, which defines the labels. Removing it would leave nothing."
                )
            if flag == "--covariates" and column_key(name) in defining:
                raise UsageError(f"--covariates names {name}, which defines the labels. No model could add to it.")
            if name.lower() != "site" and not any(dataset.participants.table.find(name) for dataset in datasets):
                datasets[0].participants.require(name, flag)


def recordings_of(run: Run, datasets: Sequence[Contribution], processed: Processed) -> list[Processed]:
    return [dataset.pooled.recordings(run.settings) if dataset.pooled else processed for dataset in datasets]


def review_in(run: Run, dataset: Contribution) -> Review:
    return dataset.pooled.output.review() if dataset.pooled else run.review


def all_entries(run: Run, datasets: Sequence[Contribution], recordings: Sequence[Processed]) -> list[Entry]:
    """Label each dataset's recordings. Each site's own review holds for it, and this run's criteria hold for all."""
    entries = []
    for dataset, processed in zip(datasets, recordings, strict=True):
        review = review_in(run, dataset)
        for entry in label_entries(processed, dataset.labels, dataset.participants, dataset.name):
            excluded = failed_criterion(entry.quality, decisions_on(review, entry.names.stem), run.settings.inclusion)
            entries.append(replace(entry, omitted=entry.omitted or excluded))
    return entries
