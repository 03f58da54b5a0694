"""K between a run of rows and some landmarks, for a product each way."""

import functools

import numpy as np

from sketchkern.data.rows import Array, Rows
from sketchkern.kernels.fused.product import FusedProduct, Layout
from sketchkern.kernels.operator import KernelMatrix, scaled_product
from sketchkern.linalg import blas
from sketchkern.runtime import blocking
from sketchkern.runtime.scratch import scratch


def _times(A: Array, V: Array) -> Array:
    return blas.gemm(A, V.astype(A.dtype), np.empty((len(A), V.shape[1]), A.dtype))


class Stripe:
    """Narrow rows' entries are made again for each product, and wide rows' are kept in between."""

    def __init__(self, landmarks: KernelMatrix, X: Rows, dtype: np.dtype, cutoff: float) -> None:
        kernel = landmarks.kernel
        if landmarks.is_fused(dtype):
            kernel.diagonal(X, dtype)
            sides = landmarks.layout, Layout(kernel.plain, kernel.mapped(X))
            self._products = [
                FusedProduct(a, b, dtype, cutoff).product for a, b in (sides, sides[::-1])
            ]
        else:
            K = scratch("stripe", (X.shape[0], landmarks.Y.shape[0]), dtype)
            landmarks.tiles(dtype).fill(X, K)
            self._products = [functools.partial(_times, A) for A in (K, K.T)]

    @staticmethod
    def rows(landmarks: KernelMatrix, dtype: np.dtype) -> int:
        """Return how many rows one thread should take at a time."""
        count, width = landmarks.Y.shape
        if landmarks.is_fused(dtype):
            return blocking.thread_rows(32 * width, 8192)
        return blocking.thread_rows(2 * dtype.itemsize * count, 512)

    def times(self, V: Array) -> Array:
        """Return K(X, landmarks) V."""
        return scaled_product(self._products[0], V)

    def transposed_times(self, U: Array) -> Array:
        """Return K(landmarks, X) U."""
        return scaled_product(self._products[1], U)
