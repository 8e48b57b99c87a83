"""What any signal file holds, whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.errors import DataError

RESTORE = "Restore the file from its source."
#: Gives some channels of one rate, by their places, from a first sample up to a last one, each in its own unit.
PlaceReader = Callable[[Sequence[int], int, int], FloatArray]


@dataclass(frozen=True)
class StoredChannel:
    """A channel as the header describes it. What the header does not say is empty."""

    label: str
    sfreq: float
    n_times: int
    unit: str = ""
    reference: str = ""
    type: str = ""
    #: In any unit, with x to the right, y to the nose and z up.
    position: tuple[float, float, float] | None = field(default=None, repr=False)
    lowpass_hz: float | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Event:
    """An event in stored time: seconds of the samples that the file holds, with any pauses closed up."""

    onset_s: float
    duration_s: float
    labels: tuple[str, ...]
    channels: tuple[str, ...] = ()  #: the labels of those that it concerns, if not all
    meanings: tuple[str, ...] = ()  #: what a sidecar says that its labels mean


@dataclass(frozen=True, eq=False)
class Clock:
    """When each data record of a file with pauses began, in seconds from the first."""

    starts_s: FloatArray
    record_s: float

    def stored(self, clock_s: float) -> float:
        """Convert clock time to stored time. A time inside a pause becomes the moment at which the signal resumes."""
        record = max(int(np.searchsorted(self.starts_s, clock_s, "right")) - 1, 0)
        within = clock_s - float(self.starts_s[record])
        return record * self.record_s + (min(within, self.record_s) if record + 1 < len(self.starts_s) else within)


@dataclass(frozen=True, eq=False)
class SignalFile:
    """A file's channels and events. Its samples are read only on demand."""

    channels: tuple[StoredChannel, ...]
    read: PlaceReader
    events: tuple[Event, ...] = ()
    day: date | None = None
    reference: str = ""  #: what the header says of all channels
    clock: Clock | None = None
    notes: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return self.channels[0].n_times / self.channels[0].sfreq


def require_size(path: Path, expected: int) -> None:
    if (size := path.stat().st_size) < expected:
        raise DataError(f"{path.name} is cut off: it has {size:,} bytes, and its header needs {expected:,}. {RESTORE}")


def unreadable(path: Path, cause: str) -> DataError:
    return DataError(f"{path.name} cannot be read: {cause}. {RESTORE}")


def day_or_none(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def interleaved_reader(path: Path, dtype: str, n_channels: int, offset: int = 0) -> PlaceReader:
    """Make a reader for a file that holds all channels' first samples, then all their second ones, and so on."""

    def read(places: Sequence[int], start: int, stop: int) -> FloatArray:
        values = np.empty((len(places), stop - start))
        frame, step = n_channels * np.dtype(dtype).itemsize, max(1, 1_000_000 // n_channels)
        for first in range(start, stop, step):
            count = min(step, stop - first)
            frames = np.fromfile(path, dtype, count * n_channels, offset=offset + first * frame)
            with np.errstate(invalid="ignore"):
                values[:, first - start : first - start + count] = frames.reshape(count, n_channels).T[list(places)]
        return values

    return read


def array_reader(data: FloatArray) -> PlaceReader:
    return lambda places, start, stop: data[list(places), start:stop].astype(float)
