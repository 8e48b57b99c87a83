"""The group level: from the participants' derivatives to a finished analysis, unless it is finished already."""

import logging
from collections.abc import Sequence
from pathlib import Path

from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.inputs import DatasetInputs
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.storage import digest
from bids_psyclass.execution.cache import open_cache
from bids_psyclass.execution.runner import Runner
from bids_psyclass.models.custom.choosing import code_digests
from bids_psyclass.pipeline.group.datasets import all_entries, recordings_of, review_in
from bids_psyclass.pipeline.history import update_index
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import analysis_settings, preprocessing_record
from bids_psyclass.pipeline.staleness import CurrentInputs, keep_sources, mark_applications, mark_stale
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.version import __version__

log = logging.getLogger(__name__)


def run_group_level(run: Run, datasets: Sequence[Contribution], processed: Processed) -> Path:
    analysis = AnalysisFiles(run.output.root, run.settings.execution.analysis)
    recordings = recordings_of(run, datasets, processed)
    entries = all_entries(run, datasets, recordings)
    inputs = tuple(
        DatasetInputs(
            dataset.participants, {names.stem: quality for names, quality in files}, review_in(run, dataset)
        ).digests(run.settings)
        for dataset, files in zip(datasets, recordings, strict=True)
    )
    key = digest(_key(run, datasets, entries), inputs)
    record = analysis.finished(key)
    # This comes before the long work, which may fail or be killed.
    mark_stale(CurrentInputs.of(run, processed), skipped=analysis.name if record else "", redone=analysis.name)
    if record:
        analysis.mark(())
        log.info("The analysis %s is up to date.", analysis.name)
    else:
        update_index(run.output)
        # Imported here so that a run with nothing to do never loads the models.
        with run.workers.importing("bids_psyclass.pipeline.group.analysis", "bids_psyclass.report.plots"):
            from bids_psyclass.pipeline.group.analysis import load_compute_save

        with open_cache(analysis, key) as folder:
            record = load_compute_save(run, Runner(run.workers, folder), datasets, entries, key, inputs)
        mark_applications(CurrentInputs.of(run, processed), analysis.name)
    keep_sources(run, analysis, [dataset.pooled.output.root for dataset in datasets if dataset.pooled])
    run.output.describe_labels()
    update_index(run.output)
    for warning in record.warnings:
        log.warning("%s", warning)
    log.info("%s", " ".join(record.headline))
    return analysis.report


def _key(run: Run, datasets: Sequence[Contribution], entries: Sequence[Entry]) -> str:
    """Digest everything that the results depend on."""
    settings = [analysis_settings(run.settings), preprocessing_record(run.settings), run.settings.measures.source_maps]
    settings += code_digests(run.code, run.settings.training.models)
    recordings = [
        (
            entry.dataset,
            entry.quality.file,
            entry.quality.date,
            entry.quality.outputs,
            # A pooled site may send these later.
            [entry.names.path(ending).exists() for ending in ("blocks.npz", "eeg.edf")],
            entry.label,
            entry.omitted and exclusion_in_words(entry.omitted),
            entry.quality.all_notes,
            entry.quality.edits,
            entry.quality.artefacts_db,
        )
        for entry in entries
    ]
    tables = [(dataset.participants.table.rows, dataset.labels.wording, dataset.notes) for dataset in datasets]
    limits = vars(datasets[0].labels.score_range)
    return digest(
        __version__, settings, recordings, tables, limits, run.saved and run.saved.seal, run.output.source_title
    )
