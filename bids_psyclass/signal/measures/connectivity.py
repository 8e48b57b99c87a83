"""Connectivity between channels. Spectral measures are computed at each frequency, then averaged over a band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.signal import hilbert
from scipy.special import entr

from bids_psyclass.arrays import ComplexArray, FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.measures.spectra import WINDOW_S, CrossSpectrum, cross_spectrum, outer_sum
from bids_psyclass.signal.recording import Signal

TE_BINS = 4
_TINY = 1e-300
_VALUES_IN_CACHE = 100_000


def connectivity(
    signal: Signal, high: float, measures: Sequence[str], bands: Sequence[Band]
) -> tuple[CrossSpectrum, dict[str, FloatArray]]:
    """The cross-spectrum up to `high`, and for each measure an array of shape (n_bands, n_channels, n_channels)."""
    phases = _PhaseSums(measures)
    csd = cross_spectrum(signal, high, phases.add)
    coherencies = coherency(csd.matrices)
    spectral = {"coh": np.abs(coherencies), "imcoh": coherencies.imag} | phases.measures(csd)
    found = {
        measure: np.array([spectral[measure][band.holds(csd.freqs)].mean(axis=0) for band in bands])
        for measure in measures
        if measure in spectral
    }
    temporal = {"aec": envelope_correlation, "te": signal_transfer_entropy}
    wanted = [measure for measure in measures if measure in temporal]
    if wanted:
        narrow = (band_pass(signal, band.low, band.high) for band in bands)
        values = np.array([[temporal[measure](part) for measure in wanted] for part in narrow])
        found |= dict(zip(wanted, values.swapaxes(0, 1), strict=True))
    return csd, found


def coherency(matrices: ComplexArray) -> ComplexArray:
    """Cross-spectral matrices scaled to a unit diagonal; zero for a channel without power."""
    amplitude = np.sqrt(np.abs(matrices.diagonal(axis1=-2, axis2=-1).real))
    product = amplitude[..., :, None] * amplitude[..., None, :]
    return matrices / np.where(product > 0, product, 1)


class _PhaseSums:
    """The sums over single windows that phase locking and the weighted phase lag index need, in single precision."""

    def __init__(self, measures: Sequence[str]) -> None:
        self.sums: dict[str, Any] = dict.fromkeys({"plv", "wpli"} & set(measures), 0)

    def add(self, batch: ComplexArray) -> None:
        if "plv" in self.sums:
            single = batch.astype(np.complex64)
            self.sums["plv"] += outer_sum(single * (1 / np.maximum(np.abs(single), 1e-30)))
        if "wpli" in self.sums:
            pieces = np.array_split(batch, min(len(batch), -(-batch.size // _VALUES_IN_CACHE)))
            self.sums["wpli"] += np.concatenate(list(map(_absolute_lags, pieces)))

    def measures(self, csd: CrossSpectrum) -> dict[str, FloatArray]:
        means = {name: np.abs(total) / csd.n_windows for name, total in self.sums.items()}
        if (lags := means.get("wpli")) is not None:
            means["wpli"] = np.minimum(np.abs(csd.matrices.imag) / np.where(lags > 0, lags, np.inf), 1)
        return means


def _absolute_lags(batch: ComplexArray) -> FloatArray:
    """The sum over windows of |Im(Xi Xj*)|, shape (n_freqs, n_channels, n_channels)."""
    n_freqs, n_channels, n_windows = batch.shape
    real, imag = (np.ascontiguousarray(part.swapaxes(0, 1), np.float32) for part in (batch.real, batch.imag))
    total, ones = np.zeros((n_channels, n_channels, n_freqs), np.float32), np.ones(n_windows, np.float32)
    for row in range(1, n_channels):
        lag = real[:row] * imag[row]
        lag -= imag[:row] * real[row]
        total[row, :row] = (np.abs(lag, out=lag).reshape(-1, n_windows) @ ones).reshape(row, n_freqs)
    return (total + total.swapaxes(0, 1)).transpose(2, 0, 1)


def envelope_correlation(signal: Signal) -> FloatArray:
    """Correlation of pairwise orthogonalised envelopes (Hipp et al. 2012), as MNE-Connectivity defines it.

    The mean over windows that do not overlap, of a signal that is already narrow in band.
    """
    n_channels = len(signal.montage)
    total = np.zeros((n_channels, n_channels))
    starts = signal.window_starts(WINDOW_S, WINDOW_S)
    for batch in np.array_split(starts, -(-len(starts) // 16)):
        analytic = hilbert(signal.windows_at(batch, WINDOW_S))
        magnitude = np.abs(analytic)
        phase, envelope = analytic.conj() / np.maximum(magnitude, _TINY), _standardised(magnitude)
        for row in range(n_channels):
            orthogonal = _standardised(np.abs((analytic[:, row, None] * phase).imag))
            total[row] += np.abs(np.einsum("wct,wct->wc", orthogonal, envelope)).sum(axis=0)
    np.fill_diagonal(total, 0)
    return (total + total.T) / (2 * len(starts))


def _standardised(values: FloatArray) -> FloatArray:
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), _TINY)


def signal_transfer_entropy(signal: Signal) -> FloatArray:
    """Transfer entropy over all of a signal's usable samples, with no step taken across a break."""
    lengths = [stop - start for start, stop in signal.stretches()]
    steps = np.delete(np.arange(sum(lengths)), np.cumsum(lengths) - 1)
    return transfer_entropy(signal.usable(), steps)


def transfer_entropy(data: FloatArray, steps: IntArray, n_bins: int = TE_BINS) -> FloatArray:
    """Shannon transfer entropy at lag 1 (Schreiber 2000) from row to column, in bits.

    `data` has shape (n_channels, n_times) and is cut into equally filled amplitude bins. `steps` are the
    samples whose next one follows without a break.
    """
    edges = np.quantile(data, np.arange(1, n_bins) / n_bins, axis=1)
    levels = (data > edges[:, :, None]).sum(axis=0, dtype=np.int16)
    n = len(data)
    counts = np.zeros((n * n_bins, n * n_bins**2))
    for batch in np.array_split(steps, -(-len(steps) // 4096)):
        now, after = levels[:, batch], levels[:, batch + 1]
        counts += _indicators(now, n_bins) @ _indicators(now * n_bins + after, n_bins**2).T
    # Axes: source, its level, target, its level, its next level.
    joint = counts.reshape(n, n_bins, n, n_bins, n_bins) / len(steps)

    def entropy(*summed: int) -> FloatArray:
        return entr(joint.sum(axis=summed, keepdims=True)).sum(axis=(1, 3, 4))

    return np.maximum(entropy(1) - entropy(1, 4) - entropy() + entropy(4), 0) / np.log(2)


def _indicators(levels: IntArray, n_levels: int) -> FloatArray:
    marks = levels[:, None, :] == np.arange(n_levels, dtype=levels.dtype)[:, None]
    return marks.reshape(-1, levels.shape[1]).astype(np.float32)
