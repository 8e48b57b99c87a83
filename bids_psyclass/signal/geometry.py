"""The Riemannian geometry of Hermitian positive definite matrices, on stacks of any shape.

pyRiemann has the same functions, and the tests hold these to its values. Importing it loads PyTorch and
Matplotlib, which would take each worker longer than the default model's whole cross-validation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from bids_psyclass.arrays import FloatArray

Matrices = NDArray[np.inexact]
_BATCH_VALUES = 200_000


def batches(stack: NDArray[Any]) -> list[NDArray[Any]]:
    """Split the first axis into parts that fit the cache. Larger temporary arrays would cost page faults."""
    return np.array_split(stack, min(len(stack), -(-stack.size // _BATCH_VALUES)))


def apply_to_eigenvalues(matrices: Matrices, function: Callable[[FloatArray], FloatArray]) -> Matrices:
    if matrices.dtype in (np.float32, np.complex64):
        # NumPy would compute in double precision, which takes twice as long for large matrices.
        pairs = [
            eigh(matrix, driver="evd", check_finite=False) for matrix in matrices.reshape(-1, *matrices.shape[-2:])
        ]
        values = np.reshape([pair[0] for pair in pairs], matrices.shape[:-1])
        vectors = np.reshape([pair[1] for pair in pairs], matrices.shape)
    else:
        values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


def logm(matrices: Matrices) -> Matrices:
    return apply_to_eigenvalues(matrices, np.log)


def powm(matrices: Matrices, exponent: float) -> Matrices:
    return apply_to_eigenvalues(matrices, lambda values: values**exponent)


def shrunk(matrices: Matrices, shrinkage: float) -> Matrices:
    """Shrink matrices towards the identity, keeping the trace. It makes average-referenced covariances invertible."""
    n = matrices.shape[-1]
    level = np.trace(matrices, axis1=-2, axis2=-1).real[..., None, None] / n
    return (1 - shrinkage) * matrices + shrinkage * level * np.eye(n)


def riemann_mean(matrices: Matrices, tolerance: float = 1e-3) -> Matrices:
    """Compute the Riemannian (Fréchet) mean over the first axis, by gradient descent from the arithmetic mean."""
    mean, step, previous = matrices.mean(axis=0), 1.0, np.inf
    for _ in range(100):
        root, whitening = powm(mean, 0.5), powm(mean, -0.5)
        direction = np.sum([logm(whitening @ part @ whitening).sum(axis=0) for part in batches(matrices)], axis=0)
        direction /= len(matrices)
        size = float(np.linalg.norm(direction, axis=(-2, -1)).max())
        step, previous = step / 2 if size > previous else step, size
        mean = root @ apply_to_eigenvalues(step * direction, np.exp) @ root
        if size < tolerance:
            break
    return mean


def tangent_vectors(matrices: Matrices, whitening: Matrices) -> Matrices:
    """Project matrices to the tangent space at the mean whose inverse square root is `whitening`; upper triangles."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return logm(whitening @ matrices @ whitening)[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
