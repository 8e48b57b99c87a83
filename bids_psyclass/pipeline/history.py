"""Keeping `group/analyses.tsv` and `group/index.html` in line with the history of an output folder."""

from bids_psyclass.derivatives.analyses_table import AnalysisRow, analysis_rows
from bids_psyclass.derivatives.history import read_history, recorded_analyses, write_history
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.ownership import Owned
from bids_psyclass.derivatives.rows import descriptions, rows_bytes, sidecar
from bids_psyclass.derivatives.storage import checksums, intact, json_bytes
from bids_psyclass.pipeline.staleness import CurrentInputs
from bids_psyclass.report.history import index_page


def update_index(output: Output) -> None:
    """Record the analyses that are in the folder, and list all that it has seen. Their reports' notices are current."""
    with output.locked():
        if not (history := read_history(output)):
            return
        write_history(output, history)
        present = {
            (names.name, record.key): bool(names.marked_reasons()) for names, record in recorded_analyses(output)
        }
        rows, owned = analysis_rows(history, present), Owned(output.root, "index")
        files = {
            "group/analyses.tsv": rows_bytes(rows),
            "group/analyses.json": json_bytes(sidecar(descriptions(rows[0]))),
        }
        written = owned.written().files
        # The page follows from the table, so a run with nothing to do need not render it.
        if not (checksums(files).items() <= written.items() and intact(output.root, written)):
            page = index_page(rows, output.source_title, output.simulated)
            owned.update(files | {"group/index.html": page.encode(errors="replace")})


def current_rows(output: Output) -> list[AnalysisRow]:
    """Make the table as a run would now, and write nothing."""
    inputs = CurrentInputs.without_a_run(output)
    present = {
        (names.name, record.key): bool(inputs.status(names, record).changed)
        for names, record in recorded_analyses(output)
    }
    return analysis_rows(read_history(output), present)
