"""Weights under which every class counts the same."""

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray


def balancing_weights(labels: IntArray, weights: FloatArray | None = None) -> FloatArray:
    """A weight a person, with a mean of 1, such that every class weighs the same."""
    weights = np.ones(len(labels)) if weights is None else weights
    totals = np.bincount(labels, weights)
    return weights * len(labels) / (np.count_nonzero(totals) * totals[labels])
