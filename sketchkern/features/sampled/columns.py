"""The unit rows arranged by column and hashed into buckets, for drawing a factor at a time."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array, count_nonzero, used_columns
from sketchkern.features.sampled.lifting import Lifting, Monomial
from sketchkern.runtime import memory
from sketchkern.runtime.jit import jit
from sketchkern.sketches.countsketch import buckets_and_signs
from sketchkern.sketches.hashing import derive

MOST_UNHASHED = 128  # up to this many columns, each is a bucket of its own
BUCKETS = 32
NEGLIGIBLE = 1e-9  # smaller shares of an amplitude become zero, long before float32 underflows


@jit
def _product(parts: tuple[Array, Array, Array], prefix: Array, start: Array) -> Array:
    """Multiply ``start`` by the columns in ``prefix``, and scale the largest entry to 1."""
    indptr, rows, data = parts
    values, other = np.empty(start.size), np.empty(start.size)
    largest = 1e-300
    for i in range(start.size):
        values[i] = start[i]
        largest = max(largest, start[i])
    for column in prefix:
        for i in range(other.size):
            other[i] = 0
        scale, largest = 1 / largest, 1e-300
        for entry in range(np.uint64(indptr[column]), np.uint64(indptr[column + 1])):
            row = np.uint32(rows[entry])
            other[row] = value = values[row] * scale * data[entry]
            largest = max(largest, abs(value))
        values, other = other, values
    for i in range(values.size):
        values[i] = values[i] / largest if abs(values[i]) > NEGLIGIBLE * largest else 0.0
    return values


class Columns:
    """The columns that the data uses, renumbered so that each bucket is a range of *places*.

    ``names[place]`` is the column, bucket b has the places ``edges[b]:edges[b + 1]``, and
    ``matrix`` holds the unit rows by place. ``amplitudes[j]`` is the root of each row's mass in
    degree j, and ``tails[j]`` that of its mass in degree j and above.
    """

    def __init__(self, lifting: Lifting, seed: int) -> None:
        n, self.degree = lifting.diagonal.size, lifting.degree
        entries = count_nonzero(lifting.X) + n * lifting.centre.columns.size
        n_bytes = 48 * entries + 8 * n * (2 * self.degree + min(MOST_UNHASHED, lifting.X.shape[1]))
        memory.require(n_bytes, "Indexing the rows by column", "Fit on fewer rows")
        U = lifting.unit_rows(np.arange(n))
        names, places = used_columns(U.indices, U.shape[1])
        self.hashed = names.size > MOST_UNHASHED
        self.buckets = np.arange(names.size)
        if self.hashed:
            keys = names.astype(np.int32)
            buckets = buckets_and_signs(derive(seed, "buckets"), keys, BUCKETS)[0]
            order = np.argsort(buckets, kind="stable")
            names, places, self.buckets = names[order], np.argsort(order)[places], buckets[order]
        self.names = names
        self.edges = np.searchsorted(
            self.buckets, np.arange((BUCKETS if self.hashed else names.size) + 1)
        )
        self.matrix = sp.csr_matrix((U.data, places, U.indptr), shape=(n, names.size)).tocsc()
        indptr, rows = self.matrix.indptr.astype(np.int64), self.matrix.indices
        self.parts = indptr, rows.astype(np.int32, copy=False), self.matrix.data

        masses = lifting.masses()
        self.tails = np.zeros((self.degree + 2, n))
        np.cumsum(masses[::-1], axis=0, out=self.tails[-2::-1])
        np.sqrt(self.tails, out=self.tails)
        self.amplitudes = np.sqrt(masses, out=masses)

    def values(self, prefix: Monomial) -> Array:
        """Return each row's amplitude in all tuples that start with these places, up to scale."""
        return _product(self.parts, np.array(prefix, np.int64), self.tails[len(prefix)])

    def split(self, depth: int) -> tuple[Array, Array]:
        """Return the shares of that amplitude which stop at ``depth``, and which go on."""
        whole = np.maximum(self.tails[depth], 1e-300)
        return self.amplitudes[depth] / whole, self.tails[depth + 1] / whole

    def by_bucket(self, weights: Array, squared: bool, dtype: DTypeLike) -> Array:
        """Add up each bucket's columns, or their squares, once for each column of ``weights``."""
        (size, repeats), count = weights.shape, self.edges.size - 1
        targets = repeats * self.buckets.astype(np.int64)[:, None] + np.arange(repeats)
        parts = weights.ravel(), targets.ravel(), repeats * np.arange(size + 1)
        spread = sp.csr_matrix(parts, shape=(size, count * repeats))
        sums = (self.matrix.power(2) if squared else self.matrix) @ spread
        return np.ascontiguousarray(sums.astype(dtype).toarray())
