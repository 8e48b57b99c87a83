"""What a reviewer needs of a recording as it was before cleaning. Pages are drawn from this, without the raw file."""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.signal.cleaning.ica import Removal
from bids_psyclass.signal.cleaning.loading import load
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.raw import RawSignal
from bids_psyclass.signal.recording import Signal, spread

STRETCH_S = 3
_N_WORST, _MOST_SECONDS = 2, 120
_EXCERPT_S = 6


@dataclass(frozen=True, eq=False)
class Views:
    ranges: FloatArray  #: of each channel and second, against the usual one; NaN where nothing was read
    starts_s: IntArray  #: of the worst stretches. The last is the worst that is kept, if any is long enough
    stretches: FloatArray  #: in units of `usual_uv`, shape (n_stretches, n_channels, n_times)
    usual_uv: float
    patterns: FloatArray  #: of the removed components, shape (n_removed, n_channels)
    shares: FloatArray  #: of the power that each of them held


def excerpt_of(source: RawSignal, sfreq: int, high: float) -> tuple[Signal, int]:
    """Filter a recording that cannot be cleaned, and give some seconds from its middle, with their start."""
    signal = load(source, sfreq, high).signal
    start_s = max(int(signal.duration_s - _EXCERPT_S) // 2, 0)
    data = band_pass(signal, 1, high).data[:, start_s * sfreq : (start_s + _EXCERPT_S) * sfreq]
    return Signal(data, sfreq, signal.montage), start_s


def views_of(
    filtered: Signal, kept: Signal, referencing: FloatArray, removal: Removal, good: Signal, spreading: FloatArray
) -> Views:
    """Collect the ranges, worst stretches and removed components that a review page shows.

    `filtered` has all channels as they were. `referencing` gives them the new reference, and interpolates nothing.
    `spreading` maps the `good` channels, which the components are of, to all.
    """
    filtered = filtered.mapped(referencing, filtered.montage)
    ranges = np.ptp(_seconds(filtered), axis=2)
    wanted, retained = _covered(filtered), _covered(kept)
    usual = float(np.median(ranges[:, wanted if wanted.any() else slice(None)])) or 1.0
    starts = _worst(np.square(ranges).sum(axis=0), wanted, _N_WORST)
    last = _worst(np.square(np.ptp(_seconds(kept), axis=2)).sum(axis=0), retained, 1)
    starts = [start for start in starts if start not in last] + last
    stretches = filtered.windows_at(np.array(starts, int) * round(filtered.sfreq), STRETCH_S)
    return Views(
        np.where(ranges.any(axis=0), ranges / usual, np.nan),
        np.array(starts, int),
        stretches / usual,
        usual,
        (spreading @ removal.mixing).T,
        _shares(removal, good),
    )


def _seconds(signal: Signal) -> FloatArray:
    return signal.data.reshape(len(signal.data), -1, round(signal.sfreq))


def _covered(signal: Signal) -> BoolArray:
    """Mark the seconds that touch no excluded span."""
    rate = round(signal.sfreq)
    inside = np.zeros(signal.data.shape[1] // rate, bool)
    for start, stop in signal.stretches():
        inside[-(-start // rate) : stop // rate] = True
    return inside


def _worst(scores: FloatArray, allowed: BoolArray, n: int) -> list[int]:
    """Find the starts of the `n` worst stretches that do not overlap, each around its worst second."""
    totals = np.convolve(np.where(allowed, scores, -np.inf), [1, 1.5, 1], "valid")[: max(len(scores) - 2, 0)]
    found: list[int] = []
    while len(found) < n and np.isfinite(totals).any():
        found.append(int(np.argmax(totals)))
        totals[max(found[-1] - STRETCH_S + 1, 0) : found[-1] + STRETCH_S] = -np.inf
    return found


def _shares(removal: Removal, good: Signal) -> FloatArray:
    if not removal.labels:
        return np.empty(0)
    data = np.hstack(list(good.windows_at(spread(good.window_starts(1, 1), _MOST_SECONDS), 1)))
    data = data - data.mean(axis=0)
    powers = np.square(removal.mixing).sum(axis=0) * (removal.unmixing @ data).var(axis=1)
    return np.minimum(powers / data.var(axis=1).sum(), 1)
