"""Fingerprints that reveal duplicate recordings, even rescaled, resampled or cut.

A fingerprint follows the quick rise and fall of 6–28 Hz power over all channels. Two recordings of one participant
share a spectrum, but not this.
"""

import base64
from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d
from scipy.signal import oaconvolve
from scipy.stats import rankdata

from bids_psyclass.arrays import FloatArray, median
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.recording import Signal

RATE_HZ = 8
#: Duplicates correlate at least this well, and this many standard errors beyond chance, over at least so long.
MIN_CORRELATION, MIN_Z, MIN_OVERLAP_S = 0.7, 9.0, 8.0
_INDEPENDENT_VALUES_PER_S = 3.0


def fingerprint(signal: Signal) -> str:
    """Compute an unfiltered signal's fingerprint, one byte a value, in base64. Zero stands for an excluded span."""
    data = band_pass(signal, 6, min(28, signal.sfreq / 2 - 2)).data
    # In pieces and by channel, since a long recording has no room for further copies.
    for piece in np.array_split(data, 16, axis=1):
        piece -= median(piece, axis=0)
    power = np.asarray(sum(np.square(row / (median(np.abs(row)) or np.inf)) for row in data)) / len(data)
    smooth = oaconvolve(power, np.hanning(round(signal.sfreq / 2) | 1), mode="same")
    times = np.arange(int(signal.duration_s * RATE_HZ)) * signal.sfreq / RATE_HZ
    trace = np.log(np.maximum(np.interp(times, np.arange(len(smooth)), smooth), 1e-6))
    present = trace > np.log(1e-3)
    # Slow changes follow the protocol, which everyone shares. Ranks keep one artefact from deciding.
    ranks = rankdata((trace - uniform_filter1d(trace, RATE_HZ + 1))[present])
    codes = np.zeros(len(trace), np.int8)
    codes[present] = np.round(254 * (ranks - 0.5) / max(len(ranks), 1) - 127)
    return base64.b64encode(codes.tobytes()).decode()


def decode(text: str) -> FloatArray:
    return np.frombuffer(base64.b64decode(text), np.int8).astype(np.float32)


def copy_correlations(trace: FloatArray, others: Sequence[FloatArray]) -> FloatArray:
    """Cross-correlate a fingerprint with others: the peak correlation for a duplicate at any shift, else 0."""
    n_fft = next_fast_len(len(trace) + max(map(len, others)), real=True)
    stacked = np.zeros((len(others), n_fft))
    for row, other in zip(stacked, others, strict=True):
        row[: len(other)] = other
    padded = np.pad(trace.astype(float), (0, n_fft - len(trace)))
    values, squares, present = (rfft(part) for part in (stacked, stacked**2, stacked != 0))
    trace_values, trace_squares, trace_present = (rfft(part).conj() for part in (padded, padded**2, padded != 0))
    overlap_s = irfft(present * trace_present, n_fft) / RATE_HZ
    energy = irfft(squares * trace_present, n_fft) * irfft(present * trace_squares, n_fft)
    correlation = np.clip(irfft(values * trace_values, n_fft) / np.sqrt(np.maximum(energy, 1)), 0, 1)
    z = np.arctanh(np.minimum(correlation, 0.9999)) * np.sqrt(np.maximum(overlap_s, 0) * _INDEPENDENT_VALUES_PER_S)
    is_duplicate = (overlap_s >= MIN_OVERLAP_S) & (correlation >= MIN_CORRELATION) & (z >= MIN_Z)
    return np.where(is_duplicate, correlation, 0).max(axis=1)
