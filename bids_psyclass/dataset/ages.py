"""Capping of ages. Over 89 years an age can identify a participant, so BIDS and HIPAA ask that none be shared."""

import re
from collections.abc import Sequence

from bids_psyclass.dataset.tables import to_number

OLDEST_AGE = 89
_AGE = re.compile(r"(?<![a-z])([aâ]ge|alter|edad|et[aà]|idade|leeftijd|возраст)(s|y|yrs?|years?|months?)?(?![a-zа-я])")
_PER_YEAR = {"month": 12, "week": 52, "day": 365}
#: Nobody is older, so larger numbers are in another unit. From `_CODE` on they stand for a missing value.
LIFESPAN, _CODE = 125, 999


def capped_ages(column: str, cells: Sequence[str | None], units: str = "") -> list[str | None]:
    """Cap the cells of a column if its name says that they are ages. `units` are those of its sidecar."""
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).casefold()
    if not _AGE.search(title):
        return list(cells)
    per_year = next((n for unit, n in _PER_YEAR.items() if unit in f"{title} {units.casefold()}"), 1)
    # A range counts by its lower end, so the band 85-94 stays.
    numbers = [to_number(found[0]) if (found := re.search(r"-?\d+([.,]\d+)?", cell or "")) else None for cell in cells]
    years = [number / per_year if number and number / per_year < _CODE else 0 for number in numbers]
    if sum(age > LIFESPAN for age in years) > len(years) / 10:
        return list(cells)
    return [str(OLDEST_AGE * per_year) if age > OLDEST_AGE else cell for cell, age in zip(cells, years, strict=True)]
