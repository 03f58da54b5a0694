"""The exact leading components of K, which is held in memory only where it is small."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from sketchkern.data.rows import EPS32, EPS64, FLOAT32, FLOAT64, Array, Rows
from sketchkern.features.linear import linear
from sketchkern.features.nystrom import KernelColumns, nystrom
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.linalg.cg import Operator
from sketchkern.linalg.eigen import fixed_signs
from sketchkern.linalg.krylov import BLOCKS, Eigenpairs, block_lanczos, single_vector_start
from sketchkern.linalg.products import multiply
from sketchkern.methods.accumulate import feature_moments
from sketchkern.methods.bandwidth import is_definite
from sketchkern.methods.models import Convergence, PCAModel, Spectrum
from sketchkern.methods.pca.subspace import principal_subspace
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.exact.costs import Costs
from sketchkern.methods.ridge.exact.system import System
from sketchkern.methods.ridge.iteration import solving
from sketchkern.methods.settings import EIGEN_SOLVERS, ExactPCASettings
from sketchkern.partitions.base import Local
from sketchkern.partitions.cells import spatial_cells
from sketchkern.runtime import memory, threads
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import ConvergenceWarning, DataError, warn
from sketchkern.sketches.hashing import derive, generator

HELD_ROWS = 2000  # up to which K is held, and its eigenpairs are found to nearly all their digits
_DENSE_ROWS, _MOST_STEPS = 250, 300
_DEAR_ENTRY = 100  # multiply-adds; so few products do not repay keeping cheaper entries


class _Solver:
    """``means`` are those of K's columns, or 0 without centring, and ``trace`` is K's own."""

    means: Array
    trace: float

    def __init__(self, problem: Problem, k: int, settings: ExactPCASettings) -> None:
        self.problem, self.k, self.center = problem, k, bool(settings.center)
        self.n = n = problem.data.n_rows
        self.block = min(n, k + max(2, k // 6))
        self.tolerance = check_number("tol", settings.tol, zero=True) or (
            1e-10 if n <= HELD_ROWS else 1e-5
        )
        self.max_iter = _MOST_STEPS if settings.max_iter is None else settings.max_iter
        self.history: list[float] = []
        self.X: Rows | None = None

    def centred(self, V: Array) -> Array:
        """Take out the means, if that was asked for."""
        return V - V.mean(axis=0) if self.center else V

    def _noise(self) -> Array:
        noise = generator(self.problem.seed, "start").standard_normal((self.n, self.block))
        return self.centred(noise) / math.sqrt(self.n)

    def _iterate(self, product: Operator, start: Array, floor: float) -> Eigenpairs:
        with solving(self.tolerance) as show:

            def tell(residual: float) -> None:
                self.history.append(residual)
                show(residual)

            most = check_count("max_iter", self.max_iter)

            def centred(V: Array) -> Array:
                return self.centred(product(self.centred(V)))

            return block_lanczos(centred, start, self.k, self.tolerance, floor, most, tell)

    def held(self, dense: bool) -> Eigenpairs:
        """Form K. A ``dense`` solve takes any number of components."""
        n, k, what = self.n, self.k, f"{self.k:,} components of {self.n:,} rows"
        memory.require(
            (32 if dense else 8) * n * n, f"A dense solve for {what}", "Lower `n_components`"
        )
        self.X = X = self.problem.data.whole().X
        K = kernel_matrix(self.problem.kernel, X, X, FLOAT64)
        self.trace, self.means = float(np.abs(K.diagonal()).sum()), K.mean(axis=0) * self.center
        if self.center:
            K -= self.means
            K -= K.mean(axis=1, keepdims=True)
        if not dense:
            start = self._noise()
            start = start if self.max_iter < _MOST_STEPS else single_vector_start(K, start, k)
            return self._iterate(lambda V: multiply(K, V), start, 4 * EPS64 * self.trace)
        wanted = (n - k, n - 1) if 4 * k < n else None
        values, vectors = scipy.linalg.eigh(K, subset_by_index=wanted, check_finite=False)
        if values.size < k:  # the subset driver can lose members of a tight cluster
            values, vectors = np.linalg.eigh(K)
        return Eigenpairs(values[::-1][:k], vectors[:, ::-1][:, :k], np.zeros(k), 1)

    def _sketch(self) -> tuple[Array, float]:
        """Return a start, and a guess at the least eigenvalue wanted.

        Some noise lets the iteration find what all the landmarks miss.
        """
        problem, start = self.problem.for_centring(), self._noise()
        if not is_definite(problem.kernel, problem.first):
            return start, 0.0
        data, size = problem.data, min(self.n, max(3 * self.block, int(2 * math.sqrt(self.n))))
        features = nystrom(problem.kernel, data.sample(size, derive(problem.seed, "nystrom")))
        moments = feature_moments(data, [features])
        found = principal_subspace(features, moments, self.block, self.center, data.dtype)
        Z = np.concatenate([Z for Z, _ in data.transformed(found.projection())])
        start = self.centred(0.01 * start + Z * found.spectrum.unit_variance(1))
        return start, float(found.spectrum.eigenvalues[self.k - 1])

    def implicit(self) -> Eigenpairs:
        """Iterate on products with K, in float32 if the tolerance hides its rounding."""
        problem, n = self.problem, self.n
        costs = Costs.estimate(problem, 1, 1.0, self.tolerance, probe=False)
        own = 8 * n * self.block * (2 * BLOCKS + 8 + 3 * threads.thread_count())
        what = f"Finding {self.k:,} exact components of {n:,} rows"
        memory.require(costs.least_memory + own, what, "Lower `n_components`, add workers,")
        start, least = self._sketch()
        system = System(
            spatial_cells(problem.data, problem.kernel, problem.seed), 0, np.ones(n), False
        )
        self.trace, largest = float(np.abs(system.diagonal).sum()), float(system.diagonal.max())
        allowed = self.tolerance * least
        single = 4 * EPS32 * largest * math.sqrt(n) < allowed
        dtype = (
            replace(costs, dtype=FLOAT32 if single else FLOAT64)
            .confirmed(largest, system.longest, 1)
            .dtype
        )
        spare = costs.spare_memory(system.budget) - own * system.is_local
        spare *= costs.entry > _DEAR_ENTRY
        K, self.means = system.products(dtype, spare / 2, 0.01 * allowed / n), np.zeros(n)

        def product(V: Array) -> Array:
            if self.center and not self.history:  # the means come with the first product
                images = system.product(K, np.c_[V, np.full(n, 1 / n)])
                self.means = images[:, -1]
                return images[:, :-1]
            return system.product(K, V)

        return self._iterate(product, start, 4 * EPS64 * self.trace)


def exact_pca(problem: Problem, k: int, settings: ExactPCASettings) -> PCAModel:
    """Find up to k components. Those that are only rounding are zero."""
    data, n = problem.data, problem.data.n_rows
    solver, local = _Solver(problem, k := min(k, n), settings), isinstance(data.parts, Local)
    asked = check_choice("eigen_solver", settings.eigen_solver, EIGEN_SOLVERS) == "dense"
    dense = n <= _DENSE_ROWS or 2 * BLOCKS * solver.block > n or (asked and n <= HELD_ROWS)
    with threads.serial_blas():
        small = local and n <= HELD_ROWS and 32 * n * n < memory.budget()
        values, V, residuals, products = solver.held(dense) if dense or small else solver.implicit()
    largest, single = max(float(values[0]), 0.0), data.dtype == FLOAT32
    floor = max(
        (2e-7 if single else 1e-12) * largest, (8 * EPS64 + single * EPS32**2) * solver.trace
    )
    if values.min() < -max(floor, (5e-3 if single else 1e-5) * largest):
        raise DataError(
            f"There are significant negative eigenvalues among the first {k}, as the "
            f"{problem.kernel.name} kernel is indefinite. Lower `n_components` to "
            f"{max(1, np.count_nonzero(values > floor))}, or use another `kernel`."
        )
    values, V = (
        np.pad(values * (values > floor), (0, k - values.size)),
        np.pad(V, ((0, 0), (0, k - values.size))),
    )
    worst = float(residuals.max())
    end = Convergence(
        worst <= solver.tolerance, worst, solver.tolerance, products, np.array(solver.history)
    )
    if not end.converged:
        warn(
            f"The components did not converge: a residual is {worst:.2g} after {products} products "
            f"and the tolerance is {end.tolerance:.2g}. They are kept. Raise `max_iter` or `tol`.",
            ConvergenceWarning,
        )
    spectrum = Spectrum(values, max(0.0, solver.trace - float(solver.means.sum())))
    factors = spectrum.unit_variance(1) * (spectrum.unit_variance(n) if settings.whiten else 1)
    matrix = solver.centred(V) * (fixed_signs(V) * factors)
    X = (data.whole().X if solver.X is None else solver.X).copy()
    components = linear(KernelColumns(problem.kernel, X), matrix, -solver.means @ matrix)
    own = *problem.header, components, spectrum, solver.center, bool(settings.whiten)
    return PCAModel(*own, residuals=np.pad(residuals, (0, k - residuals.size)), convergence=end)


def training_components(model: PCAModel) -> Array:
    """Return an exact model's components of its own rows, which need no product with K."""
    return (model.components.matrix * model.spectrum.eigenvalues).astype(model.inputs.dtype)
