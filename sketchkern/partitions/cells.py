"""Rows dealt out by where they lie, one cell for each worker, and the work done on a cell.

No worker holds more than its own cell, a border of nearby rows, and one other cell at a time.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sketchkern.data.rows import Array, Rows, slice_rows, squared_norms, stack_rows, to_dense
from sketchkern.features.base import FeatureMap
from sketchkern.features.piece import Distinct, Piece, find_neighbours
from sketchkern.features.rpcholesky import PivotedCholesky
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.operator import KernelMatrix, KernelOperator
from sketchkern.linalg.factor_rows import FactorRows
from sketchkern.partitions.base import Local, Partitions
from sketchkern.partitions.dataset import Dataset, Part
from sketchkern.runtime import memory
from sketchkern.sketches.hashing import derive

_SAMPLE_ROWS = 256  # for each cell, to place the cuts


class Cut(NamedTuple):
    """A row is inside if ``sign`` (x·direction − level) < 0; ties go to the positive sign."""

    direction: Rows
    level: float
    sign: int

    def beyond(self, X: Rows) -> Array:
        """Return how far each row is outside; negative inside."""
        gaps = to_dense(X @ self.direction.T)[:, 0] - self.level
        return self.sign * np.where(gaps == 0, -1e-300, gaps)


def _cut_up(sample: Rows, count: int) -> list[list[Cut]]:
    """Split at a quantile along the line through two far rows, again and again."""
    if count == 1:
        return [[]]
    ends = [sample[:1]]
    for _ in range(2):
        distances = squared_norms(sample) - 2 * to_dense(sample @ ends[-1].T)[:, 0]
        ends.append(sample[[int(distances.argmax())]])
    direction = (ends[2] - ends[1]).astype(np.float64)
    direction = direction / (math.sqrt(squared_norms(direction)[0]) or 1)
    places = np.sort(Cut(direction, 0, 1).beyond(sample))
    middle = places.size * (count // 2) // count
    low, high = (Cut(direction, float(places[middle - 1] + places[middle]) / 2, s) for s in (1, -1))
    if (inside := low.beyond(sample) < 0).all() or not inside.any():  # mostly copies of one row
        return [[]]
    return [
        [cut, *cuts]
        for cut, rows, share in ((low, inside, count // 2), (high, ~inside, count - count // 2))
        for cuts in _cut_up(sample[np.flatnonzero(rows)], share)
    ]


def _outside(X: Rows, cuts: list[Cut]) -> Array:
    return np.max([np.full(X.shape[0], -1.0), *(cut.beyond(X) for cut in cuts)], axis=0)


def _pick(part: Part, cuts: list[Cut], border: float) -> list[tuple[Rows, Array, Array]]:
    """Return, block by block, the rows in or near a cell: with their numbers, and which are in."""
    found, start = [], part.start
    for block in part.blocks():
        outside = _outside(block.X, cuts)
        rows = np.flatnonzero(outside < border)
        found.append((block.X[rows], start + rows, outside[rows] < 0))
        start += len(block)
    return found


@dataclass(frozen=True)
class Cell:
    """Some rows and their numbers in the data set. The first ``n_own`` are the cell's own."""

    kernel: Kernel
    X: Rows
    numbers: Array
    n_own: int

    @classmethod
    def of(cls, picked: list[list[tuple[Rows, Array, Array]]], kernel: Kernel) -> "Cell":
        blocks, numbers, inside = zip(
            *(entry for entries in picked for entry in entries), strict=True
        )
        own = np.concatenate(inside)
        order = np.argsort(~own, kind="stable")
        return cls(
            kernel, stack_rows(blocks)[order], np.concatenate(numbers)[order], int(own.sum())
        )

    @functools.cached_property
    def matrix(self) -> KernelMatrix:
        return KernelMatrix(self.kernel, self.X)

    def describe(self) -> tuple[Array, Array, float, int]:
        """Return the numbers, K's diagonal, the largest squared length and the budget here."""
        longest = float(squared_norms(self.X).max(initial=0))
        return self.numbers, self.kernel.diagonal(self.X), longest, memory.budget()

    def operator(self, dtype: np.dtype, cache_bytes: float, cutoff: float) -> KernelOperator:
        """Return the products among the cell's rows."""
        return KernelOperator(self.matrix, dtype, cache_bytes, cutoff)

    def factorized(
        self, roots: Array, dtype: np.dtype, shift: float, cache_bytes: float
    ) -> tuple[Any, KernelOperator]:
        """Return the Cholesky factor of the weighted K + shift I or None, and K in float64."""
        operator = KernelOperator(self.matrix, np.float64, cache_bytes)
        return operator.factorized(roots, dtype, shift), operator

    def rows(self) -> Rows:
        return self.X

    def low_rank(self, roots: Array, features: FeatureMap | None, dtype: np.dtype) -> Array:
        """Return the weighted features of the rows."""
        Z = np.empty((self.X.shape[0], features.n_components if features else 0), dtype)
        if features:
            features.transform(self.X, Z)
            Z *= roots[:, None]
        return Z

    def piece(
        self, roots: Array, factor: Any, dtype: np.dtype, alpha: float, neighbours: int, seed: int
    ) -> Piece:
        """Return the cell's piece of a preconditioner.

        ``factor`` is a feature map, None, or the :class:`PivotedCholesky` of these very rows.
        """
        grown = isinstance(factor, PivotedCholesky)
        Z = factor.factor if grown else self.low_rank(roots, factor, dtype)
        if not neighbours or not roots.any():
            low = FactorRows(factor.store if grown else Z, Z.shape[1]) if Z.shape[1] else None
            return Piece(self.n_own, alpha, low)
        X, distinct = self.kernel.mapped(self.X), Distinct(self.X, roots, seed)
        known = self.__dict__.setdefault("_neighbours", {})  # a larger Z has the same ones
        if neighbours not in known:
            known.clear()
            known[neighbours] = find_neighbours(
                self.kernel.plain, X, distinct, self.n_own, neighbours
            )
        return Piece.with_neighbours(
            self.kernel.plain, X, distinct, known[neighbours], Z, self.n_own, alpha
        )

    def restored(self, own: tuple[Array, dict[str, Array]], alpha: float, seed: int) -> Piece:
        """Return the piece that a checkpoint holds, given the roots and its arrays."""
        distinct = Distinct(self.X, own[0], seed) if "members" in own[1] else None
        return Piece(self.n_own, alpha).restored(own[1], distinct)


def meet(
    cells: tuple[Cell, Rows],
    U: Array,
    V: Array,
    spans: tuple[slice, slice],
    dtype: np.dtype,
    cutoff: float,
) -> tuple[Array, Array, bool]:
    """Return K(A, B) V and K(B, A) U, and whether any entry was left out.

    A and B are a span each of the host's rows and of its guest's.
    """
    host, (A, B) = cells[0], map(slice_rows, (cells[0].X, cells[1]), spans)
    own = host.matrix if A is host.X else KernelMatrix(host.kernel, A)
    return own.both_ways(KernelMatrix(host.kernel, B), U, V, dtype, cutoff)


def spatial_cells(data: Dataset, kernel: Kernel, seed: int, border: bool = False) -> Partitions:
    """Return the cells, each with a ``border`` of about as many rows again if that is asked for."""
    if isinstance(data.parts, Local):
        return Local([Cell(kernel, data.whole().X, np.arange(data.n_rows), data.n_rows)])
    count = data.parts.all_workers
    sample = data.sample(data.affordable(_SAMPLE_ROWS * count, 2), derive(seed, "cells"))
    regions = []
    for cuts in _cut_up(sample, count):
        outside = np.append(np.sort(_outside(sample, cuts)), np.inf)
        last = min(2 * int((outside < 0).sum()), outside.size - 1)
        regions.append((cuts, float(outside[last]) if border else 0.0))
    return data.parts.regrouped(_pick, regions, Cell.of, kernel)
