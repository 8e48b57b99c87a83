"""From the table's other columns to what the dataset says of each recording."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.tables import column_key, to_number, with_thousands, without_grouping
from bids_psyclass.errors import DataError, listing
from bids_psyclass.importing.layout import Facts, Place
from bids_psyclass.importing.ledger import Imported
from bids_psyclass.importing.privacy import is_dated, new_offset, private_columns

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Row:
    entry: Imported
    facts: Facts
    day: date | None  #: the true one
    age: str  #: from the birthday, if that is known
    names: set[str]


def public_facts(rows: Sequence[Row]) -> list[Row]:
    """Without the columns that are empty or identify people. Their dates are still the true ones."""
    if not rows:
        return []
    cells = [row.facts for row in rows]
    private = private_columns(cells, [row.entry.place.subject for row in rows], [row.names for row in rows])
    if private:
        log.warning("These columns stay behind: %s.", listing((f"{name} ({why})" for name, why in private.items()), 50))
    columns = {
        _spelled(name): _with_points([own[name] for own in cells])
        for name in cells[0]
        if name not in private and any(own[name] for own in cells)
    }
    aged = "age" not in map(_spelled, cells[0])
    shown = [*columns, *(["age, from the birthday"] if aged and any(row.age for row in rows) else [])]
    log.info("These columns go into the dataset: %s.", listing(shown, 50) or "none")
    return [
        replace(row, facts={name: own[i] for name, own in columns.items()}, age=row.age if aged else "")
        for i, row in enumerate(rows)
    ]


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
    rows: Sequence[Row], earlier: Mapping[Place, Facts], held: Sequence[Imported], staying: Collection[Place]
) -> dict[Place, Facts]:
    """The table decides what it has ever given. What users have added to the dataset's tables is kept."""
    dated = [name for name in (rows[0].facts if rows else ()) if is_dated(row.facts[name] for row in rows)]
    days = {row.entry.signal: row.day for row in rows}
    true_days = {own.place: days.get(own.signal) for own in held}
    offset = _offset(earlier, true_days) if dated or any(days.values()) else None
    by_subject, by_signal = defaultdict(list), {own.signal: own for own in held}
    for entry in held:
        by_subject[entry.place.subject].append(entry)
    facts = {place: dict(earlier[place]) for place in staying}
    stated = {(row.entry.place.subject, name) for row in rows for name, value in row.facts.items() if value}
    for row in rows:
        place, was = row.entry.place, by_signal.get(row.entry.signal)
        known = by_subject.get(place.subject, [])
        # A signal that goes to somebody who is known already takes their values, and one with a new id keeps its own.
        origin = next((own for own in known if own.signal == row.entry.signal), known[0] if was and known else was)
        given = {name for own in by_subject[origin.place.subject] for name in own.columns} if origin else set()
        added = earlier[origin.place] if origin else {}
        added = {
            name: own
            for name, own in added.items()
            if own and name not in given and (place.subject, name) not in stated
        }
        own: Facts = {name: value for name, value in row.facts.items() if value}
        own |= {name: _moved(written_day(own[name]), offset) for name in dated if name in own}
        moved = _moved(row.day, offset)
        defaults: Facts = dict.fromkeys(row.facts) | ({"age": row.age} if row.age else {})
        facts[place] = defaults | added | own | {"acq_time": moved and f"{moved}T00:00:00"}
    _require_sessions(facts)
    return facts


def _require_sessions(places: Collection[Place]) -> None:
    having = {place.subject for place in places if place.session}
    if mixed := sorted({place.participant_id for place in places if not place.session and place.subject in having}):
        raise DataError(f"Only some recordings of {listing(mixed)} have a session. Give one to each of their rows.")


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
