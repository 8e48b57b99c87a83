"""De-identification of annotations: codes and the usual words of EEG pass, and other text is reworded."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

from bids_psyclass.dataset.events.marks import BAD, BREAK, CLOSED, OPEN, REST, Meaning
from bids_psyclass.dataset.events.timeline import channels_of, worded
from bids_psyclass.dataset.formats.contents import Event
from bids_psyclass.importing.written_dates import CLOCK_TIME, UNIT, has_month
from bids_psyclass.signal.montage import standard_name

WITHHELD = "withheld"
#: Text passes only if it is made of these, of electrodes and of small numbers. No list of names could be complete.
USUAL_WORDS = frozenset(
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
#: A number that stands alone, or with these words only, is a trigger code or a counter.
_CODE_WORDS = frozenset(
    """
    block code condition cue din epoch event marker off offset on onset r response s segment status stim stimulus sync
    trial trig trigger
    """.split()  # noqa: SIM905
)
#: Beside other words, these could be a record number, a date or a clock time: 4711, patient 471, 14-32.
_IDENTIFYING_NUMBER = re.compile(
    rf"(\d{{4}}|(patient|no)[\W_]*\d{{3}}|(?<![a-z\d])\d+[\W_]+\d\d+)(?!\d*{UNIT})", re.IGNORECASE
)
_SUBJECTS = {CLOSED: "eyes closed", OPEN: "eyes open", BREAK: "boundary", BAD: "BAD"}


def is_plain(text: str) -> bool:
    """Tell whether an annotation or a label is free of names, initials, dates, clock times and record numbers."""
    words = re.findall(r"[^\W\d_]+\d*|\d+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text))
    words = [word for word in words if not standard_name(word)]
    letters = [stem for word in words if (stem := word.rstrip("0123456789").casefold())]
    numbers = re.findall(r"\d+", " ".join(words))
    is_code = _CODE_WORDS.issuperset(letters) if letters else len(numbers) == 1
    return (
        all(word in USUAL_WORDS or len(word) == 1 for word in letters)
        and sum(len(word) == 1 for word in letters) < 2
        and len(numbers) < 3
        and all(len(number) <= 5 for number in numbers)
        and not re.search(r"(?<![A-Za-z\d])\d\d?[./]\d", text)
        and not CLOCK_TIME.search(text)
        and not has_month(text)
        and (is_code or not _IDENTIFYING_NUMBER.search(text))
    )


def plain_marks(events: Iterable[Event], kept: Collection[str]) -> tuple[list[Event], list[str]]:
    """De-identify annotations, keeping all that the analysis understands of them. Also list the removed texts."""
    plain, withheld = [], []
    for event in events:
        private = [label for label in event.labels if label not in kept and not is_plain(label)]
        plain += _reworded(event, private) if private else [event]
        withheld += private
    return plain, withheld


def _reworded(event: Event, private: Collection[str]) -> list[Event]:
    """Drop an annotation's clock time if that is enough, as in `S 12 14:32`, and else say what it means."""
    untimed = {label: " ".join(CLOCK_TIME.sub(" ", label).split()).strip(" ,;:-@()[]") for label in private}
    shorter = replace(event, labels=tuple(untimed.get(label, label) for label in event.labels))
    if all(text and is_plain(text) for text in untimed.values()) and worded(shorter) == worded(event):
        return [shorter]
    codes = tuple(text for text in event.labels if text not in private and not worded(replace(event, labels=(text,))))
    return [
        replace(event, labels=(text, *(() if place else codes)), channels=channels_of(event))
        for place, text in enumerate([_in_words(meaning) for meaning in worded(event)] or [WITHHELD])
    ]


def _in_words(meaning: Meaning) -> str:
    subject = _SUBJECTS.get(meaning.subject, meaning.subject)
    if meaning.ends or meaning.subject == REST:
        return f"{subject} end"
    return f"{subject} start" if meaning.starts else subject
