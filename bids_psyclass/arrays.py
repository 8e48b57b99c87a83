"""Names for array types. Docstrings give the shapes and units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
SiteNames = NDArray[np.str_]
#: What is learned: the places of classes as integers, or scores as floats.
LabelArray = NDArray[Any]


def are_scores(labels: LabelArray) -> bool:
    return labels.dtype.kind == "f"


def median(values: FloatArray, axis: int = -1) -> FloatArray:
    """Compute the median of values without NaN by sorting, which is several times faster on large arrays."""
    ordered = np.array(np.moveaxis(values, axis, -1), order="C")
    ordered.sort()
    n = ordered.shape[-1]
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2
