"""Markers of connectivity matrices, as weighted graphs without direction or threshold."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.markers.groups import MarkerGroup, MarkerInputs, Measure
from bids_psyclass.signal.markers.places import Markers, places_of
from bids_psyclass.signal.measures.connectivity import MEASURE_NAMES
from bids_psyclass.signal.montage import Montage

_CACHED_VALUES = 80_000


def connectivity_markers(inputs: MarkerInputs) -> Markers:
    """Compute the graph markers of each connectivity measure."""
    found = Markers()
    for measure, matrices in inputs.read_connectivity().items():
        found |= graph_markers(measure, matrices, inputs.bands, inputs.csd.montage)
    return found


def graph_markers(measure: str, matrices: FloatArray, bands: Sequence[Band], montage: Montage) -> Markers:
    """Compute strength, clustering and efficiency in each block, and average them over the blocks.

    `matrices` has shape (n_blocks, n_bands, n_channels, n_channels).
    """
    weights = (np.abs(matrices) + np.abs(matrices.mT)) / 2 * (1 - np.eye(len(montage)))
    by_kind = {"": weights.sum(axis=-1) / (len(montage) - 1)}
    if len(montage) > 2:
        by_kind |= {"clustering": clustering(weights), "efficiency": efficiency(weights)}
    places = places_of(montage)
    return places.named(
        {
            f"{measure}{kind}_{band.name}": by_place
            for kind, values in by_kind.items()
            for band, by_place in zip(bands, places.means(values.mean(axis=0)), strict=True)
        }
    )


def clustering(weights: FloatArray) -> FloatArray:
    """Compute each channel's weighted clustering coefficient, relative to the largest weight (Onnela et al. 2005)."""
    roots, n = np.cbrt(weights / (weights.max(axis=(-2, -1), keepdims=True) + 1e-30)), weights.shape[-1]
    return ((roots @ roots) * roots).sum(axis=-1) / ((n - 1) * (n - 2))


def efficiency(weights: FloatArray) -> FloatArray:
    """Compute each channel's mean inverse shortest path length. An edge's length is the inverse of its weight."""
    lengths, n = np.ascontiguousarray(1 / (weights + 1e-30), np.float32), weights.shape[-1]
    every, step = lengths.reshape(-1, n, n), max(_CACHED_VALUES // n**2, 1)
    for part in (every[start : start + step] for start in range(0, len(every), step)):
        for middle in range(n):
            np.minimum(part, part[..., middle, None] + part[..., None, middle, :], out=part)
    return ((1 - np.eye(n)) / lengths).sum(axis=-1) / (n - 1)


_WORDS = {
    "coh": "coherence",
    "imcoh": "imaginary coherence",
    "plv": "phase locking",
    "wpli": "wPLI",
    "aec": "envelope correlation",
    "te": "transfer entropy",
}
GROUP = MarkerGroup(
    connectivity_markers,
    {
        f"{measure}{kind}": Measure(f"{f'the {kind} of ' * bool(kind)}{{}} {_WORDS[measure]}", name)
        for measure, name in MEASURE_NAMES.items()
        for kind in ("", "clustering", "efficiency")
    },
)
