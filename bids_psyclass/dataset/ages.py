"""Capping of ages. Over 89 years an age can identify a participant, so BIDS and HIPAA ask that none be shared."""

import re
from collections.abc import Sequence

from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.sidecars import lookup
from bids_psyclass.dataset.tables import to_number

OLDEST_AGE = 89
_AGE = re.compile(r"(?<![a-z])([aâ]ge|alter|edad|et[aà]|idade|leeftijd|возраст)(s|y|yrs?|years?|months?)?(?![a-zа-я])")
#: Words that are run together with "age". They are listed, since stage, dosage and agency are no ages.
_WHOSE = "participant|subject|subj|patient|child|mother|father|parent|maternal|paternal|chronological|current"
_WHEN = "onset|scan|eeg|mri|test|visit|session|recording|baseline|diagnosis|dx|death|admission|consent|interview|exam"
_COMPOUND = re.compile(
    rf"(?<![a-z])(age(at|of|when|first|last|now|group|band|range|in(year|month|week|day)|weeks|days|{_WHEN})"
    rf"|[a-z]*({_WHOSE}|{_WHEN})s?age(?!n)|(years?|yrs?|months?)[\W_]*old(?![a-z]))"
)
#: A description of an age, and not of an age-adjusted score.
_DESCRIBED = re.compile(rf"(the )?(({_WHOSE}|{_WHEN})(['’]?s)? )*age\s*($|[.,;:(\[]|\s(of|at|in|on|when)\b)")
_PER_YEAR = {"month": 12, "week": 52, "day": 365}
#: Nobody is older, so larger numbers are in another unit. From `_CODE` on they stand for a missing value.
LIFESPAN, _CODE = 125, 999


def capped_ages(
    column: str, cells: Sequence[str | None], units: str = "", about: Sequence[str] = ()
) -> list[str | None]:
    """Cap the cells of a column if its name or its sidecar's texts `about` it say that they are ages."""
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).casefold()
    described = [text for own in about if _DESCRIBED.match(text := own.strip().casefold())]
    if not (_AGE.search(title) or _COMPOUND.search(title) or described):
        return list(cells)
    stated = " ".join([title, units.casefold(), *re.findall(r"(?:in |[(\[])(month|week|day)s", " ".join(described))])
    per_year = next((n for unit, n in _PER_YEAR.items() if unit in stated), 1)
    # A range counts by its lower end, so the band 85-94 stays.
    numbers = [to_number(found[0]) if (found := re.search(r"-?\d+([.,]\d+)?", cell or "")) else None for cell in cells]
    years = [number / per_year if number and number / per_year < _CODE else 0 for number in numbers]
    if sum(age > LIFESPAN for age in years) > len(years) / 10:
        return list(cells)
    return [str(OLDEST_AGE * per_year) if age > OLDEST_AGE else cell for cell, age in zip(cells, years, strict=True)]


def capped_column(participants: Participants, column: str) -> list[str | None]:
    """Return a column's cells, capped if its name or its sidecar says that they are ages."""
    entry = lookup(participants.descriptions, column)
    units, *about = (
        str(lookup(entry, key) or "") if isinstance(entry, dict) else "" for key in ("Units", "Description", "LongName")
    )
    return capped_ages(column, [row[column] for row in participants.table.rows], units, about)
