"""What stays behind: free text, and the table's columns that identify a person. Dates are moved."""

import re
import secrets
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.events.marks import BAD, BREAK, CLOSED, OPEN, REST, Meaning
from bids_psyclass.dataset.events.timeline import channels_of, worded
from bids_psyclass.dataset.formats.contents import Event
from bids_psyclass.signal.montage import standard_name

WITHHELD = "withheld"
#: Text passes only if it is made of these, of electrodes and of small numbers. No list of names could be complete.
_WORDS = frozenset(
    """
    a acq active after alert amplitude and annotation arithmetic artefact artifact asleep at average averef avg awake
    bad baseline before begin begins blink blinks block boundary break cal calibration channel check chewing close
    closed closing cms code comment common condition correction cough cue dc din drl drowsiness drowsy ear ears ec ecg
    edge eeg ekg electrode emg end ended ends eo eog epoch event eye eyes fixation flash frontal head heog hv hvt
    hyperventilation hz impedance in instruction interval ips le left linked marker mastoid mastoids min misc motion
    move movement moving muscle new no noise nose not occipital of off offset on onset open opened opening parietal
    patient pause phase photic pol pop post pre recording ref reference response rest resting resume right run sec
    segment seizure sharp skip sleep slow slowing spike spikes stage start started starts state status stim stimulation
    stimulus stop stopped swallow swallowing sync talking task temporal test the trial trig trigger veog wake wave waves
    """.split()  # noqa: SIM905
)
_NO_NAME = _WORDS | {"sub", "subject", "control", "healthy", "anonymous", "anon", "unknown", "male", "female", "name"}
_SUBJECTS = {CLOSED: "eyes closed", OPEN: "eyes open", BREAK: "boundary", BAD: "BAD"}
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
_MONTH = r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    r"(?<![\d.])(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){1,2}|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4,6})?"
    rf"|{_MONTH}[-/., ]*(\d\d?[-/., ]+)?(19|20)\d\d|\d\d?[-/. ]?{_MONTH}[-/. ]?(\d\d){{1,2}})(?!\d|\.\d)",
    re.IGNORECASE,
)


def has_date(text: str) -> bool:
    return bool(_DATE.search(text))


def _title(column: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=\b\w)\.", "", column)).replace("#", " no ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _is_name_column(column: str) -> bool:
    title = _title(column)
    return bool(_NAME_COLUMN.search(title)) and not _OTHERS_NAME.search(title) and "file" not in title


def is_plain(text: str) -> bool:
    """Whether a mark or a label can hold no name, initials or date."""
    words = re.findall(r"[^\W\d_]+\d*|\d+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text))
    words = [word for word in words if not standard_name(word)]
    letters = [own for word in words if (own := word.rstrip("0123456789").casefold())]
    numbers = re.findall(r"\d+", " ".join(words))
    return (
        all(word in _WORDS or len(word) == 1 for word in letters)
        and sum(len(word) == 1 for word in letters) < 2
        and len(numbers) < 3
        and not re.search(r"(?<![A-Za-z\d])\d\d?[./]\d", text)
        and not any(len(number) > 5 or re.fullmatch(r"(19|20)\d\d", number) for number in numbers)
    )


def name_words(texts: Iterable[str | None]) -> set[str]:
    """The words in some texts that could be a name, without case or accents."""
    plain = (unicodedata.normalize("NFKD", text or "") for text in texts)
    bare = "".join(letter for letter in " ".join(plain) if not unicodedata.combining(letter))
    words = re.findall(r"[^\W\d_]{3,}", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare))
    return {word.casefold() for word in words} - _NO_NAME


def names_of(header_name: str, facts: Mapping[str, str | None]) -> set[str]:
    """A person's names, from the header and from the row. A word with digits is a code."""
    texts = [header_name, *(value for column, value in facts.items() if _is_name_column(column))]
    return name_words(text for text in texts if text and not re.fullmatch(r"\S*\d\S*( \S*\d\S*)*|\D+\d{1,3}", text))


def plain_marks(events: Iterable[Event], kept: Collection[str]) -> tuple[list[Event], list[str]]:
    """The marks with all that the analysis understands of them, and the texts that stay behind."""
    marks, withheld = [], []
    for event in events:
        passing = tuple(label for label in event.labels if label in kept or is_plain(label))
        if passing == event.labels:
            marks.append(event)
            continue
        withheld += [label for label in event.labels if label not in passing]
        codes = tuple(label for label in passing if not worded(replace(event, labels=(label,))))
        for place, text in enumerate([_in_words(meaning) for meaning in worded(event)] or [WITHHELD]):
            marks.append(replace(event, labels=(text, *(() if place else codes)), channels=channels_of(event)))
    return marks, withheld


def _in_words(meaning: Meaning) -> str:
    subject = _SUBJECTS.get(meaning.subject, meaning.subject)
    if meaning.ends or meaning.subject == REST:
        return f"{subject} end"
    return f"{subject} start" if meaning.starts else subject


def private_columns(
    rows: Sequence[Mapping[str, str | None]], people: Sequence[str], names: Sequence[set[str]]
) -> dict[str, str]:
    """The columns that stay behind, each with the reason. `people` and `names` go with the rows."""
    found = {}
    for column in rows[0]:
        key, cells = _title(column), [row[column] or "" for row in rows]
        holders = defaultdict(set)
        for person, cell in zip(people, cells, strict=True):
            holders[cell].add(person)
        if not any(cells):
            continue
        if _is_name_column(column) or _BIRTH_COLUMN.search(key) or _PRIVATE_COLUMN.search(key):
            found[column] = "by its name"
        elif any(name_words([cell]) & own for cell, own in zip(cells, names, strict=True) if len(holders[cell]) == 1):
            found[column] = "it holds a name"
        elif any(re.search(r"(?i)\w\.(edf|bdf|vhdr|eeg|set|fif|mat|txt|csv|cnt)$|\w@\w+\.\w", cell) for cell in cells):
            found[column] = "it holds a file name or an address"
        elif any(_holds_date(column, cell) for cell in cells) and not is_dated(cells):
            found[column] = "its dates are not all YYYY-MM-DD, so they cannot be moved"
    return found


def _holds_date(column: str, cell: str) -> bool:
    return has_date(cell) or bool(re.search(r"\bdate|datum", _title(column)) and re.search(r"\d{4}", cell))


def is_dated(cells: Iterable[str | None]) -> bool:
    stated = list(filter(None, cells))
    return bool(stated) and all(map(written_day, stated))


def birthday_in(facts: Mapping[str, str | None]) -> date | None:
    days = (written_day(value) for column, value in facts.items() if _BIRTH_COLUMN.search(_title(column)))
    return next(filter(None, days), None)


def age_on(day: date | None, born: date | None) -> str:
    """In whole years, and at most 89 as BIDS asks. Empty if it is not known."""
    if not day or not born or born.year <= 1900 or born >= day:
        return ""
    return str(min(day.year - born.year - ((day.month, day.day) < (born.month, born.day)), 89))


def new_offset() -> timedelta:
    """Far enough that the next ten years' dates fall in 1925 or before, which marks them as moved."""
    return timedelta(365 * (date.today().year + 11 - 1925) + secrets.randbelow(3650))
