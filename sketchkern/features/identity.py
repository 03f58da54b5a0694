"""The feature map for rows that are features already."""

import numpy as np

from sketchkern.data.rows import Array, Rows, to_dense
from sketchkern.features.base import FeatureMap


class Identity(FeatureMap):
    """x ↦ x."""

    n_components: int

    @property
    def width(self) -> int:
        return self.n_components

    def fill(self, X: Rows, out: Array) -> None:
        out[...] = to_dense(X)


class Selected(FeatureMap):
    """x ↦ x[points], for rows of ``n_columns`` that are kernel values against the training rows."""

    points: Array
    n_columns: int

    def __post_init__(self) -> None:
        points = self.points
        self.expect(points.ndim == 1 and points.dtype == np.int64 and points.size, "columns")
        self.expect(points.min() >= 0 and points.max() < self.n_columns, "columns in range")

    @property
    def n_components(self) -> int:
        return self.points.size

    @property
    def width(self) -> int:
        return self.n_columns

    def arithmetic(self, dtype: np.dtype) -> np.dtype:
        return np.dtype(np.float64)

    def fill(self, X: Rows, out: Array) -> None:
        out[...] = to_dense(X[:, self.points])
