"""Some rows of a tall factor Z, and their products with a few vectors."""

from dataclasses import dataclass

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.linalg import skinny
from sketchkern.linalg.products import add_gram
from sketchkern.runtime import blocking, threads


@dataclass(frozen=True)
class FactorRows:
    """Consecutive rows of Z.

    Z may be stored in float32, but it is then taken as exact and multiplied in float64. Woodbury's
    formula cancels about ‖Z‖² / λ of the digits, which is often all that float32 has.
    """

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
