"""Guarded symmetric eigendecompositions and orthonormal bases."""

import numpy as np
import scipy.linalg

from sketchkern.data.rows import Array
from sketchkern.linalg.cholesky import Triangle


def top_eigenpairs(A: Array, count: int | None = None) -> tuple[Array, Array]:
    """Return the largest eigenvalues of a positive semi-definite ``A``, and their vectors.

    Values descend and are never negative. If LAPACK's fast drivers fail, its QR iteration is used.
    """
    size = len(A)
    count = size if count is None else min(count, size)
    if not count:
        return np.zeros(0, A.dtype), np.zeros((size, 0), A.dtype)
    try:
        if 8 * count < size:
            values, vectors = scipy.linalg.eigh(A, subset_by_index=(size - count, size - 1))
        else:
            values, vectors = np.linalg.eigh(A)  # unlike SciPy's, it releases the GIL
        if len(values) < count:  # the subset driver can lose members of a tight cluster
            raise np.linalg.LinAlgError
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(A, driver="ev")
    return np.maximum(values[::-1][:count], 0), np.ascontiguousarray(vectors[:, ::-1][:, :count])


def whitening(G: Array, floor: float) -> Array:
    """Return ``T`` with ``Tᵀ G T = I`` that spans the range of a positive semi-definite ``G``.

    For ``G = ZᵀZ`` the columns of ``Z T`` are an orthonormal basis of those of ``Z``. Directions
    with an eigenvalue under about ``floor`` are left out, so ``T`` may have fewer columns than
    rows. It is then the solution of least norm, which behaves best on new rows.
    """
    factor = Triangle.view(G.copy())
    if factor.factorize():
        T = factor.inverse().T
        if floor * np.einsum("ij,ij->", T, T) < 1:  # ‖T‖² bounds 1 / the smallest eigenvalue
            return T
    values, vectors = top_eigenpairs(G)
    return vectors[:, values > floor] / np.sqrt(values[values > floor])


def centring_noise(weight: float, mean: Array, dtype: np.dtype) -> float:
    """Return the rounding that taking out ``mean`` leaves in a scatter matrix's eigenvalues."""
    return 100 * float(np.finfo(dtype).eps) ** 2 * weight * float(mean @ mean)


def fixed_signs(vectors: Array) -> Array:
    """Return the ±1 for each column that makes its entry of largest size positive."""
    if not vectors.size:
        return np.ones(vectors.shape[1])
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)
