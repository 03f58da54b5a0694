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


def whitening(G: Array, tolerance: float) -> Array:
    """Return ``T`` with ``Tᵀ G T = I`` that spans the range of a positive semi-definite ``G``.

    For ``G = ZᵀZ`` the columns of ``Z T`` are an orthonormal basis of those of ``Z``. Pivoted
    Cholesky leaves out each column whose squared distance from the others' span is under
    ``tolerance`` times the largest squared length, so ``T`` may have fewer columns than rows.
    """
    largest = G.diagonal().max(initial=0.0)
    if largest <= 0:
        return np.zeros((len(G), 0))
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(G, tolerance * largest, lower=True)
    T = np.zeros((len(G), rank))
    T[order[:rank] - 1] = Triangle.view(factor[:rank, :rank]).inverse().T
    return T


def fixed_signs(vectors: Array) -> Array:
    """Return the ±1 for each column that makes its entry of largest size positive."""
    if not vectors.size:
        return np.ones(vectors.shape[1])
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)
