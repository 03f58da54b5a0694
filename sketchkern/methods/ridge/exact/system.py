"""The linear system of kernel ridge regression, with K's tiles spread over the workers."""

import numpy as np

from sketchkern.data.rows import Array, Rows
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.operator import KernelOperator
from sketchkern.linalg.cg import Operator
from sketchkern.partitions.base import Local, Partitions
from sketchkern.partitions.pools import make_operator


class System:
    """``(D K D + α I) u = D (y − b)`` with ``D = √weights``; the dual coefficients are ``D u``.

    A free intercept b adds the constraint ``dᵀu = 0``, where d is the diagonal of D. Conjugate
    gradients then run in that hyperplane, and b is what the residual has along d.
    """

    def __init__(
        self, pools: Partitions, kernel: Kernel, alpha: float, roots: Array, intercept: bool
    ) -> None:
        self.pools, self.kernel, self.alpha, self.intercept = pools, kernel, alpha, intercept
        self.roots = roots[:, None]

    @property
    def is_local(self) -> bool:
        """Whether all tiles are in this process."""
        return isinstance(self.pools, Local)

    def trace(self, X: Rows) -> float:
        """Return the trace of ``D K D`` for the system's rows."""
        return float(self.kernel.diagonal(X) @ self.roots[:, 0] ** 2)

    def shares(self, dtype: np.dtype, cache_bytes: float) -> Partitions:
        """Give each worker its tiles of K, with this much memory to keep them in."""
        return self.pools.derive(make_operator, self.kernel, dtype, cache_bytes)

    def product(self, shares: Partitions, U: Array) -> Array:
        """Return ``(D K D + α I) U``."""
        return self.roots * shares.add(KernelOperator.product, self.roots * U) + self.alpha * U

    def along(self, R: Array) -> Array:
        """Return the intercept that best explains each column of ``R``."""
        if not self.intercept:
            return np.zeros(R.shape[1])
        return (self.roots * R).sum(axis=0) / np.square(self.roots).sum()

    def project(self, R: Array) -> Array:
        """Take out of ``R`` what an intercept explains."""
        return R - self.roots * self.along(R)

    def constrained(self, precondition: Operator) -> Operator:
        """Adapt a preconditioner M⁻¹ so that its results satisfy the constraint."""
        if not self.intercept:
            return precondition
        image = precondition(self.roots)
        weight = (self.roots * image).sum()

        def apply(R: Array) -> Array:
            Z = precondition(R)
            return Z - image * ((self.roots * Z).sum(axis=0) / weight)

        return apply
