"""Denoising in a delay embedding: each point is moved onto a smooth curve through its neighbours in time."""

from functools import cache

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import savgol_coeffs
from scipy.spatial import KDTree
from scipy.special import entr

from bids_psyclass.arrays import FloatArray

#: The curve is a polynomial of this order, fitted this far to either side. It leaves alpha and beta as they are.
ORDER, REACH_S = 4, 0.025
_BINS, _LONGEST_DELAY_S, _MOST_SAMPLES = 16, 0.1, 5000
_FALSE_RATIO, _FEW_FALSE, _MOST_DIMENSIONS = 10.0, 0.1, 6


def first_information_minimum(series: FloatArray, sfreq: float) -> int:
    """Find the delay in samples at the first minimum of a series' mutual information with itself."""
    series = series[:_MOST_SAMPLES]
    levels = np.searchsorted(np.quantile(series, np.arange(1, _BINS) / _BINS), series)
    longest, previous = max(2, round(_LONGEST_DELAY_S * sfreq)), -np.inf
    for delay in range(1, longest + 1):
        # The bins are equally filled, so mutual information falls as the joint entropy rises.
        joint = entr(np.bincount(levels[:-delay] * _BINS + levels[delay:]) / (len(levels) - delay)).sum()
        if joint <= previous:
            return delay - 1
        previous = joint
    return longest


def false_neighbour_share(series: FloatArray, delay: int, dimension: int) -> float:
    """Compute the share of false nearest neighbours: those that one more dimension pulls far apart."""
    points = _embedded(series[:_MOST_SAMPLES], delay, dimension + 1).T
    distances, nearest = (found[:, 1] for found in KDTree(points[:, :-1]).query(points[:, :-1], k=2))
    return float(np.mean(np.abs(points[:, -1] - points[nearest, -1]) > _FALSE_RATIO * distances + 1e-9 * series.std()))


def sufficient_dimension(series: FloatArray, delay: int) -> int:
    tried = range(2, _MOST_DIMENSIONS)
    return next((n for n in tried if false_neighbour_share(series, delay, n) < _FEW_FALSE), _MOST_DIMENSIONS)


def denoised(series: FloatArray, sfreq: float, delay: int, dimension: int) -> FloatArray:
    """Remove what lies across the trajectory and keep what lies along it.

    A sample is a coordinate of several points, and gets the mean of their corrections.
    """
    span = 2 * max(3, round(REACH_S * sfreq)) + 1
    if len(series) < (dimension - 1) * delay + span:
        return series
    curve, slope = (convolve1d(series, _polynomial_taps(span, deriv), mode="mirror") for deriv in (0, 1))
    offset, tangent = _embedded(series - curve, delay, dimension), _embedded(slope, delay, dimension)
    across = offset - tangent * (offset * tangent).sum(axis=0) / np.maximum((tangent**2).sum(axis=0), 1e-300)
    correction, count = np.zeros(len(series)), np.zeros(len(series))
    for axis, values in enumerate(across):
        correction[axis * delay :][: len(values)] += values
        count[axis * delay :][: len(values)] += 1
    return series - correction / np.maximum(count, 1)


@cache
def _polynomial_taps(span: int, derivative: int) -> FloatArray:
    return savgol_coeffs(span, ORDER, derivative)


def _embedded(series: FloatArray, delay: int, dimension: int) -> FloatArray:
    """Build the delay embedding; shape (dimension, n_points)."""
    n_points = len(series) - (dimension - 1) * delay
    return np.array([series[axis * delay :][:n_points] for axis in range(dimension)])
