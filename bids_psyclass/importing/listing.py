"""The table of `--import`: a row for each file, with whose it is and what the file itself does not say."""

import logging
import os
import re
import unicodedata
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.tables import to_number
from bids_psyclass.errors import DataError, UsageError, counted, in_words, listing
from bids_psyclass.importing.layout import Place, bare_label, ids_apart_by_zeros, joined_rows, places_for
from bids_psyclass.importing.sheets import read_sheet
from bids_psyclass.importing.written_dates import has_date
from bids_psyclass.textfiles import readings

log = logging.getLogger(__name__)

#: The draft says in this column why a file cannot be imported as it is.
NOTE = "draft_note"
#: The columns that are about the file, each with its other usual names. All others are about the participant.
COLUMNS = {
    "file": ("filename", "path", "file_path"),
    "participant_id": ("participant", "subject_id", "subject", "sub"),
    "session": ("session_id", "ses"),
    "task": (),
    "acq": ("acquisition",),
    "run": (),
    "sfreq": ("sampling_rate", "sampling_frequency", "sample_rate", "rate", "srate", "fs"),
    "channels": ("channel_names", "ch_names"),
    "unit": ("units",),
    "variable": (),
    "reference": ("eeg_reference",),
    "mains": ("line_freq", "power_line_frequency"),
    "date": ("acq_time", "recording_date", "eeg_date"),
    "keep_marks": (),
    NOTE: (),
}


@dataclass(frozen=True)
class Source:
    """A file to import. What the table does not say is empty."""

    path: Path
    place: Place
    sfreq: float | None = None
    channels: tuple[str, ...] = ()
    unit: str = ""
    variable: str = ""
    reference: str = ""
    mains_hz: float | None = None
    day: date | None = None
    kept_marks: tuple[str, ...] = ()
    facts: dict[str, str | None] = field(default_factory=dict)  #: the row's other columns


def read_listing(path: Path) -> list[Source]:
    """Read the table. A fault in it stops the import before anything is written."""
    table = read_sheet(path, ["file", *COLUMNS["file"]])
    found = {name: table.find(name, *others) for name, others in COLUMNS.items()}
    if not found["participant_id"]:
        raise DataError(f"{path.name} has no participant_id column (found: {listing(table.columns)}). Add one.")
    others = [column for column in table.columns if column not in found.values()]
    rows = [row for row in table.rows if row[found["participant_id"]]]
    cells = [{name: (row[column] if column else None) or "" for name, column in found.items()} for row in rows]
    with_files = [place for place, row in enumerate(cells) if row["file"]]
    if not with_files:
        raise DataError(
            f"No row of {table.name} has both a file and a participant_id. Fill it in, "
            "with one id for each participant."
        )
    places = dict(zip(with_files, _places([cells[i] for i in with_files]), strict=True))
    places |= _places_without_files(cells, places)
    facts = joined_rows(list(places.values()), [{column: rows[i][column] for column in others} for i in places])
    left = [row[str(found["file"])] or "a row" for row in table.rows if not row[found["participant_id"]]]
    if left := left + [row["participant_id"] for i, row in enumerate(cells) if i not in places]:
        log.warning("Left out for lack of a file or an id: %s (%s).", counted(len(left), "row"), listing(left, 4))
    loose = {bare_label(row["participant_id"], "sub") for i, row in enumerate(cells) if i not in places}
    for labels in ids_apart_by_zeros([*loose, *(place.subject for place in places.values())]):
        if loose.intersection(labels):
            log.warning(
                "The ids %s count as different participants. If they are one, spell them alike.", in_words(labels)
            )
    return [_source(path, cells[i], places[i], own) for i, own in zip(with_files, facts, strict=False)]


def _places_without_files(cells: list[dict[str, str]], known: dict[int, Place]) -> dict[int, Place]:
    """Find whose rows those without a file are, such as a screening visit's. Nothing else of them is checked."""
    subjects = {bare_label(cells[i]["participant_id"], "sub").casefold(): place.subject for i, place in known.items()}
    visits = {(place.subject, place.session.casefold()): place for place in known.values()}
    found = {}
    for i, row in enumerate(cells):
        if i not in known and (subject := subjects.get(bare_label(row["participant_id"], "sub").casefold())):
            session = re.sub("[^A-Za-z0-9]", "", bare_label(row["session"], "ses"))
            found[i] = visits.get((subject, session.casefold()), Place(subject, f"unrecorded{session}"))
    return found


def listed_path(table: Path, text: str) -> Path:
    """Find a listed file, from the table's folder.

    Windows and macOS spell paths in ways of their own. Of the encodings that a table may be in, the one counts in
    which the file exists.
    """
    texts = [form for reading in readings(text) for form in (reading, reading.replace("\\", "/"))]
    spellings = [*texts, *(unicodedata.normalize(form, path) for path in texts[1::2] for form in ("NFC", "NFD"))]
    folders = (table.absolute().parent, table.resolve().parent, Path.cwd())
    choices = [folder / spelling for folder in folders for spelling in spellings]
    # Unlike `Path.exists`, this gives False for a name that is too long.
    return next(filter(os.path.exists, choices), choices[1])


def _places(cells: list[dict[str, str]]) -> list[Place]:
    columns = ("participant_id", "session", "task", "acq")
    for name in columns:
        if dated := next((row[name] for row in cells if _is_date(row[name], name)), None):
            raise UsageError(
                f"The {name} {dated} holds a date, which would stand in the files' names. "
                "Number them instead, and put the day of each recording in a column named date."
            )
    runs = ("" if (run := _number(row, "run", whole=True)) is None else f"{run:.0f}" for row in cells)
    return places_for([[row[name] for row in cells] for name in columns], runs)


def _is_date(text: str, column: str) -> bool:
    """Tell whether a label holds a date. An id of eight digits may be any number."""
    return has_date(text) and not (column == "participant_id" and re.fullmatch(r"[^\d]*\d{8,}", text))


def _source(table: Path, cells: dict[str, str], place: Place, facts: dict[str, str | None]) -> Source:
    day = written_day(cells["date"])
    if cells["date"] and not day:
        raise DataError(f"{table.name}: the date of {cells['file']} is {cells['date']}. Write it as YYYY-MM-DD.")
    separator = r"[,;|]" if re.search(r"[,;|]", cells["channels"]) else r"\s+"
    return Source(
        path=listed_path(table, cells["file"]),
        place=place,
        sfreq=_number(cells, "sfreq"),
        channels=tuple(filter(None, (name.strip(" []'\"") for name in re.split(separator, cells["channels"])))),
        unit=cells["unit"],
        variable=cells["variable"],
        reference=cells["reference"],
        mains_hz=_number(cells, "mains"),
        day=day,
        kept_marks=tuple(filter(None, map(str.strip, cells["keep_marks"].split("|")))),
        facts=facts,
    )


def _number(cells: dict[str, str], name: str, whole: bool = False) -> float | None:
    number = to_number(re.sub(r"(?i)^run-?|hz$", "", cells[name]))
    if cells[name] and (number is None or number < (0 if whole else 1) or (whole and not number.is_integer())):
        kind = "a whole number" if whole else "a number in Hz"
        raise DataError(f"The {name} of {cells['file']} is {cells[name]}. Give {kind}, or leave it empty.")
    return number
