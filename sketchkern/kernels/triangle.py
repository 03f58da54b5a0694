"""Half of K in tiles that GEMM makes: for products with wide rows, and for factorizing."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.kernels.tiles import TILE, KernelTiles
from sketchkern.linalg.cholesky import Triangle
from sketchkern.linalg.skinny import LEFT, RIGHT, add_products
from sketchkern.runtime import progress, threads
from sketchkern.runtime.jit import jit
from sketchkern.runtime.scratch import aligned_empty, scratch

_WIDE_VECTORS = 2  # up to this many, sums in float64 cost no more than reading the tile
_BATCH = 256  # tiles for a thread between two chances to interrupt


@jit
def _apply_tiles(store: Array, jobs: Array, V: Array, work: Array, out: Array) -> None:
    """For each job (place, i, j), add the share of ``V K`` of tile (i, j) and of its mirror."""
    for job in range(jobs.shape[0]):
        top, left = TILE * jobs[job, 1], TILE * jobs[job, 2]
        m, n = min(TILE, V.shape[1] - top), min(TILE, V.shape[1] - left)
        for t in range(V.shape[0]):
            for side in range(2):
                start, length = (left, n) if side else (top, m)
                source, vector, sums = V[t, start:], work[side, t], work[3 - side, t]
                for k in range(length):
                    vector[k], sums[k] = source[k], 0
        tile, sides = store[jobs[job, 0], : m * n].reshape(m, n), RIGHT + LEFT * (top != left)
        add_products(tile, n, sides, work[0], work[1], work[2], work[3])
        for t in range(V.shape[0]):
            for side in range(2):
                start, length = (left, n) if side else (top, m)
                target, sums = out[t, start:], work[3 - side, t]
                for k in range(length):
                    target[k] += sums[k]


def triangle_entries(n: int) -> int:
    """Count the entries in the tiles on and under the diagonal of an n×n matrix."""
    return sum((rows.stop - rows.start) * rows.stop for rows in threads.spans(n, TILE))


class TiledTriangle:
    """Products with K(X, X).

    Only tiles on and under the diagonal are computed. Those that :meth:`keep` makes room for are
    kept from their first use on; the others are computed again in each product.
    """

    skipped = False

    def __init__(self, tiles: KernelTiles) -> None:
        self.dtype, self.spans, self._tiler = tiles.dtype, tiles.spans, tiles.own
        self._diagonal = tiles.kernel.diagonal(tiles.Y, tiles.dtype)
        pairs = np.transpose(np.tril_indices(len(self.spans)))
        self._jobs = np.column_stack([np.arange(len(pairs)), pairs])  # (place, i, j)
        self.entries = triangle_entries(self._diagonal.size)
        self.keep(0)

    def keep(self, n_bytes: float) -> int:
        """Make room for as many tiles as fit in so many bytes, and return the bytes taken."""
        size = min(TILE, self._diagonal.size) ** 2
        kept = self._jobs[: int(max(0, n_bytes) // (size * self.dtype.itemsize))]
        self._store = aligned_empty((len(kept), size), self.dtype)  # paged in as it is filled
        self._places = {(i, j): place for place, i, j in kept.tolist()}
        self._filled: set[tuple[int, int]] = set()
        return self._store.nbytes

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

    def _add_tiles(self, jobs: Array, V: Array, out: Array) -> None:
        """Add some tiles' share of ``V K`` to ``out``; vectors are the rows of ``V``."""
        work = scratch("vectors", (4, len(V), TILE), V.dtype)
        filled = np.array([(i, j) in self._filled for _, i, j in jobs.tolist()], bool)
        _apply_tiles(self._store, jobs[filled], V, work, out)
        for _, i, j in jobs[~filled].tolist():
            _apply_tiles(self.tile(i, j).reshape(1, -1), np.array([[0, i, j]]), V, work, out)
        progress.advance(len(jobs), "tiles")

    def product(self, V: Array) -> Array:
        """Return ``K V`` for a float64 ``V`` of shape (n, t), whose entries are at most 1."""
        dtype = np.float64 if V.shape[1] <= _WIDE_VECTORS else self.dtype
        vectors = np.ascontiguousarray(V.T, dtype)
        # Tiles are dealt to fixed lanes, so that sums round the same way in every run.
        lanes = max(1, min(threads.thread_count(), len(self._jobs)))
        sums = np.zeros((lanes, *vectors.shape))
        with progress.task("Kernel tiles", len(self._jobs), "tiles"):
            for batch in threads.spans(len(self._jobs), _BATCH * lanes):
                shares = [
                    (self._jobs[batch][lane::lanes], vectors, sums[lane]) for lane in range(lanes)
                ]
                threads.run(lambda share: self._add_tiles(*share), shares)
        return sums.sum(axis=0).T

    def factorized(self, roots: Array, dtype: np.dtype, shift: float) -> Triangle | None:
        """Return the Cholesky factor of D K D + shift I, for the column ``roots`` of D; or None."""
        triangle, weighted = Triangle.empty(self.spans, dtype), (roots != 1).any()

        def fill(pair: tuple[int, int]) -> None:
            rows, columns = (self.spans[i] for i in pair)
            tile, target = self.tile(*pair), triangle.stripes[pair[0]][:, columns]
            target[...] = tile * roots[rows] * roots[columns].T if weighted else tile
            if rows == columns:
                np.fill_diagonal(target, target.diagonal() + shift)

        threads.run(fill, [(i, j) for i in range(len(self.spans)) for j in range(i + 1)])
        return triangle if triangle.factorize() else None
