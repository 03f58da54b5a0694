"""The kernel matrix as an operator: half of it, cached as far as memory allows."""

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array, Rows, squared_norms
from sketchkern.kernels import loops
from sketchkern.kernels.definitions import Kernel
from sketchkern.kernels.tiles import TILE, KernelTiles
from sketchkern.linalg import blas
from sketchkern.runtime import progress, threads
from sketchkern.runtime.scratch import aligned_empty, scratch

_LOOP_VECTORS = 3  # up to this many vectors, one compiled pass over a tile beats two GEMMs


def triangle_entries(n: int) -> int:
    """Count the entries in the tiles on and under the diagonal of an n×n matrix."""
    return sum((rows.stop - rows.start) * rows.stop for rows in threads.spans(n, TILE))


class KernelOperator:
    """Products with K(X, X), or with one of ``n_shares`` summands of it.

    Only tiles on and under the diagonal are computed. The first that fit in ``cache_bytes`` are
    kept from their first use on; the others are computed again in each product, fused with it.
    """

    def __init__(
        self,
        kernel: Kernel,
        X: Rows,
        dtype: DTypeLike,
        cache_bytes: float = 0,
        share: int = 0,
        n_shares: int = 1,
    ) -> None:
        self.tiles = KernelTiles(kernel, X, dtype)
        self.dtype, self.spans = self.tiles.dtype, self.tiles.spans
        self._tiler = self.tiles.own
        self._diagonal = kernel.diagonal(squared_norms(X), dtype)
        self._pairs = [(i, j) for i in range(len(self.spans)) for j in range(i + 1)]
        self._pairs = self._pairs[share::n_shares]
        side = min(TILE, X.shape[0])
        kept = self._pairs[: int(max(0, cache_bytes) // (side**2 * self.dtype.itemsize))]
        self._store = aligned_empty((len(kept), side**2), self.dtype)  # paged in as it is filled
        self._places = {pair: place for place, pair in enumerate(kept)}
        self._filled: set[tuple[int, int]] = set()

    def tile(self, i: int, j: int) -> Array:
        """Return tile (i, j), j ≤ i. If it is not cached, this thread's next call overwrites it."""
        a, b = self._tiler.panels[i], self._tiler.panels[j]
        place = self._places.get((i, j))
        if place is None:
            tile = scratch("tile", (len(a), len(b)), self.dtype)
        else:
            tile = self._store[place, : len(a) * len(b)].reshape(len(a), len(b))
        if (i, j) not in self._filled:
            self._tiler.tile(a, b, tile)
            if i == j:
                np.fill_diagonal(tile, self._diagonal[self.spans[i]])
            if place is not None:
                self._filled.add((i, j))
        return tile

    def _lane_product(self, pairs: list[tuple[int, int]], V: Array) -> Array:
        """Return ``V K`` over some tiles, in float64; vectors are the rows of ``V``."""
        out = np.zeros(V.shape)
        for i, j in pairs:
            rows, columns, tile = self.spans[i], self.spans[j], self.tile(i, j)
            if i == j:
                out[:, rows] += V[:, rows] @ tile.astype(np.float64, copy=False)
            elif len(V) <= _LOOP_VECTORS:
                loops.symmetric_apply(tile, V, rows.start, columns.start, out)
            else:
                for source, target, K in ((rows, columns, tile), (columns, rows, tile.T)):
                    part = scratch("part", (len(V), K.shape[1]), self.dtype)
                    out[:, target] += blas.gemm(V[:, source], K, part)
            progress.advance(1, "tiles")
        return out

    def product(self, V: Array) -> Array:
        """Return ``K V`` for a float64 ``V`` of shape (n, t)."""
        if V.shape[0] != self._diagonal.size:
            raise ValueError("the vectors do not fit the kernel matrix")
        scale = np.abs(V).max(axis=0, initial=1e-300)  # stay in float32's range
        dtype = np.float64 if V.shape[1] <= _LOOP_VECTORS else self.dtype
        vectors = np.ascontiguousarray((V / scale).T, dtype)
        lanes = max(1, min(threads.thread_count(), len(self._pairs)))  # fixed, so sums repeat
        with progress.task("Kernel tiles", len(self._pairs), "tiles"):
            parts = threads.run(
                lambda lane: self._lane_product(self._pairs[lane::lanes], vectors), range(lanes)
            )
        return sum(parts[1:], parts[0]).T * scale
