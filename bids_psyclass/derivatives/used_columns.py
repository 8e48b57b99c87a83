"""The columns of the participants' table that an analysis used, which later runs may replace in the folder's copy."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

from bids_psyclass.dataset.participants import ID, Participants
from bids_psyclass.dataset.tables import Table, label_key
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.storage import read_record


def used_columns_record(
    participants: Participants, columns: Iterable[str], ids: Collection[str], key: str
) -> dict[str, Any]:
    """Make the record of some columns, for the participants of the analysis that has this key."""
    kept = {
        name: {participant: cell for participant, cell in participants.values(name).items() if participant in ids}
        for name in filter(None, map(participants.table.find, columns))
        if name != ID
    }
    return {"Key": key, "Columns": kept, "Added": [name for name in kept if name in participants.added]}


def participants_of(analysis: AnalysisFiles) -> Table | None:
    """Return the folder's table of participants with the columns that an analysis used; None if it has them already.

    A participant who has left the table does not come back, nor does a column that has left the dataset.
    """
    stored, record = (read_record(analysis.sources_path()) or {}).get("Participants", {}), analysis.record()
    if not record or stored.get("Key") != record.key:
        return None
    present = Output(analysis.root).participants()
    kept = {name: cells for name, cells in stored["Columns"].items() if name in stored["Added"] or present.has(name)}
    table = with_cells(present.table, kept)
    return None if table is present.table else table


def with_cells(table: Table, columns: dict[str, dict[str, str | None]]) -> Table:
    """Put columns, which are given by participant, in the place of those that disagree with them or are absent."""
    for name, cells in columns.items():
        now = dict(zip(table.column(ID), table.column(name), strict=True))
        spelled = table.find(name)
        if not spelled or any(label_key(now[key] or "") != label_key(cells[key] or "") for key in cells if key in now):
            names = [name if column == spelled else column for column in table.columns] + [name] * (not spelled)
            rows = tuple(row | {name: cells.get(str(row[ID]))} for row in table.rows)
            table = replace(table, rows=rows).only(names)
    return table
