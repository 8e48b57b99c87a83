"""De-identification: which labels are refused, which columns are removed, and how far dates are shifted."""

import re
import secrets
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date, timedelta

from bids_psyclass.dataset.dates import written_day
from bids_psyclass.errors import UsageError, listing
from bids_psyclass.importing.columns import (
    has_private_title,
    holds_clock_times,
    holds_dates,
    holds_record_numbers,
    is_birth_column,
    is_dated,
    is_name_column,
)
from bids_psyclass.importing.layout import Place
from bids_psyclass.importing.names import Name, name_words
from bids_psyclass.importing.written_dates import has_date

_FILE_OR_ADDRESS = re.compile(r"(?i)\w\.(edf|bdf|vhdr|eeg|set|fif|mat|txt|csv|cnt)$|\w@\w+\.\w")
_UNSHIFTABLE = "its dates are not all YYYY-MM-DD, so they cannot be shifted"


def names_of(header_name: str, facts: Mapping[str, str | None]) -> set[str]:
    """List a participant's names, from the header and from the row, with the words that are made from them."""
    return _name(header_name, facts).words(_birth_numbers(None, facts))


def checked_names(
    place: Place, facts: Mapping[str, str | None], header_name: str, header_code: str, born: date | None
) -> set[str]:
    """List the words that identify a recording's participant, and refuse a label that holds one of them or a month."""
    name = _name(header_name, facts)
    names = name.words(_birth_numbers(born, facts))
    # A header without a name or a birthday has been de-identified, so its code is the study's own.
    is_clinical = (born or Name.of([header_name]).words()) and not header_code.lower().startswith("sub")
    codes = _code_numbers(header_code) if is_clinical else set()
    labels = {"id": place.subject, "session": place.session, "task": place.task, "acq": place.acq}
    for kind, label in labels.items():
        if named := _names_in(label, names, name.initials if kind == "id" else ()):
            raise UsageError(
                f"its {kind} holds the participant's name ({listing(sorted(named))}). Give a number instead."
            )
        if _code_numbers(label) & codes:
            raise UsageError(
                f"its {kind} holds the patient code of its header ({header_code}), which may be a record number. "
                "Give a new number instead."
            )
    if dated := [label for label in place.name.split("_")[1:] if has_date(label)]:
        raise UsageError(
            f"its label {listing(dated)} holds a date or a month. "
            "Number the labels instead, and put the day of each recording in a column named date."
        )
    return names | codes


def ids_made_from_names(rows: Sequence[Mapping[str, str | None]], ids: Sequence[str]) -> list[str]:
    """List the ids that their own rows' name columns show to be made from a name. `ids` go with the rows."""
    found = []
    for row, participant in zip(rows, ids, strict=True):
        name = _name("", row)
        if _names_in(participant.removeprefix("sub-"), name.words(_birth_numbers(None, row)), name.initials):
            found.append(participant)
    return list(dict.fromkeys(found))


def _names_in(label: str, names: set[str], initials: Collection[str]) -> set[str]:
    """Find the names in a label. Initials count only as all of it, since HC012 may be Helen Clark's by chance."""
    return (name_words([label]) & names) | ({label.lower()} if label.lower() in initials else set())


def _name(header_name: str, facts: Mapping[str, str | None]) -> Name:
    cells = (cell for column, cell in facts.items() if is_name_column(column))
    return Name.of(text for text in (header_name, *cells) if text and text != "n/a")


def _birth_numbers(born: date | None, facts: Mapping[str, str | None]) -> list[str]:
    """List the ways in which an id may give the year or date of birth."""
    cells = " ".join(cell for column, cell in facts.items() if cell and is_birth_column(column))
    years = re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", cells)[:2]
    forms = ("%Y", "%y", "%d%m%y", "%m%d%y", "%y%m%d", "%d%m%Y", "%m%d%Y", "%Y%m%d")
    days = filter(None, (born, birthday_in(facts)))
    return [*years, *(year[2:] for year in years), *(day.strftime(form) for day in days for form in forms)]


def _code_numbers(code: str) -> set[str]:
    """List the numbers in a patient code that are long enough to be a record number, and are no year."""
    numbers = re.findall(r"\d{4,}", f"{code} {re.sub('[-/._]', '', code)}")
    spelled = {form for number in numbers for form in (number, number.lstrip("0"))}
    return {form for form in spelled if len(form.lstrip("0")) > 3 and not re.fullmatch(r"(19|20)\d\d", form)}


def private_columns(
    rows: Sequence[Mapping[str, str | None]], ids: Sequence[str], names: Sequence[set[str]]
) -> dict[str, str]:
    """Find the columns that the import removes, each with the reason. `ids` and `names` go with the rows."""
    holders: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    names_by_id: dict[str, set[str]] = defaultdict(set)
    for row, participant, words in zip(rows, ids, names, strict=True):
        names_by_id[participant] |= words
        for column, cell in row.items():
            if cell and cell != "n/a":
                holders[column][cell].add(participant)
    return {column: why for column, cells in holders.items() if (why := _reason(column, cells, names_by_id))}


def _reason(column: str, holders: Mapping[str, set[str]], names: Mapping[str, set[str]]) -> str | None:
    """Say why a column is removed, if it is. `holders` gives the participants who have each cell."""
    if has_private_title(column):
        return "by its name"
    sole = ((cell, names[min(ids)]) for cell, ids in holders.items() if len(ids) == 1)
    if any(words and _holds_name(cell, words) for cell, words in sole):
        return "it holds a name or a patient code"
    if any(map(_FILE_OR_ADDRESS.search, holders)):
        return "it holds a file name or an address"
    if is_dated(holders):
        return None
    if holds_dates(column, holders):
        return _UNSHIFTABLE
    if holds_clock_times(column, holders):
        return "it holds clock times"
    return "it may hold record numbers" if holds_record_numbers(column, holders) else None


def _holds_name(cell: str, names: set[str]) -> bool:
    # The digits of a measurement such as 0.4711 match a patient code only by chance.
    return not re.fullmatch(r"-?\d+[.,]\d\d+", cell) and not names.isdisjoint(name_words([cell]))


def columns_to_remove(rows: Sequence[Mapping[str, str | None]], ids: Sequence[str]) -> dict[str, str]:
    """Find the columns that an archive leaves out, each with the reason: the private ones, and all of dates.

    `ids` go with the rows, and may repeat.
    """
    cells = defaultdict(set)
    for row in rows:
        for column, cell in row.items():
            cells[column].add(None if cell == "n/a" else cell)
    found = private_columns(rows, ids, [names_of("", row) for row in rows])
    found = {column: _UNSHIFTABLE for column, values in cells.items() if is_dated(values)} | found
    return {column: "it holds dates" if why == _UNSHIFTABLE else why for column, why in found.items()}


def birthday_in(facts: Mapping[str, str | None]) -> date | None:
    days = (written_day(value) for column, value in facts.items() if is_birth_column(column))
    return next(filter(None, days), None)


def age_on(day: date | None, born: date | None) -> str:
    """Give the age in whole years, and at most 89 as BIDS asks. Empty if it is not known."""
    if not day or not born or born.year <= 1900 or born >= day:
        return ""
    return str(min(day.year - born.year - ((day.month, day.day) < (born.month, born.day)), 89))


def new_offset(days: Iterable[date]) -> timedelta:
    """Draw a shift that puts dates in 1925 or before, which marks them as shifted, and after 1901, as FIF needs.

    As far as that leaves room, the next ten years' recordings fit too. The draw keeps a range of ten years, or at
    least of three, so that the true dates cannot be worked out.
    """
    known = [day for day in days if day.year > 1970] or [date.today()]
    most = (min(known) - date(1902, 1, 1)).days
    needed, wanted = ((day - date(1925, 12, 31)).days for day in (max(known), date.today() + timedelta(3653)))
    least = max(needed, min(wanted, most - 3653))
    return timedelta(least + secrets.randbelow(min(max(most - least, 1096), 3653)))
