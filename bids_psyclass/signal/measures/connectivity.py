"""Connectivity between channels. Spectral measures are computed at each frequency, then averaged over a band."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.fft import irfft, rfft
from scipy.sparse import csc_array
from scipy.special import entr

from bids_psyclass.arrays import ComplexArray, FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.measures.spectra import WINDOW_S, CrossSpectrum, cross_spectrum, outer_sum
from bids_psyclass.signal.recording import Signal

TE_BINS = 4
MEASURE_NAMES = {
    "coh": "Coherence (magnitude)",
    "imcoh": "Imaginary coherency, positive where the row leads the column",
    "plv": "Phase-locking value",
    "wpli": "Weighted phase lag index",
    "aec": "Correlation of pairwise orthogonalised envelopes",
    "te": f"Transfer entropy from row to column, in bits, at lag 1 with {TE_BINS} amplitude bins",
}
_VALUES_IN_CACHE = 100_000


def connectivity(
    signal: Signal,
    high: float,
    measures: Sequence[str],
    bands: Sequence[Band],
    also: Callable[[ComplexArray], None] | None = None,
) -> tuple[CrossSpectrum, dict[str, FloatArray]]:
    """Compute the cross-spectrum up to `high`, and each measure with shape (n_bands, n_channels, n_channels).

    `also` is given each batch of Fourier coefficients.
    """
    phases = PhaseSums(measures)
    csd = cross_spectrum(signal, high, phases.add, *filter(None, [also]))
    found = band_means(csd.matrices, csd.n_windows, phases, csd.freqs, measures, bands)
    if wanted := [measure for measure in measures if measure in TEMPORAL]:
        narrow = (band_pass(signal, band.low, band.high) for band in bands)
        values = np.array([[TEMPORAL[measure](part) for measure in wanted] for part in narrow])
        found |= dict(zip(wanted, values.swapaxes(0, 1), strict=True))
    return csd, found


def band_means(
    matrices: ComplexArray,
    n_windows: int,
    phases: "PhaseSums",
    freqs: FloatArray,
    measures: Sequence[str],
    bands: Sequence[Band],
) -> dict[str, FloatArray]:
    """Compute the spectral ones of the measures from cross-spectral matrices and the same windows' phase sums."""
    coherencies = coherency(matrices)
    spectral = {"coh": np.abs(coherencies), "imcoh": coherencies.imag} | phases.measures(matrices, n_windows)
    return {
        measure: np.array([spectral[measure][band.holds(freqs)].mean(axis=0) for band in bands])
        for measure in measures
        if measure in spectral
    }


def coherency(matrices: ComplexArray) -> ComplexArray:
    """Scale cross-spectral matrices to a unit diagonal; zero for a channel without power."""
    amplitude = np.sqrt(np.abs(matrices.diagonal(axis1=-2, axis2=-1).real))
    product = amplitude[..., :, None] * amplitude[..., None, :]
    return matrices / np.where(product > 0, product, 1)


class PhaseSums:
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

    def measures(self, matrices: ComplexArray, n_windows: int) -> dict[str, FloatArray]:
        means = {name: np.abs(total) / n_windows for name, total in self.sums.items()}
        if (lags := means.get("wpli")) is not None:
            means["wpli"] = np.minimum(np.abs(matrices.imag) / np.where(lags > 0, lags, np.inf), 1)
        return means


def _absolute_lags(batch: ComplexArray) -> FloatArray:
    """Sum |Im(Xi Xj*)| over windows; shape (n_freqs, n_channels, n_channels)."""
    n_freqs, n_channels, n_windows = batch.shape
    real, imag = (np.ascontiguousarray(part.swapaxes(0, 1), np.float32) for part in (batch.real, batch.imag))
    total, ones = np.zeros((n_channels, n_channels, n_freqs), np.float32), np.ones(n_windows, np.float32)
    for row in range(1, n_channels):
        lag = real[:row] * imag[row]
        lag -= imag[:row] * real[row]
        total[row, :row] = (np.abs(lag, out=lag).reshape(-1, n_windows) @ ones).reshape(row, n_freqs)
    return (total + total.swapaxes(0, 1)).transpose(2, 0, 1)


def envelope_correlation(signal: Signal) -> FloatArray:
    """Correlate pairwise orthogonalised envelopes (Hipp et al. 2012), as MNE-Connectivity does.

    The mean over windows that do not overlap, of a signal that is already narrow in band.
    """
    starts = signal.window_starts(WINDOW_S, WINDOW_S)
    batch = max(1, _VALUES_IN_CACHE // round(WINDOW_S * signal.sfreq * len(signal.montage)))
    total = np.zeros((len(signal.montage),) * 2)
    for first in range(0, len(starts), batch):
        total += _orthogonal_correlations(signal.windows_at(starts[first : first + batch], WINDOW_S)).sum(axis=0)
    return (total + total.T) / (2 * len(starts))


def _orthogonal_correlations(windows: FloatArray) -> FloatArray:
    """Compute each window's |r| between a column's envelope and that of the row, orthogonalised to it.

    With L = |Im(row column*)|, that part's envelope is L / |column|. The sum of its squares is a matrix product, and
    only the sums of L and of L / |column| need every pair's samples.
    """
    n_times = windows.shape[-1]
    real = windows * (1 / np.sqrt(np.vecdot(windows, windows) / n_times + 1e-300))[..., None]
    imag = irfft(-1j * rfft(real), n_times)
    power = np.maximum(real**2 + imag**2, 1e-24)
    envelope, energies = np.sqrt(power), power.sum(axis=-1)[..., None]
    squared = (real**2 - imag**2, 2 * real * imag)
    squares = (energies - sum(part @ (part / power).mT for part in squared)) / 2
    products, sums = _lag_sums(real, imag, 1 / envelope)
    covariances = products - sums * envelope.mean(axis=-1)[:, None]
    variances = squares - sums**2 / n_times
    # Of a channel's copy, or beside a flat one, nothing is left but rounding.
    sound = (variances > 1e-9 * energies) & (products > 0)
    scales = np.where(sound, variances * n_times * envelope.var(axis=-1)[:, None], np.inf)
    return np.minimum(np.abs(covariances) / np.sqrt(scales + 1e-300), 1)


def _lag_sums(real: FloatArray, imag: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Sum |Im(row column*)| over time, plain and with the column's weights; in single precision."""
    real, imag, weights = (part.astype(np.float32) for part in (real, imag, weights))
    n_windows, n_channels, _ = real.shape
    plain, weighted = np.zeros((2, n_windows, n_channels, n_channels))
    with_ones = np.stack([np.ones_like(weights), weights], axis=-1)
    for row in range(1, n_channels):
        lag = real[:, :row] * imag[:, row, None]
        lag -= imag[:, :row] * real[:, row, None]
        sums = np.abs(lag, out=lag) @ with_ones[:, row]
        plain[:, row, :row], weighted[:, :row, row] = sums[..., 0], sums[..., 1]
        weighted[:, row, :row] = np.vecdot(lag, weights[:, :row])
    return plain + plain.mT, weighted


def signal_transfer_entropy(signal: Signal) -> FloatArray:
    """Compute transfer entropy over all of a signal's usable samples, with no step taken across a break."""
    lengths = [stop - start for start, stop in signal.stretches()]
    steps = np.delete(np.arange(sum(lengths)), np.cumsum(lengths) - 1)
    return transfer_entropy(signal.usable(), steps)


def transfer_entropy(data: FloatArray, steps: IntArray, n_bins: int = TE_BINS) -> FloatArray:
    """Compute Shannon transfer entropy at lag 1 (Schreiber 2000) from row to column, in bits.

    `data` has shape (n_channels, n_times) and is cut into equally filled amplitude bins. `steps` are the
    samples whose next one follows without a break.
    """
    edges = np.sort(data)[:, np.arange(1, n_bins) * (data.shape[1] - 1) // n_bins]
    levels = (data > edges.T[:, :, None]).sum(axis=0, dtype=np.int8).T.copy()
    # Axes: source, its level, target, its level, its next level.
    joint = _joint_counts(levels, steps, n_bins).reshape(len(data), n_bins, len(data), n_bins, n_bins) / len(steps)

    def entropy(*summed: int) -> FloatArray:
        return entr(joint.sum(axis=summed, keepdims=True)).sum(axis=(1, 3, 4))

    return np.maximum(entropy(1) - entropy(1, 4) - entropy() + entropy(4), 0) / np.log(2)


def _joint_counts(levels: IntArray, steps: IntArray, n_bins: int) -> IntArray:
    """Count how often each source's level meets each target's step, from levels of shape (n_times, n_channels).

    A level is written as a digit of one floating-point number, so that one sum counts all levels at once.
    """
    n, bits = levels.shape[1], 52 // n_bins
    shifts, first_rows = bits * np.arange(n_bins), n_bins**2 * np.arange(n, dtype=np.int32)
    counts = np.zeros((n, n_bins, n * n_bins**2), np.int64)
    for batch in np.array_split(steps, -(-len(steps) // (2**bits - 1))):
        now = levels[batch]
        rows = (first_rows + now * np.int32(n_bins) + levels[batch + 1]).ravel()
        taken = csc_array((np.ones(rows.size), rows, n * np.arange(len(batch) + 1)), (n * n_bins**2, len(batch)))
        digits = (taken @ (2.0**shifts)[now]).T.astype(np.int64)
        counts += (digits[:, None] >> shifts[:, None]) & (2**bits - 1)
    return counts


#: The measures of a band-passed time series.
TEMPORAL = {"aec": envelope_correlation, "te": signal_transfer_entropy}
