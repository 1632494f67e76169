"""Names for the array types used throughout, and some small helpers for arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.int32]
type IntegerArray = NDArray[np.int64]


def distinct(values: Any) -> Any:
    """The sorted distinct values. np.unique is slow on few values, and imports all of numpy.ma."""
    ordered = np.sort(values, axis=None)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def split(array: Array, parts: int) -> Array:
    """A view with the first axis cut into equal parts, many times as fast as NumPy's own."""
    return array.reshape(parts, len(array) // parts, *array.shape[1:])


def scattered_points(count: int) -> Array:
    """Rows of three fractions that fill a unit cube evenly, and line up with no grid."""
    strides: Array = np.array([0.6180339887, 0.7548776662, 0.5698402910])
    return (0.5 + np.arange(count, dtype=np.float64)[:, None] * strides) % 1
