"""Writing an analysis's files: its tables, its report and manuscript and, last, its record."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results import row_types
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.storage import checksums, record_bytes
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.records import to_json
from bids_psyclass.report.figures import with_figure_files
from bids_psyclass.report.group import group_report
from bids_psyclass.report.paper.manuscript import manuscript_of
from bids_psyclass.report.sections import Page, from_each
from bids_psyclass.report.wording import headline


def result_files(
    names: AnalysisFiles, record: AnalysisRecord, tables: Tables, results: Mapping[str, Any], data: Data, cohort: Cohort
) -> dict[str, bytes]:
    """Make the tables and the optional results' other files, by their paths in the output folder."""
    local = None if record.centre else record.datasets[0]
    recordings = sorted(
        entry.names.uri("quality.json") for entry in (*cohort.entries, *cohort.omitted) if entry.dataset == local
    )
    files = names.table_files(tables, recordings, record.settings)
    for more in from_each("files", results, data, names):
        files |= more
    return files


def publish(names: AnalysisFiles, files: Mapping[str, bytes], record: AnalysisRecord) -> AnalysisRecord:
    """Write the files, make the report from the written tables, and seal all with the record."""
    owned, last = names.owned(), (names.relative("report.html"), "group/figures/")
    outdated = [name for name in owned.written().files if not name.startswith(last)]
    owned.update(dict.fromkeys(outdated) | dict(files), whole=False)
    tables = names.tables(row_types())
    record = replace(record, headline=headline(record, tables.metrics, tables.optional["effects"]))
    report = group_report(Page(record, tables, names.root), names.name, files)
    pages = names.with_page(*with_figure_files(report, f"desc-{names.name}"))
    pages |= manuscript_of(record, tables).files(names)
    record = replace(record, outputs=checksums({**files, **pages}))
    sealed = {names.relative("analysis.json"): record_bytes(to_json(record))}
    owned.update({**files, **pages, **sealed}, listed=True)
    return record
