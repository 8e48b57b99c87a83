"""A run from start to end. Everything that can be checked is checked before any work."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.rules import parse_rule, parse_where
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.participants import (
    ID,
    SESSION,
    Participants,
    read_participants,
    with_labels_file,
    with_phenotype,
    with_rows_for,
)
from bids_psyclass.dataset.sessions import ENTITY_COLUMNS, with_sessions
from bids_psyclass.dataset.tables import Table
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.storage import storage_error
from bids_psyclass.errors import DataError, UsageError, counted, missing_extra
from bids_psyclass.execution.workers import Workers, on_one_thread
from bids_psyclass.models.own.choosing import gather_with_code
from bids_psyclass.models.own.code import Code
from bids_psyclass.models.registry import model_names
from bids_psyclass.pipeline.participant.level import run_participant_level, write_pages
from bids_psyclass.pipeline.reviewing import require_fitting, review_of
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import check_analysis, participant_record, settle
from bids_psyclass.pipeline.typed_values import chosen_by_rules, require_typed_entities, require_typed_events
from bids_psyclass.settings.options import OPTIONS, Execution, Settings
from bids_psyclass.settings.resolve import check_level, convert

log = logging.getLogger(__name__)

_FOR_RAW_DATA = ("participant_label", "task", "labels", "review", "dry_run")


def launch(
    bids_dir: Path, output_dir: Path, level: str, options: Mapping[str, object], own_models: bool = True
) -> Path:
    """The report's path at the group level, else the output folder."""
    check_level(level)
    try:
        return _launch(
            bids_dir.absolute(), Output(output_dir.absolute()), level, *gather_with_code(options, own_models)
        )
    except OSError as error:
        raise storage_error(error) from error


def _launch(bids_dir: Path, output: Output, level: str, given: Mapping[str, Any], code: Mapping[str, Code]) -> Path:
    if folder := given.get("export_summary"):
        from bids_psyclass.pipeline.summary import check_summary_folder

        check_summary_folder(Path(folder), bids_dir, level)
    if folder := given.get("export_archive"):
        from bids_psyclass.pipeline.archive.export import check_archive_folder

        check_archive_folder(Path(folder), bids_dir, output)
    if Output(bids_dir).is_ours:
        return _at_centre(Output(bids_dir), output, level, given, code)
    run = _checked(bids_dir, output, level, given, code)
    settings, dataset = run.settings, run.dataset
    if settings.execution.dry_run:
        from bids_psyclass.pipeline.dry_run import dry_run

        dry_run(run, level, given)
        return output.root

    require_typed_entities(run, given)
    selected = dataset.select(settings.selection, settings.selection.filters, settings.eyes.eyes)
    files = chosen_by_rules(run, selected)
    require_typed_events(run, given, files)
    require_fitting(run.review, output.review(), files, settings)
    if level == "group":
        from bids_psyclass.pipeline.group.datasets import read_datasets

        check_analysis(AnalysisFiles(output.root, settings.execution.analysis), settings, run.saved)
        datasets = read_datasets(run, selected)
    else:
        for note in run.participants.notes:
            log.warning("%s", note)

    with _workers(settings.execution) as workers:
        output.create(bids_dir)
        output.record_settings(settings.execution.desc, participant_record(settings, level, output))
        output.write_participants(run.participants)
        if settings.inclusion.review:
            output.record_review(run.review)
        run = replace(run, workers=workers)
        processed, n_skipped = run_participant_level(run, files)
        output.write_sessions(run.participants, sorted({file.participant_id for file in files}))
        result = _group_level(run, datasets, processed) if level == "group" else output.root
    if folder := settings.execution.export_archive:
        from bids_psyclass.pipeline.archive.export import export_archive

        export_archive(bids_dir, output, Path(folder), not settings.execution.skip_bids_validator)
    if n_skipped and level != "group":
        raise DataError(
            f"{n_skipped} of {counted(len(files), 'recording')} could not be used; "
            "the log and each person's page say why. Any others are finished."
        )
    return result


def _group_level(run: Run, datasets: Sequence[Contribution], processed: Processed) -> Path:
    from bids_psyclass.pipeline.group.level import run_group_level

    analysis = AnalysisFiles(run.output.root, run.settings.execution.analysis)
    earlier = analysis.people_with_deviations()
    report = run_group_level(run, datasets, processed)
    write_pages(run, sorted(earlier | analysis.people_with_deviations()))
    if folder := run.settings.execution.export_summary:
        from bids_psyclass.pipeline.summary import export_summary

        export_summary(analysis, Path(folder))
    return report


def _at_centre(site: Output, output: Output, level: str, given: Mapping[str, Any], code: Mapping[str, Code]) -> Path:
    """A run without recordings of its own. The first site's folder stands for the dataset, and gives the settings."""
    from bids_psyclass.pipeline.group.datasets import read_datasets

    if level != "group" or (raw := [OPTIONS[name].flag for name in _FOR_RAW_DATA if given.get(name)]):
        refused = f"{raw[0]} needs" if level == "group" else "The participant level needs"
        raise UsageError(f"{refused} raw recordings, and {site.root} is an output folder. Run it at the site.")
    labels = sorted(site.descs(), key=lambda label: label != given.get("desc", "preproc"))
    recorded = convert(site.recorded_settings(labels[0])) if labels and "apply_model" not in given else {}
    adopted = {name: value for name, value in recorded.items() if name not in ("task", "filters")}
    run = _checked(
        site.root,
        output,
        level,
        adopted | dict(given) | {"pool": (str(site.root), *given.get("pool", ()))},
        code,
        centre=True,
    )
    check_analysis(AnalysisFiles(output.root, run.settings.execution.analysis), run.settings, run.saved)
    datasets = read_datasets(run, None)
    with _workers(run.settings.execution) as workers:
        output.create(site.root)
        return _group_level(replace(run, workers=workers), datasets, [])


def _checked(
    bids_dir: Path, output: Output, level: str, given: Mapping[str, Any], code: Mapping[str, Code], centre: bool = False
) -> Run:
    dataset = Dataset(bids_dir, require_description=not given.get("skip_bids_validator"))
    output.check(bids_dir, given.get("overwrite", False))
    saved = None
    if "apply_model" in given:
        from bids_psyclass.models.storage import load_model, with_code

        saved = with_code(load_model(Path(given["apply_model"]).absolute()), code)
        if saved.code and given["model"] == tuple(code):
            given = {name: value for name, value in given.items() if name != "model"}
            on_one_thread(saved.restored, replace(saved.setup, device="cpu"))
    settings = settle(given, level, output, saved)
    model_names(settings.training.model, own=code)
    if settings.cleaning.ica == "iclabel" and (lacking := missing_extra("mne_icalabel", "iclabel")):
        raise UsageError(f"--ica iclabel needs {lacking}")
    participants = Output(bids_dir).participants() if centre else _participants(dataset, settings, level)
    review = {} if centre else review_of(settings, dataset, output)
    return Run(dataset, participants, output, settings, Workers.of(settings.execution.nprocs), saved, code, review)


def _participants(dataset: Dataset, settings: Settings, level: str) -> Participants:
    """The table of people with every column that the settings name. Cleaning alone forgives a bad table."""
    labelling, folders = settings.labelling, dataset.participant_ids
    try:
        participants = read_participants(dataset.root, folders)
    except DataError as error:
        if level == "group":
            raise
        log.warning("%s The group level will need it.", error)
        participants = Participants(with_rows_for(Table("participants.tsv", (ID,), ()), folders), {})
    rules = [*map(parse_rule, labelling.label_rule), *map(parse_where, settings.selection.where)]
    people = folders if rules else dataset.people(settings.selection.participant_label)
    participants = with_sessions(participants, dataset.root, folders, people)
    if labelling.labels:
        participants = with_labels_file(participants, Path(labelling.labels), dataset.root, folders)
    named = [labelling.label_column, labelling.target, labelling.site_column, labelling.person_column]
    named += [
        item.column for rule in rules for item in rule.comparisons if item.column not in (*ENTITY_COLUMNS, SESSION)
    ]
    named += [*settings.evaluation.confounds, *settings.evaluation.covariates, *settings.evaluation.correlate]
    return with_phenotype(participants, dataset.root, folders, filter(None, named))


@contextmanager
def _workers(execution: Execution) -> Iterator[Workers]:
    if execution.cluster is None:
        yield Workers.of(execution.nprocs)
        return
    from bids_psyclass.execution.cluster import dask_workers

    with dask_workers(execution) as workers:
        yield workers
