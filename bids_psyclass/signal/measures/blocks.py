"""Connectivity in blocks of a fixed number of windows.

Coherence, phase measures and transfer entropy are biased upwards, the more so the fewer windows they are estimated
from. Estimates from equal amounts of signal have equal bias, so recordings of any length can be compared.
"""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.arrays import ComplexArray, FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.blocks import Blocks
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.measures.connectivity import TEMPORAL, PhaseSums, band_means
from bids_psyclass.signal.measures.spectra import STEP_S, WINDOW_S, fourier_batches, outer_sum, window_freqs
from bids_psyclass.signal.recording import Signal, Span

#: Stored blocks and saved norms depend on this number, so it is part of their format.
BLOCK_WINDOWS = 14
BLOCK_S = WINDOW_S + (BLOCK_WINDOWS - 1) * STEP_S
MOST_BLOCKS = 16


def block_windows(n_windows: int) -> IntArray:
    """Number each block's consecutive windows; shape (n_blocks, n_windows_in_block).

    The blocks are spread evenly from the first window to the last, and overlap as little as covering all allows.
    """
    size = min(n_windows, BLOCK_WINDOWS)
    firsts = np.linspace(0, n_windows - size, min(-(-n_windows // size), MOST_BLOCKS)).round().astype(int)
    return firsts[:, None] + np.arange(size)


class BlockCollector:
    """Keeps the blocks' share of a signal's Fourier coefficients, so that they need no transform of their own."""

    def __init__(self, signal: Signal, high: float) -> None:
        self.signal, self.freqs = signal, window_freqs(signal.sfreq, high)
        self.starts = signal.window_starts(WINDOW_S, STEP_S)
        self.windows = block_windows(len(self.starts))
        n_blocks, size = self.windows.shape
        self.coefficients = np.empty((n_blocks, len(self.freqs), len(signal.montage), size), np.complex64)
        self.n_seen = 0

    def add(self, batch: ComplexArray) -> None:
        """Take the next batch of `fourier_batches`."""
        for block, first in zip(self.coefficients, (self.windows[:, 0] - self.n_seen).tolist(), strict=True):
            start, stop = max(first, 0), min(first + block.shape[-1], batch.shape[-1])
            if start < stop:
                block[..., start - first : stop - first] = batch[..., start:stop]
        self.n_seen += batch.shape[-1]

    def blocks(self, measures: Sequence[str], bands: Sequence[Band]) -> Blocks:
        """Compute the measures, once all batches have been added."""
        spectral = [self._spectral(block, measures, bands) for block in self.coefficients]
        found = {measure: np.array([block[measure] for block in spectral]) for measure in spectral[0]}
        if temporal := [measure for measure in measures if measure in TEMPORAL]:
            narrow = (band_pass(self.signal, band.low, band.high) for band in bands)
            values = np.array([self._temporal(signal, temporal) for signal in narrow])
            found |= dict(zip(temporal, values.transpose(2, 1, 0, 3, 4), strict=True))
        return Blocks(tuple(bands), {measure: _undirected_pairs(found[measure]) for measure in measures})

    def _spectral(self, block: ComplexArray, measures: Sequence[str], bands: Sequence[Band]) -> dict[str, FloatArray]:
        phases, n_windows = PhaseSums(measures), block.shape[-1]
        phases.add(block)
        return band_means(outer_sum(block) * (1 / n_windows), n_windows, phases, self.freqs, measures, bands)

    def _temporal(self, signal: Signal, measures: Sequence[str]) -> FloatArray:
        """Measure every second window of each block, as these do not overlap; shape (n_blocks, n_measures, n, n)."""
        parts = (_joined_windows(signal, self.starts[windows[::2]]) for windows in self.windows)
        return np.array([[TEMPORAL[measure](part) for measure in measures] for part in parts])


def block_connectivity(signal: Signal, high: float, measures: Sequence[str], bands: Sequence[Band]) -> Blocks:
    """Compute the blocks alone, where the whole recording's measures are not wanted."""
    collector = BlockCollector(signal, high)
    for batch in fourier_batches(signal, high):
        collector.add(batch)
    return collector.blocks(measures, bands)


def _joined_windows(signal: Signal, starts: IntArray) -> Signal:
    """Put some windows end to end, with a break between each two."""
    windows = signal.windows_at(starts, WINDOW_S)
    joins_s = np.arange(1, len(windows)) * windows.shape[-1] / signal.sfreq
    breaks = tuple(Span(time, time, "") for time in joins_s.tolist())
    return Signal(np.concatenate(windows, axis=1), signal.sfreq, signal.montage, breaks)


def _undirected_pairs(matrices: FloatArray) -> FloatArray:
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    return ((np.abs(matrices[..., rows, columns]) + np.abs(matrices[..., columns, rows])) / 2).astype(np.float32)
