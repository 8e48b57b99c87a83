"""Uniform manifold approximation and projection (McInnes et al. 2018), with the defaults of umap-learn.

That library compiles itself anew in each process, which takes far longer than a cohort's layout. Here an epoch moves
all points at once, so that NumPy is enough.
"""

import numpy as np
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

from bids_psyclass.arrays import FloatArray, IntArray

#: The similarity 1 / (1 + a d^2b) in the plane, for a minimum distance of 0.1.
_A, _B = 1.577, 0.895
_NEIGHBOURS, _NEGATIVE_SAMPLES, _EPOCHS, _LONGEST_STEP = 15, 5, 500, 4


def fuzzy_graph(points: FloatArray) -> sparse.coo_array:
    """Weigh the edges between nearest neighbours, so that each point's sum to the log2 of their number."""
    n, k = len(points), min(_NEIGHBOURS, len(points) - 1)
    distances, neighbours = NearestNeighbors(n_neighbors=k - 1).fit(points).kneighbors()
    nearest = np.where(distances > 0, distances, distances[:, -1:]).min(axis=1, keepdims=True)
    excess = np.maximum(distances - nearest, 0)
    low, high = np.zeros((n, 1)), 10 * distances[:, -1:] + 1e-12
    for _ in range(40):
        width = (low + high) / 2
        too_wide = np.exp(-excess / width).sum(axis=1, keepdims=True) > np.log2(k)
        low, high = np.where(too_wide, low, width), np.where(too_wide, width, high)
    places = (np.arange(n).repeat(k - 1), neighbours.ravel())
    directed = sparse.csr_array((np.exp(-excess / width).ravel(), places), shape=(n, n))
    return (directed + directed.T - directed * directed.T).tocoo()


def umap(points: FloatArray, start: FloatArray, seed: int) -> FloatArray:
    """Lay the points out in the plane by stochastic gradient descent from `start`; shape (n_points, 2)."""
    graph, rng = fuzzy_graph(points), np.random.default_rng(seed)
    layout = 10 * (start - start.min(axis=0)) / (np.ptp(start, axis=0) + 1e-12)
    for rate in np.linspace(1, 0, _EPOCHS, endpoint=False):
        drawn = rng.random(graph.nnz) < graph.data
        heads, tails = graph.row[drawn], graph.col[drawn]
        gaps, squares = _gaps(layout, heads, tails)
        pull = -2 * _A * _B * squares ** (_B - 1) / (1 + _A * squares**_B) * gaps
        _move(layout, heads, pull, rate)
        _move(layout, tails, -pull, rate)
        for _ in range(_NEGATIVE_SAMPLES):
            gaps, squares = _gaps(layout, heads, rng.integers(len(layout), size=len(heads)))
            _move(layout, heads, 2 * _B / ((0.001 + squares) * (1 + _A * squares**_B)) * gaps, rate)
    return layout


def _gaps(layout: FloatArray, heads: IntArray, tails: IntArray) -> tuple[FloatArray, FloatArray]:
    gaps = layout[heads] - layout[tails]
    return gaps, (gaps**2).sum(axis=1, keepdims=True) + 1e-12


def _move(layout: FloatArray, rows: IntArray, gradients: FloatArray, rate: float) -> None:
    np.add.at(layout, rows, rate * np.clip(gradients, -_LONGEST_STEP, _LONGEST_STEP))
