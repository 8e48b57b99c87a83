"""What a column's title and values show it to hold: names, birthdays, dates, clock times or record numbers."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache

from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.tables import to_number
from bids_psyclass.importing.written_dates import CLOCK_TIME, could_be_date, has_date, has_month

# These see a column's name in lower case, with its words one space apart.
_NAME_COLUMN = re.compile(
    r"names?\b|\b((pr[eé])?nom|nombre|apellidos?|(cog)?nome|naam|initials|фио|имя|фамилия)\b|姓名|氏名|^patient(in)?$"
)
_OTHERS_NAME = re.compile(
    r"site|cent(re|er)|clinic\b|hospital|drug|medic|group|task|study|test|scale|diagnos|device|amplifier|session"
    r"|condition|cohort|disorder|treatment|class|arm\b"
)
_BIRTH_COLUMN = re.compile(
    r"birth(?! ?(weight|order|compl))|\b(born|dob|yob|b ?day|geb)\b|geburt|naissance|nacimiento|рожд|生年|出生"
)
_PRIVATE_COLUMN = re.compile(
    r"^id$|\b(mrn|ssn|nhs|zip(code)?|tel|mobile|fax|contact|e? ?mail|kin|path|folder|file ?(name|path)?)\b"
    r"|(patient|pt|hospital|case|record|chart|insurance|security) ?(id|no|nr|num|number|code)\b|medical record"
    r"|address|street|post(al)? ?code|phone|\b(note|comment|remark|bemerkung)(s|en)?\b"
    r"|physician|doctor|technician|clinician$|referrer"
)
_QUANTITY_COLUMN = re.compile(
    r"income|salary|\bwage|\bearning|einkommen|gehalt|revenu|ingreso|cost|price|amount|dos(e|is|age)|score|total"
    r"|reaction|response time|latenc|duration|volume|power|steps|samples|trigger|platelet|energy|distance"
    r"|\b(counts?|mean|sum|rt|vol|area|e? ?icv|e? ?tiv|cpz)\b"
    r"|\b(eur|usd|gbp|chf|mg|iu|ml|mm[23]?|ms|msec|us|sec|seconds|min|minutes|hz|uv)\b"
)
#: These outweigh a quantity, as in `first dose` or `cost centre no`.
_OCCASION_COLUMN = re.compile(
    r"\b(date|datum|first|last|start|end|since|when|time ?stamp|id|no|nr|number)\b(?! (of|year|month|week))"
)
_HABIT_COLUMN = re.compile(r"sleep|wake|\bbed")
_TIME_COLUMN = re.compile(r"time|zeit|heure|hora|clock|start|begin|\bend|record|scan|eeg|visit|appoint|admi")
_TIME_OF_DAY_COLUMN = re.compile(r"time of day|uhrzeit|clock time|(start|end|recording|scan|eeg) time|^start$")
_RECORD_NUMBER = re.compile(
    r"(?:[^\W\d]{1,5}[-/ #]?|\d{1,4}[-/])?(\d{5,}|\d{3}[- ]\d{2,3}[- ]\d{4})(?:[-/]\d\d?|[A-Z]|\.0)?"
)
_CALLED_A_NUMBER = re.compile(r"(?i)(\b(patient|pat|pt|mrn|case|record|chart|no|nr)|#)[-.:# ]{0,3}[a-z]?\d{4}")
_MISSING = re.compile(r"0|-\d+|9{2,}|\W*|unknown|none|nan?|missing", re.IGNORECASE)


@cache
def _title(column: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=\b\w)\.", "", column)).replace("#", " no ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


@cache
def is_name_column(column: str) -> bool:
    title = _title(column)
    return bool(_NAME_COLUMN.search(title)) and not _OTHERS_NAME.search(title) and "file" not in title


@cache
def is_birth_column(column: str) -> bool:
    return bool(_BIRTH_COLUMN.search(_title(column)))


def has_private_title(column: str) -> bool:
    return is_name_column(column) or is_birth_column(column) or bool(_PRIVATE_COLUMN.search(_title(column)))


def is_dated(cells: Iterable[str | None]) -> bool:
    """Tell whether a column holds whole dates with the year first and nothing else, which can be shifted."""
    stated = list(filter(None, cells))
    return bool(stated) and all(map(written_day, stated))


def holds_dates(column: str, cells: Collection[str]) -> bool:
    """Tell whether a column's distinct cells hold dates or months.

    One cell decides if it can be nothing else. A number such as 44269 or 3.2021 needs most others to agree.
    """
    titled = re.search(r"\bdate|datum", _title(column))
    for cell in cells:
        if has_date(cell) or (to_number(cell) is None and has_month(cell)) or (titled and re.search(r"\d{4}", cell)):
            return True
    return _mostly(could_be_date, cells) and not _is_quantity(column, cells)


def holds_clock_times(column: str, cells: Collection[str]) -> bool:
    """Tell whether a column's distinct cells hold clock times, other than habitual ones such as that of getting up."""
    title = _title(column)
    if _has_quantity_title(column) or _HABIT_COLUMN.search(title):
        return False
    if _TIME_OF_DAY_COLUMN.search(title) and _mostly(re.compile(r"([01]?\d|2[0-3])[.,]?[0-5]\d").fullmatch, cells):
        return True
    minutes = [int(time["minute"] or 0) for cell in cells if (time := CLOCK_TIME.search(cell))]
    is_rounded = len(minutes) >= 5 and sum(minute % 15 == 0 for minute in minutes) > len(minutes) / 2
    return bool(minutes) and (not is_rounded or bool(_TIME_COLUMN.search(title)))


def holds_record_numbers(column: str, holders: Mapping[str, Collection[str]]) -> bool:
    """Tell whether a column holds long numbers of one participant each. `holders` gives the ids that have each cell."""
    # A copy of the id gives nothing more away.
    cells = {cell for cell, ids in holders.items() if not any(_digits(cell) == _digits(who) != "" for who in ids)}
    if any(map(_CALLED_A_NUMBER.search, cells)):
        return True
    single = {cell for cell in cells if len(holders[cell]) == 1 and _RECORD_NUMBER.fullmatch(cell)}
    return _mostly(single.__contains__, cells) and not _is_quantity(column, cells)


def _digits(text: str) -> str:
    return re.sub(r"\D", "", text)


def _mostly(fits: Callable[[str], object], cells: Iterable[str]) -> bool:
    """Tell whether over three quarters of the cells fit, apart from missing values and words among numbers."""
    stated = [cell for cell in cells if not _MISSING.fullmatch(cell)]
    fitting = [bool(fits(cell)) for cell in list(filter(_digits, stated)) or stated]
    return sum(fitting) > 0.75 * len(fitting)


def _has_quantity_title(column: str) -> bool:
    return bool(_QUANTITY_COLUMN.search(_title(column))) and not _OCCASION_COLUMN.search(_title(column))


def _is_quantity(column: str, cells: Iterable[str]) -> bool:
    """Tell whether a column is titled as a quantity, or its numbers are rounder than 1 in 500 would be by chance."""
    numbers = [number for cell in cells if not _MISSING.fullmatch(cell) and (number := to_number(cell)) is not None]
    step = math.gcd(1000, *(int(number) if number.is_integer() else 1 for number in numbers))
    return _has_quantity_title(column) or (step >= 10 and len(numbers) * math.log(step) >= math.log(500))
