"""A recording read into memory at the new rate, with an account of the samples that hold no signal."""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.errors import DataError
from bids_psyclass.signal.filtering import FLAT_SAMPLE, MISSING_SAMPLE, resample
from bids_psyclass.signal.raw import FLAT, MARKED_BAD, MAX_BAD_SHARE, RawSignal, Reader
from bids_psyclass.signal.recording import Signal, Span, joined, spans_of, stretches

#: A channel is bad if it lacks this share of the samples that the others have.
_LOST_SHARE, _NEARLY_ALL = 0.1, 0.9
#: A channel is bad throughout if annotations say so for this share of the time.
_MARKED_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Loaded:
    """A resampled signal, cut to whole seconds as EDF needs. Gaps are excluded; `bridged` spans are straight lines."""

    signal: Signal
    eog: FloatArray
    bad: dict[str, str]
    bridged: tuple[Span, ...]


def load(source: RawSignal, sfreq: float, keep_hz: float) -> Loaded:
    """Read and resample a recording, and find its flat and missing channels and spans."""
    names, bad = source.montage.names, dict(source.known_bad)
    marked = joined(source.channel_spans)
    for name in {span.label for span in marked}:
        seconds = sum(span.stop_s - span.start_s for span in marked if span.label == name)
        if seconds > _MARKED_SHARE * source.n_times / source.sfreq:
            bad[name] = MARKED_BAD
    bridged = tuple(span for span in marked if span.label not in bad)
    shape = (len(names) + source.n_eog, source.n_times)
    data, codes = resample(_blanked(source, bridged), shape, source.sfreq, source.breaks, sfreq, keep_hz)
    whole = int(data.shape[1] // sfreq * sfreq)
    data, codes = data[:, :whole], codes[: len(names), :whole]
    signal = Signal(data[: len(names)], sfreq, source.montage, source.breaks)
    for span in bridged:
        codes[names.index(span.label), max(int(span.start_s * sfreq) - 2, 0) : int(span.stop_s * sfreq) + 3] = 0
    judged = np.array([name not in bad for name in names])
    if judged.any() and codes.any():
        faults, gaps = _losses(signal, codes, judged)
        bad, signal = faults | bad, signal.without(gaps)
    return Loaded(signal, data[len(names) :].copy(), bad, bridged)


def _blanked(source: RawSignal, spans: tuple[Span, ...]) -> Reader:
    """Wrap the reader so that bad spans of single channels are missing, and no filter spreads what they hold."""

    def read(start: int, stop: int) -> FloatArray:
        values = source.read(start, stop)
        for span in spans:
            first, last = (max(round(time * source.sfreq) - start, 0) for time in (span.start_s, span.stop_s))
            values[source.montage.names.index(span.label), first:last] = np.nan
        return values

    return read


def _losses(signal: Signal, codes: np.ndarray, judged: BoolArray) -> tuple[dict[str, str], list[Span]]:
    """Find the channels that lack too many samples, with reasons, and the spans in which any other lacks some."""
    inside = np.zeros(codes.shape[1], bool)
    for start, stop in stretches(codes.shape[1], signal.sfreq, signal.excluded):
        inside[start:stop] = True
    live = inside & ~codes[judged].all(axis=0)
    if not live.any():
        kind = "flat" if (codes[judged] == FLAT_SAMPLE).mean() > 0.5 else "missing"
        raise DataError(f"it holds no signal: all its channels are {kind} throughout. Check the recording.")
    dead = judged & (codes[:, live].astype(bool).mean(axis=1) > _NEARLY_ALL)
    # What many channels lack at once is lost time, and no fault of theirs.
    others = codes[judged & ~dead].astype(bool)
    shared = others.sum(axis=0) > max(MAX_BAD_SHARE * len(codes), 1)
    live = live & ~shared if (live & ~shared).any() else live
    flat, missing = ((codes[:, live] == code).mean(axis=1) for code in (FLAT_SAMPLE, MISSING_SAMPLE))
    lacking = dead | (judged & (flat + missing > _LOST_SHARE))
    reasons = np.select([missing > flat, dead], ["missing values", FLAT], "often flat").tolist()
    worst = codes[judged & ~lacking].max(axis=0, initial=0)
    gaps = spans_of(worst == MISSING_SAMPLE, signal.sfreq, "BAD_missing")
    gaps += spans_of(worst == FLAT_SAMPLE, signal.sfreq, "BAD_flat")
    return {signal.montage.names[i]: reasons[i] for i in np.flatnonzero(lacking)}, gaps
