"""A run from start to end. Everything that can be checked is checked before any work."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.storage import storage_error
from bids_psyclass.errors import DataError, UsageError, counted, missing_extra
from bids_psyclass.execution.workers import Workers, on_one_thread
from bids_psyclass.models.custom.choosing import gather_with_code
from bids_psyclass.models.custom.code import Code
from bids_psyclass.models.registry import model_names
from bids_psyclass.pipeline.exports import check_exports, locked_exports
from bids_psyclass.pipeline.group.controls_only import ControlSite, control_site, write_protocol
from bids_psyclass.pipeline.group.datasets import read_datasets
from bids_psyclass.pipeline.history import update_index
from bids_psyclass.pipeline.identity import require_same_dataset
from bids_psyclass.pipeline.participant.level import run_participant_level
from bids_psyclass.pipeline.participant.pages import write_pages
from bids_psyclass.pipeline.reviewing import require_fitting, review_of
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import check_analysis, participant_record, settle, warn_of_group_options
from bids_psyclass.pipeline.staleness import CurrentInputs, keep_earlier_inputs, mark_stale, warning_for
from bids_psyclass.pipeline.tables import participants_for
from bids_psyclass.pipeline.typed_values import chosen_by_rules, require_typed_entities, require_typed_events
from bids_psyclass.settings.options import OPTIONS, Execution
from bids_psyclass.settings.resolve import check_level, convert

log = logging.getLogger(__name__)

_FOR_RAW_DATA = ("participant_label", "task", "labels", "review", "dry_run")


def launch(
    bids_dir: Path, output_dir: Path, level: str, options: Mapping[str, object], own_models: bool = True
) -> Path:
    """Run a level. Return the report's path at the group level, else the output folder."""
    check_level(level)
    if level == "participant":
        warn_of_group_options(options)
    try:
        return _launch(
            bids_dir.absolute(), Output(output_dir.absolute()), level, *gather_with_code(options, own_models)
        )
    except OSError as error:
        raise storage_error(error) from error


def _launch(bids_dir: Path, output: Output, level: str, given: Mapping[str, Any], code: Mapping[str, Code]) -> Path:
    check_exports(given, bids_dir, output, level)
    if Output(bids_dir).is_ours:
        return _at_centre(Output(bids_dir), output, level, given, code)
    run = _checked(bids_dir, output, level, given, code)
    settings, dataset = run.settings, run.dataset
    if settings.execution.dry_run:
        from bids_psyclass.pipeline.dry_run import dry_run

        dry_run(run, level, given)
        return output.root

    require_typed_entities(run, given)
    selected = dataset.select(
        settings.selection, settings.selection.filters, settings.eyes.eyes, settings.labelling.label_entity
    )
    controls = control_site(run, selected) if level == "group" else None
    files = chosen_by_rules(controls.fitted if controls else run, selected)
    require_typed_events(run, given, files)
    require_fitting(run.review, output.review(), files, settings)
    if level == "group":
        check_analysis(AnalysisFiles(output.root, settings.execution.analysis), settings, run.saved)
        datasets = [] if controls else read_datasets(run, selected)
    else:
        for note in run.participants.notes:
            log.warning("%s", note)

    with locked_exports(settings.execution), _workers(settings.execution) as workers:
        run = replace(run, workers=workers)
        _start_output(run, level)
        processed, n_skipped = run_participant_level(run, files)
        output.write_sessions(run.participants, sorted({file.participant_id for file in files}))
        if controls:
            result = _at_control_site(run, controls, processed)
        elif level == "group":
            result = _group_level(run, datasets, processed)
        else:
            result = _after_participants(run, processed)
        if folder := settings.execution.export_archive:
            from bids_psyclass.pipeline.archive.export import export_archive

            export_archive(run, processed, Path(folder))
    if n_skipped and level != "group":
        raise DataError(
            f"{n_skipped} of {counted(len(files), 'recording')} could not be used; "
            "the log and each participant's page say why. Any others are finished."
        )
    return result


def _start_output(run: Run, level: str) -> None:
    output, settings = run.output, run.settings
    output.create(run.dataset.root)
    keep_earlier_inputs(output)
    output.record_settings(settings.execution.desc, participant_record(settings, level, output))
    output.write_participants(run.participants)
    if settings.inclusion.review:
        output.record_review(run.review)


def _after_participants(run: Run, processed: Processed) -> Path:
    if not (run.is_array_job or run.is_staged):
        mark_stale(CurrentInputs.of(run, processed))
        update_index(run.output)
        write_pages(run, _with_deviations(run.output))
    return run.output.root


def _group_level(run: Run, datasets: Sequence[Contribution], processed: Processed) -> Path:
    from bids_psyclass.pipeline.group.level import run_group_level

    earlier = _with_deviations(run.output)
    report = run_group_level(run, datasets, processed)
    scored = []
    if run.saved:
        from bids_psyclass.pipeline.participant.local import score_with_local_model

        scored = score_with_local_model(run, run.saved, processed)
    write_pages(run, sorted({*earlier, *_with_deviations(run.output), *scored}))
    if folder := run.settings.execution.export_summary:
        from bids_psyclass.pipeline.summary import export_summary

        export_summary(run, datasets, Path(folder))
    return report


def _at_control_site(run: Run, site: ControlSite, processed: Processed) -> Path:
    result = _after_participants(run, processed)
    write_protocol(run)
    if folder := run.settings.execution.export_summary:
        from bids_psyclass.pipeline.summary import export_controls

        export_controls(run, site, processed, Path(folder))
    log.warning("%s", site.warning)
    return result


def _with_deviations(output: Output) -> list[str]:
    """List the participants whose pages show something of an analysis."""
    return sorted({path.parent.name for path in output.root.glob(AnalysisFiles(output.root, "*").deviations("sub-*"))})


def _at_centre(site: Output, output: Output, level: str, given: Mapping[str, Any], code: Mapping[str, Code]) -> Path:
    """Run without raw recordings. The first site's folder stands for the dataset, and gives the settings."""
    # A protocol names the task that its sites were to use.
    refusable = [name for name in _FOR_RAW_DATA if name != "task" or "config" not in given]
    if level != "group" or (raw := [OPTIONS[name].flag for name in refusable if given.get(name)]):
        refused = f"{raw[0]} needs" if level == "group" else "The participant level needs"
        raise UsageError(f"{refused} raw recordings, and {site.root} is an output folder. Run it at the site.")
    labels = sorted(site.descs(), key=lambda label: label != given.get("desc", "preproc"))
    recorded = convert(site.recorded_settings(labels[0])) if labels and "apply_model" not in given else {}
    adopted = {name: value for name, value in recorded.items() if name not in ("task", "filters")}
    pool = {"pool": (str(site.root), *given.get("pool", ()))}
    run = _checked(site.root, output, level, adopted | dict(given) | pool, code, centre=True)
    check_analysis(AnalysisFiles(output.root, run.settings.execution.analysis), run.settings, run.saved)
    datasets = read_datasets(run, None)
    with locked_exports(run.settings.execution), _workers(run.settings.execution) as workers:
        output.create(site.root)
        return _group_level(replace(run, workers=workers), datasets, [])


def _checked(
    bids_dir: Path, output: Output, level: str, given: Mapping[str, Any], code: Mapping[str, Code], centre: bool = False
) -> Run:
    dataset = Dataset(bids_dir, require_description=not given.get("skip_bids_validator"))
    output.check(bids_dir)
    require_same_dataset(output, dataset, given.get("overwrite", False), bool(given.get("participant_label")))
    saved = None
    if "apply_model" in given:
        from bids_psyclass.models.storage import load_model, with_code

        saved = with_code(load_model(Path(given["apply_model"]).absolute()), code)
        if saved.folder.parent.parent.name == "models" and (
            warning := warning_for(saved.folder.parents[2], saved.folder.parent.name)
        ):
            log.warning("%s The model that is applied comes from it.", warning)
        if saved.code and given["model"] == tuple(code):
            given = {name: value for name, value in given.items() if name != "model"}
            on_one_thread(saved.restored, replace(saved.setup, device="cpu"))
    settings = settle(given, level, output, saved, dataset)
    model_names(settings.training.model, own=code)
    if settings.cleaning.ica == "iclabel" and (lacking := missing_extra("mne_icalabel", "iclabel")):
        raise UsageError(f"--ica iclabel needs {lacking}")
    participants = Output(bids_dir).participants() if centre else participants_for(dataset, settings, level)
    review = {} if centre else review_of(settings, dataset, output)
    return Run(dataset, participants, output, settings, Workers.of(settings.execution.nprocs), saved, code, review)


@contextmanager
def _workers(execution: Execution) -> Iterator[Workers]:
    if execution.cluster is None:
        yield Workers.of(execution.nprocs)
        return
    from bids_psyclass.execution.cluster import dask_workers

    with dask_workers(execution) as workers:
        yield workers
