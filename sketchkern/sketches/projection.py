"""Dense random projections whose weights are a function of (seed, column, component)."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import (
    Array,
    Rows,
    count_nonzero,
    csr_parts,
    is_sparse,
    to_dense,
    used_columns,
)
from sketchkern.linalg import blas
from sketchkern.runtime import blocking
from sketchkern.runtime.jit import exact_jit, jit
from sketchkern.runtime.record import Record
from sketchkern.runtime.scratch import aligned_empty, scratch
from sketchkern.runtime.threads import spans
from sketchkern.runtime.vecmath import cos_sin_turns, log_positive
from sketchkern.sketches.hashing import STEP, mix

_TABLE_BYTES = 64 << 20  # above this, weights are drawn again for the columns that a block uses
_CHUNK = 256  # components at a time; even, as weights come in pairs
_VECTOR = 16  # chunks are padded to a multiple of this
_GEMM_DENSITY = 0.3  # measured: above it, densifying for GEMM beats adding up rows of weights


@exact_jit
def _draw(seed: np.uint64, columns: Array, first_pair: int, cauchy: bool, out: Array) -> None:
    """Draw float32 weights, two from each 64 random bits; normals by the Box-Muller transform."""
    unit, half = np.float32(2.0**-23), np.float32(0.5)
    for i in range(columns.size):
        key = mix(seed + np.uint64(columns[i] + 1) * STEP) + np.uint64(first_pair) * STEP
        row = out[i]
        for pair in range(row.size // 2):
            bits = mix(key + np.uint64(pair) * STEP)
            u = (np.float32(np.int32(bits >> np.uint64(41))) + half) * unit
            v = (np.float32(np.int32(bits & np.uint64(0x7FFFFF))) + half) * unit
            cos, sin = cos_sin_turns(v)
            if cauchy:
                other_cos, other_sin = cos_sin_turns(u)
                first, second = sin / cos, other_sin / other_cos
            else:
                radius = np.sqrt(np.float32(-2) * log_positive(u))
                first, second = radius * cos, radius * sin
            row[2 * pair], row[2 * pair + 1] = first, second


@jit
def _sparse_product(indptr: Array, places: Array, data: Array, W: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        row = out[i]
        for j in range(row.size):
            row[j] = 0
        entry, stop = indptr[i], indptr[i + 1]
        while entry + 4 <= stop:
            a, b, c, d = data[entry], data[entry + 1], data[entry + 2], data[entry + 3]
            wa, wb = W[places[entry]], W[places[entry + 1]]
            wc, wd = W[places[entry + 2]], W[places[entry + 3]]
            for j in range(row.size):
                row[j] += a * wa[j] + b * wb[j] + c * wc[j] + d * wd[j]
            entry += 4
        for rest in range(entry, stop):
            a, wa = data[rest], W[places[rest]]
            for j in range(row.size):
                row[j] += a * wa[j]


def _padded(count: int) -> int:
    return -(-count // _VECTOR) * _VECTOR


class RandomProjection(Record):
    """The matrix W of independent standard normal, or Cauchy, entries, with any number of rows."""

    n_components: int
    seed: int
    cauchy: bool = False

    def __post_init__(self) -> None:
        self.expect(self.n_components >= 1 and 0 <= self.seed < 2**64, "a size and a seed")

    def _weights(self, columns: Array, chunk: slice, out: Array) -> Array:
        _draw(np.uint64(self.seed), columns, chunk.start // 2, self.cauchy, out)
        return out

    def _chunks(self, length: int = _CHUNK) -> list[tuple[slice, int]]:
        """Return each chunk of components with its size rounded up to whole vectors."""
        return [(c, _padded(c.stop - c.start)) for c in spans(self.n_components, length)]

    def _table(self, width: int, dtype: np.dtype) -> list[Array]:
        return [
            self._weights(np.arange(width), chunk, aligned_empty((width, size), dtype))
            for chunk, size in self._chunks()
        ]

    def tiles(self, X: Rows) -> Iterator[tuple[slice, Array]]:
        """Yield ``(chunk, tile)``, where ``tile`` starts with the columns ``(X W)[:, chunk]``.

        Each tile is a C-ordered work array that the next one overwrites.
        """
        n, width = X.shape
        if is_sparse(X):
            width = int(X.indices.max(initial=0)) + 1
        dense = count_nonzero(X) > _GEMM_DENSITY * n * width
        if not dense:
            indptr, places, data = csr_parts(X)
        elif is_sparse(X):
            X = sp.csr_matrix((X.data, X.indices, X.indptr), shape=(n, width)).toarray()

        capacity, table, length = 1 << (width - 1).bit_length(), None, _CHUNK
        if capacity * _padded(self.n_components) * X.dtype.itemsize <= blocking.allowance(
            _TABLE_BYTES, 4
        ):
            table = self.cached((capacity, X.dtype), lambda: self._table(capacity, X.dtype))
        else:
            if dense:
                columns = np.arange(width)
            else:
                columns, places = used_columns(places, width)
            room = blocking.allowance(_TABLE_BYTES, 0.5)
            while length > _VECTOR and length * columns.size * X.dtype.itemsize > room:
                length //= 2

        for i, (chunk, size) in enumerate(self._chunks(length)):
            if table is None:
                W = self._weights(columns, chunk, scratch("weights", (columns.size, size), X.dtype))
            else:
                W = table[i]
            tile = scratch("projection", (n, size), X.dtype)
            if dense:
                blas.gemm(to_dense(X), W[:width], tile)
            else:
                _sparse_product(indptr, places, data, W, tile)
            yield chunk, tile

    def apply(self, X: Rows, out: Array) -> None:
        """Set ``out = X W / √s``, which keeps inner products on average for normal weights."""
        for chunk, tile in self.tiles(X):
            part = tile[:, : chunk.stop - chunk.start]
            np.multiply(part, self.n_components**-0.5, out=out[:, chunk])
