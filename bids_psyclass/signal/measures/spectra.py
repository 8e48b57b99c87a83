"""The cross-spectrum, and the spectral measures that are read off it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.fft import rfft, rfftfreq

from bids_psyclass.arrays import ComplexArray, FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.recording import Signal

WINDOW_S, STEP_S = 2.0, 1.0
_BATCH_VALUES = 1_000_000


@dataclass(frozen=True, eq=False)
class CrossSpectrum:
    """Mean of X Xᴴ over windows, as a one-sided density in µV²/Hz; shape (n_freqs, n_channels, n_channels)."""

    freqs: FloatArray
    matrices: ComplexArray
    montage: Montage
    n_windows: int

    @property
    def power(self) -> FloatArray:
        """Power spectral density, shape (n_freqs, n_channels)."""
        return self.matrices.diagonal(axis1=1, axis2=2).real

    @property
    def usable(self) -> bool:
        """Whether it has power, and stays finite when it is stored and squared in single precision."""
        return bool((np.abs(self.matrices) < 1e18).all() and np.median(self.power.sum(axis=0)) > 1e-18)

    def within(self, band: Band) -> ComplexArray:
        return self.matrices[band.holds(self.freqs)]

    def mapped(self, matrix: FloatArray, montage: Montage) -> "CrossSpectrum":
        """Compute the cross-spectrum of `matrix @ signal`."""
        if matrix.shape == self.matrices.shape[1:] and np.allclose(
            matrix, np.eye(len(matrix)) - 1 / len(matrix), 0, 1e-12
        ):
            # The average reference only subtracts means, which for a high-density montage is many times faster.
            matrices = self.matrices - self.matrices.mean(axis=1, keepdims=True, dtype=complex)
            matrices -= matrices.mean(axis=2, keepdims=True)
        else:
            matrices = matrix @ self.matrices @ matrix.T
        return CrossSpectrum(self.freqs, matrices, montage, self.n_windows)


@dataclass(frozen=True, eq=False)
class PowerSpectra:
    """Power spectral densities, shape (n_freqs, n_places)."""

    freqs: FloatArray
    power: FloatArray


def window_freqs(sfreq: float, high: float) -> FloatArray:
    freqs = rfftfreq(round(WINDOW_S * sfreq), 1 / sfreq).round(6)
    return freqs[freqs <= high]


def fourier_batches(signal: Signal, high: float, starts: IntArray | None = None) -> Iterator[ComplexArray]:
    """Yield Fourier coefficients of Hann windows, scaled to a density; shape (n_freqs, n_channels, n_windows).

    The taper is the symmetric one, as in MNE-Connectivity, so that one transform serves every measure.
    """
    taper = np.hanning(round(WINDOW_S * signal.sfreq))
    scale = np.full(len(window_freqs(signal.sfreq, high)), np.sqrt(2 / (signal.sfreq * (taper**2).sum())))
    scale[0] /= np.sqrt(2)
    starts = signal.window_starts(WINDOW_S, STEP_S) if starts is None else starts
    batch = max(1, _BATCH_VALUES // (len(taper) * len(signal.montage)))
    for first in range(0, len(starts), batch):
        windows = signal.windows_at(starts[first : first + batch], WINDOW_S)
        windows -= windows.mean(axis=2, keepdims=True)
        windows *= taper
        coefficients = np.ascontiguousarray(rfft(windows)[..., : len(scale)].transpose(2, 1, 0))
        coefficients.view(float)[:] *= scale[:, None, None]
        yield coefficients


def outer_sum(coefficients: ComplexArray) -> ComplexArray:
    """Sum X Xᴴ over windows."""
    return coefficients @ coefficients.conj().transpose(0, 2, 1)


def cross_spectrum(signal: Signal, high: float, *also: Callable[[ComplexArray], None]) -> CrossSpectrum:
    """Estimate the cross-spectrum by Welch's method, from 0 Hz to `high`, over windows outside excluded spans.

    Each of `also` is given each batch of Fourier coefficients, so that other measures need no transform of their own.
    """
    n_windows = len(signal.window_starts(WINDOW_S, STEP_S))
    total: ComplexArray = np.zeros((), complex)
    for batch in fourier_batches(signal, high):
        total = total + outer_sum(batch)
        for take in also:
            take(batch)
    return CrossSpectrum(window_freqs(signal.sfreq, high), total / n_windows, signal.montage, n_windows)


def segment_spectra(signal: Signal, high: float, n: int) -> list[CrossSpectrum]:
    """Estimate the cross-spectra of n consecutive, equal shares of the windows. With too few, windows are repeated."""
    starts, freqs = signal.window_starts(WINDOW_S, STEP_S), window_freqs(signal.sfreq, high)
    parts = np.array_split(np.resize(starts, max(n, len(starts))), n)
    sums = [np.sum([outer_sum(batch) for batch in fourier_batches(signal, high, part)], axis=0) for part in parts]
    return [
        CrossSpectrum(freqs, total / len(part), signal.montage, len(part))
        for total, part in zip(sums, parts, strict=True)
    ]


def mean_cross_spectrum(parts: Sequence[CrossSpectrum]) -> CrossSpectrum:
    """Average recordings' cross-spectra, weighted by their windows, after bringing them to a common gain."""
    if len(parts) == 1:
        return parts[0]
    weights = np.array([part.n_windows for part in parts])
    totals = np.array([part.power.sum() for part in parts])
    gains = np.exp(np.average(np.log(totals), weights=weights)) / totals
    matrices = np.average([gain * part.matrices for gain, part in zip(gains, parts, strict=True)], 0, weights)
    return CrossSpectrum(parts[0].freqs, matrices, parts[0].montage, int(weights.sum()))


def band_power(csd: CrossSpectrum | PowerSpectra, bands: Sequence[Band]) -> FloatArray:
    """Integrate power over each band, in µV²; shape (n_bands, n_channels)."""
    return np.array([csd.power[band.holds(csd.freqs)].sum(axis=0) for band in bands]) / WINDOW_S
