"""Finding duplicate recordings under different ids."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import detrend

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.signal.measures.fingerprint import copy_correlations, decode

#: Up to so many recordings, every pair is compared. Beyond, only pairs with like spectra or a shared pattern.
ALL_PAIRS_UP_TO = 200
_NEIGHBOURS, _PATTERN_BITS, _MOST_SHARING = 5, 44, 50


@dataclass(frozen=True)
class Copy:
    """Two recordings by their places in a list, the earlier first."""

    first: int
    second: int
    correlation: float


def find_copies(qualities: Sequence[Quality], share: slice = slice(None)) -> list[Copy]:
    """Find the pairs that hold one signal, or a worker's `share` of them."""
    if not any(quality.fingerprint for quality in qualities):
        return []
    traces = [decode(quality.fingerprint) for quality in qualities]
    if len(traces) <= ALL_PAIRS_UP_TO:
        pairs = set(combinations(range(len(traces)), 2))
    else:
        pairs = _like_spectra(qualities) | _shared_patterns(traces)
    partners = defaultdict(list)
    for first, second in sorted(pairs):
        partners[first].append(second)
    return [
        Copy(first, second, float(correlation))
        for first, seconds in list(partners.items())[share]
        for second, correlation in zip(
            seconds, copy_correlations(traces[first], [traces[i] for i in seconds]), strict=True
        )
        if correlation > 0
    ]


def _like_spectra(qualities: Sequence[Quality]) -> set[tuple[int, int]]:
    """Pair each recording with its nearest neighbours in spectral shape, whatever the gain and tilt."""
    from sklearn.neighbors import NearestNeighbors

    n_freqs = min(30, *(len(quality.raw_spectrum) for quality in qualities))
    shapes = detrend(np.log(np.array([quality.raw_spectrum[1:n_freqs] for quality in qualities]) + 1e-300), axis=1)
    nearest = NearestNeighbors(n_neighbors=_NEIGHBOURS).fit(shapes).kneighbors(return_distance=False)
    return {(min(index, other), max(index, other)) for index, others in enumerate(nearest.tolist()) for other in others}


def _shared_patterns(traces: Sequence[FloatArray]) -> set[tuple[int, int]]:
    """Find the pairs whose traces rise and fall alike for eleven seconds anywhere, as an excerpt and its source do."""
    by_trace = [np.unique(patterns(trace)) for trace in traces]
    owners = np.repeat(np.arange(len(traces)), list(map(len, by_trace)))
    values = np.concatenate(by_trace)
    order = np.argsort(values, kind="stable")
    _, starts, counts = np.unique(values[order], return_index=True, return_counts=True)
    shared = (counts > 1) & (counts <= _MOST_SHARING)
    groups = {
        tuple(owners[order[start : start + n]].tolist())
        for start, n in zip(starts[shared], counts[shared], strict=True)
    }
    return {pair for group in groups for pair in combinations(group, 2)}


def patterns(trace: FloatArray) -> IntArray:
    """Encode each stretch of eleven seconds as one number, a bit for each rise or fall."""
    if len(trace) < 2 * _PATTERN_BITS:
        return np.empty(0, np.int64)
    views = sliding_window_view(trace, 2 * _PATTERN_BITS)[:, ::2]
    return (views[(views == 0).sum(axis=1) < 3] > 0) @ (1 << np.arange(_PATTERN_BITS))
