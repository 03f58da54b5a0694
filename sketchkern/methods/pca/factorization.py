"""Theorem 7 of Avron, Nguyen and Woodruff: φ(A) ≈ V U φ(R) for a few rows R of A."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from sketchkern.data.rows import Array, Rows, as_rows
from sketchkern.features.linear import linear
from sketchkern.features.nystrom import KernelColumns
from sketchkern.io.output import atomic_output
from sketchkern.kernels.base import Kernel
from sketchkern.methods.models import Inputs, PCAModel
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import memory
from sketchkern.runtime.checks import check_count
from sketchkern.sketches.hashing import generator


@dataclass(frozen=True)
class LowRankFactorization:
    """The rows' images in feature space, as ``V U φ(R)``.

    Attributes
    ----------
    V : array of shape (n, k) with orthonormal columns: the components in order, without those past
        the rank; a centred PCA puts the constant column first
    U : array of shape (k, p)
    R : p of the rows, scaled as the model scales them
    row_numbers : which rows those are
    """

    V: Array
    U: Array
    R: Rows
    row_numbers: Array
    kernel: Kernel
    inputs: Inputs

    def coordinates(self, X: Any) -> Array:
        """Return ``(U φ(R) φ(x))ᵀ`` for each new row x, by the kernel trick; shape (len(X), k)."""
        rows = self.inputs.scale(as_rows(X))
        return linear(KernelColumns(self.kernel, self.R), self.U.T).transform(rows)

    def evaluate(self, X: Any) -> Array:
        """Approximate the kernel between new rows and the factorized ones; shape (len(X), n)."""
        return self.coordinates(X) @ self.V.T

    def save(self, path: Any) -> None:
        """Write ``V``, ``U`` and ``row_numbers`` as an ``.npz`` file."""
        with atomic_output(path) as file:
            np.savez(file, V=self.V, U=self.U, row_numbers=self.row_numbers)


def _orthonormal(Z: Array) -> Array:
    """Return a basis of the columns' span; if they are independent, the one nearest to them."""
    lengths = np.linalg.norm(Z, axis=0)
    if not lengths.any():
        return np.eye(len(Z), 1)
    left, values, right = scipy.linalg.svd(
        Z[:, lengths > 0] / lengths[lengths > 0], full_matrices=False
    )
    rank = int((values > values[0] * max(Z.shape) * np.finfo(Z.dtype).eps).sum())
    return np.asarray(left @ right if rank == right.shape[1] else left[:, :rank])


def factorize(
    model: PCAModel, data: Dataset, n_points: int | None, seed: int
) -> LowRankFactorization:
    """Sample rows by their leverage in V and solve the weighted regression ``U = (S V)⁺ S``.

    The theorem's 3200 k²/ε² draws are far more than practice needs: the squared error grows by
    about k / draws, and the default of 20 k draws makes that 5%.
    """
    assert model.kernel is not None
    data, k = data.scaled(model.inputs.scaler), model.components.n_components
    memory.require(
        32 * data.n_rows * (k + 1), f"A basis of {data.n_rows:,} rows", "Lower `n_components`"
    )
    V = np.concatenate([Z for Z, _ in data.transformed(model.components)], dtype=np.float64)
    V = _orthonormal(np.c_[np.ones((len(V), int(model.center))), V])
    draws = 20 * V.shape[1] if n_points is None else check_count("n_points", n_points, V.shape[1])
    leverage = np.square(V).sum(axis=1)
    leverage /= leverage.sum()
    counts = generator(seed, "factorization").multinomial(draws, leverage)
    rows = np.flatnonzero(counts)
    weights = np.sqrt(counts[rows] / leverage[rows])
    U = np.linalg.pinv(weights[:, None] * V[rows]) * weights
    return LowRankFactorization(V, U, data.take(rows).X, rows, model.kernel, model.inputs)
