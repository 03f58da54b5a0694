"""A feature map followed by an affine map. Every fitted model predicts through one of these."""

import numpy as np

from sketchkern.data.rows import Array, Rows, all_finite
from sketchkern.features.base import FeatureMap, Wrapper
from sketchkern.features.nystrom import Nystrom
from sketchkern.linalg.products import multiply
from sketchkern.runtime.errors import DataError


class Linear(Wrapper):
    """x ↦ features(x) matrix + offset. Make one with :func:`linear`."""

    matrix: Array
    offset: Array

    def __post_init__(self) -> None:
        self.expect_floats("matrix", self.features.n_components, None)
        self.expect_floats("offset", self.matrix.shape[1])
        self.expect(self.matrix.size, "at least one output")

    @property
    def n_components(self) -> int:
        return self.matrix.shape[1]

    @property
    def held_bytes(self) -> int:
        return self.features.held_bytes + 3 * self.matrix.nbytes // 2

    def arithmetic(self, dtype: np.dtype) -> np.dtype:
        return self.features.arithmetic(dtype)

    @property
    def block_rows(self) -> int:
        return self.features.product_rows(self.n_components)

    def prepare(self, dtype: np.dtype) -> None:
        self.features.prepare_product(self.arithmetic(dtype), self.n_components)

    def _matrix(self, dtype: np.dtype) -> Array:
        return self.cached(dtype, lambda: np.ascontiguousarray(self.matrix, dtype))

    def _underflows(self, dtype: np.dtype) -> bool:
        size = self.cached("size", lambda: max(abs(self.matrix).max(), abs(self.offset).max()))
        return bool(dtype == np.float32 and 0 < size < 1e-36)

    def fill(self, X: Rows, out: Array) -> None:
        dtype = self.arithmetic(X.dtype)
        product = out if dtype == out.dtype else np.empty(out.shape, dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            self.features.fill_product(X, self._matrix(dtype), product)
            np.add(product, self.offset, out=out, casting="same_kind")
        if (tiny := self._underflows(out.dtype)) or not all_finite(out):
            raise DataError(
                f"The model's outputs {'underflow' if tiny else 'overflow'} {out.dtype}. Use "
                "`dtype=float64`, or fit on targets nearer to 1."
            )


def linear(features: FeatureMap, matrix: Array, offset: Array | None = None) -> Linear:
    """Compose, folding a linear last step of ``features`` into the matrix so it costs nothing."""
    matrix = np.ascontiguousarray(matrix, np.float64)
    offset = np.zeros(matrix.shape[1]) if offset is None else offset
    if isinstance(features, Nystrom):
        return Linear(features.columns, multiply(features.whitening.T, matrix), offset)
    if isinstance(features, Linear):
        folded = multiply(features.matrix, matrix)
        return Linear(features.features, folded, features.offset @ matrix + offset)
    return Linear(features, matrix, offset)
