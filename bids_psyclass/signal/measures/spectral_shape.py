"""The shape of a power spectrum: where a low-pass filter ends it, its slope, and its peaks."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.measures.spectra import WINDOW_S, CrossSpectrum, PowerSpectra

Spectra = CrossSpectrum | PowerSpectra

#: The aperiodic part is fitted over this range, as far as a recording has signal.
FITTED_HZ = (2.0, 40.0)
#: No filter is looked for below this, and a recording that ends lower than the next has no aperiodic fit.
LOWEST_LOWPASS_HZ, LEAST_FITTED_HZ = 14.0, 17.0
#: In log10 of the power. No EEG falls by so much within a factor of `_CLIFF_RATIO` in frequency.
_CLIFF, _CLIFF_RATIO = 1.2, 1.3
#: A peak stands so far above the fit, and above the troughs on both of its sides.
_LEAST_HEIGHT, _LEAST_PROMINENCE = np.log10(1.5), np.log10(1.5)
#: An alpha peak must be so prominent where the dominant rhythm is slower.
_CLEAR_PROMINENCE = np.log10(3)
_ALPHA_HZ, _DOMINANT_HZ = (7.0, 14.0), (4.0, 14.0)


def lowpass_hz(spectra: Spectra) -> float | None:
    """Find the frequency up to which a steep low-pass filter leaves the spectrum alone, if there is such a filter."""
    levels = np.median(np.log10(spectra.power + 1e-30), axis=1)
    if len(levels) < 5:
        return None
    # The running median removes spectral lines and notches, and the running minimum removes rhythms.
    levels, freqs = np.median(sliding_window_view(levels, 5), axis=1), spectra.freqs[2:-2]
    levels, freqs = levels[freqs >= 4], freqs[freqs >= 4]
    floor, later = np.minimum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1]
    ends = np.minimum(np.searchsorted(freqs, _CLIFF_RATIO * freqs), len(freqs) - 1)
    starts = np.flatnonzero((floor - later[ends] > _CLIFF) & (freqs >= LOWEST_LOWPASS_HZ))
    if not len(starts):
        return None
    first = starts[0]
    fall = np.argmax(floor[first:] < floor[first] - _CLIFF / 3)
    edge = float(np.floor(freqs[first + fall] * 0.92))
    return edge if edge < FITTED_HZ[1] else None


def aperiodic_fit(
    spectra: Spectra, passband: Band, without: tuple[float, float] = _ALPHA_HZ
) -> tuple[FloatArray, FloatArray]:
    """Fit the slope and intercept of log power against log frequency, over 2–40 Hz without the alpha band.

    Each has shape (n_channels,), and is NaN where the filter leaves too few frequencies.
    """
    freqs, power = spectra.freqs, spectra.power
    fitted = passband.holds(freqs) & _within(freqs, *FITTED_HZ) & ~_within(freqs, *without)
    if fitted.sum() < 8:
        return np.full(power.shape[1], np.nan), np.full(power.shape[1], np.nan)
    slope, intercept = np.polyfit(np.log10(freqs[fitted]), np.log10(power[fitted] + 1e-30), 1)
    return np.where(power.any(axis=0), slope, np.nan), intercept


def _within(freqs: FloatArray, low: float, high: float) -> BoolArray:
    return (freqs >= low) & (freqs <= high)


@dataclass(frozen=True, eq=False)
class _Peaks:
    """The local maxima of spectra over their aperiodic fit. Arrays have the shape (n_freqs, n_channels)."""

    freqs: FloatArray  #: shape (n_freqs,)
    places: FloatArray  #: in Hz, between the bins by a parabola
    heights: FloatArray  #: in log10 of the power; -inf where there is no maximum that is high enough
    powers: FloatArray  #: above the fit
    prominences: FloatArray  #: above the higher of the troughs on either side
    raw_prominences: FloatArray  #: the same in the spectrum itself, without the fit

    @classmethod
    def of(cls, spectra: Spectra, passband: Band, without: tuple[float, float]) -> "_Peaks":
        slope, intercept = aperiodic_fit(spectra, passband, without)
        near = _within(spectra.freqs, 2, 17) & passband.holds(spectra.freqs)
        freqs, power = spectra.freqs[near], spectra.power[near]
        excess = np.log10(power + 1e-30) - np.log10(freqs)[:, None] * slope - intercept
        left, centre, right = excess[:-2], excess[1:-1], excess[2:]
        is_peak = (centre > left) & (centre >= right) & (centre > _LEAST_HEIGHT)
        shifts = (left - right) / (2 * np.minimum(left - 2 * centre + right, -1e-12)) / WINDOW_S
        return cls(
            freqs[1:-1],
            freqs[1:-1, None] + shifts,
            np.where(is_peak, centre, -np.inf),
            power[1:-1] * (1 - 10 ** -np.maximum(centre, 0)),
            _prominences(excess, is_peak),
            _prominences(np.log10(power + 1e-30), is_peak),
        )

    def highest(self, values: FloatArray, among: BoolArray) -> FloatArray:
        """Give each channel's frequency of the peak with the highest value; NaN without any."""
        if not len(values):
            return np.full(values.shape[1], np.nan)
        best = np.where(among, values, -np.inf).argmax(axis=0)
        return np.where(among.any(axis=0), self.places[best, np.arange(len(best))], np.nan)

    def inside(self, band: tuple[float, float], prominence: ArrayLike = _LEAST_PROMINENCE) -> BoolArray:
        return (
            _within(self.freqs, *band)[:, None] & np.isfinite(self.heights) & np.greater(self.prominences, prominence)
        )


def _prominences(values: FloatArray, is_peak: BoolArray) -> FloatArray:
    """Give each peak's height above the higher of the troughs on its two sides. `is_peak` is for the inner rows."""
    rows, channels = np.nonzero(is_peak)
    spectra, peaks = values[:, channels], values[rows + 1, channels]
    # A peak's troughs lie between it and the nearest higher values.
    stretches = (spectra > peaks).cumsum(axis=0)
    near = np.where(stretches == stretches[rows + 1, np.arange(len(rows))], spectra, np.inf)
    offsets = np.arange(len(values))[:, None] - (rows + 1)
    troughs = [near.min(axis=0, where=side, initial=np.inf) for side in (offsets <= 0, offsets >= 0)]
    prominences = np.zeros(is_peak.shape)
    prominences[rows, channels] = peaks - np.maximum(*troughs)
    return prominences


def dominant_frequency(spectra: Spectra, passband: Band) -> FloatArray:
    """Find each channel's peak at 4–14 Hz that has the most power above the aperiodic fit; NaN without a peak."""
    # Strong beta activity lifts a fit that leaves out the theta band, and then the other fit serves.
    fits = (_Peaks.of(spectra, passband, without) for without in (_DOMINANT_HZ, _ALPHA_HZ))
    first, second = (peaks.highest(peaks.powers, peaks.inside(_DOMINANT_HZ)) for peaks in fits)
    return np.where(np.isnan(first), second, first)


def alpha_peak(spectra: Spectra, passband: Band) -> FloatArray:
    """Find each channel's highest peak over the aperiodic fit at 7–14 Hz; NaN without a peak.

    Beside a slower dominant rhythm, neither a faint peak counts nor that rhythm's harmonic.
    """
    peaks, dominant = _Peaks.of(spectra, passband, _ALPHA_HZ), dominant_frequency(spectra, passband)
    is_slowed = dominant < _ALPHA_HZ[0]
    clear = peaks.inside(_ALPHA_HZ, np.where(is_slowed, _CLEAR_PROMINENCE, _LEAST_PROMINENCE))
    # Taking out the fit can make a peak of a plateau, such as that of beta activity which has slowed too.
    is_doubtful = (np.abs(peaks.places - 2 * dominant) < 0.4) | (peaks.raw_prominences < _CLEAR_PROMINENCE)
    return peaks.highest(peaks.heights, clear & ~(is_slowed & is_doubtful))


def highest_alpha_maximum(spectra: Spectra, passband: Band) -> FloatArray:
    """Find the alpha peak as the norms and models of release 0.2 need it, for which any local maximum counted."""
    peaks = _Peaks.of(spectra, passband, _ALPHA_HZ)
    return peaks.highest(peaks.heights, peaks.inside(_ALPHA_HZ, -np.inf))
