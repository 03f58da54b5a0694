"""The linear system of kernel ridge regression, with its rows spread over the workers' cells."""

from dataclasses import dataclass

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.kernels.operator import KernelOperator, cutoff_for
from sketchkern.linalg.cg import Operator
from sketchkern.partitions import cells
from sketchkern.partitions.base import Local, Partitions
from sketchkern.partitions.cells import Cell


@dataclass(frozen=True)
class Products:
    """K in some precision: each cell's own block, and how to make the blocks between cells."""

    own: Partitions
    dtype: np.dtype
    cutoff: float


class System:
    """``(D K D + α I) u = D (y − b)`` with ``D = √weights``; the dual coefficients are ``D u``.

    A free intercept b adds the constraint ``dᵀu = 0``, where d is the diagonal of D. Conjugate
    gradients then run in that hyperplane, and b is what the residual has along d.

    Attributes
    ----------
    numbers : each cell's rows
    diagonal, longest : K's diagonal, and the longest row's squared length
    budget : the least of the workers' memory budgets
    """

    def __init__(self, parts: Partitions, alpha: float, roots: Array, intercept: bool) -> None:
        self.cells, self.alpha, self.intercept = parts, alpha, intercept
        self.roots, self.diagonal = roots[:, None], np.empty(roots.size)
        self.numbers, diagonals, longest, budgets = zip(*parts.map(Cell.describe), strict=True)
        self.diagonal[np.concatenate(self.numbers)] = np.concatenate(diagonals)
        self.longest, self.budget = max(longest), min(budgets)
        self.trace = float(self.diagonal @ roots**2)

    @property
    def is_local(self) -> bool:
        """Whether all rows are in this process."""
        return isinstance(self.cells, Local)

    def products(self, dtype: np.dtype, cache_bytes: float, cutoff: float) -> Products:
        """Return K without entries under ``cutoff``; each worker may keep ``cache_bytes`` of it."""
        return Products(self.cells.derive(Cell.operator, dtype, cache_bytes, cutoff), dtype, cutoff)

    def _times(self, K: Products, V: Array) -> tuple[Array, bool]:
        """Return ``K V``, and whether entries were left out. Each pair of cells meets once."""
        each, count = [V[numbers] for numbers in self.numbers], self.cells.count
        sums, skipped = zip(*K.own.map(KernelOperator.checked_product, each=each), strict=True)
        for step in range(1, count // 2 + 1):
            visits = []
            for a in range(count):
                b, spans = (a + step) % count, [slice(None), slice(None)]
                if 2 * step == count:  # they visit each other, so each takes half of the later one
                    half = len(each[max(a, b)]) // 2
                    spans[a < b] = slice(half) if a < b else slice(half, None)
                visits.append((a, b, (each[a][spans[0]], each[b][spans[1]], spans)))
            met = self.cells.visit(cells.meet, Cell.rows, visits, K.dtype, K.cutoff)
            for (a, b, (_, _, spans)), (ours, theirs, left_out) in zip(visits, met, strict=True):
                sums[a][spans[0]] += ours
                sums[b][spans[1]] += theirs
                skipped += (left_out,)
        out = np.empty(V.shape)
        out[np.concatenate(self.numbers)] = np.concatenate(sums)
        return out, any(skipped)

    def product(self, K: Products, U: Array) -> Array:
        """Return ``(D K D + α I) U``."""
        return self.roots * self._times(K, self.roots * U)[0] + self.alpha * U

    def true_product(self, K: Products, U: Array, error: Array) -> tuple[Array, bool]:
        """Return it in float64, and whether each column may then be off by ``error`` in norm."""
        V = self.roots * U
        cutoff = cutoff_for(V, error / np.linalg.norm(self.roots))
        if K.dtype != np.float64 or K.cutoff > cutoff:
            K = self.products(np.dtype(np.float64), 0, cutoff)
        sums, skipped = self._times(K, V)
        return self.roots * sums + self.alpha * U, skipped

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
