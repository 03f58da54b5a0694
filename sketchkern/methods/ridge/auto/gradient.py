"""The logarithm of a batch's leave-one-out squared error under ridge, and its gradient."""

from typing import NamedTuple

import numpy as np

from sketchkern.data.rows import Array, Rows, to_dense
from sketchkern.kernels import loops
from sketchkern.kernels.base import Measure, Stationary
from sketchkern.kernels.distances import pair_measures
from sketchkern.linalg import blas
from sketchkern.runtime.jit import jit, sum_jit

_SINGLE = 0.01  # the ridge from which float32 is enough for a gradient


class Gradient(NamedTuple):
    """By the logarithms of the ridge and of a factor on all t, and by each pair's t.

    The fit's ``coefficients`` and the kernel's ``slopes`` come with it.
    """

    ridge: float
    size: float
    pairs: Array
    coefficients: Array
    slopes: Array


def measures(U: Rows, measure: Measure) -> Array:
    """Return t for each pair of rows. Rounding leaves K positive definite to about 1e-7."""
    if measure != Measure.SQUARED:
        A, t = to_dense(U).astype(np.float32), np.empty((U.shape[0],) * 2, np.float32)
        loops.direct_distances(A, A.T.copy(), int(measure), t)
        return np.multiply(t, -2, dtype=np.float64)
    t = pair_measures(U, measure)[0]
    np.fill_diagonal(t, 0)
    return np.maximum(t, 0, out=t)


@jit
def _centre(inverse: Array, sums: Array) -> None:
    """Fill in a symmetric matrix from its lower triangle, less what an intercept explains."""
    for i in range(len(inverse)):
        for j in range(i):
            sums[i] += inverse[i, j]
            sums[j] += inverse[i, j]
        sums[i] += inverse[i, i]
    scale = 1 / sums.sum()
    for i in range(len(inverse)):
        for j in range(i + 1):
            inverse[i, j] = inverse[j, i] = inverse[i, j] - scale * sums[i] * sums[j]


def batch_gradient(
    kernel: Stationary, t: Array, Y: Array, weight: Array, alpha: float
) -> Gradient | None:
    """Return None if there is nothing to explain, or rounding leaves no factor.

    With P the inverse of the system, the residuals are (P Y) / diag P, and dP = −P dK P.
    """
    single = t.astype(np.float32)
    P = kernel.function(single if alpha > _SINGLE * weight.max() else t)
    slopes = kernel.slope(np.maximum(single, 1e-10, out=single), P.astype(np.float32, copy=False))
    P += 1e-3  # the intercept absorbs this, and it keeps slow subnormal numbers out of the factor
    Y, weight = Y.astype(P.dtype), weight.astype(P.dtype)
    P[np.diag_indices(len(t))] += alpha / weight
    if not (np.ptp(Y, axis=0).any() and blas.potrf(P) and blas.potri(P)):
        return None
    _centre(P, np.zeros(len(t)))
    C, precisions = P @ Y, np.maximum(P.diagonal(), np.finfo(P.dtype).tiny)
    R = C / precisions[:, None]
    squares = weight * np.square(R).sum(axis=1)
    B = P @ (R * (weight / precisions)[:, None] / squares.sum())
    half = (P * np.sqrt(2 * squares / precisions / squares.sum())).astype(np.float32, copy=False)
    W = blas.gemm(
        np.c_[B, C].astype(np.float32), np.c_[C, B].T.astype(np.float32), half @ half.T, -1.0, 1.0
    )
    ridge = float(W.diagonal() @ (alpha / weight))
    W *= slopes
    np.fill_diagonal(W, 0)
    size = float(np.vdot(W, single))
    return Gradient(ridge, size, W, C, slopes) if np.isfinite(ridge + size) else None


@sum_jit
def _signed_sum(pairs: Array, column: Array, x: float) -> float:
    total = zero = np.float32(0)
    for k in range(pairs.size):
        total += (pairs[k] if x > column[k] else zero) - (pairs[k] if x < column[k] else zero)
    return total  # type: ignore[return-value]


@jit
def _signed_sums(pairs: Array, columns: Array, out: Array) -> None:
    for i in range(len(pairs)):
        for j in range(len(columns)):
            out[i, j] = 2 * _signed_sum(pairs[i], columns[j], columns[j, i])


def by_rows(pairs: Array, U: Array, measure: Measure) -> Array:
    """Return the gradient in the rows ``U``, from a symmetric one in their ``pairs``' measures."""
    if measure == Measure.SQUARED:
        U = (U - U.mean(axis=0)).astype(np.float32)
        return np.multiply(pairs.sum(axis=1)[:, None] * U - pairs @ U, 4, dtype=np.float64)
    _signed_sums(pairs, np.ascontiguousarray(U.T, np.float32), out := np.empty(U.shape))
    return out
