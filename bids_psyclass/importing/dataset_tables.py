"""The participants, sessions and scans tables of an imported dataset, which its owner edits too."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bids_psyclass.dataset.tables import column_key
from bids_psyclass.derivatives.merging import OUR_ROW, Cells, Merged, SharedTable, cell_checksum, merge_json
from bids_psyclass.derivatives.ownership import EditedError, OnEdit, Owned, Plan, Written
from bids_psyclass.errors import listing
from bids_psyclass.importing.layout import KEYS, Facts, FactsTable, Place, tables_of
from bids_psyclass.importing.resuming import apply_merges

log = logging.getLogger(__name__)

_SIDECAR = "participants.json"


@dataclass
class DatasetTables:
    """The tables as they are now. Planning changes them in memory, so an instance plans only once."""

    root: Path
    adopted: dict[str, Cells] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._base = self.owned.written().cells
        self._open: dict[str, SharedTable] = {}

    @property
    def owned(self) -> Owned:
        return Owned(self.root, "tables", OnEdit.STOP, Written(cells=self.adopted))

    def _table(self, name: str) -> SharedTable:
        if name not in self._open:
            self._open[name] = SharedTable(self.root / name, KEYS[_kind(name)], self._base.get(name, {}))
        return self._open[name]

    def acq_time(self, place: Place) -> str | None:
        name, row = place.rows["filename"]
        return self._table(name).value(row, "acq_time")

    def imported_facts(self, place: Place) -> Facts:
        """Read back the columns that earlier imports gave a recording."""
        facts: Facts = {}
        for key, (name, row) in place.rows.items():
            table = self._table(name)
            values = {column: table.value(row, column) for column in table.base.get(row, ()) if column != key}
            facts |= {column: value for column, value in values.items() if value}
        return facts

    def adoptable(self, given: Mapping[Place, Iterable[Facts]]) -> dict[str, Cells]:
        """Find the rows that release 0.2 wrote for some recordings, and in them the cells that the table has given."""
        found: dict[str, Cells] = {}
        for place, versions in given.items():
            known = {(column_key(name), cell_checksum(cell)) for old in versions for name, cell in old.items() if cell}
            for key, (name, row) in place.rows.items():
                cells = {column: cell_checksum(cell) for column, cell in self._table(name).values(row).items() if cell}
                ours = {column: crc for column, crc in cells.items() if (column_key(column), crc) in known}
                found.setdefault(name, {}).setdefault(row, {}).update(ours | {key: OUR_ROW})
        return found

    def require_clear_owners(
        self, facts: Mapping[Place, Facts], staying: Collection[Place], renamed: Mapping[Place, Sequence[Place]]
    ) -> None:
        """Refuse swapped or shifted names while their rows hold the user's values, which may go with either."""
        wanted = tables_of(facts)
        moves = [
            (old.rows[key], new.rows.get(key))
            for new, earlier in renamed.items()
            for old in earlier
            for key in old.rows
        ]
        kept = {row for place in staying if place not in renamed for row in place.rows.values()}
        vacated = {old for old, _ in moves} - kept - {old for old, new in moves if old == new}
        reused = {(name, row) for name, row in vacated if name in wanted and row in wanted[name].rows}
        cells = []
        for name, row in sorted({old for old, new in moves if old in vacated and (old in reused or new in reused)}):
            coming = wanted[name].rows[row] if (name, row) in reused else {}
            agreed = {(column_key(column), cell_checksum(value)) for column, value in coming.items() if value}
            cells += [
                f"{column} of {row} in {name}: {value}"
                for column, value in self._table(name).edited_values(row).items()
                if (column_key(column), cell_checksum(value)) not in agreed
            ]
        if cells:
            raise EditedError(
                f"The table swaps or shifts names in {self.root}, and values that you entered there may belong to the "
                f"name or to its recording ({listing(cells, 12)}). Nothing was changed. Note them elsewhere and undo "
                "them (n/a in a column of yours), run the command again, and then enter them in the right rows."
            )

    def plan(
        self,
        facts: Mapping[Place, Facts],
        listed: Collection[Place],
        renamed: Mapping[Place, Sequence[Place]],
        leaving: Collection[Path] = (),
    ) -> "TablesPlan":
        """Merge the facts in. `renamed` gives some recordings' earlier places, and `leaving` files are about to go."""
        wanted, gone = tables_of(facts), set(leaving)
        for new, earlier in renamed.items():
            for old in earlier:
                self._follow(old, new, wanted, gone)
        active = {row for place in listed for row in place.rows.values()}
        merged: dict[str, Merged] = {}
        # A table may be all that is left of a folder, so the lower ones come first.
        for name in sorted({*wanted, *self._base} - {_SIDECAR}, key=lambda name: -list(KEYS).index(_kind(name))):
            table, target = self._table(name), wanted.get(name) or FactsTable("", [], {})
            in_use = (row for row in table.base if row not in target.rows and self._has_files(name, row, gone))
            rows = {row: Facts() for row in in_use}
            passive = [row for row in target.rows if (name, row) not in active]
            merged[name] = table.merge(dict(sorted((rows | target.rows).items())), target.columns, set(passive))
            gone |= {self.root / name} if merged[name].content is None else set()
        columns = wanted["participants.tsv"].columns if wanted else []
        described = {name: {"Description": f"{name}, as in the imported table"} for name in columns}
        sidecar = merge_json(self.root / _SIDECAR, described, self._base.get(_SIDECAR, {}))
        files = merged | {_SIDECAR: Merged(sidecar.content, sidecar.cells)}
        in_scans = {column for new in wanted.values() if new.key == "filename" for column in new.columns}
        return TablesPlan(self.owned.plan(files), merged, sorted(in_scans - {"acq_time"}))

    def _follow(self, old: Place, new: Place, wanted: Mapping[str, FactsTable], gone: set[Path]) -> None:
        """Let a row follow a corrected name, unless the old name still stands for something or the new one did."""
        gone = gone | {self.root / name for name, _ in old.rows.values()}
        for key in old.rows.keys() & new.rows.keys():
            (source, row), (target, new_row) = old.rows[key], new.rows[key]
            in_use = (source in wanted and row in wanted[source].rows) or self._has_files(source, row, gone)
            if not in_use and row in self._table(source) and new_row not in self._table(target):
                self._table(target).take_row(new_row, self._table(source), row)

    def _has_files(self, table: str, row: str, gone: Collection[Path]) -> bool:
        folder = (self.root / table).parent / row
        return any(not path.is_dir() and path not in gone for path in folder.rglob("[!.]*"))


@dataclass(frozen=True)
class TablesPlan:
    files: Plan
    merged: Mapping[str, Merged]
    only_in_scans: list[str]

    def apply(self) -> None:
        # A row that moves is written to its new table before its old table is removed.
        self.files.steps = dict(sorted(self.files.steps.items(), key=lambda step: step[1] is None))
        apply_merges(self.files)
        if overruled := [text for table in self.merged.values() for text in table.overruled]:
            log.warning("Your edits in the dataset's tables stay, against the table: %s.", listing(overruled, 6))
        if rows := [f"{row} in {name}" for name, table in self.merged.items() for row in table.leftover_rows]:
            log.warning("These rows have lost their recording, and stay for values of yours: %s.", listing(rows, 6))
        if self.only_in_scans:
            log.warning(
                "These columns differ within a session, so they go to scans.tsv, where no analysis reads them: %s. "
                "To tell states apart, use the task or session.",
                listing(self.only_in_scans),
            )


def _kind(name: str) -> str:
    return Path(name).stem.rpartition("_")[2]
