"""Randomly pivoted Cholesky: Nyström landmarks drawn in proportion to what is still unexplained."""

import math

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array, Rows, bytes_per_row
from sketchkern.features.base import FeatureMap, Order
from sketchkern.features.nystrom import Nystrom, nystrom
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.panels import Panel
from sketchkern.kernels.tiles import KernelTiles
from sketchkern.linalg import blas
from sketchkern.linalg.cholesky import Triangle
from sketchkern.runtime import blocking, memory, progress, threads
from sketchkern.runtime.jit import jit
from sketchkern.runtime.scratch import scratch
from sketchkern.sketches.hashing import generator

_PROPOSALS = 256


@jit
def _accept(H: Array, thresholds: Array, most: int, accepted: Array) -> int:
    """Eliminate each proposal whose residual still beats its threshold.

    The upper triangle of ``H`` becomes the transposed factor on the accepted rows.
    """
    count = 0
    for i in range(H.shape[0]):
        if count < most and H[i, i] > thresholds[i]:
            accepted[count] = i
            count += 1
            pivot, root = H[i, i:], math.sqrt(H[i, i])
            for j in range(pivot.size):
                pivot[j] /= root
            for k in range(1, pivot.size):
                row, rest, factor = H[i + k, i + k :], pivot[k:], pivot[k]
                for j in range(row.size):
                    row[j] -= factor * rest[j]
    return count


class PivotedCholesky:
    """A partial factorization ``D K D ≈ Z Zᵀ`` that can be grown, with ``D = diag(scale)``.

    Pivots are proposed in blocks and thinned by rejection sampling. So they have the distribution
    of the one-at-a-time algorithm, while the work is done by GEMM.

    Attributes
    ----------
    pivots : the chosen rows, in order
    store : a C-ordered array whose first columns, one for each pivot, are Z
    residual : the diagonal of ``D K D − Z Zᵀ``
    """

    def __init__(
        self, kernel: Kernel, X: Rows, dtype: DTypeLike, seed: int, scale: Array | None = None
    ) -> None:
        self._tiles = KernelTiles(kernel, X, dtype)
        self._scale = None if scale is None else scale.astype(dtype)
        self._rng = generator(seed, "pivots")
        self.residual = kernel.diagonal(X, dtype) * (1 if scale is None else scale**2)
        self._noise = (6e-6 if np.dtype(dtype) == np.float32 else 1e-12) * self.residual
        self.store = np.empty((X.shape[0], 0), dtype)
        self.pivots = np.zeros(0, np.int64)

    @property
    def factor(self) -> Array:
        """Z, of shape (n, rank)."""
        return self.store[:, : self.pivots.size]

    def _pack(self, rows: Array) -> Panel:
        return self._tiles.own.packing.pack(self._tiles.Y[rows])

    def _unexplained(
        self, a: Panel, rows: slice | Array, b: Panel, pivots: Array, Zb: Array
    ) -> Array:
        tile = scratch("cholesky", (len(a), len(b)), self.store.dtype)
        self._tiles.own.tile(a, b, tile)
        if self._scale is not None:
            tile *= self._scale[rows, None] * self._scale[pivots]
        return blas.gemm(self.factor[rows], Zb.T, tile, -1.0, 1.0)

    def _eliminate(self, pivots: Array, inverse: Array) -> None:
        panel, Zb, rank = self._pack(pivots), self.factor[pivots], self.pivots.size

        def update(job: tuple[slice, Panel]) -> None:
            rows, own = job
            tile = self._unexplained(own, rows, panel, pivots, Zb)
            blas.trmm(inverse, tile.T)
            self.store[rows, rank : rank + pivots.size] = tile
            self.residual[rows] -= np.einsum("ij,ij->i", tile, tile)

        threads.run(update, zip(self._tiles.spans, self._tiles.own.panels, strict=True))
        self.pivots = np.append(self.pivots, pivots)
        self.residual[pivots] = 0

    def grow(self, rank: int, enough: float = 0.0) -> None:
        """Add pivots up to ``rank``, or until the trace that is left is rounding or ``enough``."""
        rank = min(rank, len(self.residual))
        if rank > self.store.shape[1]:
            old, self.store = self.factor, np.empty((len(self.store), rank), self.store.dtype)
            self.store[:, : old.shape[1]] = old
            del old
        proposals = blocking.block_rows(bytes_per_row(self._tiles.Y), _PROPOSALS, 2)
        with threads.serial_blas(), progress.task("Pivoting", rank - self.pivots.size, "pivots"):
            while self.pivots.size < rank:
                self.residual[self.residual <= self._noise] = 0
                if (total := self.residual.sum()) <= enough * bool(self.pivots.size):
                    return
                rows = self._rng.choice(self.residual.size, proposals, p=self.residual / total)
                panel = self._pack(rows)
                H = self._unexplained(panel, rows, panel, rows, self.factor[rows]).astype(
                    np.float64
                )
                draws = self._rng.random(rows.size) * self.residual[rows]
                self.residual[rows] = np.minimum(self.residual[rows], H.diagonal())
                accepted = np.empty(rows.size, np.int64)
                thresholds = np.maximum(draws, self._noise[rows])
                accepted = accepted[: _accept(H, thresholds, rank - self.pivots.size, accepted)]
                if accepted.size:
                    inverse = Triangle.view(H[np.ix_(accepted, accepted)].T).inverse()
                    self._eliminate(rows[accepted], inverse.astype(self.store.dtype))
                    progress.advance(accepted.size, "pivots")


class PivotedNystrom(Nystrom):
    """Nyström features on the pivots of a pool of rows."""

    @classmethod
    def rows_wanted(cls, order: Order) -> tuple[int, int]:
        row_bytes = 8 * order.size + order.supply.landmark_bytes  # with its row of the factor
        count = blocking.block_rows(row_bytes, (1 << 25) // order.size, 16, 2 << 30)
        count = min(order.supply.n_rows, max(4 * order.size, count))
        memory.require(count * row_bytes, "Choosing pivots", "Lower `n_components`")
        return order.pool(count)

    @classmethod
    def build(cls, order: Order, X: Rows) -> FeatureMap:
        factor = PivotedCholesky(order.kernel, X, X.dtype, order.seed)
        factor.grow(order.size)
        # Where the rank is lower, other rows fill up, so that the map has the size asked for.
        spare = np.setdiff1d(np.arange(X.shape[0]), factor.pivots)[
            : order.size - factor.pivots.size
        ]
        return cls(**nystrom(order.kernel, X[np.append(factor.pivots, spare)]).fields())
