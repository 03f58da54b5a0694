"""The preconditioner (Z Zᵀ + λ I)⁻¹ through Woodbury's formula, with Z's rows on the workers."""

from dataclasses import dataclass

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, slice_rows
from sketchkern.features.base import FeatureMap
from sketchkern.linalg import skinny
from sketchkern.linalg.cholesky import guarded_cholesky
from sketchkern.linalg.products import add_gram
from sketchkern.partitions.base import Partitions
from sketchkern.runtime import blocking, threads


@dataclass(frozen=True)
class FactorRows:
    """Consecutive rows of Z.

    Z may be stored in float32, but it is then taken as exact and multiplied in float64. Woodbury's
    formula cancels about ‖Z‖² / λ of the digits, which is often all that float32 has.
    """

    rows: slice
    store: Array
    size: int

    @property
    def Z(self) -> Array:
        """The first ``size`` columns of the C-ordered ``store``."""
        return self.store[:, : self.size]

    def _pieces(self) -> list[slice]:
        return threads.even_spans(len(self.store), 1024, 64)

    def energy(self) -> float:
        """Return ‖Z‖²_F."""
        return float(np.einsum("ij,ij->i", self.Z, self.Z).sum(dtype=np.float64))

    def gram(self, dtype: np.dtype) -> Array:
        """Return the lower triangle of ZᵀZ, with products in ``dtype``."""
        G = np.zeros((self.size, self.size))
        for rows in threads.spans(
            len(self.Z), blocking.block_rows(8 * self.size, 2048, 2, 1 << 30)
        ):
            add_gram(self.Z[rows].astype(dtype, copy=False), G)
        return G

    def down(self, R: Array) -> Array:
        """Return Zᵀ R for this worker's rows of R."""
        parts = threads.run(
            lambda rows: skinny.products(self.store[rows], R[rows].T, None, self.size)[0],
            self._pieces(),
        )
        return sum(parts, np.zeros((R.shape[1], self.size))).T

    def up(self, U: Array) -> Array:
        """Return Z U."""
        parts = threads.run(
            lambda rows: skinny.products(self.store[rows], None, U.T, self.size)[1].T,
            self._pieces(),
        )
        return np.concatenate([np.zeros((0, U.shape[1])), *parts])


def factor_rows(pool: tuple[Block, int, int], features: FeatureMap, dtype: np.dtype) -> FactorRows:
    """Compute one worker's rows of Z."""
    block, share, n_shares = pool
    rows = slice(len(block) * share // n_shares, len(block) * (share + 1) // n_shares)
    Z = np.empty((rows.stop - rows.start, features.n_components), dtype)
    features.transform(slice_rows(block.X, rows), Z)
    if block.weight is not None:
        Z *= np.sqrt(block.weight[rows, None])
    return FactorRows(rows, Z, Z.shape[1])


def _rows(factor: FactorRows) -> slice:
    return factor.rows


class Woodbury:
    """``R ↦ (R − Z (ZᵀZ + λI)⁻¹ ZᵀR) / λ``.

    The paper forms U = L⁻¹Zᵀ to avoid triangular solves on its cluster. Here the s×s factor stays
    in one place, where a solve costs little, and the set-up is half as long.
    """

    def __init__(self, factors: Partitions, ridge: float, energy: float) -> None:
        self._factors, self._ridge, self._rows = factors, ridge, factors.map(_rows)
        single = 1e-20 < energy < 1e30 and float(np.finfo(np.float32).eps) * energy < 0.05 * ridge
        gram = factors.add(FactorRows.gram, np.dtype(np.float32 if single else np.float64))
        self._factor, self.size = guarded_cholesky(gram, ridge), len(gram)

    def __call__(self, R: Array) -> Array:
        each = [np.ascontiguousarray(R[rows]) for rows in self._rows]
        U = np.ascontiguousarray(self._factor.solve(self._factors.add(FactorRows.down, each=each)))
        return (R - np.concatenate(self._factors.map(FactorRows.up, U))) / self._ridge
