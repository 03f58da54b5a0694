"""The preconditioner (Z Zᵀ + λ I)⁻¹ through Woodbury's formula, with Z's rows on the workers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, slice_rows
from sketchkern.features.base import FeatureMap
from sketchkern.linalg.cholesky import guarded_cholesky
from sketchkern.linalg.products import add_gram
from sketchkern.partitions.base import Partitions
from sketchkern.runtime import threads
from sketchkern.runtime.scratch import scratch


@dataclass(frozen=True)
class FactorRows:
    """Consecutive rows of Z.

    Z may be stored in float32, but it is then taken as exact and multiplied in float64. Woodbury's
    formula cancels about ‖Z‖² / λ of the digits, which is often all that float32 has.
    """

    rows: slice
    Z: Array

    def _wide(self, span: slice) -> Iterator[tuple[slice, Array]]:
        for piece in threads.spans(span.stop - span.start, max(16, (1 << 16) // self.Z.shape[1])):
            rows = slice(span.start + piece.start, span.start + piece.stop)
            block = self.Z[rows]
            if block.dtype != np.float64:
                block = scratch("factor", block.shape, np.float64)
                block[...] = self.Z[rows]
            yield rows, block

    def _lanes(self) -> list[slice]:
        return threads.even_spans(len(self.Z), len(self.Z))

    def energy(self) -> float:
        """Return ‖Z‖²_F."""
        return float(np.einsum("ij,ij->i", self.Z, self.Z).sum(dtype=np.float64))

    def gram(self, dtype: np.dtype) -> Array:
        """Return the lower triangle of ZᵀZ, with products in ``dtype``."""
        G = np.zeros((self.Z.shape[1],) * 2)
        for rows in threads.spans(len(self.Z), 2048):
            add_gram(self.Z[rows].astype(dtype, copy=False), G)
        return G

    def down(self, R: Array) -> Array:
        """Return Zᵀ R for this worker's rows of R."""

        def lane(span: slice) -> Array:
            out = np.zeros((self.Z.shape[1], R.shape[1]))
            for rows, block in self._wide(span):
                out += block.T @ R[rows]
            return out

        return sum(threads.run(lane, self._lanes()), np.zeros((self.Z.shape[1], R.shape[1])))

    def up(self, U: Array) -> Array:
        """Return Z U."""
        out = np.empty((len(self.Z), U.shape[1]))

        def lane(span: slice) -> None:
            for rows, block in self._wide(span):
                np.matmul(block, U, out=out[rows])

        threads.run(lane, self._lanes())
        return out


def factor_rows(pool: tuple[Block, int, int], features: FeatureMap, dtype: np.dtype) -> FactorRows:
    """Compute one worker's rows of Z."""
    block, share, n_shares = pool
    rows = slice(len(block) * share // n_shares, len(block) * (share + 1) // n_shares)
    Z = np.empty((rows.stop - rows.start, features.n_components), dtype)
    features.transform(slice_rows(block.X, rows), Z)
    if block.weight is not None:
        Z *= np.sqrt(block.weight[rows, None])
    return FactorRows(rows, Z)


def _rows(factor: FactorRows) -> slice:
    return factor.rows


class Woodbury:
    """``R ↦ (R − Z (ZᵀZ + λI)⁻¹ ZᵀR) / λ``.

    The paper forms U = L⁻¹Zᵀ to avoid triangular solves on its cluster. Here the s×s factor stays
    in one place, where a solve costs little, and the set-up is half as long.
    """

    def __init__(self, factors: Partitions, ridge: float, energy: float) -> None:
        self._factors, self._ridge, self._rows = factors, ridge, factors.map(_rows)
        single = np.finfo(np.float32).eps * energy < 0.05 * ridge and energy < 1e30
        gram = factors.add(FactorRows.gram, np.dtype(np.float32 if single else np.float64))
        self._factor, self.size = guarded_cholesky(gram, ridge), len(gram)

    def __call__(self, R: Array) -> Array:
        each = [np.ascontiguousarray(R[rows]) for rows in self._rows]
        U = np.ascontiguousarray(self._factor.solve(self._factors.add(FactorRows.down, each=each)))
        return (R - np.concatenate(self._factors.map(FactorRows.up, U))) / self._ridge
