"""Mains and muscle power, measured before any filter."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft
from scipy.signal import get_window

from bids_psyclass.arrays import FloatArray, median
from bids_psyclass.signal.filtering import ABSURD
from bids_psyclass.signal.raw import Reader
from bids_psyclass.signal.recording import Span, spread, stretches

_SNIPPET_S, _MOST_SNIPPETS, _HIGHEST_HZ = 10, 12, 100
#: A mains peak counts as found when it stands this far above its neighbours.
_CLEAR_PEAK_DB = 3.0


@dataclass(frozen=True)
class Noise:
    """Levels in dB, or None where the sampling rate is too low to tell."""

    mains_hz: float | None
    mains_db: float | None  #: the mains peak against its neighbours
    muscle_db: float | None  #: mean density in 35–47 Hz against 1 µV²/Hz
    spectrum: list[float]  #: median over channels in µV²/Hz, at 1, 2, 3… Hz


def measure_noise(
    read: Reader, n_times: int, sfreq: float, breaks: Iterable[Span], declared_mains_hz: float | None
) -> Noise:
    """Measure mains and muscle power in snippets spread over the recording.

    The signal decides the mains frequency; the sidecar counts only where no peak is clear.
    """
    power = _median_spectrum(read, n_times, sfreq, breaks)
    freqs = np.arange(len(power))
    peaks = {hz: _decibels(power[hz], power[[hz - 4, hz - 3, hz + 3]].mean()) for hz in (50, 60) if hz + 3 in freqs}
    strongest = max(peaks, key=peaks.__getitem__, default=None)
    mains = strongest if strongest and peaks[strongest] >= _CLEAR_PEAK_DB else declared_mains_hz
    muscle = _decibels(power[35:48].mean(), 1) if len(power) > 48 else None
    return Noise(mains, peaks[strongest] if strongest else None, muscle, [float(f"{v:.4g}") for v in power[1:]])


def _median_spectrum(read: Reader, n_times: int, sfreq: float, breaks: Iterable[Span]) -> FloatArray:
    second = round(sfreq)
    snippets = [
        (start, min(_SNIPPET_S, (last - start) // second))
        for first, last in stretches(n_times, sfreq, breaks)
        for start in range(first, last - second + 1, _SNIPPET_S * second)
    ]
    spectra, taper = [], get_window("hann", second)
    for index in spread(np.arange(len(snippets)), _MOST_SNIPPETS):
        start, seconds = snippets[index]
        values = read(start, start + seconds * second)
        values = np.where(np.abs(values) < ABSURD, values, 0).reshape(len(values), seconds, second)
        values -= values.mean(axis=2, keepdims=True)
        values *= taper
        spectra.append(np.abs(rfft(values)[..., : min(_HIGHEST_HZ + 1, second // 2)]) ** 2)
    if not spectra:
        return np.zeros(1)
    power = median(median(np.concatenate(spectra, axis=1), axis=1), axis=0) / np.log(2)
    return 2 * power / (sfreq * (taper**2).sum())


def _decibels(power: float, reference: float) -> float:
    return round(float(10 * np.log10((power + 1e-300) / (reference + 1e-300))), 2)
