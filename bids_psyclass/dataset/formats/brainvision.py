"""BrainVision: a header, a file of samples and a file of markers. Only what the samples need must be in order."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import islice
from pathlib import Path

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.formats.contents import (
    RESTORE,
    Event,
    PlaceReader,
    SignalFile,
    StoredChannel,
    array_reader,
    day_or_none,
    interleaved_reader,
    require_size,
    unreadable,
)
from bids_psyclass.dataset.formats.numbers import read_numbers_text
from bids_psyclass.dataset.limits import MAX_EVENTS, MAX_HEADER_BYTES, require_few_events, require_plausible_header
from bids_psyclass.dataset.tables import to_number
from bids_psyclass.errors import DataError, NotFetchedError, PsyclassError, counted
from bids_psyclass.limits import LimitError
from bids_psyclass.textfiles import read_text, require_content

_DTYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4", "IEEE_FLOAT_64": "f8"}
_ENTRY = re.compile(r"(?im)^[ \t]*Mk\d+ *=(.*)$")
#: A marker's text may hold commas, so its numbers are found from the end.
_MARKER = re.compile(
    r"([^,]*+),(.{0,2000}?), *+(-?\d++(?:\.\d*+)?) *+, *+(nan|-?\d*+) *+(?:, *+(-?\d*+) *+(?:, *+([^,]*+))?)?"
)


def open_brainvision(path: Path, parts: dict[str, Path]) -> SignalFile:
    sections = _sections(read_text(path, MAX_HEADER_BYTES, RESTORE))
    header = sections.get("commoninfos", {}) | sections.get("binaryinfos", {}) | sections.get("asciiinfos", {})
    n_channels, interval_us = _count(header, "numberofchannels"), to_number(header.get("samplinginterval"))
    if not n_channels or not interval_us:
        raise unreadable(path, "it is cut off or is not a BrainVision header")
    if header.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise DataError(f"{path.name} holds spectra, not signals over time. Export the recording itself.")
    sfreq = 1e6 / interval_us
    require_plausible_header(n_channels, max(sfreq, 0) and min(sfreq, 1e12))
    data = _signal_path(path, parts, header)
    as_text = header.get("dataformat", "").upper() == "ASCII"
    stored, n_times = (
        _text_samples(data, header, n_channels, sfreq) if as_text else _binary_samples(data, header, n_channels)
    )
    require_plausible_header(n_channels, duration_s=n_times / sfreq)
    described = [_channel(path, sections.get("channelinfos", {}), n, sfreq, n_times) for n in range(1, n_channels + 1)]
    places, resolutions = sections.get("coordinates", {}), np.array([step for _, step in described])
    channels = tuple(
        replace(channel, position=_position(places.get(f"ch{n}", ""))) for n, (channel, _) in enumerate(described, 1)
    )

    def read(places: Sequence[int], start: int, stop: int) -> FloatArray:
        with np.errstate(over="ignore", invalid="ignore"):
            return stored(places, start, stop) * resolutions[list(places), None]

    events, day, notes = _markers(parts.get(".vmrk") or _named_file(path, header.get("markerfile", "")), channels)
    if header.get("segmentationtype", "").upper() in ("MARKERBASED", "FIXTIME") and (
        length := _count(header, "segmentdatapoints")
    ):
        starts = range(length, n_times, max(length, 16))
        require_few_events(len(starts))
        events += [Event(start / sfreq, 0, ("boundary",)) for start in starts]
    return SignalFile(channels, read, tuple(events), day, notes=tuple(notes))


def _sections(text: str) -> dict[str, dict[str, str]]:
    """Parse the header's keys and values by section, all names in lower case and without spaces."""
    sections: dict[str, dict[str, str]] = {}
    current: dict[str, str] = {}
    for line in map(str.strip, text.split("\n")):
        if line.startswith("[") and line.endswith("]"):
            current = sections.setdefault(re.sub(r"\W", "", line.lower()), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            current.setdefault(key.strip().lower(), value.strip())
    return sections


def _count(header: dict[str, str], key: str) -> int:
    return max(int(to_number(header.get(key)) or 0), 0)


def _named_file(path: Path, name: str) -> Path | None:
    """Find the file beside the header that it names, if there is one."""
    wanted = re.split(r"[/\\]", name.replace("$b", path.stem))[-1].casefold()
    return next((other for other in path.parent.iterdir() if other.name.casefold() == wanted), None)


def _signal_path(path: Path, parts: dict[str, Path], header: dict[str, str]) -> Path:
    # Headers often keep the names that the files had before they were laid out as BIDS.
    data = parts.get(".eeg") or parts.get(".dat") or _named_file(path, header.get("datafile", ""))
    # A file that has a header of its own is another recording's.
    if data is None or (data.stem != path.stem and data.with_suffix(path.suffix).exists()):
        raise DataError(f"its signal file {path.stem}.eeg is missing. {RESTORE}")
    require_content(data)
    return data


def _channel(path: Path, infos: dict[str, str], number: int, sfreq: float, n_times: int) -> tuple[StoredChannel, float]:
    """Parse a channel, and its resolution. The format's default unit is µV."""
    if f"ch{number}" not in infos:
        raise unreadable(path, f"it is cut off or does not describe channel {number}")
    label, reference, *rest = (cell.strip().replace(r"\1", ",") for cell in f"{infos[f'ch{number}']},,,".split(","))
    # A decimal comma splits the resolution in two.
    resolution, unit = (f"{rest[0]}.{rest[1]}", rest[2]) if rest[1].isdigit() and len(rest) > 2 else rest[:2]
    step = to_number(resolution) if resolution else 1.0
    return StoredChannel(label, sfreq, n_times, unit or "µV", reference), np.nan if step is None else step


def _position(text: str) -> tuple[float, float, float] | None:
    """Convert a radius, an angle from the top and one from the right ear. A radius of 0 says that it is not known."""
    radius, theta, phi = (*map(to_number, text.split(",")), None, None)[:3]
    if not radius or theta is None or phi is None:
        return None
    theta, phi = math.radians(theta), math.radians(phi)
    return radius * math.sin(theta) * math.cos(phi), radius * math.sin(theta) * math.sin(phi), radius * math.cos(theta)


def _binary_samples(data: Path, header: dict[str, str], n_channels: int) -> tuple[PlaceReader, int]:
    kind = header.get("binaryformat", "INT_16").upper()
    if kind not in _DTYPES:
        raise DataError(f"its header gives the BinaryFormat {kind[:30]}, which is not known. Fix it, or export again.")
    dtype = (">" if header.get("usebigendianorder", "").upper() == "YES" else "<") + _DTYPES[kind]
    width, offset, stated = np.dtype(dtype).itemsize, _count(header, "dataoffset"), _count(header, "datapoints")
    n_bytes = max(data.stat().st_size - offset - _count(header, "trailersize"), 1)
    n_times = -(-n_bytes // (n_channels * width))
    if header.get("dataorientation", "").upper() != "VECTORIZED":
        require_size(data, offset + max(stated, n_times) * n_channels * width)
        return interleaved_reader(data, dtype, n_channels, offset), n_times
    n_times = stated or n_times
    require_size(data, offset + n_times * n_channels * width)
    if n_bytes >= (n_times + 1) * n_channels * width:
        raise unreadable(data, "it is longer than its header's DataPoints say, so its channels cannot be told apart")

    def read(places: Sequence[int], start: int, stop: int) -> FloatArray:
        firsts = (offset + (place * n_times + start) * width for place in places)
        return np.array([np.fromfile(data, dtype, stop - start, offset=first) for first in firsts], float)

    return read, n_times


def _text_samples(data: Path, header: dict[str, str], n_channels: int, sfreq: float) -> tuple[PlaceReader, int]:
    text = read_numbers_text(data, n_channels, sfreq).replace(",", "." if header.get("decimalsymbol") == "," else " ")
    lines = filter(str.strip, text.split("\n")[_count(header, "skiplines") :])
    try:
        values = np.array([np.array(line.split()[_count(header, "skipcolumns") :], float) for line in lines], ndmin=2)
    except ValueError:
        raise unreadable(data, "it is not a table of numbers with rows of one length") from None
    values = values if header.get("dataorientation", "").upper() == "VECTORIZED" else values.T
    if len(values) != n_channels or not values.size:
        raise unreadable(data, f"it holds {len(values)} channels, and its header gives {n_channels}")
    return array_reader(values), values.shape[1]


def _markers(path: Path | None, channels: Sequence[StoredChannel]) -> tuple[list[Event], date | None, list[str]]:
    """Read markers of every type, and the day of the first segment, with a note on any that cannot be read."""
    try:
        text = read_text(path) if path else ""
    except (NotFetchedError, LimitError):
        raise
    except PsyclassError as error:
        return [], None, [f"The marker file is ignored, with any pauses and eye states in it. {error}"]
    require_few_events(sum(1 for _ in islice(_ENTRY.finditer(text), MAX_EVENTS + 1)))
    entries = _ENTRY.findall(text)
    events, days, sfreq = [], [], channels[0].sfreq
    for match in filter(None, (_MARKER.fullmatch(entry.strip()) for entry in entries)):
        kind, text, position, length, channel, stamp = (part or "" for part in match.groups())
        labels = tuple(filter(None, (part.strip().replace(r"\1", ",") for part in (text, kind))))
        number = to_number(channel) or 0
        affected = (f"#{number:.0f}",) if number >= 1 else ()
        onset_s, duration_s = ((to_number(position) or 0) - 1) / sfreq, max(to_number(length) or 0, 0) / sfreq
        events.append(Event(onset_s, duration_s, labels, affected))
        if re.match("[0-9]{9}", stamp):
            days.append(day_or_none(int(stamp[:4]), int(stamp[4:6]), int(stamp[6:8])))
    unread = counted(len(entries) - len(events), "marker")
    notes = (
        [f"The file has annotations that cannot be read ({unread}). They are ignored."]
        if len(entries) > len(events)
        else []
    )
    return events, next(filter(None, days), None), notes
