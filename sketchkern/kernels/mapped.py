"""Kernels that are another kernel of changed rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array, Rows, is_sparse
from sketchkern.data.scaling import UNIT
from sketchkern.kernels.base import Kernel, Stationary
from sketchkern.kernels.dot import LinearKernel
from sketchkern.runtime.errors import DataError, SettingError


class Mapped(Kernel):
    """k(x, y) = ``plain(mapped(x), mapped(y))``. Rows are mapped in float64."""

    def diagonal(self, X: Rows, dtype: DTypeLike = np.float64) -> Array:
        return self.plain.diagonal(self.mapped(X), dtype)


class Cosine(Mapped):
    """x·y / (‖x‖ ‖y‖), and 0 for a row of zeros."""

    @property
    def plain(self) -> Kernel:
        return LinearKernel()

    def mapped(self, X: Rows) -> Rows:
        return UNIT.apply(X.astype(np.float64, copy=False))


class _WithMetric(Mapped):
    """A stationary ``kernel`` of mapped rows, which goes by that kernel's name."""

    kernel: Stationary

    @property
    def name(self) -> str:
        return self.kernel.name

    @property
    def plain(self) -> Kernel:
        return self.kernel


class PerColumn(_WithMetric):
    """A stationary kernel whose distance weighs column j by ``gamma[j]``."""

    gamma: Array  # type: ignore[assignment]

    def __post_init__(self) -> None:
        gamma = self.gamma
        if not (gamma.ndim == 1 and np.isfinite(gamma).all() and gamma.any() and gamma.min() >= 0):
            raise SettingError(
                "One `gamma` a column must be a flat list of numbers, none negative and not all 0."
            )

    def mapped(self, X: Rows) -> Rows:
        if X.shape[1] > self.gamma.size:
            raise DataError(f"There are {X.shape[1]} columns, and `gamma` has {self.gamma.size}.")
        factors = self.cached("factors", lambda: self.gamma ** (1 / self.kernel.measure.power))
        if is_sparse(X):
            return sp.csr_matrix((X.data * factors[X.indices], X.indices, X.indptr), X.shape)
        return X * factors[: X.shape[1]]

    def __repr__(self) -> str:
        """In full, as streams compare this before they merge."""
        return f"PerColumn({self.kernel!r}, {self.gamma.tolist()})"

    def at(self, gamma: float) -> Kernel:
        return self.kernel.at(gamma)

    def summary(self) -> dict[str, Any]:
        return self.kernel.summary() | {"gamma": self.gamma.tolist()}

    def describe(self) -> str:
        return self.kernel.describe().replace("gamma 1", "one gamma a column")


class Transformed(_WithMetric):
    """A stationary kernel of the rows times a ``matrix``, which gives it a full metric."""

    matrix: Array

    def __post_init__(self) -> None:
        self.expect_floats("matrix", None, None)
        self.expect(self.matrix.shape[0] == self.matrix.shape[1], "a square matrix")
        self.expect(self.matrix.size and self.kernel.measure.is_distance, "a metric")

    def mapped(self, X: Rows) -> Rows:
        if X.shape[1] != len(self.matrix):
            raise DataError(
                f"There are {X.shape[1]} columns, and the metric has {len(self.matrix)}."
            )
        return np.ascontiguousarray(X @ self.matrix, np.float64)

    def summary(self) -> dict[str, Any]:
        return self.kernel.summary()
