"""The preconditioner (Z Zᵀ + λ I)⁻¹ through Woodbury's formula, with Z's rows on the workers."""

from operator import attrgetter

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.linalg.cholesky import guarded_cholesky
from sketchkern.linalg.factor_rows import FactorRows
from sketchkern.partitions.base import Partitions


class Woodbury:
    """``R ↦ (R − Z (ZᵀZ + λI)⁻¹ ZᵀR) / λ``.

    The paper forms U = L⁻¹Zᵀ to avoid triangular solves on its cluster. Here the s×s factor stays
    in one place, where a solve costs little, and the set-up is half as long.
    """

    def __init__(self, factors: Partitions, ridge: float, energy: float) -> None:
        self._factors, self._ridge, self._rows = factors, ridge, factors.map(attrgetter("rows"))
        single = 1e-20 < energy < 1e30 and float(np.finfo(np.float32).eps) * energy < 0.05 * ridge
        gram = factors.add(FactorRows.gram, np.dtype(np.float32 if single else np.float64))
        self._factor, self.size = guarded_cholesky(gram, ridge), len(gram)

    def __call__(self, R: Array) -> Array:
        each = [np.ascontiguousarray(R[rows]) for rows in self._rows]
        U = np.ascontiguousarray(self._factor.solve(self._factors.add(FactorRows.down, each=each)))
        return (R - np.concatenate(self._factors.map(FactorRows.up, U))) / self._ridge
