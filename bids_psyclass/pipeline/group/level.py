"""The group level: from the participants' derivatives to a finished analysis, unless it is finished already."""

import logging
from collections.abc import Sequence
from pathlib import Path

from bids_psyclass.cohort.entries import Entry
from bids_psyclass.derivatives.analysis import Analysis
from bids_psyclass.derivatives.storage import digest
from bids_psyclass.pipeline.group.datasets import Source, all_entries
from bids_psyclass.pipeline.participant.jobs import preprocessing_record
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import analysis_record
from bids_psyclass.version import __version__

log = logging.getLogger(__name__)


def run_group_level(run: Run, sources: Sequence[Source], processed: Processed) -> Path:
    analysis = Analysis(run.output.root, run.settings.execution.analysis)
    entries = all_entries(run, sources, processed)
    key = _key(run, sources, entries)
    if analysis.finished(key):
        log.info("The analysis %s is up to date.", analysis.name)
    else:
        # Imported here so that a run with nothing to do never loads the models.
        from bids_psyclass.pipeline.group.analysis import analyse

        analyse(run, analysis, key, sources, entries)
    run.output.describe_labels()
    record = analysis.record() or {}
    for warning in record["Warnings"]:
        log.warning("%s", warning)
    log.info("%s", " ".join(record["Headline"]))
    return analysis.report


def _key(run: Run, sources: Sequence[Source], entries: Sequence[Entry]) -> str:
    """It changes with anything that the results depend on."""
    settings = [analysis_record(run.settings), preprocessing_record(run.settings), run.settings.measures.source_maps]
    recordings = [
        (
            entry.dataset,
            entry.quality.file,
            entry.quality.date,
            entry.quality.outputs,
            entry.diagnosis,
            entry.omitted,
            entry.quality.all_notes,
        )
        for entry in entries
    ]
    tables = [(source.participants.table.rows, source.labels.wording, source.notes) for source in sources]
    return digest(__version__, settings, recordings, tables, run.saved and run.saved.record, run.output.source_title)
