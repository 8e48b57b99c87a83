"""One group analysis in an output folder: load, compute, save."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bids_psyclass.analysis.analyse import analyse
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.marker_verdict import with_marker_verdict
from bids_psyclass.analysis.results import optional_results, results_of_data
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.history import enter
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.workers import duration
from bids_psyclass.pipeline.group.description import origin_of, quality_rows
from bids_psyclass.pipeline.group.loading import load
from bids_psyclass.pipeline.group.multiverse import run_multiverse
from bids_psyclass.pipeline.group.notes import Notes, with_notes_on_cohort
from bids_psyclass.pipeline.group.publishing import publish, result_files
from bids_psyclass.pipeline.group.saving import model_files
from bids_psyclass.pipeline.group.saving_local import local_model_files
from bids_psyclass.pipeline.group.schemes import scheme_of
from bids_psyclass.pipeline.group.sites import compare_sites
from bids_psyclass.pipeline.protocol import config_file
from bids_psyclass.pipeline.run import Run
from bids_psyclass.report.contents import describe, tabulate
from bids_psyclass.report.notes import on_results

log = logging.getLogger(__name__)


def load_compute_save(
    run: Run,
    runner: Runner,
    datasets: Sequence[Contribution],
    entries: Sequence[Entry],
    key: str,
    digests: tuple[dict[str, str], ...],
) -> AnalysisRecord:
    settings, scheme = run.settings, scheme_of(run)
    names = AnalysisFiles(run.output.root, settings.execution.analysis)

    loaded = load(run, scheme, runner, datasets, entries)
    if settings.execution.is_local:
        for candidate in loaded.candidates:
            _log_training_time(candidate, loaded.folds, runner.workers.count)

    results = results_of_data(loaded.data, settings, runner)
    analysis = analyse(loaded.data, loaded.candidates, loaded.folds, settings.evaluation, runner, final_fit=True)
    results = optional_results(analysis, settings, runner, results)
    if settings.evaluation.robustness:
        compared = run_multiverse(run, runner, datasets, loaded.cohort, analysis, results)
        results = optional_results(analysis, settings, runner, results | {"compared": compared})
    analysis = with_marker_verdict(analysis, results, bool(settings.evaluation.primary))

    cohort = loaded.cohort
    notes = loaded.notes.and_(on_results(analysis, results, settings, scheme.unseen_sites(cohort.sites)))
    sites, on_sites = compare_sites(run, datasets, cohort)
    notes = with_notes_on_cohort(Notes().and_(on_sites).and_(notes.texts, logged=True), cohort, datasets, settings)
    record = describe(
        analysis, results, names, notes=notes.texts, key=key, **origin_of(run, datasets, cohort, analysis)
    )
    tables = replace(tabulate(analysis, results, quality_rows(cohort)), sites=sites)
    files = result_files(names, record, tables, results, analysis.data, cohort) | config_file(run)
    files |= model_files(run, names, datasets, cohort, analysis, results.get("norms"))
    if record.alignment:
        files |= local_model_files(run, runner, datasets, cohort, analysis, record.alignment)
    return publish(names, files, enter(names, replace(record, inputs=digests), files), tables, run.workers.results)


def _log_training_time(candidate: Candidate, folds: Sequence[Fold], n_workers: int) -> None:
    """Time a few steps of a network on this machine, and log what all its folds will take."""
    if not (candidate.is_network and candidate.learns and log.isEnabledFor(logging.INFO)):
        return
    model: Any = candidate.new_model("none")
    train = folds[0].train
    seconds = model.seconds_to_learn(candidate.examples(train[:8]), int(candidate.store.counts[train].sum()))
    n_fits = len(folds) * max(model.calibration_folds, 1) + 1
    log.info("Training %s will take about %s.", candidate.name, duration(seconds * n_fits / min(n_workers, len(folds))))
