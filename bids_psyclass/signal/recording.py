"""A multichannel signal, the spans of it that are left out, and the windows that the rest gives."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.signal.montage import Montage

LARGEST_SAMPLE = 32767


@dataclass(frozen=True, order=True)
class Span:
    """A stretch of time with its label. One of no length is a break, which no window or filter crosses."""

    start_s: float
    stop_s: float
    label: str


@dataclass(frozen=True, eq=False)
class Signal:
    """EEG in µV, shape (n_channels, n_times)."""

    data: FloatArray
    sfreq: float
    montage: Montage
    excluded: tuple[Span, ...] = ()

    @property
    def duration_s(self) -> float:
        return self.data.shape[1] / self.sfreq

    @property
    def usable_s(self) -> float:
        return sum(stop - start for start, stop in self.stretches()) / self.sfreq

    def with_data(self, data: FloatArray) -> "Signal":
        return replace(self, data=data)

    def without(self, spans: Iterable[Span]) -> "Signal":
        return replace(self, excluded=tuple(sorted((*self.excluded, *spans))))

    def mapped(self, matrix: FloatArray, montage: Montage) -> "Signal":
        return replace(self, data=matrix @ self.data, montage=montage)

    def picked(self, names: Sequence[str]) -> "Signal":
        if tuple(names) == self.montage.names:
            return self
        return replace(self, data=self.data[self.montage.indices(names)], montage=self.montage.pick(names))

    def stretches(self) -> list[tuple[int, int]]:
        return stretches(self.data.shape[1], self.sfreq, self.excluded)

    def usable(self) -> FloatArray:
        """Join the samples outside the excluded spans; shape (n_channels, n_usable)."""
        return np.hstack([self.data[:, :0]] + [self.data[:, start:stop] for start, stop in self.stretches()])

    def limits(self) -> FloatArray:
        """Choose each channel's range as it is stored. It may clip an excluded artefact, to keep the resolution."""
        peaks = np.max([np.abs(self.data[:, start:stop]).max(axis=1) for start, stop in self.stretches()], axis=0)
        return np.clip(np.ceil(np.minimum(np.abs(self.data).max(axis=1), 10 * peaks)), 1, 9_999_999)

    def as_stored(self) -> "Signal":
        """Round to the 16 bits of the stored file, unless the whole signal is too small for them."""
        if (limits := self.limits()[:, None]).max() == 1:
            return self
        steps = limits / LARGEST_SAMPLE
        return self.with_data(np.round(np.clip(self.data, -limits, limits) / steps) * steps)

    def window_starts(self, window_s: float, step_s: float) -> IntArray:
        """Find the first samples of the windows that touch no excluded span."""
        length, step = round(window_s * self.sfreq), max(1, round(step_s * self.sfreq))
        starts = [np.arange(start, stop - length + 1, step) for start, stop in self.stretches()]
        return np.concatenate([np.empty(0, int), *starts])

    def windows_at(self, starts: IntArray, window_s: float) -> FloatArray:
        """Cut out windows; shape (n_windows, n_channels, n_times)."""
        length = round(window_s * self.sfreq)
        windows = np.empty((len(starts), len(self.data), length))
        for window, start in zip(windows, starts.tolist(), strict=True):
            window[:] = self.data[:, start : start + length]
        return windows

    def windows(self, window_s: float, step_s: float) -> FloatArray:
        return self.windows_at(self.window_starts(window_s, step_s), window_s)


def stretches(n_times: int, sfreq: float, excluded: Iterable[Span]) -> list[tuple[int, int]]:
    """Find the unbroken ranges of samples between excluded spans."""
    found, position = [], 0
    for span in sorted(excluded):
        start, stop = (min(max(round(time * sfreq), 0), n_times) for time in (span.start_s, span.stop_s))
        if start > position:
            found.append((position, start))
        position = max(position, stop)
    return [*found, (position, n_times)] if position < n_times else found


def joined(spans: Iterable[Span]) -> list[Span]:
    """Merge touching spans of one label, drop those of no length, and sort."""
    found: list[Span] = []
    for span in sorted((span for span in spans if span.stop_s > span.start_s), key=lambda span: (span.label, span)):
        if found and found[-1].label == span.label and span.start_s <= found[-1].stop_s + 0.01:
            span = Span(found[-1].start_s, max(found.pop().stop_s, span.stop_s), span.label)
        found.append(span)
    return sorted(found)


def outside(spans: Iterable[Span], others: Iterable[Span]) -> list[Span]:
    """Subtract the time that the others take up from the spans."""
    cuts = joined(replace(other, label="") for other in others)
    stops, left = [cut.stop_s for cut in cuts], []
    for span in spans:
        start, place = span.start_s, bisect_right(stops, span.start_s)
        while place < len(cuts) and cuts[place].start_s < span.stop_s:
            left.append(Span(start, cuts[place].start_s, span.label))
            start, place = cuts[place].stop_s, place + 1
        left.append(Span(start, span.stop_s, span.label))
    return [span for span in left if span.stop_s > span.start_s]


def spans_of(mask: BoolArray, sfreq: float, label: str) -> list[Span]:
    """Make one span of each run of marked samples."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)) / sfreq
    return [Span(float(start), float(stop), label) for start, stop in edges.reshape(-1, 2)]


def spread(items: IntArray, most: int) -> IntArray:
    """Pick at most `most` of the items, evenly spaced."""
    return items if len(items) <= most else items[np.linspace(0, len(items) - 1, most).astype(int)]
