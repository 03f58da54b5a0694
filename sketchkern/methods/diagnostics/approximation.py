"""How far Y Yᵀ is from the exact kernel matrix, without ever holding that matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse.linalg

from sketchkern.data.rows import Array, Rows, size_in_bytes
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.tiles import TILE, KernelTiles
from sketchkern.kernels.triangle import TiledTriangle
from sketchkern.linalg import blas
from sketchkern.methods.models import Model
from sketchkern.runtime import memory, threads
from sketchkern.runtime.errors import SettingError


@dataclass(frozen=True)
class KernelErrors:
    """The error measures of Ghashami, Perry and Phillips, and a relative one.

    Attributes
    ----------
    spectral : ‖K − Y Yᵀ‖₂ / n
    frobenius : ‖K − Y Yᵀ‖_F / n²
    relative : ‖K − Y Yᵀ‖_F / ‖K‖_F
    """

    spectral: float
    frobenius: float
    relative: float


class ExactKernel:
    """K of some rows, or its centred form, against which embeddings are measured in tiles."""

    def __init__(self, kernel: Kernel, X: Rows, center: bool = False) -> None:
        n, rows_bytes = X.shape[0], 4 * size_in_bytes(X)
        memory.require(rows_bytes, f"The exact kernel of {n:,} rows", "Measure on fewer")
        cache_bytes = min((memory.budget() - rows_bytes) / 3, 4 * (n + TILE) * (n + 2 * TILE))
        self._operator = TiledTriangle(KernelTiles(kernel, X, np.float64))
        self._operator.keep(cache_bytes)
        self.held_bytes = rows_bytes / 2 + cache_bytes
        # The centred matrix is K − h 1ᵀ − 1 hᵀ.
        means = self._operator.product(np.full((n, 1), 1 / n))[:, 0] if center else np.zeros(n)
        self._half = means - means.mean() / 2

    def _squares(self, Y: Array) -> Array:
        """Return the squared Frobenius norms of the error and of K."""
        spans, half = self._operator.spans, self._half

        def measure(pair: tuple[int, int]) -> Array:
            rows, columns = spans[pair[0]], spans[pair[1]]
            tile = self._operator.tile(*pair) - half[rows, None] - half[columns]
            whole = np.vdot(tile, tile)
            blas.gemm(Y[rows], Y[columns].T, tile, -1.0, 1.0)
            return (1 if rows == columns else 2) * np.array([np.vdot(tile, tile), whole])

        pairs = [(i, j) for i in range(len(spans)) for j in range(i + 1)]
        return np.sum(threads.run(measure, pairs), axis=0)

    def errors(self, Y: Array) -> KernelErrors:
        """Measure one embedding of the rows."""
        Y, half, n = np.ascontiguousarray(Y, np.float64), self._half[:, None], len(Y)

        def apply(V: Array) -> Array:
            V = V.reshape(n, -1)
            return self._operator.product(V) - half * V.sum(axis=0) - half.T @ V - Y @ (Y.T @ V)

        with threads.serial_blas():
            error, whole = np.sqrt(self._squares(Y))
            if n <= 32 or not error:
                spectral = np.linalg.norm(apply(np.eye(n, min(n, 32))), 2)
            else:
                difference = scipy.sparse.linalg.LinearOperator((n, n), apply, dtype=np.float64)
                start = np.random.default_rng(0).normal(size=n)
                spectral = abs(scipy.sparse.linalg.eigsh(difference, 1, v0=start, tol=1e-4)[0][0])
        return KernelErrors(float(spectral / n), float(error / n**2), float(error / (whole or 1)))


def model_errors(model: Model, X: Rows) -> KernelErrors:
    """Measure a feature map or a PCA on unscaled rows; a centred PCA against their centred K."""
    if model.kernel is None or getattr(model, "whiten", False) or hasattr(model, "targets"):
        raise SettingError(
            "Kernel errors are those of a feature map, or of a PCA without whitening."
        )
    center = getattr(model, "center", False)
    Y = model.transform(X)
    exact = ExactKernel(model.kernel, model.inputs.scale(X), center)
    return exact.errors(Y - Y.mean(axis=0) if center else Y)
