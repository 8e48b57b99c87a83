"""Gramian angular fields, and their Gabor energies without forming an image.

For a frame x in [−1, 1], with c = x and s = √(1 − x²), the summation field is c cᵀ − s sᵀ and the difference
field s cᵀ − c sᵀ. A round Gabor kernel is separable, so filtering a field is filtering c and s.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import convolve1d

from bids_psyclass.arrays import ComplexArray, FloatArray

#: The Gaussian's width in wavelengths, which gives a bandwidth of one octave.
_WIDTH = 0.56


@dataclass(frozen=True)
class GaborFilter:
    wavelength: float  #: in samples
    angle: float  #: in radians
    zero_mean: bool = False

    @property
    def lines(self) -> list[tuple[float, float, bool]]:
        """The two 1-D filters whose outer product is the kernel, each as the arguments of `gabor_taps`."""
        shares = np.round([np.cos(self.angle), np.sin(self.angle)], 12).tolist()
        return [(self.wavelength, share / self.wavelength, self.zero_mean) for share in shares]


def gabor_taps(wavelength: float, cycles_a_sample: float, zero_mean: bool = False) -> ComplexArray:
    """Design a 1-D Gabor filter. With `zero_mean`, one that oscillates passes no constant, nor does its 2-D kernel."""
    sigma = _WIDTH * wavelength
    lags = np.arange(-int(3 * sigma), int(3 * sigma) + 1)
    envelope = np.exp(-0.5 * (lags / sigma) ** 2)
    envelope /= envelope.sum()
    taps = envelope * np.exp(2j * np.pi * cycles_a_sample * lags)
    return taps - envelope * taps.sum() if zero_mean and cycles_a_sample else taps


def gabor_energies(frames: FloatArray, bank: Sequence[GaborFilter]) -> FloatArray:
    """Compute the mean squared response of each field to each filter: (..., n_times) to (..., 2, n_filters)."""
    n = frames.shape[-1]
    cosine, sine = _angles(frames.reshape(-1, n))
    products = {
        line: _products(cosine, sine, filter_factor(*line, n))
        for line in {line for item in bank for line in item.lines}
    }
    energies = []
    for gabor in bank:
        (cc, ss, cs), (cc2, ss2, cs2) = (products[line] for line in gabor.lines)
        summation = cc * cc2 + ss * ss2 - 2 * (cs * cs2).real
        energies.append([summation, ss * cc2 + cc * ss2 - 2 * (cs.conj() * cs2).real])
    return np.maximum(np.transpose(energies), 0).reshape(*frames.shape[:-1], 2, len(bank)) / n**2


@cache
def filter_factor(wavelength: float, cycles_a_sample: float, zero_mean: bool, n: int) -> FloatArray:
    """Write a 1-D filter with mirrored edges as a matrix, truncated by SVD to the few directions that it passes.

    Real and imaginary parts alternate, so that a real product can be read as a complex one.
    """
    matrix = convolve1d(np.eye(n, dtype=complex), gabor_taps(wavelength, cycles_a_sample, zero_mean), mode="reflect")
    vectors, gains, _ = np.linalg.svd(matrix)
    return np.ascontiguousarray((vectors * gains)[:, gains > 3e-3 * gains[0]]).view(float)


def _products(cosine: FloatArray, sine: FloatArray, factor: FloatArray) -> list[ComplexArray]:
    c, s = cosine @ factor, sine @ factor
    return [np.vecdot(c, c), np.vecdot(s, s), np.vecdot(c.view(complex), s.view(complex))]


def pooled_fields(frames: FloatArray, size: int) -> FloatArray:
    """Average both Gramian angular fields over a grid of squares: (..., n_times) to (..., 2, size, size)."""
    c, s = (
        np.stack([part.mean(axis=-1) for part in np.array_split(side, size, axis=-1)], -1)[..., None]
        for side in _angles(frames)
    )
    return np.stack([c * c.mT - s * s.mT, s * c.mT - c * s.mT], axis=-3)


def _angles(frames: FloatArray) -> tuple[FloatArray, FloatArray]:
    return frames, np.sqrt(np.maximum(1 - frames**2, 0))
