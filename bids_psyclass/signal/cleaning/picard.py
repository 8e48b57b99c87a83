"""Independent components by Picard (Ablin, Cardoso and Gramfort 2018), for sources of either sign of kurtosis.

It starts where MNE's Picard with seed 0 does, and the tests hold it to those components. One pass over the samples,
in single precision and in blocks that fit the cache, gives the loss, the gradient and the curvature together.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from bids_psyclass.arrays import FloatArray
from bids_psyclass.signal.geometry import powm

#: Near-Gaussian components keep turning long after the artefacts, which matter here, have settled.
_MOST_STEPS, _TOLERANCE = 300, 1e-5
_REMEMBERED_STEPS, _HALVINGS, _LEAST_CURVATURE = 7, 10, 0.01
_BLOCK_VALUES, _FACTORS = 32_768, 16


@dataclass(frozen=True, eq=False)
class Components:
    """ICA components in the order of their variance.

    `unmixing` gives sources of about the channels' size, as in MNE.
    """

    mixing: FloatArray  #: shape (n_channels, n_components)
    unmixing: FloatArray


def independent_components(data: FloatArray, most: int, orthogonal: bool) -> Components:
    """Run Picard ICA on data of shape (n_channels, n_times). With `orthogonal` (Picard-O), sources are uncorrelated."""
    centred = data - data.mean(axis=1, keepdims=True)
    whitening = _whitening(centred, most)
    samples = _Samples.of(whitening @ centred)
    drawn = np.random.RandomState(0).normal(size=(len(whitening), len(whitening)))
    start = powm(drawn @ drawn.T, -0.5).real @ drawn
    weights = _minimised(_Rotation.at(samples, start) if orthogonal else _Point.at(samples, start)).weights
    unmixing = weights @ whitening * data.std()
    mixing = np.linalg.pinv(unmixing)
    order = np.argsort(-np.square(mixing).sum(axis=0) * np.square(weights).sum(axis=1))
    return Components(mixing[:, order], unmixing[order])


def _whitening(centred: FloatArray, most: int) -> FloatArray:
    variances, axes = np.linalg.eigh(centred @ centred.T / (centred.shape[1] - 1))
    kept = np.flatnonzero(variances > 1e-8 * variances[-1])[::-1][:most]
    rows = axes.T[kept]
    signs = np.array([np.sign(series[np.abs(series).argmax()]) for series in rows @ centred])
    return rows * (signs / np.sqrt(variances[kept]))[:, None]


@dataclass(frozen=True, eq=False)
class _Samples:
    """Whitened samples in blocks. The last is filled with zeros, which add nothing to any sum."""

    blocks: Sequence[FloatArray]
    count: int

    @classmethod
    def of(cls, white: FloatArray) -> "_Samples":
        length = _BLOCK_VALUES // len(white) // _FACTORS * _FACTORS
        filled = np.pad(white.astype(np.float32), [(0, 0), (0, -white.shape[1] % _FACTORS)])
        blocks = [filled[:, start : start + length].copy() for start in range(0, filled.shape[1], length)]
        return cls(blocks, white.shape[1])


@dataclass(frozen=True, eq=False)
class _Point:
    """Unmixing weights, with the means over time that the likelihood needs of their sources y."""

    samples: _Samples
    weights: FloatArray
    log_cosh: FloatArray  #: of each y, up to a constant
    scores: FloatArray  #: tanh(yᵢ) yⱼ
    flatness: FloatArray  #: tanh²(yᵢ) yⱼ², and tanh²(yᵢ) in a last column

    @classmethod
    def at(cls, samples: _Samples, weights: FloatArray) -> "_Point":
        n, single = len(weights), weights.astype(np.float32)
        log_cosh, scores, flatness = np.zeros(n), np.zeros((n, n)), np.zeros((n, n + 1))
        for block in samples.blocks:
            sources = single @ block
            score = np.tanh(sources)
            scores += score @ sources.T
            # log cosh y = |y| − log(1 + |tanh y|), and one logarithm serves a product of many terms.
            products = (np.abs(score) + 1).reshape(n, _FACTORS, -1).prod(axis=1)
            log_cosh += np.abs(sources, out=sources).sum(axis=1) - np.log(products).sum(axis=1)
            np.square(score, out=score)
            flatness[:, :n] += score @ np.square(sources, out=sources).T
            flatness[:, n] += score.sum(axis=1)
        return cls(samples, weights, log_cosh / samples.count, scores / samples.count, flatness / samples.count)

    @property
    def covariance(self) -> FloatArray:
        return self.weights @ self.weights.T

    @property
    def signs(self) -> FloatArray:
        """1 for a source with heavy tails, and −1 for one with light tails."""
        return np.sign((1 - self.flatness[:, -1]) * np.diag(self.covariance) - np.diag(self.scores))

    @property
    def gradient(self) -> FloatArray:
        return self.signs[:, None] * self.scores + self.covariance - np.eye(len(self.weights))

    def loss(self, signs: FloatArray) -> float:
        return float(signs @ self.log_cosh + np.trace(self.covariance) / 2 - np.linalg.slogdet(self.weights)[1])

    def preconditioned(self, gradient: FloatArray) -> FloatArray:
        """Precondition by the Hessian of independent sources, which couples each entry with its mirror."""
        variances = np.diag(self.covariance)
        curvature = self.signs[:, None] * (variances - self.flatness[:, :-1]) + variances
        least = (curvature + curvature.T - np.hypot(curvature - curvature.T, 2)) / 2
        curvature += np.maximum(_LEAST_CURVATURE - least, 0) * (1 - np.eye(len(variances)))
        return (curvature.T * gradient - gradient.T) / (curvature * curvature.T - 1)

    def moved(self, step: FloatArray) -> "_Point":
        return self.at(self.samples, self.weights + step @ self.weights)


class _Rotation(_Point):
    """Weights that stay orthogonal, so that steps and gradients are antisymmetric."""

    @property
    def gradient(self) -> FloatArray:
        signed = self.signs[:, None] * self.scores
        return (signed - signed.T) / 2

    def loss(self, signs: FloatArray) -> float:
        return float(signs @ self.log_cosh)

    def preconditioned(self, gradient: FloatArray) -> FloatArray:
        curvature = self.signs * (1 - self.flatness[:, -1] - np.diag(self.scores))
        return gradient / np.maximum((curvature[:, None] + curvature) / 2, _LEAST_CURVATURE)

    def moved(self, step: FloatArray) -> _Point:
        return self.at(self.samples, expm(step) @ self.weights)


def _minimised(point: _Point) -> _Point:
    """Minimise the loss by L-BFGS, until the gradient vanishes or single precision shows no lower loss."""
    memory: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=_REMEMBERED_STEPS)
    for _ in range(_MOST_STEPS):
        if np.abs(point.gradient).max() < _TOLERANCE:
            break
        found = _lower_point(point, _direction(point, memory))
        if found is None:
            memory.clear()
            found = _lower_point(point, -point.gradient)
        if found is None:
            break
        step, lower = found
        memory.append((step, lower.gradient - point.gradient))
        if (lower.signs != point.signs).any():
            memory.clear()
        point = lower
    return point


def _direction(point: _Point, memory: Sequence[tuple[FloatArray, FloatArray]]) -> FloatArray:
    """Find the L-BFGS direction, by the two-loop recursion over earlier steps and their changes of gradient."""
    rest, shares = point.gradient, []
    for step, change in reversed(memory):
        shares.append(np.vdot(step, rest) / np.vdot(step, change))
        rest = rest - shares[-1] * change
    ascent = point.preconditioned(rest)
    for step, change in memory:
        ascent += (shares.pop() - np.vdot(change, ascent) / np.vdot(step, change)) * step
    return -ascent


def _lower_point(point: _Point, direction: FloatArray) -> tuple[FloatArray, _Point] | None:
    """Search along the direction by backtracking; None if no step lowers the loss."""
    signs = point.signs
    for halvings in range(_HALVINGS):
        step = direction / 2**halvings
        with np.errstate(over="ignore", invalid="ignore"):
            tried = point.moved(step)
            if tried.loss(signs) < point.loss(signs):
                return step, tried
    return None
