"""Nyström features: coordinates of a row's projection on the span of some landmark rows."""

import numpy as np

from sketchkern.data.rows import Array, Rows, size_in_bytes
from sketchkern.features.base import FeatureMap, Order
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.operator import KernelMatrix
from sketchkern.kernels.tiles import TILE, kernel_matrix
from sketchkern.linalg import blas
from sketchkern.linalg.cholesky import guarded_cholesky
from sketchkern.runtime import blocking, memory

_FEW_COLUMNS = 32  # with more, GEMM on stored tiles is the quicker


class KernelColumns(FeatureMap):
    """x ↦ (k(x, p) for each of ``points``).

    A product with few columns may be made in float32 if ``single``, and may leave out the entries
    under ``cutoff``. The fit that sets those has checked that they do not show in its scores.
    """

    kernel: Kernel
    points: Rows
    single: bool = False
    cutoff: float = 0.0

    def __post_init__(self) -> None:
        points = self.points
        self.expect(points.ndim == 2 and points.shape[0] and points.dtype.char in "fd", "points")

    @property
    def n_components(self) -> int:
        return int(self.points.shape[0])

    @property
    def width(self) -> int:
        return int(self.points.shape[1])

    @property
    def block_rows(self) -> int:
        return blocking.thread_rows(8 * TILE, TILE)

    @property
    def held_bytes(self) -> int:
        return 2 * size_in_bytes(self.points)

    def arithmetic(self, dtype: np.dtype) -> np.dtype:
        """Coefficients of raw kernel columns are large and cancel, so they need float64."""
        return np.dtype(np.float64)

    @property
    def matrix(self) -> KernelMatrix:
        return self.cached("matrix", lambda: KernelMatrix(self.kernel, self.points))

    def prepare(self, dtype: np.dtype) -> None:
        self.matrix.tiles(dtype).own  # noqa: B018

    def fill(self, X: Rows, out: Array) -> None:
        self.matrix.tiles(out.dtype).fill(X, out)

    @property
    def _entries(self) -> np.dtype:
        return np.dtype(np.float32 if self.single else np.float64)

    def prepare_product(self, dtype: np.dtype, n_columns: int) -> None:
        self.matrix.prepare(self._entries) if n_columns <= _FEW_COLUMNS else self.prepare(dtype)

    def product_rows(self, n_columns: int) -> int:
        """The more rows are ordered together, the more of K can be left out."""
        if n_columns > _FEW_COLUMNS or not self.matrix.is_fused(self._entries):
            return self.block_rows
        return blocking.thread_rows(32 * (self.width + n_columns), 16384)

    def fill_product(self, X: Rows, matrix: Array, out: Array) -> None:
        if matrix.shape[1] > _FEW_COLUMNS:
            out[...] = self.matrix.tiles(out.dtype).times(X, matrix)
            return
        out[...] = self.matrix.times(X, matrix, self._entries, self.cutoff)
        # A row far from all points has only tiny scores, but their order still names its class.
        doubt = 10 * max(self.cutoff, 1e-25 * self.single) * np.abs(matrix).sum(axis=0)
        if (far := np.flatnonzero((np.abs(out) < doubt).all(axis=1))).size:
            out[far] = self.matrix.times(X[far], matrix, np.dtype(np.float64))

    def own_matrix(self) -> Array:
        """Return the float64 kernel matrix of the points."""
        size = self.n_components
        needed = 20 * size**2 + 3 * size_in_bytes(self.points)
        memory.require(needed, f"A Nyström map of {size:,} landmarks", "Lower `n_components`")
        return kernel_matrix(self.kernel, self.points, self.points, np.float64)


class Nystrom(FeatureMap):
    """x ↦ L⁻¹ k(landmarks, x), where L Lᵀ is the landmarks' kernel matrix.

    Z Zᵀ never exceeds K, and equals it on the landmarks. The share ``jitter`` of its diagonal is
    added to their kernel matrix: that makes duplicate landmarks harmless, and damps the directions
    in which L⁻¹ would magnify rounding.
    """

    columns: KernelColumns
    jitter: float
    landmarks = True

    @classmethod
    def fits(cls, kernel: Kernel) -> bool:
        return True

    @classmethod
    def rows_wanted(cls, order: Order) -> tuple[int, int]:
        def needed(s: int) -> float:
            return s * (order.supply.landmark_bytes + 20 * s) + order.supply.pass_bytes

        what = f"A Nyström map of {order.size:,} landmarks"
        blocking.require_size(order.size, needed, what, "`n_components`")
        return super().rows_wanted(order)

    @classmethod
    def build(cls, order: Order, X: Rows) -> FeatureMap:
        return nystrom(order.kernel, X)

    def __post_init__(self) -> None:
        self.expect(0 <= self.jitter < 1, "a jitter from 0 to 1")

    @property
    def whitening(self) -> Array:
        """The lower triangular L⁻¹."""
        return self.cached(
            "L", lambda: guarded_cholesky(self.columns.own_matrix(), jitter=self.jitter).inverse()
        )

    def leading(self, size: int) -> "Nystrom":
        """Return the map of the first landmarks, whose features are the first of these."""
        if size >= self.n_components:
            return self
        first = Nystrom(KernelColumns(self.columns.kernel, self.columns.points[:size]), self.jitter)
        first.cached("L", lambda: self.whitening[:size, :size])
        return first

    @property
    def n_components(self) -> int:
        return self.columns.n_components

    @property
    def width(self) -> int:
        return self.columns.width

    @property
    def block_rows(self) -> int:
        return blocking.thread_rows(8 * self.n_components, TILE)

    @property
    def held_bytes(self) -> int:
        return self.columns.held_bytes + 8 * self.n_components**2

    def arithmetic(self, dtype: np.dtype) -> np.dtype:
        """The jitter of float64 landmarks is too small for float32."""
        return np.promote_types(dtype, self.columns.points.dtype)

    def _whitening(self, dtype: np.dtype) -> Array:
        return self.cached(dtype, lambda: np.ascontiguousarray(self.whitening, dtype))

    def prepare(self, dtype: np.dtype) -> None:
        self.columns.prepare(dtype)
        self._whitening(dtype)

    def fill(self, X: Rows, out: Array) -> None:
        self.columns.fill(X, out)
        blas.trmm(self._whitening(out.dtype), out.T)


def nystrom(kernel: Kernel, landmarks: Rows) -> Nystrom:
    """Make the map, with a jitter that suits the landmarks' dtype."""
    jitter = 1e-5 if landmarks.dtype == np.float32 else 1e-12
    return Nystrom(KernelColumns(kernel, landmarks), jitter)
