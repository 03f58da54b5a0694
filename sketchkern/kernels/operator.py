"""The kernel matrix as an operator, by whichever engine is quicker for the rows."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array, Rows
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.fused.product import FusedProduct, Layout, whole_format
from sketchkern.kernels.fused.whole import word_cost
from sketchkern.kernels.given import Given
from sketchkern.kernels.tiles import TILE, KernelTiles
from sketchkern.kernels.triangle import TiledTriangle
from sketchkern.linalg.cholesky import Triangle
from sketchkern.runtime import blocking

# Measured, in float32 multiply-adds at the speed of GEMM.
_FUSED_ENTRY = 12.0  # the kernel's function and one vector's products, in float32
READ_BYTE = 3.5  # reading a byte of kept entries
_WORTH_KEEPING = 3.0  # how many times slower than reading it an entry must be made, to be kept
_MOST_WORDS = 512  # wider rows than this keep GEMM
_MOST_COLUMNS = 2048  # and so do these even as bits, since packing and bounds go by the column
_SURVEYED = 1 << 15  # rows, ordered to see what the fused engine would leave out
_FEWEST_ROWS = 1500  # and so do fewer, which are done before the fused code would be compiled


def fused_cost(kernel: Kernel, words: float, dtype: np.dtype, bits: int) -> float:
    """Return the work of one entry by the fused engine. ``bits`` is 0 unless numbers are whole."""
    wide = 2 if kernel.wide else dtype.itemsize / 4
    word = word_cost(bits) if bits else wide * 2 / kernel.plain.measure.power
    return words * word + _FUSED_ENTRY * wide**1.3


def is_worth_keeping(entry: float, dtype: np.dtype) -> bool:
    """Tell whether entries that take this much work are better read back from memory."""
    return entry > _WORTH_KEEPING * READ_BYTE * dtype.itemsize


def entry_cost(kernel: Kernel, X: Rows, dtype: DTypeLike) -> tuple[float, bool]:
    """Return the work of one entry, judged on a sample, and whether that is by the fused engine."""
    sample, dtype = X[:: max(1, X.shape[0] // TILE)][:TILE], np.dtype(dtype)
    tiles = KernelTiles(kernel, sample, dtype)
    if isinstance(kernel, Given) or X.shape[1] > _MOST_COLUMNS:
        return tiles.cost, False
    whole = whole_format(kernel.plain, tiles.Y)
    words = whole.words(X.shape[1]) if whole else X.shape[1]
    cost = fused_cost(kernel, words, dtype, whole.bits if whole else 0)
    share, count = 1.0, blocking.block_rows(16 * X.shape[1], _SURVEYED, 2)
    if words > _MOST_WORDS:
        return tiles.cost, False
    if cost >= tiles.cost and kernel.plain.measure.is_distance and X.shape[0] > _SURVEYED // 4:
        # Indicators favour the tiles' merge, unless the order makes them constant.
        rows = kernel.mapped(X[:: math.ceil(X.shape[0] / count)])
        trial = FusedProduct(Layout(kernel.plain, rows), None, dtype, 1e-10)
        cost = fused_cost(kernel, trial.words, trial.dtype, trial.bits)
        share = trial.entries / (rows.shape[0] ** 2 / 2)
    return (cost, True) if share * cost < tiles.cost else (tiles.cost, False)


class KernelMatrix:
    """K(·, Y), with what products in any precision share."""

    def __init__(self, kernel: Kernel, Y: Rows) -> None:
        self.kernel, self.Y = kernel, Y
        self.tiles = functools.cache(functools.partial(KernelTiles, kernel, Y))
        self.cost = functools.cache(functools.partial(entry_cost, kernel, Y))

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout(self.kernel.plain, self.kernel.mapped(self.Y))

    def is_fused(self, dtype: np.dtype) -> bool:
        """Tell whether products in ``dtype`` go through the fused engine."""
        return self.Y.shape[0] >= _FEWEST_ROWS and self.cost(dtype)[1]

    def prepare(self, dtype: np.dtype) -> None:
        """Pack Y, before several threads would each do it."""
        if self.is_fused(dtype):
            self.layout.panels(self.layout.form(dtype)[0])
        else:
            self.tiles(dtype).own  # noqa: B018

    def times(self, X: Rows, V: Array, dtype: np.dtype, cutoff: float = 0) -> Array:
        """Return ``K(X, Y) V`` for a float64 ``V``, with entries made in ``dtype``.

        Those that are surely under ``cutoff`` may be left out.
        """
        if X.shape[1] != self.Y.shape[1] or V.shape[0] != self.Y.shape[0]:
            raise ValueError("the rows or the vectors do not fit the kernel matrix")
        if self.is_fused(dtype) and X.shape[0]:
            self.kernel.diagonal(X, dtype)
            rows = Layout(self.kernel.plain, self.kernel.mapped(X))
            return scaled_product(FusedProduct(self.layout, rows, dtype, cutoff).product, V)
        return scaled_product(functools.partial(self.tiles(dtype).times, X), V)

    def both_ways(
        self, other: "KernelMatrix", U: Array, V: Array, dtype: np.dtype, cutoff: float = 0
    ) -> tuple[Array, Array, bool]:
        """Return K(Y, other's) V and K(other's, Y) U, and whether any entry was left out."""
        scale = np.maximum(_largest(U), _largest(V))
        if not (len(U) and len(V)):
            return np.zeros(U.shape), np.zeros(V.shape), False
        if self.is_fused(dtype):
            fused = FusedProduct(other.layout, self.layout, dtype, cutoff)
            ours, theirs = fused.both_ways(U / scale, V / scale)
            return ours * scale, theirs * scale, fused.skipped
        ours, theirs = other.tiles(dtype).both_ways(self.Y, U / scale, V / scale)
        return ours * scale, theirs * scale, False


def _largest(V: Array) -> Array:
    return np.abs(V).max(axis=0, initial=1e-300)


def scaled_product(product: Callable[[Array], Array], V: Array) -> Array:
    """Apply a product to vectors that are first brought into float32's range."""
    return product(V / (scale := _largest(V))) * scale


def cutoff_for(V: Array, error: float | Array) -> float:
    """Return the size of the entries that together change no product with ``V`` by ``error``."""
    return float(np.min(error / np.abs(V).sum(axis=0, initial=1e-300)))


class KernelOperator:
    """Products with K(X, X).

    Only entries on and under the diagonal are made, and those surely under ``cutoff`` may be left
    out. Where making an entry is much slower than reading it, as many as fit in ``cache_bytes``
    are kept, and take ``kept_bytes``.
    """

    def __init__(
        self,
        matrix: KernelMatrix,
        dtype: DTypeLike,
        cache_bytes: float = 0,
        cutoff: float = 0,
    ) -> None:
        self.dtype, self._matrix = np.dtype(dtype), matrix
        self._engine: FusedProduct | TiledTriangle
        if matrix.is_fused(self.dtype):
            matrix.kernel.diagonal(matrix.Y, dtype)
            self._engine = FusedProduct(matrix.layout, None, self.dtype, cutoff)
        else:
            self._engine = TiledTriangle(matrix.tiles(self.dtype))
        keep = cache_bytes > 0 and is_worth_keeping(self.work()[1], self.dtype)
        self.kept_bytes = self._engine.keep(cache_bytes) if keep else 0

    def work(self) -> tuple[int, float]:
        """Return how many entries a product makes, and the work of one."""
        if isinstance(engine := self._engine, TiledTriangle):
            return engine.entries, self._matrix.tiles(self.dtype).cost
        return engine.entries, fused_cost(
            self._matrix.kernel, engine.words, engine.dtype, engine.bits
        )

    def product(self, V: Array) -> Array:
        """Return ``K V`` for a float64 ``V`` of shape (n, t)."""
        if V.shape[0] != self._matrix.Y.shape[0]:
            raise ValueError("the vectors do not fit the kernel matrix")
        return scaled_product(self._engine.product, V)

    def checked_product(self, V: Array) -> tuple[Array, bool]:
        """Return the product, and whether it left out any entry."""
        return self.product(V), self._engine.skipped

    def factorized(self, roots: Array, dtype: np.dtype, shift: float) -> Triangle | None:
        """Return the Cholesky factor of D K D + shift I, for the column ``roots`` of D; or None."""
        tiled = isinstance(self._engine, TiledTriangle)
        tiles = self._engine if tiled else TiledTriangle(self._matrix.tiles(dtype))
        return tiles.factorized(roots, dtype, shift)  # type: ignore[union-attr]
