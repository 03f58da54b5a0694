"""Where a Newton method looks for its function: among some features, or in all of the kernel's.

A *vector* stands for a function, and a *covector* for a gradient, so that their inner product is
the derivative. Both have a column for each score, and a last row for the intercept.
"""

from abc import ABC, abstractmethod

import numpy as np

from sketchkern.data.rows import FLOAT32, FLOAT64, Array
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.features.linear import Linear, linear
from sketchkern.features.nystrom import KernelColumns, Nystrom
from sketchkern.features.piece import Piece
from sketchkern.kernels.operator import KernelMatrix
from sketchkern.kernels.triangle import TiledTriangle
from sketchkern.linalg.cg import Operator
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.exact.costs import Costs
from sketchkern.methods.ridge.exact.system import System
from sketchkern.methods.ridge.shortfall import missed_trace
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.base import Partitions
from sketchkern.partitions.cells import Cell, spatial_cells
from sketchkern.partitions.losses import LossPasses, Term

_SMALL = 1 << 24  # features of all rows, up to which they are kept in float64


class Space(ABC):
    """Functions with a norm, and a few orthonormal ones, ``basis``, to precondition on."""

    size: int
    passes: Partitions
    basis: FeatureMap

    def scoring(self, V: Array) -> Array:
        """Return a vector as the passes take it."""
        return V

    def pulled(self, term: Term, V: Array) -> Array:
        """Return the covector of a term of the scores."""
        return self.passes.add(LossPasses.pulled, term, self.scoring(V))

    def lowered(self, V: Array) -> Array:
        """Return the covector of the inner product with ``V``."""
        return np.vstack([V[:-1], 0 * V[-1]])

    @abstractmethod
    def raised(self, R: Array, change: Operator) -> Array:
        """Undo :meth:`lowered`, with a ``change`` to the coordinates on the basis."""

    def refreshed(self, V: Array) -> Array:
        """Return a vector without the rounding that its sums have gathered."""
        return V

    @abstractmethod
    def function(self, V: Array) -> Linear:
        """Return the map from rows to a vector's scores."""


def _passes(
    problem: Problem, features: FeatureMap, targets: Targets, dtype: np.dtype
) -> Partitions:
    parts = problem.data.parts
    return parts.derive(LossPasses, features, targets, dtype, 0.5 * parts.n_workers / parts.count)


def _dtype(problem: Problem, size: int, tolerance: float) -> np.dtype:
    largest = problem.kernel.diagonal(problem.first).max()
    large = problem.data.n_rows * size > _SMALL
    return FLOAT32 if large and tolerance >= 1e-4 and 1e-10 < largest < 1e10 else FLOAT64


class Features(Space):
    """The span of any feature map. A vector holds its coefficients."""

    def __init__(
        self, problem: Problem, features: FeatureMap, targets: Targets, tolerance: float
    ) -> None:
        self.basis, self.size = features, features.n_components
        dtype = features.arithmetic(_dtype(problem, self.size, tolerance))
        self.passes = _passes(problem, features, targets, dtype)

    def raised(self, R: Array, change: Operator) -> Array:
        return np.vstack([change(R[:-1]), 0 * R[-1]])

    def function(self, V: Array) -> Linear:
        return linear(self.basis, V[:-1], V[-1])


class Landmarks(Space):
    """The span of landmarks. A vector holds coefficients of their Nyström features.

    The passes take raw kernel columns, so no row is whitened. The first few landmarks' features
    are the first of all, and are the basis.
    """

    def __init__(
        self,
        problem: Problem,
        columns: KernelColumns,
        targets: Targets,
        rank: int,
        tolerance: float,
    ) -> None:
        kernel, points = columns.kernel, columns.points
        self._columns, self.size = columns, columns.n_components
        dtype, diagonal = _dtype(problem, self.size, tolerance), kernel.diagonal(points).mean() or 1
        jitter = 1e-6 if dtype == FLOAT32 else 1e-11
        tiles = TiledTriangle(KernelMatrix(kernel, points).tiles(FLOAT64))
        while not (L := tiles.factorized(np.ones((self.size, 1)), FLOAT64, jitter * diagonal)):
            jitter *= 10
        self._L, self.missed = L, missed_trace(problem, columns, L)
        self.basis = Nystrom(KernelColumns(kernel, points[:rank].astype(FLOAT64)), jitter)
        self.basis.cached("L", L.leading(self.basis.n_components).inverse)
        self.passes = _passes(problem, columns, targets, dtype)

    def scoring(self, V: Array) -> Array:
        self._L.backward((V := V.copy())[:-1])
        return V

    def pulled(self, term: Term, V: Array) -> Array:
        self._L.forward((R := super().pulled(term, V))[:-1])
        return R

    def raised(self, R: Array, change: Operator) -> Array:
        V, rank = self.lowered(R), self.basis.n_components
        V[:rank] = change(R[:rank])
        return V

    def function(self, V: Array) -> Linear:
        return linear(self._columns, self.scoring(V)[:-1], V[-1])


class Exact(Space):
    """The span of all rows.

    A vector holds dual coefficients c and then the values K c, and a covector zeros and then what
    multiplies those values. So an iteration takes one product with K, and none with its inverse.
    """

    def __init__(
        self, problem: Problem, basis: Nystrom, numbers: Array, targets: Targets, costs: Costs
    ) -> None:
        data, self._n, self._problem = problem.data, problem.data.n_rows, problem
        self.basis, self._numbers, self.size = basis, numbers, 2 * data.n_rows
        cells = spatial_cells(data, problem.kernel, problem.seed)
        self._system = system = System(cells, 0.0, np.ones(self._n), False)
        labels = data.labels()
        heaviest = float(labels.full_weight.max())
        dtype = costs.confirmed(float(system.diagonal.max()), system.longest, heaviest).dtype
        held = 4 * self._n * numbers.size / costs.n_workers * dtype.itemsize
        self._K = system.products(dtype, costs.spare_memory(system.budget) - held, costs.cutoff)
        ones = [np.ones(rows.size) for rows in system.numbers]
        self._pieces = cells.derive(Cell.piece, basis, dtype, 0.0, 0, 0, each=ones)
        self.passes = from_block(labels).parts.derive(LossPasses, None, targets, FLOAT64, 1.0)

    def scoring(self, V: Array) -> Array:
        return V[self._n :]

    def pulled(self, term: Term, V: Array) -> Array:
        R = super().pulled(term, V)
        return np.vstack([0 * R[:-1], R])

    def lowered(self, V: Array) -> Array:
        return np.vstack([0 * V[: self._n], V[: self._n], 0 * V[-1]])

    def raised(self, R: Array, change: Operator) -> Array:
        C = R[self._n : -1].copy()
        own = self._pieces.add(Piece.down, each=[C[rows] for rows in self._system.numbers])
        C[self._numbers] += self.basis.whitening.T @ (change(own) - own)  # type: ignore[attr-defined]
        return np.vstack([C, self._system.product(self._K, C), 0 * R[-1]])

    def refreshed(self, V: Array) -> Array:
        if self._K.dtype == FLOAT64:
            return V
        C, errors = V[: self._n], np.full(V.shape[1], 1e-6 * self._n**0.5)
        return np.vstack([C, self._system.true_product(self._K, C, errors)[0], V[-1]])

    def function(self, V: Array) -> Linear:
        X = self._problem.data.whole().X.copy()
        return linear(KernelColumns(self._problem.kernel, X), V[: self._n], V[-1])
