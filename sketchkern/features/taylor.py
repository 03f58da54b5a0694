"""The oblivious sketch of the Gaussian kernel (Ahle et al.): its Taylor series through the tree."""

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import Array, Rows, squared_norms
from sketchkern.features.base import Oblivious
from sketchkern.features.tensortree import TensorTree
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.dot import Polynomial
from sketchkern.kernels.stationary import Gaussian
from sketchkern.runtime import blocking
from sketchkern.runtime.errors import warn

_DEGREES = (8, 16, 32, 64)  # rows are grouped by the first of these that they need
_NEGLIGIBLE = 1e-7  # a row's terms with less of k(x, x) are left out; part of the model file format


class TaylorSketch(Oblivious):
    """z(x) = Σ_j √m_j T_j(x / ‖x‖), where T_j sketches the j-th tensor power.

    m_j is the Poisson probability of j at the mean 2γ‖x‖², so that E z(x)·z(y) = k(x, y). The
    degrees' sketches are uncorrelated, and share all columns where the paper gives each its own.
    So no bound on the rows' radius need be known.
    """

    kernel: Gaussian

    @classmethod
    def fits(cls, kernel: Kernel) -> bool:
        return isinstance(kernel, Gaussian)

    @property
    def block_rows(self) -> int:
        size = self.n_components
        return blocking.thread_rows(
            16 * _DEGREES[-1] * size, int(np.clip((1 << 16) // size, 8, 256))
        )

    def _tree(self, degree: int) -> TensorTree:
        kernel = Polynomial(1.0, degree, 0.0)
        return self.cached(degree, lambda: TensorTree(kernel, self.n_components, self.seed))

    def fill(self, X: Rows, out: Array) -> None:
        series, squares = self.kernel.power_series(), np.maximum(squared_norms(X), 1e-300)
        radii, degrees = np.clip(series.scale * squares, 1e-300, 1e9), np.arange(_DEGREES[-1] + 1)
        masses = np.exp(series.logs[degrees] + np.outer(np.log(radii), degrees) - radii[:, None])
        masses *= masses > _NEGLIGIBLE
        if masses.sum(axis=1).min(initial=1) < 0.99:
            warn(
                f"Some rows need terms past degree {_DEGREES[-1]}, so their oblivious features are "
                "too small. Lower `gamma`, use `scale=standard`, or use `features=fourier`."
            )
        groups = np.searchsorted(_DEGREES, ((masses > 0) * degrees).max(axis=1))
        U = sp.csr_matrix(X, copy=True)
        U.data[:] = U.data * np.repeat(squares**-0.5, np.diff(U.indptr))
        amplitudes = np.sqrt(masses).astype(X.dtype)
        out[:, 0], out[:, 1:] = amplitudes[:, 0], 0
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            powers = self._tree(_DEGREES[group]).powers(U[rows])
            out[rows] += sum(amplitudes[rows, j, None] * Z for j, Z in enumerate(powers, 1))
