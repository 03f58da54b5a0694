"""Sums over vectors for compiled loops, which do not reorder and so do not vectorize their own."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchkern.runtime.jit import sum_jit


@sum_jit
def dot(a: NDArray[Any], b: NDArray[Any]) -> float:
    """Return Σ a b in the wider of the two dtypes. ``b`` is at least as long as ``a``."""
    total = b.dtype.type(0)
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@sum_jit
def squared_norm(a: NDArray[Any]) -> float:
    """Return Σ a² in float64."""
    total = 0.0
    for j in range(a.size):
        total += np.float64(a[j]) ** 2
    return total


@sum_jit
def squared_distance(a: NDArray[Any], b: NDArray[Any]) -> float:
    """Return Σ (a − b)² in float64. ``b`` is at least as long as ``a``."""
    total = 0.0
    for j in range(a.size):
        total += (np.float64(a[j]) - b[j]) ** 2
    return total
