"""Tiles of K, the fused product, and products with cached tiles."""

from typing import ClassVar

import numpy as np

from sketchkern.kernels.choice import make_kernel
from sketchkern.kernels.operator import KernelMatrix, KernelOperator
from sketchkern.kernels.registry import KERNELS
from sketchkern.kernels.tiles import kernel_matrix

from .datasets import load, size


class Tiles:
    params: ClassVar = [KERNELS, ["sparse", "dense"], ["float32", "float64"]]
    param_names: ClassVar = ["kernel", "rows", "dtype"]

    def setup(self, kernel: str, rows: str, dtype: str) -> None:
        X = load("20news" if rows == "sparse" else "usps", "test", dtype, rows == "dense")[0]
        self.X, self.kernel = X[: size(2000)] / 7, make_kernel(kernel, 1e-6)
        self.time_matrix()

    def time_matrix(self, *_: str) -> None:
        kernel_matrix(self.kernel, self.X, self.X)


class FusedProduct:
    params: ClassVar = [["rbf", "matern", "laplacian", "poly"], ["float32", "float64"]]
    param_names: ClassVar = ["kernel", "dtype"]

    def setup(self, kernel: str, dtype: str) -> None:
        X = load("kin40k", dense=True)[0]
        self.operator = KernelOperator(KernelMatrix(make_kernel(kernel, 0.1), X), dtype)
        self.V = np.ones((len(X), 1))
        self.time_product()

    def time_product(self, *_: str) -> None:
        self.operator.product(self.V)


class CachedProduct:
    params: ClassVar = [[1, 10], ["float32", "float64"]]
    param_names: ClassVar = ["vectors", "dtype"]

    def setup(self, vectors: int, dtype: str) -> None:
        X = load("a9a")[0][: size(12_000)]
        self.operator = KernelOperator(KernelMatrix(make_kernel("rbf", 0.01), X), dtype, 1 << 30)
        self.V = np.ones((X.shape[0], vectors))
        self.time_product()

    def time_product(self, *_: str) -> None:
        self.operator.product(self.V)
