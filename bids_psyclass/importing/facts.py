"""From the table's other columns to what the dataset says of each recording."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.tables import column_key, to_number, with_thousands, without_grouping
from bids_psyclass.errors import listing
from bids_psyclass.importing.layout import Facts, Place
from bids_psyclass.importing.privacy import is_dated, new_offset, private_columns

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Row:
    place: Place
    facts: Facts
    day: date | None  #: the true one
    age: str  #: from the birthday, if that is known
    names: set[str]


def public_facts(rows: Sequence[Row]) -> list[Row]:
    """Without the columns that are empty or identify people. Their dates are still the true ones."""
    if not rows:
        return []
    cells = [row.facts for row in rows]
    private = private_columns(cells, [row.place.subject for row in rows], [row.names for row in rows])
    if private:
        log.warning("These columns stay behind: %s.", listing((f"{name} ({why})" for name, why in private.items()), 50))
    columns = {
        _spelled(name): _with_points([own[name] for own in cells])
        for name in cells[0]
        if name not in private and any(own[name] for own in cells)
    }
    if "age" not in map(_spelled, cells[0]) and any(row.age for row in rows):
        columns["age"] = [row.age or None for row in rows]
    log.info("These columns go into the dataset: %s.", listing(columns, 50) or "none")
    return [replace(row, facts={name: own[i] for name, own in columns.items()}) for i, row in enumerate(rows)]


def _spelled(column: str) -> str:
    return column_key(column) if column_key(column) in ("age", "sex", "handedness", "diagnosis") else column


def _with_points(cells: list[str | None]) -> list[str | None]:
    """BIDS writes numbers with a decimal point."""
    thousands = with_thousands(cells)
    plain = [cell and thousands.get(cell, cell) for cell in without_grouping(cells)]
    if any(cell and to_number(cell) is None for cell in plain):
        return cells
    return [cell and cell.replace(",", ".") for cell in plain]


def dataset_facts(
    rows: Sequence[Row],
    earlier: Mapping[Place, Facts],
    staying: Sequence[Place],
    true_days: Mapping[Place, date | None],
) -> dict[Place, Facts]:
    """The rows' facts over those that the dataset has. `true_days` are of its recordings that the table still lists."""
    dated = [name for name in (rows[0].facts if rows else ()) if is_dated(row.facts[name] for row in rows)]
    offset = _offset(earlier, true_days) if dated or any(row.day for row in rows) else None
    restated: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        restated[row.place.subject] |= {name for name, value in row.facts.items() if value}
    facts = {place: dict(earlier[place]) for place in staying}
    for row in rows:
        own = {name: value for name, value in row.facts.items() if name in restated[row.place.subject]}
        own |= {name: _moved(written_day(own[name]), offset) for name in dated if name in own}
        moved = _moved(row.day, offset)
        facts[row.place] = facts.get(row.place, {}) | own | ({"acq_time": f"{moved}T00:00:00"} if moved else {})
    return facts


def _offset(earlier: Mapping[Place, Facts], true_days: Mapping[Place, date | None]) -> timedelta | None:
    """It is stored nowhere, and is found again from the files that were imported before."""
    moved = {place: day for place, facts in earlier.items() if (day := written_day(facts.get("acq_time")))}
    offsets = Counter(true - day for place, day in moved.items() if (true := true_days[place]))
    if offsets:
        return offsets.most_common(1)[0][0]
    if not moved:
        return new_offset()
    log.warning(
        "The new recordings get no dates. They must move as far as the earlier ones did, and only those files show "
        "how far. Keep an earlier row in the table, and run the command again."
    )
    return None


def _moved(day: date | None, offset: timedelta | None) -> str | None:
    return (day - offset).isoformat() if day and offset and day.year > 1000 else None
