"""The Gaussian process that ridge is the mean of: its values and variances at new or left-out rows.

Its covariance is the kernel, the noise of a row is alpha over the row's weight, and an intercept
has a flat prior. Variances here are those of the function, without the noise.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sketchkern.data.rows import (
    FLOAT64,
    Array,
    Rows,
    squared_norms,
    stack_rows,
)
from sketchkern.features.base import FeatureMap
from sketchkern.features.nystrom import nystrom
from sketchkern.kernels.base import Kernel, Stationary
from sketchkern.kernels.neighbours.factor import SparseFactor, sparse_factor
from sketchkern.kernels.neighbours.search import nearest, nearest_earlier
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.linalg.cholesky import guarded_cholesky
from sketchkern.linalg.products import gram, multiply
from sketchkern.runtime import blocking, memory, threads
from sketchkern.sketches.hashing import generator

_EARLIER = 16  # neighbours in the factor from which the landmarks' posterior comes
_MOST_LEVERAGE = 0.9


class Process(ABC):
    """The process given the rows ``X``, their positive ``weight`` and their targets ``Y``."""

    def __init__(
        self, kernel: Kernel, X: Rows, weight: Array, Y: Array, alpha: float, intercept: bool
    ) -> None:
        self.kernel, self.X, self.Y, self.alpha, self.intercept = kernel, X, Y, alpha, intercept
        self.roots, self.noise = np.sqrt(weight)[:, None], alpha / weight

    @abstractmethod
    def at(self, queries: Rows) -> tuple[Array, Array]:
        """Return the means and variances at new rows."""

    @abstractmethod
    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """Return those at some of its own rows, each given all the others."""

    def typical(self, rows: Array) -> Array:
        """Tell for which of its own rows :meth:`left_out` is to be trusted."""
        return np.ones(rows.size, bool)


class Dense(Process):
    """Exact, from a Cholesky factor."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        K = kernel_matrix(self.kernel, self.X, self.X, FLOAT64)
        if (self.roots != 1).any():
            K *= self.roots
            K *= self.roots.T
        self._factor = guarded_cholesky(K, self.alpha)
        F = np.asfortranarray(self.roots * np.c_[np.ones(len(K)), self.Y])
        self._factor.forward_all(F)
        self._size = np.linalg.norm(F[:, 0])
        self._ones = F[:, 0] / self._size * self.intercept
        self._mean = self._ones @ F[:, 1:] / self._size
        self._targets = F[:, 1:] - np.outer(F[:, 0], self._mean)

    def at(self, queries: Rows) -> tuple[Array, Array]:
        V = kernel_matrix(self.kernel, queries, self.X, FLOAT64)
        V *= self.roots.T
        self._factor.forward_all(V.T)
        level = self.intercept / self._size - V @ self._ones
        variances = self.kernel.diagonal(queries) - squared_norms(V) + level**2
        return V @ self._targets + self._mean, np.maximum(variances, 0)

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        if 3 * rows.size > len(self.Y):
            V = self._factor.inverse().T[rows]
        else:
            V = np.zeros((rows.size, len(self.Y)))
            V[np.arange(rows.size), rows] = 1
            self._factor.forward_all(V.T)
        roots = self.roots[rows]
        precisions = np.maximum(squared_norms(V) - (V @ self._ones) ** 2, 1e-300)[:, None]
        variances = (1 / (precisions * roots**2))[:, 0] - self.noise[rows]
        return self.Y[rows] - V @ self._targets / (precisions * roots), np.maximum(variances, 0)


def sharpened(variances: Array, priors: Array, power: float) -> Array:
    """Raise the share of the prior that is left to a power, which changes nothing far from rows."""
    return variances * np.minimum(variances / np.maximum(priors, 1e-300), 1) ** (power - 1)


class Nearby(Process):
    """``size`` landmarks carry what is smooth, and ``count`` neighbours what they leave.

    This is the approximation of Gyger, Furrer and Sigrist. Without landmarks, or where they miss
    nearly all of K, it needs no set-up and takes the intercept for known. Its variances run high,
    which a ``power`` above 1 corrects, as in :func:`sharpened`.
    """

    power = 1.0

    def __init__(self, *given: Any, size: int, count: int, seed: int = 0) -> None:
        super().__init__(*given)
        kernel, X, n = self.kernel, self.X, self.X.shape[0]
        self._count = min(count, n) * isinstance(kernel.plain, Stationary)
        self._rows, ranks = kernel.mapped(X), generator(seed, "process").permutation(n)
        self._is_landmark, self._features = ranks < size, None
        self._mean = np.average(self.Y, 0, self.roots[:, 0] ** 2) * self.intercept
        if size:
            features = nystrom(kernel, X[np.flatnonzero(ranks < size)].astype(FLOAT64))
            probe = X[np.flatnonzero(ranks >= n - 128)].astype(FLOAT64)
            share = squared_norms(features.transform(probe)).sum() / (
                kernel.diagonal(probe).sum() or 1
            )
            self._features = features if share > 0.2 or not self._count else None
        self._Z = self._landmark_part(X)
        self._Z *= self.roots
        self._others = self.roots * np.c_[np.ones(n), self.Y - self._mean]
        if self._features:
            self._condition(ranks)

    def _landmark_part(self, X: Rows) -> Array:
        Z = np.empty((X.shape[0], self._features.n_components if self._features else 0))
        return self._features.transform(X, Z) if self._features else Z

    def _factor(self, X: Rows, roots: Array, Z: Array, rows: Array, near: Array) -> SparseFactor:
        if self._count:
            return sparse_factor(self.kernel.plain, X, roots, Z, self.alpha, rows, near)
        left = self.kernel.plain.diagonal(X[rows]) * roots[rows] ** 2 - squared_norms(Z[rows])
        scales = 1 / np.sqrt(np.maximum(left, 0) + self.alpha)
        return SparseFactor(rows[:, None].astype(np.int32), scales[:, None], X.shape[0])

    def _condition(self, ranks: Array) -> None:
        """Find the posterior of the landmarks' coefficients and the intercept."""
        n, size, near = *self._Z.shape, ranks
        if self._count:
            near = nearest_earlier(self.kernel.plain, self._rows, ranks, _EARLIER, ranks >= 0)
        G = self._factor(self._rows, self.roots[:, 0], self._Z, np.arange(n), near)
        sums = np.zeros((size + self._others.shape[1],) * 2)
        for rows in threads.spans(n, blocking.block_rows(16 * len(sums))):
            part = SparseFactor(G.members[rows], G.weights[rows], n)
            sums += gram(np.c_[part.times(self._Z), part.times(self._others)])
        free = size + self.intercept
        sums[np.diag_indices(size)] += 1
        self._posterior = guarded_cholesky(sums[:free, :free])
        self._coefficients = self._posterior.solve(sums[:free, size + 1 :])

    def _given(self, queries: Rows, near: Array) -> tuple[Array, Array, Array]:
        """Return the means, and the variances from the neighbours and from the landmarks."""
        used, places = np.unique(np.append(near, 0).clip(0), return_inverse=True)
        near = np.where(near < 0, -1, places[:-1].reshape(near.shape)).astype(np.int32)
        m, size = len(near), self._Z.shape[1]
        Z = np.vstack([self._Z[used], self._landmark_part(queries)])
        X = stack_rows([self._rows[used], self.kernel.mapped(queries)])
        roots = np.append(self.roots[used], np.ones(m))
        G = self._factor(X, roots, Z, used.size + np.arange(m), near)
        own = G.weights[np.arange(m), (near >= 0).sum(axis=1), None]
        others = np.vstack([self._others[used], np.tile(np.eye(1, self._others.shape[1]), (m, 1))])
        left = np.c_[G.times(Z), G.times(others)] / own
        means, local = self._mean - left[:, size + 1 :], np.maximum(own[:, 0] ** -2 - self.alpha, 0)
        if not self._features:
            return means, local, np.zeros(m)
        W = np.ascontiguousarray(left[:, : size + self.intercept])
        means += multiply(W, self._coefficients)
        self._posterior.forward_all(W.T)
        return means, local, squared_norms(W)

    def _nearest(self, queries: Rows, more: int = 0) -> Array:
        if not self._count:
            return np.zeros((queries.shape[0], 0), np.int32)
        mapped = self.kernel.mapped(queries)
        return nearest(self.kernel.plain, self._rows, mapped, self._count + more)

    def at(self, queries: Rows) -> tuple[Array, Array]:
        means, local, smooth = self._given(queries, self._nearest(queries))
        return means, sharpened(local + smooth, self.kernel.diagonal(queries), self.power)

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        near = self._nearest(self.X[rows], 1)
        near = -np.sort(-np.where(near == rows[:, None], -1, near), axis=1)[:, : self._count]
        means, local, smooth = self._given(self.X[rows], near)
        # The landmarks' posterior has seen the row, which Sherman and Morrison's formula undoes.
        kept = 1 - np.minimum(smooth / (local + self.noise[rows]), _MOST_LEVERAGE)
        variances = sharpened(local + smooth / kept, self.kernel.diagonal(self.X[rows]), self.power)
        return self.Y[rows] - (self.Y[rows] - means) / kept[:, None], variances

    def typical(self, rows: Array) -> Array:
        return ~self._is_landmark[rows] | (self._features is None)


def process(*given: Any, dense: int, size: int, count: int, seed: int = 0) -> Process:
    """Return the exact process for up to ``dense`` rows, as memory allows; else :class:`Nearby`."""
    n, room = given[1].shape[0], memory.budget() / 2
    if n <= dense and 20 * n * n <= room:
        return Dense(*given)
    size = int(min(size, n / 4, max(16, min(room / 24, 1 << 27) / n)))
    return Nearby(*given, size=size, count=count, seed=seed)


class Kriging(FeatureMap):
    """x ↦ the ridge fit of ``values`` on the ``count`` points nearest to x, at x."""

    kernel: Kernel
    points: Rows
    weights: Array
    values: Array
    alpha: float
    count: int

    def __post_init__(self) -> None:
        self.expect(isinstance(self.kernel.plain, Stationary), "a kernel of distances")
        self.expect_floats("weights", self.points.shape[0])
        self.expect_floats("values", self.points.shape[0], None)
        self.expect(self.weights.size and self.weights.min() > 0 and self.alpha > 0, "noise")
        self.expect(1 <= self.count <= 1000, "a number of neighbours")

    @property
    def n_components(self) -> int:
        return self.values.shape[1]

    @property
    def width(self) -> int:
        return self.points.shape[1]

    @property
    def block_rows(self) -> int:
        return blocking.thread_rows(32 * self.count, 16384)

    def arithmetic(self, dtype: np.dtype) -> np.dtype:
        return FLOAT64

    def _process(self) -> Process:
        given = self.kernel, self.points, self.weights, self.values, self.alpha, False
        return self.cached("process", lambda: Nearby(*given, size=0, count=self.count))

    def prepare(self, dtype: np.dtype) -> None:
        self._process()

    def fill(self, X: Rows, out: Array) -> None:
        out[...] = self._process().at(X)[0]
