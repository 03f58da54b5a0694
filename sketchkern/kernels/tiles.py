"""Tiles of a kernel matrix: inner products and nonlinearity, fused while the tile is in cache."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import (
    FLOAT32,
    FLOAT64,
    Array,
    Rows,
    as_rows,
    bytes_per_row,
    slice_rows,
    squared_norms,
    values,
)
from sketchkern.kernels import loops
from sketchkern.kernels.base import Kernel, Measure
from sketchkern.kernels.finish import FLOAT32_GAMMA, finish
from sketchkern.kernels.given import Given
from sketchkern.kernels.panels import Packing, Panel, Unpacked, frequent_columns, largest_columns
from sketchkern.linalg import blas
from sketchkern.runtime import blocking, threads
from sketchkern.runtime.scratch import scratch

TILE = 512
# ‖x‖² + ‖y‖² − 2 x·y puts a relative error of about eps γ ‖x‖² into the kernel. Past these values
# of γ ‖x‖², float32 products give way to float64 ones, and those to plain differences.
_FLOAT32_RADIUS, _FLOAT64_RADIUS = 16.0, 1e5
# Only dense columns have plain differences, so some rare ones join them if they pass this radius.
_RARE_RADIUS, _MOST_RARE = 1e7, 64
_FEW_COLUMNS = 8  # so narrow that many pairs are close, and differences cost little


@dataclass(frozen=True)
class Tiler:
    """Fixed rows in panels of ``TILE``, ready to be met by any other panel of the same packing."""

    kernel: Kernel
    packing: Packing
    panels: list[Panel]

    def tile(self, a: Panel, b: Panel, out: Array, start: int = 0) -> None:
        """Write k(a, b) into the C-ordered ``out``, from column ``start`` on."""
        kernel, out = self.kernel, out[:, start : start + len(b)]
        if isinstance(kernel, Given):
            out[...] = kernel.block(a.rows, b.rows)
            return
        dots = scratch("products", (len(a), len(b)), self.packing.dtype)
        self.packing.products(a, b, dots)
        finish(kernel, dots, a.norms, b.norms, out)
        if self.packing.keep:  # take the distances of close pairs again, from differences
            found = scratch("close pairs", (dots.size + 1,), np.int64)
            found = found[: loops.close_pairs(dots, a.norms, b.norms, kernel.gamma, found)]
            for span in threads.spans(
                found.size, blocking.thread_rows(8 * bytes_per_row(a.rows), 4096)
            ):
                i, j = np.divmod(found[span], len(b))
                gaps = a.rows[i].astype(np.float64) - b.rows[j]
                out[i, j] = kernel.function(kernel.gamma * squared_norms(as_rows(gaps)))


class KernelTiles:
    """The kernel between fixed rows ``Y`` and any others, in ``dtype``.

    Products run in the cheapest arithmetic that keeps the digits of ``dtype``. Whole numbers such
    as counts, pixels and indicators multiply exactly in float32, so float64 tiles of them cost
    little more than float32 ones.
    """

    def __init__(self, kernel: Kernel, Y: Rows, dtype: DTypeLike) -> None:
        self.kernel, self._mapped, self.dtype = kernel.plain, kernel.mapped, np.dtype(dtype)
        self.Y = Y = kernel.mapped(Y)
        self.spans = threads.spans(Y.shape[0], TILE)
        self._columns, self._means, self._tail_products = frequent_columns(Y)

    def _tiler(self, packing: Packing, test_exact: bool = False) -> Tiler:
        panels = threads.run(lambda s: packing.pack(slice_rows(self.Y, s), test_exact), self.spans)
        return Tiler(self.kernel, packing, panels)

    @cached_property
    def _whole_numbers(self) -> Tiler | None:
        first = values(self.Y)[:4096]
        if (
            self.kernel.measure.power == 1
            or isinstance(self.kernel, Given)
            or (first != np.rint(first)).any()
        ):
            return None
        tiler = self._tiler(Packing(self._columns, FLOAT32, self.dtype), test_exact=True)
        return tiler if all(panel.exact for panel in tiler.panels) else None

    @cached_property
    def _general(self) -> Tiler:
        kernel = self.kernel
        if isinstance(kernel, Given):
            return self._tiler(Unpacked(self._columns, FLOAT64, FLOAT64))
        wide = kernel.wide or kernel.gamma > FLOAT32_GAMMA
        dtype = FLOAT64 if wide else self.dtype
        direct = kernel.measure.power == 1 or (kernel.sharp and self._columns.size <= _FEW_COLUMNS)
        centre = self._means if kernel.measure == Measure.SQUARED and not direct else None
        packing = Packing(self._columns, dtype, dtype, centre, direct, kernel.measure, kernel.sharp)
        if direct and self.Y.dtype == FLOAT64:  # not centred, so rounding could show
            packing = (
                replace(packing, dtype=FLOAT64, norm_dtype=FLOAT64) if self._is_far() else packing
            )
        tiler = self._tiler(packing)
        radius = kernel.gamma * max((float(p.norms.max()) for p in tiler.panels), default=0)
        if kernel.measure != Measure.DOT and radius > (
            _FLOAT32_RADIUS if dtype == FLOAT32 else _FLOAT64_RADIUS
        ):
            packing = replace(tiler.packing, dtype=FLOAT64, norm_dtype=FLOAT64)
            if radius > _FLOAT64_RADIUS * (1e3 if dtype == FLOAT32 else 1):
                columns = np.union1d(self._columns, self._far_columns())
                packing = replace(packing, columns=columns, centre=None, direct=True)
            return self._tiler(packing)
        return tiler

    def _is_far(self) -> bool:
        """Whether the rows are many of the kernel's lengths from the origin."""
        size = float(np.abs(self._means).max(initial=0))
        return self.kernel.gamma * size**self.kernel.measure.power > _FLOAT32_RADIUS

    def _far_columns(self) -> Array:
        """Return rare columns whose products would drown the distances in all the others."""
        size = _RARE_RADIUS / self.kernel.gamma
        size = size ** (1 / self.kernel.measure.power)
        return largest_columns(self.Y, size, _MOST_RARE, self._columns)

    def _check(self, panel: Panel) -> None:
        if not isinstance(self.kernel, Given):
            self.kernel.of_norms(panel.norms, self.dtype)

    @cached_property
    def own(self) -> Tiler:
        """The tiler for K(Y, Y)."""
        tiler = self._whole_numbers or self._general
        for panel in tiler.panels:
            self._check(panel)
        return tiler

    @property
    def cost(self) -> float:
        """The work of one entry, in float32 multiply-adds at the speed of GEMM."""
        packing = self.own.packing
        dense = packing.columns.size * packing.dtype.itemsize / 4 * (4 if packing.direct else 1)
        return dense + 60 * self._tail_products + 8 * self.dtype.itemsize

    def _meet(self, X: Rows) -> Iterator[tuple[slice, Tiler, Panel]]:
        if X.shape[1] != self.Y.shape[1]:
            raise ValueError(f"rows of width {X.shape[1]} cannot meet width {self.Y.shape[1]}")
        X = self._mapped(X)
        for rows in threads.spans(X.shape[0], TILE):
            tiler, whole = self.own, self._whole_numbers is not None
            panel = tiler.packing.pack(slice_rows(X, rows), whole)
            if whole and not panel.exact:
                tiler = self._general
                panel = tiler.packing.pack(slice_rows(X, rows))
            self._check(panel)
            yield rows, tiler, panel

    def fill(self, X: Rows, out: Array) -> None:
        """Set the C-ordered ``out`` to K(X, Y), on this thread."""
        for rows, tiler, panel in self._meet(X):
            for columns, other in zip(self.spans, tiler.panels, strict=True):
                tiler.tile(panel, other, out[rows], columns.start)

    def stripe(self, X: Rows) -> Iterator[tuple[slice, Array]]:
        """Yield K(X, Y) for up to ``TILE`` rows by its columns, each tile overwriting the last."""
        for _, tiler, panel in self._meet(X):
            for columns, other in zip(self.spans, tiler.panels, strict=True):
                tile = scratch("tile", (len(panel), len(other)), self.dtype)
                tiler.tile(panel, other, tile)
                yield columns, tile

    def times(self, X: Rows, V: Array) -> Array:
        """Return ``K(X, Y) V``, on this thread, holding one tile at a time."""
        V, out = np.ascontiguousarray(V, self.dtype), np.zeros((X.shape[0], V.shape[1]), self.dtype)
        for rows in threads.spans(X.shape[0], TILE):
            for columns, tile in self.stripe(slice_rows(X, rows)):
                blas.gemm(tile, V[columns], out[rows], 1.0, 1.0)
        return out

    def both_ways(self, X: Rows, U: Array, V: Array) -> tuple[Array, Array]:
        """Return K(X, Y) V and K(Y, X) U, on the thread pool."""
        ours, lanes = np.zeros(U.shape), threads.thread_count()
        U, V, _ = U.astype(self.dtype), V.astype(self.dtype), self.own

        def add(lane: int) -> Array:
            theirs = np.zeros(V.shape)
            for rows in threads.spans(len(U), TILE)[lane::lanes]:
                for columns, tile in self.stripe(slice_rows(X, rows)):
                    ours[rows] += tile @ V[columns]
                    theirs[columns] += tile.T @ U[rows]
            return theirs

        return ours, np.sum(threads.run(add, range(lanes)), axis=0)


def kernel_matrix(kernel: Kernel, X: Rows, Y: Rows, dtype: DTypeLike | None = None) -> Array:
    """Return K(X, Y) whole, computed on the thread pool."""
    tiles = KernelTiles(kernel, Y, X.dtype if dtype is None else dtype)
    out = np.empty((X.shape[0], Y.shape[0]), tiles.dtype)
    tiles.own  # noqa: B018 - pack Y once, before the threads need it
    pieces = threads.even_spans(X.shape[0], TILE, 64)
    threads.run(lambda rows: tiles.fill(slice_rows(X, rows), out[rows]), pieces)
    return out
