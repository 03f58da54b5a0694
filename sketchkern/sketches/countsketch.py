"""CountSketch (Charikar, Chen and Farach-Colton): one signed bucket for each coordinate."""

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import Array, Rows, csr_parts, is_sparse
from sketchkern.runtime.jit import jit
from sketchkern.sketches.hashing import PRIME, hash_family, hash_keys


def buckets_and_signs(seed: int, keys: Array, size: int) -> tuple[Array, Array]:
    """Return the bucket (uint32) and sign (float32) of each int32 key."""
    buckets, signs = np.empty(keys.size, np.uint32), np.empty(keys.size, np.float32)
    hash_keys(hash_family(seed), keys, size, buckets, signs)
    return buckets, signs


@jit
def _add_entries(indptr: Array, buckets: Array, signs: Array, data: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for entry in range(indptr[i], indptr[i + 1]):
            out[i, buckets[entry]] += signs[entry] * data[entry]


def sketch_columns(X: Rows, seed: int, out: Array) -> None:
    """Set ``out = X S``: hash the columns of ``X`` into those of ``out``."""
    indptr, indices, data = csr_parts(X)
    out[...] = 0
    _add_entries(indptr, *buckets_and_signs(seed, indices, out.shape[1]), data, out)


def sketch_rows(X: Rows, seed: int, size: int, first_row: int = 0) -> Rows:
    """Return ``S X`` with ``size`` rows, sparse if ``X`` is.

    Rows are hashed by their number, counted from ``first_row``, so the sketches of a data set's
    blocks add up to the sketch of the whole.
    """
    n = X.shape[0]
    keys = (np.arange(first_row, first_row + n) % PRIME).astype(np.int32)
    buckets, signs = buckets_and_signs(seed, keys, size)
    if is_sparse(X):
        rows = np.repeat(np.arange(n), np.diff(X.indptr))
        entries = X.data * signs[rows], (buckets[rows], X.indices)
        return sp.csr_matrix(entries, shape=(size, X.shape[1]))
    return sp.csc_matrix((signs.astype(X.dtype), buckets, np.arange(n + 1)), shape=(size, n)) @ X
