"""The moments of raw kernel columns from a float32 Gram matrix, where that loses nothing.

The columns are nearly dependent, so float32 would round away all but their leading directions.
Those of the first few landmarks are taken out of each row first. What is left is small, and so is
its rounding. They are put back in float64.
"""

import math
from dataclasses import replace

import numpy as np

from sketchkern.data.rows import EPS32, FLOAT32, Array, Rows, slice_rows
from sketchkern.data.targets import Targets
from sketchkern.features.base import Wrapper
from sketchkern.features.nystrom import KernelColumns
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.linalg import blas
from sketchkern.linalg.cholesky import guarded_cholesky
from sketchkern.linalg.moments import Moments
from sketchkern.linalg.products import multiply
from sketchkern.methods.accumulate import feature_moments
from sketchkern.methods.problem import Problem

_FEWEST = 512  # landmarks, under which the Gram matrix is not most of the work


class _Deflated(Wrapper):
    """Columns c become (z, c − L z) past the first few, where z = L⁻¹ c on those."""

    L: Array

    def arithmetic(self, dtype: np.dtype) -> np.dtype:
        return FLOAT32

    def fill(self, X: Rows, out: Array) -> None:
        self.features.fill(X, out)
        rank = self.L.shape[1]
        blas.trsm(self.L[:rank], out[:, :rank].T)
        blas.gemm(out[:, :rank], self.L[rank:].T, out[:, rank:], -1.0, 1.0)

    def rounding(self, squares: Array) -> Array:
        """Return a ridge that covers the rounding of the remainder's Gram matrix."""
        return EPS32 * math.sqrt(squares.size) * squares

    def noise(self, weight: float) -> float:
        """Return one that covers the columns' own, which is all that tells two copies apart."""
        return 30 * weight * (EPS32 * float(np.square(self.L).sum(axis=1).max())) ** 2

    def restored(self, moments: Moments) -> Moments:
        """Return the raw columns' moments, with those ridges."""
        L, xx, rank = self.L.astype(np.float64), moments.xx, self.L.shape[1]
        half = multiply(L, xx[:rank, :rank] / 2)
        half[rank:] += xx[rank:, :rank]
        ridge, noise = self.rounding(xx.diagonal()[rank:]), self.noise(moments.weight)
        xx[:rank], xx[:, :rank] = 0, 0
        xx[np.diag_indices_from(xx)] += np.r_[np.zeros(rank), ridge].clip(max(ridge.mean(), noise))
        multiply(np.c_[half, L], np.c_[L, half].T, xx, 1.0, 1.0)

        def raw(A: Array) -> Array:
            return L @ A[:rank] + np.concatenate([0 * A[:rank], A[rank:]])

        return replace(moments, x_mean=raw(moments.x_mean), xy=raw(moments.xy))


def column_moments(
    problem: Problem, columns: KernelColumns, targets: Targets, alpha: float
) -> Moments:
    """Return the moments of the columns, in float32 if the rows are and ``alpha`` allows it."""
    data, points, size = problem.data, columns.points, columns.n_components
    if data.dtype == points.dtype == FLOAT32 and _FEWEST <= size <= data.n_rows / 4:
        rank, weight = size // 8, data.n_rows * data.mean_weight
        C = kernel_matrix(columns.kernel, points, slice_rows(points, slice(rank)), np.float64)
        C[np.diag_indices(rank)] += 1e-5 * (C.max() or 1)
        guarded_cholesky(C[:rank]).forward_all(C.T)
        deflated = _Deflated(columns, np.tril(C).astype(FLOAT32))
        sample = deflated.transform(data.sample(data.affordable(128), problem.seed))
        # As a ridge on the landmarks' K, this is a fiftieth of what α damps anyway.
        most = 0.02 * alpha**2 * size / weight
        squares = np.square(sample[:, rank:], dtype=float).mean(axis=0) * weight
        if max(deflated.rounding(squares).mean(), deflated.noise(weight)) <= most:
            moments = feature_moments(data, [deflated], targets)
            if deflated.rounding(moments.xx.diagonal()[rank:]).mean() <= 2 * most:
                return deflated.restored(moments)
    return feature_moments(data, [columns], targets)
