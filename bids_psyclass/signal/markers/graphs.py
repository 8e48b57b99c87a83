"""Markers of connectivity matrices, as weighted graphs without direction or threshold."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.markers.places import Markers, places_of
from bids_psyclass.signal.montage import Montage


def graph_markers(measure: str, matrices: FloatArray, bands: Sequence[Band], montage: Montage) -> Markers:
    """`matrices` has the shape (n_bands, n_channels, n_channels)."""
    weights = (np.abs(matrices) + np.abs(matrices.mT)) / 2 * (1 - np.eye(len(montage)))
    by_kind = {"": weights.sum(axis=-1) / (len(montage) - 1)}
    if len(montage) > 2:
        by_kind |= {"clustering": clustering(weights), "efficiency": efficiency(weights)}
    places = places_of(montage)
    return places.named(
        {
            f"{measure}{kind}_{band.name}": own
            for kind, values in by_kind.items()
            for band, own in zip(bands, places.means(values), strict=True)
        }
    )


def clustering(weights: FloatArray) -> FloatArray:
    """The mean geometric weight of a channel's triangles, against the graph's largest weight (Onnela et al. 2005)."""
    roots, n = np.cbrt(weights / (weights.max(axis=(-2, -1), keepdims=True) + 1e-30)), weights.shape[-1]
    return ((roots @ roots) * roots).sum(axis=-1) / ((n - 1) * (n - 2))


def efficiency(weights: FloatArray) -> FloatArray:
    """The mean inverse length of a channel's shortest paths, an edge being as long as the inverse of its weight."""
    lengths, n = 1 / (weights + 1e-30), weights.shape[-1]
    for middle in range(n):
        np.minimum(lengths, lengths[..., middle, None] + lengths[..., None, middle, :], out=lengths)
    return ((1 - np.eye(n)) / lengths).sum(axis=-1) / (n - 1)
