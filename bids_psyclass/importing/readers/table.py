"""From series of numbers, of any file, to a recording: its channels, rate, breaks and markers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.dataset.formats.contents import Event, SignalFile, StoredChannel, array_reader
from bids_psyclass.dataset.formats.triggers import trigger_events
from bids_psyclass.dataset.limits import require_few_events, require_plausible_samples
from bids_psyclass.errors import DataError, listing
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers.columns import Role, names_a_site, role_of, role_of_title, role_of_values
from bids_psyclass.importing.readers.timing import Timing, rough_rate, skipped_by, timing_of
from bids_psyclass.importing.written_dates import CLOCK_TIME, has_date

_UNIT = re.compile(r"(?<! ) *+[(\[_]([uµμmn]?V)[)\]]?$")
_IN_SECONDS = (1.0, 1e-3, 1e-6, 1e-9)
#: A spreadsheet counts days, and this is its 1 January 1970.
_SERIAL_1970 = 25569


@dataclass(frozen=True, eq=False)
class Column:
    title: str | None  #: None if the file gives none
    values: FloatArray  #: times of day and dates are in seconds
    role: Role
    texts: dict[int, str] = field(default_factory=dict)  #: a marker's cells that are no numbers, by row
    is_text: bool = False

    @classmethod
    def of(cls, title: str | None, values: FloatArray) -> "Column":
        return cls(title, values, role_of(title, values))


@dataclass(frozen=True, eq=False)
class Series:
    """A file's columns, and what it says of them."""

    columns: Sequence[Column]
    sfreq: float | None = None
    unit: str = ""
    notes: tuple[str, ...] = ()


def untitled(values: FloatArray, n_channels: int) -> Series:
    """Take a bare array, whose longer axis is the time."""
    values, notes = np.atleast_2d(values), list[str]()
    if 1 in values.shape and n_channels > 1 and values.size % n_channels == 0:
        values, way = _unfolded(values.ravel(), n_channels)
        notes.append(f"It holds one series, and its channels are taken to stand {way}.")
    values = values if values.shape[0] <= values.shape[1] else values.T
    return Series([Column.of(None, row) for row in values], notes=tuple(notes))


def _unfolded(values: FloatArray, n: int) -> tuple[FloatArray, str]:
    """Split one series into channels, which stand in turn or sample by sample. Time is what runs smoothly."""
    ways = {"one after another": values.reshape(n, -1), "sample by sample": values.reshape(-1, n).T}
    steps = {way: np.ma.median(np.ma.masked_invalid(np.abs(np.diff(rows)))) for way, rows in ways.items()}
    smooth, rough = sorted(steps, key=lambda way: steps[way])
    if not steps[rough] > 1.3 * steps[smooth]:
        raise DataError("it holds one series, whose channels cannot be told apart. Save it with a column per channel.")
    return ways[smooth], smooth


def recording_of(series: Series, source: Source) -> SignalFile:
    with np.errstate(all="ignore"):
        signals, notes = _signals(series.columns, source.channels)
        values = np.array([column.values for column in signals])
        markers = [column for column in series.columns if column.role is Role.MARKER]
        # A row that holds only a marker is no sample.
        marked = np.isin(np.arange(values.shape[1]), [row for column in markers for row in column.texts])
        sampled = ~(marked & np.isnan(values).all(axis=0))
        if sampled.sum() < 2:
            raise DataError("it holds no samples. Restore it from its source.")
        timing, day = _timing(series, source, sampled)
    values = values if sampled.all() else values[:, sampled]
    require_plausible_samples(len(values), values.shape[1], timing.sfreq)
    events = [*timing.breaks, *_interpolated(series.columns, sampled, timing.sfreq)]
    for column in markers:
        triggers, unread = trigger_events(column.values[sampled], timing.sfreq, str(column.title))
        events += [*triggers, *_texts(column, sampled, timing.sfreq)]
        notes += unread
    channels = tuple(_channel(str(column.title), timing.sfreq, values.shape[1], series.unit) for column in signals)
    return SignalFile(channels, array_reader(values), tuple(events), day, notes=(*series.notes, *notes, *timing.notes))


def without_other_series(signals: SignalFile) -> SignalFile:
    """Leave out the clocks, counters and other measures among a file's channels, and turn its triggers into events."""
    kept, others, events, notes = [], [], list(signals.events), list(signals.notes)
    for place, channel in enumerate(signals.channels):
        values = signals.read([place], 0, channel.n_times)[0]
        with np.errstate(all="ignore"):
            role = (
                Role.MARKER if role_of_title(channel.type or "EEG") is Role.MARKER else role_of(channel.label, values)
            )
        if role is Role.SIGNAL:
            kept.append(place)
        elif role is Role.MARKER:
            triggers, unread = trigger_events(values, channel.sfreq, channel.label)
            events, notes = events + triggers, notes + unread
        else:
            others.append(channel.label)
    if not kept:
        raise DataError(f"it has no channel of raw EEG ({listing(others, 6)}). Export the raw signal.")
    notes += [f"Channels that are not taken as EEG are not imported ({listing(others, 6)})."] * bool(others)
    return replace(
        signals,
        channels=tuple(signals.channels[place] for place in kept),
        read=lambda places, start, stop: signals.read([kept[place] for place in places], start, stop),
        events=tuple(events),
        notes=tuple(notes),
    )


def _channel(title: str, sfreq: float, n_times: int, unit: str) -> StoredChannel:
    stated = _UNIT.search(title)
    return StoredChannel(_label(title), sfreq, n_times, stated[1] if stated else unit)


def _label(title: str) -> str:
    label = _UNIT.sub("", title)
    return re.sub(r"^(RAW|EEG)[._]", "", label) if names_a_site(label) else label


def _signals(columns: Sequence[Column], given: Sequence[str]) -> tuple[list[Column], list[str]]:
    """Pick the columns of EEG, each under its name. Also give a note on the others."""
    chosen = (
        _named(columns, given) if given else {i: item for i, item in enumerate(columns) if item.role is Role.SIGNAL}
    )
    signals = [item for item in chosen.values() if item.role is Role.SIGNAL]
    if not signals:
        found = listing((item.title for item in columns if item.title and not _holds_a_time(item.title)), 6)
        raise DataError(f"it has no column of raw EEG ({found or 'only clocks and counters'}). Export the raw signal.")
    if any(item.title is None or _holds_a_time(item.title) for item in signals):
        raise DataError(
            f"it has {len(signals)} series without names. List its channels, in order, in the column channels."
        )
    left = [
        item.title or f"column {place + 1}"
        for place, item in enumerate(columns)
        if item.role in (Role.SIGNAL, Role.OTHER) and chosen.get(place) not in signals
    ]
    return signals, [f"Columns that are not taken as EEG are not imported ({listing(left, 6)})."] if left else []


def _holds_a_time(title: str) -> bool:
    return has_date(title) or bool(CLOCK_TIME.search(title))


def _named(columns: Sequence[Column], given: Sequence[str]) -> dict[int, Column]:
    """Give the table's names to some columns, by their places. It lists the signals, or every column in turn."""
    titled = {
        spelling.casefold(): place
        for place, item in reversed(list(enumerate(columns)))
        for spelling in (_UNIT.sub("", item.title or ""), _label(item.title or ""))
    }
    if all(name.casefold() in titled for name in given):
        return {place: columns[place] for place in (titled[name.casefold()] for name in given)}
    signals = [place for place, item in enumerate(columns) if item.role is Role.SIGNAL]
    if sum(names_a_site(columns[place].title or "") for place in signals) > len(signals) / 2:
        names = listing((columns[place].title for place in signals), 4)
        raise DataError(f"it names its channels ({names}) otherwise than the table. Empty that cell.")
    numeric = [place for place, item in enumerate(columns) if not item.is_text]
    measures = [place for place in numeric if columns[place].role not in (Role.CLOCK, Role.COUNTER)]
    choices = (signals, measures, numeric, range(len(columns)), _leading(columns, signals, len(given)))
    if not (places := next((own for own in choices if len(own) == len(given)), None)):
        raise DataError(
            f"it holds {len(signals)} series of {len(columns[0].values)} numbers, and the table lists {len(given)} "
            "channels. List one for each."
        )
    return {place: _renamed(columns[place], name) for place, name in zip(places, given, strict=True)}


def _renamed(column: Column, name: str) -> Column:
    unit = _UNIT.search(column.title or "")
    role = role_of_title(name) if column.role is Role.SIGNAL else column.role
    # An electrode that drifts steadily is still one.
    role = Role.SIGNAL if names_a_site(name) and role_of_title(name) is Role.SIGNAL and not column.is_text else role
    if role is Role.SIGNAL and column.role is not Role.SIGNAL and role_of_values(column.values) is not Role.SIGNAL:
        raise DataError(f"the series that the table calls {name} only counts or tells the time. Correct its channels.")
    return replace(column, title=name + (unit[0] if unit else ""), role=role)


def _leading(columns: Sequence[Column], signals: Sequence[int], n: int) -> Sequence[int]:
    """Give the first n signals of a headset's untitled table, if it has a clock and the rest are plainly no EEG."""

    def is_slow_or_small(values: FloatArray) -> bool:
        return np.mean(np.diff(values) != 0) < 0.5 or np.nanmax(np.abs(values)) < 0.01 * size

    if len(signals) <= n or columns[0].title is not None or len(signals) == len(columns):
        return ()
    size = np.median([np.nanmax(np.abs(columns[place].values)) for place in signals[:n]])
    return signals[:n] if all(is_slow_or_small(columns[place].values) for place in signals[n:]) else ()


def _timing(series: Series, source: Source, sampled: BoolArray) -> tuple[Timing, date | None]:
    stated, stated_by = series.sfreq or source.sfreq, "its header" if series.sfreq else "the table"
    clocks = [(item, item.values[sampled]) for item in series.columns if item.role is Role.CLOCK]
    clocks = [(item, _filled(times)) for item, times in clocks if np.isfinite(times).mean() > 0.5]
    # The finest clock counts, unless it starts again and again, as a column of milliseconds does.
    clocks.sort(key=lambda pair: (_starts_again(pair[1]), -round(float(np.mean(np.diff(pair[1]) > 0)), 1)))
    counters = (skipped_by(item.values[sampled]) for item in series.columns if item.role is Role.COUNTER)
    skipped = next((counts for counts in counters if counts is not None), None)
    for column, times in clocks:
        if 30_000 < times[0] < 70_000 and rough_rate(times) > 1e6:
            times = (times - _SERIAL_1970) * 86400
        if np.ptp(times) > 0 and (unit := _unit_of(column, times, stated)):
            start = times[0] * unit
            day = datetime.fromtimestamp(start, UTC).date() if 9e8 < start < 4e9 else None
            return timing_of((times - times[0]) * unit, stated, stated_by, skipped), day
    if not stated:
        raise DataError("it does not give its sampling rate. Fill in the column sfreq.")
    return Timing(stated) if skipped is None else Timing.with_gaps(stated, skipped > 0), None


def _starts_again(times: FloatArray) -> bool:
    return bool((np.diff(times) < -np.ptp(times) / 2).any())


def _interpolated(columns: Sequence[Column], sampled: BoolArray, sfreq: float) -> Iterator[Event]:
    """Yield the spans of over 0.1 s that a headset's program has filled in."""
    for column in (item for item in columns if re.search(r"(?i)\binterpolated?$", item.title or "")):
        edges = np.flatnonzero(np.diff(np.r_[0, column.values[sampled] > 0, 0])).reshape(-1, 2) / sfreq
        yield from (Event(start, stop - start, ("BAD_interpolated",)) for start, stop in edges if stop - start > 0.1)


def _filled(times: FloatArray) -> FloatArray:
    known = np.flatnonzero(np.isfinite(times) & (np.abs(times) < 1e30))
    return np.interp(np.arange(len(times)), known, times[known]) if len(known) else np.zeros(len(times))


def _unit_of(column: Column, times: FloatArray, stated: float | None) -> float | None:
    """Find the seconds in one unit of a clock. None if it may only count the samples."""
    if column.is_text:
        return 1.0
    if unix := [unit for unit in _IN_SECONDS if 9e8 < np.median(times) * unit < 4e9]:
        return unix[0]
    rate = rough_rate(times)
    if not rate or (abs(rate - 1) < 0.01 and not re.search(r"(?i)(?<![a-z])(ms|msec|milli)", column.title or "")):
        return 1 / stated if rate and stated else None
    return min(_IN_SECONDS, key=lambda unit: abs(np.log(rate / unit / (stated or 700))))


def _texts(column: Column, sampled: BoolArray, sfreq: float) -> Iterator[Event]:
    """Yield a marker's texts. One that stands in row after row is given once."""
    require_few_events(len(column.texts))
    samples: IntArray = np.cumsum(sampled) - sampled
    for row, text in column.texts.items():
        if column.texts.get(row - 1) != text:
            codes = (
                text.split(":")
                if re.fullmatch(r"\d{3,}(:\d+)+", text)
                else [text.rpartition("/")[2] if text[0] == "/" else text]
            )
            yield from (Event(int(samples[row]) / sfreq, 0, (code,)) for code in codes)
