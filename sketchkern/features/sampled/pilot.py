"""The features B of one round, and what they tell about leverage in the next."""

import functools

import numpy as np

from sketchkern.data.rows import Array, slice_rows
from sketchkern.features.sampled.distinct import Sample
from sketchkern.features.sampled.lifting import Lifting, Monomial
from sketchkern.linalg.products import add_gram, mirror, multiply
from sketchkern.runtime import threads

BLOCK = 4096
SMALLEST_RIDGE = 1e-10  # below it, float32 scores would be rounding error
_RESOLVED = 0.5  # the statistical dimension that B can resolve, as a share of its columns


class Pilot:
    """Holds ``gram`` = BᵀB and BᵀH, but never B. Squares and ridges are in units of tr K."""

    def __init__(self, lifting: Lifting, sample: Sample, H: Array) -> None:
        self.X, self.sample, self.H = lifting.X, sample, H
        self.features = lifting.features(sample.monomials, sample.weights / lifting.trace)
        size = self.features.n_components
        self.gram, self.BtH = np.zeros((size, size)), np.zeros((size, H.shape[1]))
        for rows in threads.spans(len(H), BLOCK):
            B = self._block(rows)
            add_gram(B, self.gram)
            if H.size:
                multiply(B.T, H[rows], self.BtH, beta=1.0)
        mirror(self.gram)

    def _block(self, rows: slice) -> Array:
        out = np.empty((rows.stop - rows.start, self.features.n_components))
        return self.features.transform(slice_rows(self.X, rows), out)

    @functools.cached_property
    def _eigenpairs(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self.gram)
        return np.maximum(values, 0), vectors

    def dimension(self, ridge: float) -> float:
        """Return B's statistical dimension, which on average is below that of K."""
        values = self._eigenpairs[0]
        return float(np.sum(values / (values + ridge)))

    def finest_ridge(self) -> float:
        """Return the λ at which B's statistical dimension is as large as B can resolve."""
        low, high = SMALLEST_RIDGE, 1e3
        for _ in range(16):
            ridge = (low * high) ** 0.5
            too_fine = self.dimension(ridge) > _RESOLVED * len(self.gram)
            low, high = (ridge, high) if too_fine else (low, ridge)
        return low

    def heavy(self, ridge: float, size: int) -> list[Monomial]:
        """Return the monomials whose leverage earns them a whole column, at most half of ``size``.

        Leverage never exceeds 1, so independent draws would now and then miss even the constant.
        The scores here have no such cap: each is a monomial's leverage against the rest of B.
        """
        values, vectors = self._eigenpairs
        shrunk = values / (values + ridge)
        squares = vectors**2
        scores = squares @ shrunk / (squares @ (ridge / (values + ridge))) / self.sample.weights
        best = np.argsort(-scores.astype(np.float32), kind="stable")[: size // 2]
        return [self.sample.monomials[i] for i in best if scores[i] * size > shrunk.sum()]

    def whiten(self, ridge: float) -> Array:
        """Return √λ (B Bᵀ + λI)^(−1/2) H."""
        values, vectors = self._eigenpairs
        roots = np.sqrt(values + ridge)
        inner = vectors @ (vectors.T @ self.BtH / (roots * (roots + ridge**0.5))[:, None])
        M = self.H.copy()
        for rows in threads.spans(len(M), BLOCK):
            multiply(self._block(rows), inner, M[rows], -1.0, 1.0)
        return M
