"""A feature map that works in float64 whatever the rows are."""

import numpy as np

from sketchkern.data.rows import FLOAT64, Array, Rows
from sketchkern.features.base import Wrapper


class Widened(Wrapper):
    """For features whose coefficients are so large that float32's rounding would show."""

    def arithmetic(self, dtype: np.dtype) -> np.dtype:
        return FLOAT64

    def fill(self, X: Rows, out: Array) -> None:
        wide = out if out.dtype == FLOAT64 else np.empty(out.shape)
        self.features.fill(X.astype(FLOAT64, copy=False), wide)
        if wide is not out:
            out[...] = wide

    def fill_product(self, X: Rows, matrix: Array, out: Array) -> None:
        self.features.fill_product(X.astype(FLOAT64, copy=False), matrix, out)
