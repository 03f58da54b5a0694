"""The training rows as the matrix Φ of all their monomials, with K = Φ Φᵀ, never formed."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import (
    Array,
    Csr,
    Rows,
    csr_parts,
    is_sparse,
    slice_rows,
    squared_norms,
)
from sketchkern.data.statistics import column_means
from sketchkern.features.sampled import series
from sketchkern.features.sampled.monomials import Monomials
from sketchkern.kernels.base import Kernel
from sketchkern.runtime import threads

Monomial = tuple[int, ...]  # sorted columns, each as often as its exponent

_CENTRED_SHARE = 0.25  # centring such columns at most quadruples the non-zeros
_BLOCK_ENTRIES = 1 << 18
_LOG_ZERO = -1e5  # finite, so that a zero row to the power 0 is 1


@dataclass(frozen=True)
class Centre:
    """The point about which the Gaussian is expanded: ``values`` in ``columns``, else zero."""

    columns: Array
    values: Array

    @classmethod
    def of(cls, X: Rows) -> "Centre":
        """Take the mean of each column that is often non-zero.

        The other columns stay sparse, and leaving them adds at most a third to the mean radius.
        """
        columns, shares, means = column_means(X)
        return cls(columns[dense := shares > _CENTRED_SHARE], means[dense])

    def subtract(self, X: Rows) -> Rows:
        """Return new float64 rows, less the centre."""
        if not is_sparse(X):
            point = np.zeros(X.shape[1])
            point[self.columns] = self.values
            return X - point
        n, size = X.shape[0], self.columns.size
        parts = np.tile(self.values, n), np.tile(self.columns, n), size * np.arange(n + 1)
        return X - sp.csr_matrix(parts, shape=X.shape)


def _blocks(X: Rows) -> list[slice]:
    entries = X.nnz if is_sparse(X) else X.size
    return threads.spans(X.shape[0], _BLOCK_ENTRIES * X.shape[0] // max(1, entries))


class Lifting:
    """Φ has the entry √mass[n, j] Π u[n, i] in row n, for each tuple of j columns i.

    u is the centred row at unit length, and mass[n, j] = g² a_j radius^j is the part of k(x, x) in
    degree j. Masses are computed from logarithms and neither factor can overflow.
    """

    def __init__(self, X: Rows, kernel: Kernel) -> None:
        self.X, self.kernel = X, kernel
        self.series = series.series_of(kernel)
        logs, gaussian = self.series.logs, bool(self.series.decay)
        self.centre = Centre.of(X) if gaussian else Centre(np.empty(0, np.int64), np.empty(0))

        def measure(rows: slice) -> Array:
            block = slice_rows(X, rows)
            return squared_norms(self.centre.subtract(block) if gaussian else block)

        self.squared_norms = np.concatenate(threads.run(measure, _blocks(X)))
        self.diagonal = kernel.of_norms(self.squared_norms, X.dtype)
        self.trace = float(self.diagonal.sum())
        radii = self.series.scale * self.squared_norms
        self.degree = series.truncation_degree(kernel, radii)
        self.log_coefficients = logs[: self.degree + 1]
        self.log_radii = np.log(radii, out=np.full(radii.size, _LOG_ZERO), where=radii > 0)
        self.log_damping = -radii if gaussian else np.zeros(radii.size)

    def masses(self) -> Array:
        """Return the masses, one line for each degree."""
        logs = np.outer(np.arange(self.degree + 1), self.log_radii)
        logs += self.log_coefficients[:, None]
        logs += self.log_damping
        return np.exp(logs, out=logs)

    def unit_rows(self, rows: Array) -> Csr:
        """Return u for the given rows as float64 CSR without explicit zeros."""
        indptr, indices, data = csr_parts(self.centre.subtract(self.X[rows]))
        U = sp.csr_matrix((data, indices, indptr), shape=(rows.size, self.X.shape[1]))
        U.eliminate_zeros()
        lengths = np.sqrt(self.squared_norms[rows])
        U.data /= np.repeat(np.where(lengths > 0, lengths, 1), np.diff(U.indptr))
        return U

    def features(self, monomials: Sequence[Monomial], weights: Array | float = 1.0) -> Monomials:
        """Return the map whose Z Zᵀ adds up each monomial's share of K, times its weight.

        A monomial's share includes all orders of its factors.
        """
        degrees = np.fromiter(map(len, monomials), np.int64, len(monomials))
        flat = np.fromiter(itertools.chain.from_iterable(monomials), np.int64)
        columns = np.union1d(flat, self.centre.columns)
        centre = np.zeros(columns.size)
        centre[np.searchsorted(columns, self.centre.columns)] = self.centre.values
        with np.errstate(divide="ignore"):
            logs = np.log(weights) + self.log_coefficients[degrees] + log_orders(flat, degrees)
        logs += degrees * math.log(self.series.scale)
        scales = np.exp(logs / (2 * np.maximum(degrees, 1)))
        offsets, factors = np.append(0, np.cumsum(degrees)), np.searchsorted(columns, flat)
        return Monomials(self.kernel, columns, centre, offsets, factors, scales, 0.0)


def exponents_of(flat: Array, degrees: Array) -> tuple[Array, Array]:
    """Return each power's monomial and exponent, for factors that are laid end to end."""
    owners = np.repeat(np.arange(degrees.size), degrees)
    runs, exponents = np.unique(owners << 32 | flat, return_counts=True)
    return runs >> 32, exponents


def log_orders(flat: Array, degrees: Array) -> Array:
    """Return the log multinomial coefficient of monomials whose factors are laid end to end."""
    owners, exponents = exponents_of(flat, degrees)
    repeats = np.bincount(owners, series.LOG_FACTORIALS[exponents], degrees.size)
    return series.LOG_FACTORIALS[degrees] - repeats
