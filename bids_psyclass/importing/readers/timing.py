"""What the times beside a file's samples show: their rate, and where samples were lost.

Wireless headsets send bursts of samples, and a computer stamps them on arrival. A late burst is followed by early ones,
so only a delay that lasts is a gap.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d

from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.dataset.formats.contents import Event
from bids_psyclass.errors import DataError, counted

LEAST_SFREQ_HZ = 20
_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 2000, 2048])
#: 250 Hz and 256 Hz differ by more than this.
_TOLERANCE = 0.015
_CATCHING_UP_S = 2


@dataclass(frozen=True)
class Timing:
    sfreq: float
    breaks: tuple[Event, ...] = ()
    notes: tuple[str, ...] = ()


def rough_rate(times: FloatArray) -> float:
    """Count the samples in a unit of time, without the long pauses. Zero if the times do not advance."""
    steps = np.diff(times)
    rises = steps[steps > 0]
    usual = steps[np.abs(steps) <= 30 * np.quantile(rises, 0.95)] if len(rises) else rises
    return float(len(usual) / usual.sum()) if usual.sum() > 0 else 0.0


def timing_of(times: FloatArray, stated: float | None, stated_by: str) -> Timing:
    """Find the rate and the gaps from times in seconds. A rate that is stated counts if the times agree with it."""
    steps, rate = np.diff(times), rough_rate(times)
    if rate < LEAST_SFREQ_HZ and not (stated and abs(rate / stated - 1) < _TOLERANCE):
        raise DataError(
            f"its times show a rate of {rate:.3g} Hz, which is no raw EEG. Export it with a row for every sample."
        )
    gaps = np.zeros(len(steps), bool)
    # Gaps make the first estimate too low.
    for _ in range(2):
        gaps = _gaps(times, rate)
        if (elapsed := float(steps[~gaps].sum())) <= 0:
            raise DataError("its times are out of order. Export it again, or remove that column.")
        rate = (~gaps).sum() / elapsed
    # Each stretch may start and end anywhere in a burst.
    tolerance = _TOLERANCE + min(float(np.abs(steps[~gaps]).max()) * np.sqrt(1 + gaps.sum()) / elapsed, 0.1)
    if stated and abs(rate / stated - 1) > tolerance:
        raise DataError(
            f"its times show {rate:.4g} Hz, and {stated_by} gives {stated:g}. Correct the rate, or export it again."
        )
    nearest = float(_USUAL_RATES[np.abs(_USUAL_RATES / rate - 1).argmin()])
    sfreq = stated or (nearest if abs(rate / nearest - 1) < tolerance - _TOLERANCE / 2 else round(float(rate), 2))
    notes = [] if stated else [f"Its times give a sampling rate of {sfreq:g} Hz."]
    if gaps.any():
        lost_s = np.maximum(steps[gaps] - 1 / sfreq, 0).sum()
        notes.append(f"Its times have gaps, which become breaks ({counted(int(gaps.sum()), 'gap')}, {lost_s:.3g} s).")
    breaks = (Event((place + 1) / sfreq, 0, ("boundary",)) for place in np.flatnonzero(gaps).tolist())
    return Timing(sfreq, tuple(breaks), tuple(notes))


def _gaps(times: FloatArray, rate: float) -> BoolArray:
    """Mark the steps after which the samples' least delay is greater than before, or the clock is reset."""
    delays, steps = times - times[0] - np.arange(len(times)) / rate, np.diff(times)
    width = int(np.clip(_CATCHING_UP_S * rate, 2, len(times)))
    before = minimum_filter1d(delays, width, mode="nearest", origin=(width - 1) // 2)[:-1]
    after = minimum_filter1d(delays, width, mode="nearest", origin=-(width // 2))[1:]
    lasting, excess = after - before, steps - 1 / rate
    least = 0.5 / rate + 4 * min(
        float(np.quantile(np.abs(lasting), 0.25)), 3 * float(np.quantile(np.abs(excess), 0.999))
    )
    # At either end there is too little to compare with, so only a step that no burst explains counts there.
    inside = (np.arange(len(steps)) >= width // 2) & (np.arange(len(steps)) < len(steps) - width // 2)
    bursts = np.sort(excess)[-1 - len(excess) // width]
    unusual = excess > 3 * bursts + least
    return ((lasting > least) & (unusual | (inside & (excess > np.maximum(lasting / 2, least))))) | (steps < -1)
