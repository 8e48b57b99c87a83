"""EDF, EDF+ and BDF. Each channel has its own rate, and a file may hold pauses."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.events.marks import decoded_mark
from bids_psyclass.dataset.formats.contents import (
    Clock,
    Event,
    SignalFile,
    StoredChannel,
    day_or_none,
    require_size,
    unreadable,
)
from bids_psyclass.dataset.formats.triggers import status_events
from bids_psyclass.dataset.limits import MAX_HEADER_BYTES, SPLIT, require_few_events, require_plausible_header
from bids_psyclass.dataset.tables import to_number
from bids_psyclass.errors import counted
from bids_psyclass.limits import require_within

_FIELD_WIDTHS = {
    "label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8, "digital_low": 8, "digital_high": 8,
    "filters": 80, "samples": 8, "reserved": 32,
}  # fmt: skip
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NOT_EDF = "its header is cut off or is not EDF or BDF"
_PIECE_BYTES = 8_000_000
#: Of a file with annotations, each of whose records is parsed: twelve hours in records of 10 ms.
MAX_RECORDS = 5_000_000
#: Records follow on if their clock times are off by less than this.
_JITTER_S = 0.005


@dataclass(frozen=True)
class _Records:
    """Where the samples lie. A record holds each signal's samples in turn."""

    path: Path
    count: int
    samples: tuple[int, ...]
    width: int

    def pieces(self, first: int, last: int) -> Iterator[np.ndarray]:
        """Yield the bytes of some records, a few at a time; shape (n_records, n_bytes)."""
        size = sum(self.samples) * self.width
        step = max(1, _PIECE_BYTES // size)
        for start in range(first, last, step):
            offset = 256 * (len(self.samples) + 1) + start * size
            yield np.fromfile(self.path, np.uint8, min(step, last - start) * size, offset=offset).reshape(-1, size)

    def columns(self, signal: int) -> slice:
        start = sum(self.samples[:signal]) * self.width
        return slice(start, start + self.samples[signal] * self.width)

    def digital(self, signals: Sequence[int], start: int, stop: int) -> FloatArray:
        per_record = self.samples[signals[0]]
        first, last = start // per_record, -(-stop // per_record)
        values, place = np.empty((len(signals), last - first, per_record)), 0
        columns = list(map(self.columns, signals))
        for piece in self.pieces(first, last):
            for row, part in zip(values, columns, strict=True):
                row[place : place + len(piece)] = self._integers(piece[:, part])
            place += len(piece)
        return values.reshape(len(signals), -1)[:, start - first * per_record : stop - first * per_record]

    def _integers(self, content: np.ndarray) -> np.ndarray:
        if self.width == 2:
            return content.view("<i2")
        padded = np.zeros((len(content), content.shape[1] // 3, 4), np.uint8)
        padded[..., 1:] = content.reshape(len(content), -1, 3)
        return padded.view("<i4")[..., 0] >> 8


def open_edf(path: Path, _parts: dict[str, Path]) -> SignalFile:
    top, fields = _read_header(path)
    record_s = _number(top[244:252])
    if record_s is None or record_s < 0:
        raise unreadable(path, _NOT_EDF)
    notes = [] if record_s else ["The header gives data records no length, so each is taken to last 1 s."]
    record_s = record_s or 1.0
    records, size_notes = _records(path, top, fields["samples"], record_s)
    labels = list(map(_text, fields["label"]))
    annotating = [place for place, label in enumerate(labels) if re.fullmatch(r"(?i)[EB]DF[ _]Annotations?", label)]
    signals = [place for place, n in enumerate(records.samples) if n and place not in annotating]
    require_plausible_header(len(signals))
    gains, offsets = _calibration(fields, signals)

    def read(places: Sequence[int], start: int, stop: int) -> FloatArray:
        values = records.digital([signals[place] for place in places], start, stop)
        values *= gains[list(places), None]
        values += offsets[list(places), None]
        return values

    channels = tuple(
        StoredChannel(
            labels[i],
            records.samples[i] / record_s,
            records.samples[i] * records.count,
            _text(unit),
            lowpass_hz=_lowpass_hz(_text(fields["filters"][i])),
        )
        for i, unit in enumerate(fields["unit"])
        if i in signals
    )
    events, clock, mark_notes = _annotations(records, annotating, record_s, paused=top[195:197] == b"+D")
    for place in (i for i, channel in enumerate(channels) if channel.label.lower() == "status" and records.width == 3):
        # BioSemi's own ranges for it are arbitrary, and other writers scale the codes like any signal.
        n_times, is_scaled = channels[place].n_times, (_number(fields["low"][signals[place]]) or 0) >= 0
        status = read([place], 0, n_times) if is_scaled else records.digital([signals[place]], 0, n_times)
        found, unread = status_events(
            np.nan_to_num(status[0]).clip(-1e9, 1e9).round().astype(int), channels[place].sfreq
        )
        events, mark_notes = (*events, *found), mark_notes + unread
    return SignalFile(channels, read, events, _day(top), clock=clock, notes=(*notes, *size_notes, *mark_notes))


def _read_header(path: Path) -> tuple[bytes, dict[str, list[bytes]]]:
    """Read the first 256 bytes, and each field's value for every signal."""
    with path.open("rb") as file:
        top = file.read(256)
        n_signals = _number(top[252:256])
        if n_signals is None or not n_signals.is_integer():
            raise unreadable(path, _NOT_EDF)
        require_plausible_header(int(n_signals))
        fields = {name: [file.read(width) for _ in range(int(n_signals))] for name, width in _FIELD_WIDTHS.items()}
    return top, fields


def _records(path: Path, top: bytes, samples: list[bytes], record_s: float) -> tuple[_Records, list[str]]:
    counts = list(map(_number, samples))
    whole = tuple(int(n) for n in counts if n is not None and n >= 0 and n.is_integer())
    if len(whole) < len(counts) or not any(whole):
        raise unreadable(path, _NOT_EDF)
    width, header = 3 if top[:1] == b"\xff" else 2, 256 * (len(whole) + 1)
    # A recorder that was not stopped properly leaves the count at -1, at 0 or too low.
    stated, present = int(_number(top[236:244]) or 0), (path.stat().st_size - header) // (sum(whole) * width)
    require_plausible_header(len(whole), duration_s=max(stated, present) * record_s)
    require_size(path, header + max(stated, 1) * sum(whole) * width)
    surplus = f"The header gives {stated} data records and the file holds {present}. All are used."
    return _Records(path, present, whole, width), [surplus] if 0 < stated < present else []


def _calibration(fields: dict[str, list[bytes]], signals: list[int]) -> tuple[FloatArray, FloatArray]:
    """Compute each signal's gain and offset. Where its ranges are empty or unreadable, its samples are missing."""
    low, high, digital_low, digital_high = (
        np.array([_number(fields[name][i]) for i in signals], float)
        for name in ("low", "high", "digital_low", "digital_high")
    )
    with np.errstate(all="ignore"):
        gains = (high - low) / (digital_high - digital_low)
        known = np.isfinite(gains) & (gains != 0) & (np.abs(gains) < 1e30) & (np.abs(low) < 1e30)
        if not known.any():
            # Relative measures need only that all channels share a gain.
            return np.ones(len(signals)), np.zeros(len(signals))
        return np.where(known, gains, np.nan), np.where(known, low - digital_low * gains, np.nan)


def _annotations(
    records: _Records, signals: list[int], record_s: float, paused: bool
) -> tuple[tuple[Event, ...], Clock | None, list[str]]:
    """Read the annotations in stored time, with a boundary at each pause."""
    if not signals:
        return (), None, []
    require_within("its number of data records", records.count, MAX_RECORDS, SPLIT)
    n_bytes = records.width * sum(records.samples[signal] for signal in signals)
    require_within("the size in bytes of a data record's annotations", n_bytes, MAX_HEADER_BYTES, SPLIT)
    starts, marks, n_unread = _read_lists(records, signals)
    origin = float(np.nan_to_num(starts[0]))
    clock, notes = _clock(starts - origin, record_s, paused)
    stored = clock.stored if clock else float
    events = []
    for onset, duration, text in marks:
        label, _, channel = text.partition("@@")
        start, stop = stored(onset - origin), stored(onset - origin + duration)
        events.append(Event(start, stop - start, (label,), (channel,) if channel else ()))
    jumps = np.flatnonzero(_jumps(clock.starts_s, record_s)) if clock else ()
    events += [Event(float(record + 1) * record_s, 0, ("boundary",)) for record in jumps]
    if n_unread:
        notes.append(
            f"The file has annotations that cannot be read ({counted(n_unread, 'annotation')}). They are ignored."
        )
    return tuple(events), clock, notes


def _read_lists(records: _Records, signals: list[int]) -> tuple[FloatArray, list[tuple[float, float, str]], int]:
    """Parse the annotation lists: records' clock times or NaN, (onset, duration, text) tuples, and the count unread."""
    starts, marks, n_unread = np.full(records.count, np.nan), list[tuple[float, float, str]](), 0
    columns = list(map(records.columns, signals))
    rows = (row for piece in records.pieces(0, records.count) for row in piece)
    for record, row in enumerate(rows):
        content = b"\0".join(row[part].tobytes().rstrip(b"\0") for part in columns)
        for place, entry in enumerate(filter(bytes.strip, content.split(b"\0"))):
            times, *texts = entry.split(b"\x14")
            require_few_events(len(marks) + n_unread + len(texts))
            onset, _, duration = times.partition(b"\x15")
            if (onset_s := _number(onset)) is None or not texts or abs(onset_s) > 1e12:
                n_unread += 1
                continue
            if place == 0 and not texts[0]:
                starts[record] = onset_s
            duration_s = min(max(_number(duration) or 0, 0), 1e12)
            for text in filter(None, map(decoded_mark, texts)):
                # Some writers leave out the NUL byte between two entries, so that an onset looks like a text.
                if re.fullmatch(r"[+-]\d+(\.\d*)?(\x15[\d.]*)?", text) and not texts[0]:
                    onset, _, duration = text.encode().partition(b"\x15")
                    onset_s, duration_s = _number(onset) or 0, _number(duration) or 0
                else:
                    marks.append((onset_s, duration_s, text))
    return starts, marks, n_unread


def _clock(starts: FloatArray, record_s: float, paused: bool) -> tuple[Clock | None, list[str]]:
    """Build the clock of a file with pauses; None if its records follow on.

    Some files hold pauses without saying so, and some keep no proper time.
    """
    starts = np.r_[0, starts[1:]]
    # A few records out of order have a wrong time, and say nothing of the others.
    ahead = np.r_[False, (starts[1:-1] > starts[2:]) & (starts[2:] > starts[:-2]), False][: len(starts)]
    known = np.where(ahead, np.nan, starts)
    wrong = ahead | (known < np.fmax.accumulate(known))
    starts[wrong & (wrong.mean() <= 0.1)] = np.nan
    for record in np.flatnonzero(np.isnan(starts)):
        starts[record] = starts[record - 1] + record_s
    excess = np.diff(starts) - record_s
    off = np.abs(excess) > _JITTER_S
    if not off.any() or (not paused and off.mean() > 0.5):
        return None, []
    if (excess < -record_s / 2).any():
        note = "The clock times of the data records run backwards, so they are taken to follow on without a pause."
        return None, [note]
    return Clock(starts, record_s), []


def _jumps(starts: FloatArray, record_s: float) -> np.ndarray:
    """Mark the records after which there is a pause. A clock that drifts or wavers a little makes none."""
    excess = np.abs(np.diff(starts) - record_s)
    usual = float(np.median(excess))
    return excess > _JITTER_S + (3 * usual if usual < record_s / 20 else 0)


def _day(top: bytes) -> date | None:
    """Read the start date. EDF+ gives the year in full, or X if it is withheld; plain EDF then has 1 January 1985."""
    match = re.match(rf"STARTDATE (\d\d?)-({'|'.join(_MONTHS)})-(\d{{4}})", _text(top[88:168]).upper())
    day = day_or_none(int(match[3]), _MONTHS.index(match[2]) + 1, int(match[1])) if match else None
    if not day and (match := re.fullmatch(r" ?(\d\d?)\D ?(\d\d?)\D ?(\d\d?)", _text(top[168:176]), re.ASCII)):
        year = int(match[3])
        day = day_or_none(year + (2000 if year < 85 else 1900), int(match[2]), int(match[1]))
    return None if day == date(1985, 1, 1) else day


def _lowpass_hz(filters: str) -> float | None:
    stated = re.search(r"(?i)\bLP[F]?: ?(\d+(?:\.\d+)?)(?![\d.]| ?k)", filters)
    return float(stated[1]) if stated else None


def _text(field: bytes) -> str:
    content = field.split(b"\0")[0].replace(b"\x83\xcaV", b"uV")  # µV in Shift JIS
    try:
        return content.decode().strip(" ")
    except UnicodeDecodeError:
        return content.decode("latin-1").strip(" ")


def _number(field: bytes) -> float | None:
    return to_number(_text(field.lstrip(b"\0")))
