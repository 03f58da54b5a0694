"""A preconditioner from the workers' pieces, through Woodbury's formula."""

from collections.abc import Sequence

import numpy as np

from sketchkern.data.rows import EPS32, Array
from sketchkern.features.piece import Piece
from sketchkern.linalg.cholesky import guarded_cholesky
from sketchkern.partitions.base import Partitions


class Woodbury:
    """``R ↦ Gᵀ (I − W (WᵀW + λI)⁻¹ Wᵀ) G R / λ``, where piece i covers the rows ``numbers[i]``.

    The paper has G = I, and forms U = L⁻¹Wᵀ to avoid triangular solves on its cluster. Here the s×s
    factor stays in one place, where a solve costs little, and the set-up is half as long.
    """

    def __init__(
        self,
        pieces: Partitions,
        numbers: Sequence[Array],
        ridge: float,
        energy: float,
        gram: Array | None = None,
    ) -> None:
        self.pieces, self._numbers, self.ridge = pieces, numbers, ridge
        if gram is None:
            single = 1e-20 < energy < 1e30 and EPS32 * energy < 0.05 * ridge
            gram = pieces.add(Piece.gram, np.dtype(np.float32 if single else np.float64))
        self.gram, self.size = gram, len(gram)
        self._factor = guarded_cholesky(gram, ridge) if self.size else None

    def __call__(self, R: Array) -> Array:
        each, out, U = [R[numbers] for numbers in self._numbers], np.zeros(R.shape), None
        if self._factor:
            U = np.ascontiguousarray(self._factor.solve(self.pieces.add(Piece.down, each=each)))
        for numbers, part in zip(
            self._numbers, self.pieces.map(Piece.up, U, self.ridge, each=each), strict=True
        ):
            out[numbers] += part
        return out
