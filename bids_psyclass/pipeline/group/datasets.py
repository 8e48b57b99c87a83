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
    """`files` are those before --where; a centre has None.

    Also refuses the labels, columns and model options that would fail later."""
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
    own_name = [] if files is None else [dataset_name(run.dataset.root)]
    sources = [*(None for _ in own_name), *pooled]
    names = _distinct([*own_name, *(other.output.source_name for other in pooled)])
    labels = labels_of(run, tables)
    notes = [
        tuple(f"In {name}: {text}" if pooled else text for text in (*table.notes, *own.notes))
        for name, table, own in zip(names, tables, labels, strict=True)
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
            own = model_names([name], "[models]", run.code)[0]
            model_class(own, run.code.get(own)).check_options(name, options)


def _has_network(run: Run) -> bool:
    """This imports the models, which a run with nothing to do has no other need of."""
    kinds = [run.saved.kind] if run.saved else [model_class(name, run.code.get(name)) for name in run.model_names]
    return any(kind.window_s for kind in kinds)


def _check_device(run: Run) -> None:
    training = run.settings.training
    if run.settings.execution.cluster not in (None, "local"):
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
        labels = [in_classes(own, run.saved.classes) for own in labels]
    require_fitting(list(map(parse_where, where)), tables)
    return [
        replace(own, unlabelled=own.unlabelled | dict.fromkeys(unchosen(where, table), Exclusion(Reason.NOT_CHOSEN)))
        for own, table in zip(labels, tables, strict=True)
    ]


def _notes_on_all(labels: Sequence[Labels], settings: Settings) -> list[str]:
    labelling, where, notes = settings.labelling, settings.selection.where, []
    if not (labelling.positive_class or labelling.target or labelling.label_entity):
        notes += notes_on_controls({own.diagnosis[key] for own in labels for key in own.labelled})
    if where:
        n = sum(why.reason is Reason.NOT_CHOSEN and "/" in key for own in labels for key, why in own.unlabelled.items())
        notes.append(f"--where keeps what fits {' or '.join(where)}, and leaves out {counted(n, 'recording')}.")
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


def _check_labels(run: Run, datasets: Sequence[Contribution]) -> None:
    rows = [(own, key) for own in datasets for key in sorted(own.labels.labelled) if key != person_of(key)]
    labelling = run.settings.labelling
    if labelling.target and run.learns:
        n_people = len({(own.name, person_of(key)) for own, key in rows})
        require_scores([own.labels.scores[key] for own, key in rows], n_people, labelling.target)
    elif not labelling.target:
        units = {(own.name, person_of(key), own.labels.diagnosis[key]): own.labels.site.get(key) for own, key in rows}
        _check_classes(run, [name for _, _, name in units], None if datasets[1:] else list(units.values()))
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
        fix = "Name the tasks, as in --task rest arithmetic" if entity == "task" else "Choose another entity"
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
    return [own.pooled.recordings(run.settings.selection) if own.pooled else processed for own in datasets]


def review_in(run: Run, dataset: Contribution) -> Review:
    return dataset.pooled.output.review() if dataset.pooled else run.review


def all_entries(run: Run, datasets: Sequence[Contribution], recordings: Sequence[Processed]) -> list[Entry]:
    """Label each dataset's recordings. Each site's own review holds for it, and this run's criteria hold for all."""
    entries = []
    for dataset, own in zip(datasets, recordings, strict=True):
        review = review_in(run, dataset)
        for entry in label_entries(own, dataset.labels, dataset.participants, dataset.name):
            excluded = failed_criterion(entry.quality, decisions_on(review, entry.names.stem), run.settings.inclusion)
            entries.append(replace(entry, omitted=entry.omitted or excluded))
    return entries
