"""From the table's other columns to what the dataset says of each recording."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from bids_psyclass.dataset.ages import OLDEST_AGE, capped_ages
from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.tables import column_key, to_number, with_thousands, without_grouping
from bids_psyclass.errors import DataError, listing
from bids_psyclass.importing.columns import is_dated
from bids_psyclass.importing.layout import Facts, Place
from bids_psyclass.importing.ledger import Imported
from bids_psyclass.importing.privacy import birthday_in, new_offset, private_columns

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Row:
    entry: Imported
    facts: Facts
    day: date | None  #: the true one
    age: str  #: from the birthday, if that is known
    names: set[str]


def public_facts(rows: Sequence[Row]) -> list[Row]:
    """Drop the columns that are empty or identify participants. The dates are not yet shifted."""
    if not rows:
        return []
    cells = [row.facts for row in rows]
    private = private_columns(cells, [row.entry.place.subject for row in rows], [row.names for row in rows])
    if private:
        log.warning(
            "These columns are removed for de-identification: %s.",
            listing((f"{name} ({why})" for name, why in private.items()), 50),
        )
    columns = {
        _spelled(name): _with_points([row[name] for row in cells])
        for name in cells[0]
        if name not in private and any(row[name] for row in cells)
    }
    for name, values in columns.items():
        if (capped := capped_ages(name, values)) != values:
            columns[name] = capped
            log.warning(
                "In the column %s, ages over %d are capped for de-identification. If they are not in years, put the "
                "unit into its name, as in age_months.",
                *(name, OLDEST_AGE),
            )
    aged = "age" not in map(_spelled, cells[0])
    # An age that was left empty comes from the table's own birthday, and never from a header's.
    given = columns.get("age", [None] * len(rows))
    ages = [
        row.age if aged or (birthday_in(row.facts) and not age) else "" for row, age in zip(rows, given, strict=True)
    ]
    shown = [*columns, *(["age, from the birthday"] if any(ages) else [])]
    log.info("These columns go into the dataset: %s.", listing(shown, 50) or "none")
    return [
        replace(row, facts={name: values[i] for name, values in columns.items()}, age=ages[i])
        for i, row in enumerate(rows)
    ]


def _spelled(column: str) -> str:
    return column_key(column) if column_key(column) in ("age", "sex", "handedness", "diagnosis") else column


def _with_points(cells: list[str | None]) -> list[str | None]:
    """Write a column's numbers with a decimal point, as BIDS does."""
    thousands = with_thousands(cells)
    plain = [cell and thousands.get(cell, cell) for cell in without_grouping(cells)]
    if any(cell and to_number(cell) is None for cell in plain):
        return cells
    return [cell and cell.replace(",", ".") for cell in plain]


def dataset_facts(
    rows: Sequence[Row], unlisted: Mapping[Place, Facts], shifted_days: Mapping[str, date]
) -> dict[Place, Facts]:
    """Give each recording the table's values, with shifted dates. Those that it no longer lists keep theirs.

    `shifted_days` are the dates that the dataset holds already, by the recordings' signals.
    """
    dated = [name for name in (rows[0].facts if rows else ()) if is_dated(row.facts[name] for row in rows)]
    true_days = {row.entry.signal: row.day for row in rows}
    offset = _offset(shifted_days, true_days) if dated or any(true_days.values()) else None
    facts = dict(unlisted)
    for row in rows:
        shifted: Facts = {name: _shifted(written_day(row.facts[name]), offset) for name in dated}
        day = _shifted(row.day, offset)
        age: Facts = {"age": row.age} if row.age else {}
        facts[row.entry.place] = row.facts | age | shifted | {"acq_time": day and f"{day}T00:00:00"}
    if early := [place.name for place, own in facts.items() if (own.get("acq_time") or "9") < "1902"]:
        log.warning(
            "The shifted dates of %s lie before 1902, so MNE cannot save these recordings as FIF with them. Check "
            "their true dates, or import everything into a new folder.",
            listing(early, 4),
        )
    _require_sessions(facts)
    return facts


def _require_sessions(places: Collection[Place]) -> None:
    having = {place.subject for place in places if place.session}
    if mixed := sorted({place.participant_id for place in places if not place.session and place.subject in having}):
        raise DataError(f"Only some recordings of {listing(mixed)} have a session. Give one to each of their rows.")


def _offset(shifted: Mapping[str, date], true_days: Mapping[str, date | None]) -> timedelta | None:
    """Find the offset of the dates again from the files that were imported before, since it is stored nowhere."""
    offsets = Counter(true - day for signal, day in shifted.items() if (true := true_days.get(signal)))
    if offsets:
        return offsets.most_common(1)[0][0]
    if not shifted:
        return new_offset(filter(None, true_days.values()))
    log.warning(
        "The new recordings get no dates. They must be shifted as far as the earlier ones did, "
        "and only those files show "
        "how far. Keep an earlier row in the table, and run the command again."
    )
    return None


def _shifted(day: date | None, offset: timedelta | None) -> str | None:
    return (day - offset).isoformat() if day and offset and day.year > 1000 else None
