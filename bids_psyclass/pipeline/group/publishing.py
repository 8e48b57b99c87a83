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
from bids_psyclass.report.figures import Mapper
from bids_psyclass.report.group import group_report
from bids_psyclass.report.paper.manuscript import manuscript_of
from bids_psyclass.report.sections import Page, from_each
from bids_psyclass.report.wording import headline

#: These have a row for each pair of channels, and give only colours, so they are not read back.
_ONLY_DRAWN = ("connectivity", "connectivitymeans")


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


def publish(
    names: AnalysisFiles, files: Mapping[str, bytes], record: AnalysisRecord, tables: Tables, mapper: Mapper
) -> AnalysisRecord:
    """Write the files, make the report from the written tables, and seal all with the record."""
    owned, last = names.owned(), (names.relative("report.html"), "group/figures/")
    outdated = [name for name in owned.written().files if not name.startswith(last)]
    owned.update(dict.fromkeys(outdated) | dict(files), whole=False)
    stored = names.tables({name: kind for name, kind in row_types().items() if name not in _ONLY_DRAWN})
    large = {name: tables.optional.get(name, []) for name in _ONLY_DRAWN}
    page = Page.of(record, replace(stored, optional=stored.optional | large), names)
    record = replace(record, headline=headline(page.record, page.tables.metrics, page.rows("effects")))
    page = replace(page, record=replace(page.record, headline=record.headline))
    pages = names.with_page(group_report(page, names.name, files), page.gallery.files(mapper))
    pages |= manuscript_of(page.record, page.tables).files(names)
    record = replace(record, outputs=checksums({**files, **pages}))
    sealed = {names.relative("analysis.json"): record_bytes(to_json(record))}
    owned.update({**files, **pages, **sealed}, listed=True)
    return record
