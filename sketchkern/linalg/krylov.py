"""The largest eigenpairs of a symmetric operator, by block Lanczos with thick restarts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsymv
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from sketchkern.data.rows import Array
from sketchkern.linalg.cg import Operator, column_dots
from sketchkern.linalg.products import multiply

BLOCKS = 6  # in the basis, before a restart keeps two


class Eigenpairs(NamedTuple):
    """Descending ``values``, and each pair's ‖A v − λ v‖ / λ after so many products."""

    values: Array
    vectors: Array
    residuals: Array
    products: int


def _lengths(A: Array) -> Array:
    return np.sqrt(column_dots(A, A))


def _orthonormal(R: Array, basis: Array) -> Array:
    """Return a basis of what ``R`` adds to an orthonormal one."""
    R = R / np.maximum(_lengths(R), 1e-300)
    for _ in range(2):
        R = multiply(basis, multiply(basis.T, R), R, -1.0, 1.0)
        values, vectors = np.linalg.eigh(multiply(R.T, R))
        R = multiply(R, vectors[:, values > 1e-13] / np.sqrt(values[values > 1e-13]))
    return R


def block_lanczos(
    product: Operator,
    start: Array,
    count: int,
    tolerance: float,
    floor: float,
    max_iter: int,
    tell: Callable[[float], None] = lambda residual: None,
) -> Eigenpairs:
    """Improve the columns of ``start`` until the first ``count`` pairs are within the tolerance.

    Residuals come from the products themselves, not from a recurrence. One under ``floor`` is
    rounding, and counts as 0. Pairs that are done cost no further products.
    """
    n, block = start.shape
    V, AV = (np.empty((n, min(n, BLOCKS * block)), order="F") for _ in range(2))
    new, size, H, products = _orthonormal(start, V[:, :0]), 0, np.empty((V.shape[1],) * 2), 0
    while True:
        added = slice(size, size := size + new.shape[1])
        V[:, added], AV[:, added], products = new, product(np.ascontiguousarray(new)), products + 1
        H[added, :size] = multiply(AV[:, added].T, V[:, :size])
        values, W = (A[..., ::-1].copy() for A in np.linalg.eigh(H[:size, :size]))
        X = multiply(V[:, :size], W[:, :block])
        R = multiply(AV[:, :size], W[:, :block], X * values[:block], 1.0, -1.0)
        lengths = _lengths(R)
        residuals = lengths * (lengths > floor) / np.maximum(np.abs(values[:block]), floor + 1e-300)
        tell(worst := float(residuals[:count].max()))
        if worst > tolerance and size + block > V.shape[1] and size > 2 * block:
            for A in (V, AV):
                A[:, : 2 * block] = multiply(A[:, :size], W[:, : 2 * block])
            size = 2 * block
            H[:size, :size] = np.diag(values[:size])
        new = _orthonormal(R[:, residuals > tolerance], V[:, :size])[:, : V.shape[1] - size]
        if worst <= tolerance or products >= max_iter or not new.shape[1]:
            return Eigenpairs(values[:count], X[:, :count], residuals[:count], products)


def single_vector_start(A: Array, noise: Array, count: int) -> Array:
    """Return ARPACK's eigenvectors of a small matrix, which need the fewest products.

    One vector can miss copies of a repeated eigenvalue. If it finds any, this returns the noise.
    """
    product = LinearOperator(A.shape, lambda v: dsymv(1.0, A.T, v), dtype=A.dtype)
    try:
        values, vectors = eigsh(product, count, which="LA", v0=noise[:, 0], maxiter=50)
    except ArpackError:
        return noise
    repeated = (np.diff(values) < 1e-6 * np.abs(values).max()).any()
    return noise if repeated else np.c_[vectors, noise[:, count:]]
