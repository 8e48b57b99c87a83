"""Whether a filtered signal bears out what is said of it: its reference, and its channels' positions."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.stats import rankdata

from bids_psyclass.arrays import FloatArray, median
from bids_psyclass.signal.montage import spline_matrix
from bids_psyclass.signal.recording import Signal, spread

#: Fewer channels than this show no pattern over the scalp.
_ENOUGH_CHANNELS = 8
_MOST_BLOCKS = 60


@dataclass(frozen=True)
class ReferenceEvidence:
    """Evidence that a position is the recording reference. The signal fades towards a true one."""

    n_channels: int
    near_vertex: bool
    mean_share: float  #: the amplitude of the channels' mean, against a channel's
    remainder: float  #: the amplitude that is interpolated at the place, against the channels' differences from it
    fading: float  #: the rank correlation of amplitude with distance from the place
    surprise: float  #: how badly the others predict zeros at the place, against how they predict its neighbours

    @property
    def contradicts(self) -> bool:
        if self.n_channels < _ENOUGH_CHANNELS:
            return self.mean_share < 0.02
        unfaded = self.near_vertex and self.fading < 0.2 and self.remainder > 0.8
        return self.mean_share < 0.3 or unfaded or self.surprise > (1.8 if self.fading < 0.5 else 3)

    @property
    def suggests(self) -> bool:
        enough = self.n_channels >= _ENOUGH_CHANNELS and self.near_vertex
        return enough and not self.contradicts and self.fading > 0.15 and self.remainder < 0.75 and self.surprise < 1.5


def reference_evidence(signal: Signal, position: FloatArray) -> ReferenceEvidence:
    """Measure the evidence for a reference at `position`, from the good channels without the one in question."""
    blocks = _blocks(signal)
    estimate = spline_matrix(signal.montage.positions, position[None]) @ blocks
    amplitudes = _amplitude(blocks)
    return ReferenceEvidence(
        len(amplitudes),
        bool(position[2] > 0.5 and abs(position[0]) < 0.1),
        float(_amplitude(blocks.mean(axis=1, keepdims=True))[0] / np.median(amplitudes)),
        float(_amplitude(estimate)[0] / np.median(_amplitude(blocks - estimate))),
        _rank_correlation(amplitudes, -signal.montage.positions @ position),
        _surprise(blocks, signal.montage.positions, position),
    )


def _surprise(blocks: FloatArray, positions: FloatArray, position: FloatArray) -> float:
    """Compare the error of predicting zeros at the position with the leave-one-out errors of its neighbours."""
    error = _amplitude(_leave_one_out(np.vstack([positions, position]))[-1:, :-1] @ blocks)[0]
    neighbours = np.argsort(-positions @ position)[:4]
    return float(error / np.median(_amplitude(_leave_one_out(positions)[neighbours] @ blocks)))


def _leave_one_out(positions: FloatArray) -> FloatArray:
    """Build the matrix of standardised leave-one-out kriging errors, a row a channel."""
    n = len(positions)
    system = np.ones((n + 1, n + 1))
    system[:n, :n], system[n, n] = -squareform(pdist(positions)), 0
    precision = np.linalg.pinv(system)[:n, :n]
    return precision / np.sqrt(np.abs(np.diag(precision)) + 1e-12)[:, None]


def neighbourliness(signal: Signal) -> float | None:
    """Rank-correlate channels' dissimilarity with their distance. The result is near 0 if names are mixed up."""
    if len(signal.montage) < 2 * _ENOUGH_CHANNELS or not len(signal.window_starts(1, 1)):
        return None
    blocks = _blocks(signal)
    blocks -= median(blocks, axis=1)[:, None]
    blocks /= np.linalg.norm(blocks, axis=2, keepdims=True) + 1e-300
    likeness = (blocks @ blocks.transpose(0, 2, 1)).mean(axis=0)[np.triu_indices(blocks.shape[1], 1)]
    return _rank_correlation(-likeness, pdist(signal.montage.positions))


def _blocks(signal: Signal) -> FloatArray:
    blocks = signal.windows_at(spread(signal.window_starts(1, 1), _MOST_BLOCKS), 1)
    return blocks - blocks.mean(axis=2, keepdims=True)


def _amplitude(blocks: FloatArray) -> FloatArray:
    return np.median(blocks.std(axis=2), axis=0) + 1e-300


def _rank_correlation(first: FloatArray, second: FloatArray) -> float:
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.corrcoef(rankdata(first), rankdata(second))[0, 1])) if len(first) > 1 else 0.0
