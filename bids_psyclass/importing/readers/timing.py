"""What the times and counters beside a file's samples show: their rate, and where samples were lost.

Wireless headsets send bursts of samples, and a computer stamps them on arrival. A late burst is followed by early ones,
so only a delay that lasts is a gap, and only the earliest samples tell the rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.dataset.formats.contents import Event
from bids_psyclass.errors import DataError, counted

LEAST_SFREQ_HZ = 20
_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 2000, 2048])
#: 250 Hz and 256 Hz differ by more than the first. A device's clock errs by less than the second.
_TOLERANCE, _CLOCK_ERROR = 0.015, 0.004
_CATCHING_UP_S, _LONGEST_STEP_BACK_S = 2, 0.25


@dataclass(frozen=True)
class Timing:
    sfreq: float
    breaks: tuple[Event, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def with_gaps(cls, sfreq: float, gaps: BoolArray, notes: tuple[str, ...] = ()) -> "Timing":
        """`gaps` marks the steps between samples across which the signal does not go on."""
        breaks = tuple(Event((place + 1) / sfreq, 0, ("boundary",)) for place in np.flatnonzero(gaps).tolist())
        found = f"Its times or its counter have gaps, which become breaks ({counted(len(breaks), 'gap')})."
        return cls(sfreq, breaks, (*notes, found) if breaks else notes)


def skipped_by(counter: FloatArray) -> FloatArray | None:
    """Count the samples that a counter skips at each step. None if it does not count samples."""
    steps = np.diff(counter)
    if not np.isfinite(counter).all() or (usual := np.median(steps)) <= 0 or np.mean(steps == usual) < 0.8:
        return None
    skipped = np.where(steps == usual, 0, np.maximum((steps - usual) % (np.ptp(counter) + usual) // usual, 1))
    # A counter may start again in a way of its own.
    falls, counts = np.unique(steps[steps < 0], return_counts=True)
    if len(falls) and counts.max() > max(2, counts.sum() / 2):
        skipped[steps == falls[counts.argmax()]] = 0
    return np.where(steps == 0, 0, skipped)


def rough_rate(times: FloatArray) -> float:
    """Count the samples in a unit of time, whatever the bursts and pauses. Zero if the times do not advance."""
    steps = np.diff(times)
    if not len(rises := steps[steps > 0]):
        return 0.0
    elapsed = np.r_[0, np.cumsum(np.where(steps < -20 * np.median(rises), np.median(rises), steps))]
    lag = max(min(max(8 * len(steps) // len(rises), 1024), len(steps) // 4), 1)
    span = np.median(elapsed[lag:] - elapsed[:-lag]) or elapsed[-1] * lag / len(steps)
    return float(lag / span) if span > 0 else 0.0


def timing_of(times: FloatArray, stated: float | None, stated_by: str, skipped: FloatArray | None = None) -> Timing:
    """Find the rate and the gaps from times in seconds. A rate that is stated counts if the times agree with it."""
    steps, rate = np.diff(times), rough_rate(times)
    _require_raw_eeg(rate, stated)
    skipped = np.zeros(len(steps)) if skipped is None else skipped
    resets = steps < -_LONGEST_STEP_BACK_S
    steps = np.where(resets, 1 / rate, steps)
    rate, error, gaps = _of_even_steps(steps, rate) or _of_bursts(steps, skipped, rate)
    _require_raw_eeg(rate, stated)
    if stated and abs(rate / stated - 1) > _TOLERANCE + error:
        raise DataError(
            f"its times show {rate:.4g} Hz, and {stated_by} gives {stated:g}. Correct the rate, or export it again."
        )
    nearest = float(_USUAL_RATES[np.abs(_USUAL_RATES / rate - 1).argmin()])
    sfreq = stated or (nearest if abs(rate / nearest - 1) < _CLOCK_ERROR + error else round(rate, 2))
    notes = () if stated else (f"Its times give a sampling rate of {sfreq:g} Hz.",)
    return Timing.with_gaps(sfreq, gaps | resets | (skipped > 0), notes)


def _require_raw_eeg(rate: float, stated: float | None) -> None:
    if not (rate >= LEAST_SFREQ_HZ or (stated and abs(rate / stated - 1) < _TOLERANCE)):
        raise DataError(
            f"its times show a rate of {rate:.3g} Hz, which is no raw EEG. Export it with a row for every sample."
        )


def _of_even_steps(steps: FloatArray, rough: float) -> tuple[float, float, BoolArray] | None:
    """Give the rate, its relative error and the gaps, if each sample has its own true time."""
    usual = float(np.median(steps))
    gaps = steps > 1.6 * usual
    if not 0.6 < usual * rough < 1.3 or steps.min() < 0.6 * usual or gaps.mean() > 0.05:
        return None
    elapsed = float(steps[~gaps].sum())
    return int((~gaps).sum()) / elapsed, float(np.ptp(steps[~gaps]) * np.sqrt(1 + gaps.sum())) / elapsed, gaps


def _of_bursts(steps: FloatArray, skipped: FloatArray, rate: float) -> tuple[float, float, BoolArray]:
    """Give the same from the least delay of the samples, which rises only where some are lost."""
    times, counts = np.r_[0, np.cumsum(steps)], np.r_[0, np.cumsum(1 + skipped)]
    # As many steps are longer than this as there are spans to catch up in.
    burst_s = float(np.sort(steps)[-1 - int(len(steps) // max(2 * _CATCHING_UP_S * rate, 4))])
    width = int(np.clip(max(_CATCHING_UP_S, 3 * burst_s) * rate, 2, max(len(times) // 2, 2)))
    starts = np.arange(0, len(times) - width // 2 + 1, width // 2)
    for _ in range(3):
        delays = times - counts / rate
        earliest = np.unique([start + delays[start : start + width // 2].argmin() for start in starts])
        slopes = np.diff(times[earliest]) / np.diff(counts[earliest])
        if not len(slopes) or (slope := float(np.median(slopes)) or float(slopes.mean())) <= 0:
            raise DataError("its times are too few, or out of order. Export it again, or remove that column.")
        rate = 1 / slope
    delays = times - counts / rate
    jitter = float(np.median(np.abs(np.diff(delays[earliest]))))
    floor = minimum_filter1d(delays, width, mode="nearest", origin=-(width // 2))
    # Near the end, too little follows to catch up.
    least = 0.75 / rate + 8 * jitter + 2 * burst_s * (np.arange(len(steps)) >= len(steps) - width)
    before = minimum_filter1d(delays, width, mode="nearest", origin=(width - 1) // 2)[:-1]
    rises = np.diff(floor)
    gaps = (rises > least / 2) & (floor[1:] - before > least) & (rises == maximum_filter1d(rises, width // 2))
    rate, elapsed = _common_rate(counts[earliest], times[earliest], np.cumsum(np.r_[0, gaps])[earliest], rate)
    # A counter places a gap exactly, though it may have come round since.
    gaps &= ~maximum_filter1d(skipped > 0, int(np.clip(2 * burst_s * rate, 0, width)) + 3)
    return rate, min((3 * jitter + 1 / rate) / elapsed, 0.1), gaps


def _common_rate(counts: FloatArray, times: FloatArray, stretches: np.ndarray, rough: float) -> tuple[float, float]:
    """Fit one rate to several stretches, and give the seconds that it rests on."""
    within = np.diff(stretches) == 0
    elapsed = float(np.diff(times)[within].sum())
    return (float(np.diff(counts)[within].sum()) / elapsed, elapsed) if elapsed > 0 else (rough, 1 / rough)
