"""Algorithm 1 of Avron, Clarkson and Woodruff, inside a loop of float64 refinement."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sketchkern.data.rows import FLOAT32, FLOAT64, Array, Rows
from sketchkern.data.targets import Targets
from sketchkern.features.linear import linear
from sketchkern.features.nystrom import KernelColumns
from sketchkern.kernels.operator import cutoff_for
from sketchkern.linalg.cg import ConjugateGradients
from sketchkern.methods.models import Convergence, Evidence, RidgeModel
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.checkpoint import Checkpoint, open_checkpoint
from sketchkern.methods.ridge.exact.costs import Costs
from sketchkern.methods.ridge.exact.strategy import Strategy
from sketchkern.methods.ridge.exact.system import System
from sketchkern.methods.ridge.iteration import solving, warn_unconverged
from sketchkern.methods.settings import RidgeSettings
from sketchkern.partitions.cells import Cell, spatial_cells
from sketchkern.runtime import threads

_MARGIN = 0.8  # float32 iterates this far past the tolerance, to leave room for its own rounding
_LEFT_OUT = 0.01  # of the tolerance: the most that entries left out may add to the true residual
_WORTH_TESTING = 8000  # rows; with fewer, testing float32 predictions costs more than they save
_PREDICTED = 3.0  # times the tolerance: the most that float32 may add to predictions


class _Solve:
    """Alternates conjugate gradients on the fast operator with the true residual.

    Each column is solved in its own ``units``, a power of two, so that no square underflows.
    """

    def __init__(
        self, system: System, B: Array, tolerance: float, checkpoint: Checkpoint | None
    ) -> None:
        self.system, self.tolerance, self.checkpoint = system, tolerance, checkpoint
        self.units = np.ldexp(1.0, np.frexp(np.abs(B).max(axis=0))[1])
        B = B / self.units
        self.means, self.B = system.along(B), system.project(B)
        norms = np.linalg.norm(self.B, axis=0)
        constant = norms <= 1e-14 * np.linalg.norm(B, axis=0)  # nothing but rounding is left
        self.B[:, constant], self.norms = 0, np.where(constant, 1, norms)
        self.solution: Array = np.zeros(B.shape)
        self.iterations = 0
        if checkpoint and (saved := checkpoint.load(B.shape)):
            self.solution, self.iterations = saved[0] / self.units, saved[1]
        self.history: list[float] = []
        self.unseen = 0.0  # what the last true residual may have missed

    @property
    def result(self) -> Array:
        """The solution in the targets' own units."""
        return self.solution * self.units

    def relative(self, R: Array) -> Array:
        return np.linalg.norm(R, axis=0) / self.norms

    def true_residual(self, strategy: Strategy) -> Array:
        """Return the residual before the intercept is taken out of it."""
        if not self.solution.any():
            return self.B
        bound = _LEFT_OUT * self.tolerance
        image, skipped = self.system.true_product(strategy.fast, self.solution, bound * self.norms)
        self.unseen = bound * skipped
        return self.B - image

    def iterate(
        self, strategy: Strategy, R: Array, steps: int, tell: Callable[[float], None]
    ) -> None:
        """Add to the solution until the recurrence's residual is small, or it can go no further."""
        system, stop = self.system, self.iterations + steps
        R = system.project(R)  # again: no step could remove what rounding left of the intercept
        wide = strategy.fast.dtype == np.float64
        goal = self.tolerance * (0.98 if wide else _MARGIN)
        # Neither precision can gain more digits than this in one go.
        goal = max(goal, (1e-11 if wide else 1e-6) * self.relative(R).max())
        restart = True
        while restart:
            cg = ConjugateGradients(R)
            start, active, restart = self.solution, self.relative(R) > goal, False
            while not restart and active.any() and self.iterations < stop:
                U = cg.direction(active, strategy.precondition(cg.residual[:, active]))
                if not cg.step(active, system.project(system.product(strategy.fast, U))):
                    break
                self.solution, self.iterations = start + cg.solution, self.iterations + 1
                R, residuals = cg.residual, self.relative(cg.residual)
                active &= residuals > goal
                self.history.append(float(residuals.max()))
                tell(self.history[-1])
                if self.checkpoint and self.checkpoint.due:
                    self.checkpoint.save(self.result, self.iterations)
                restart = bool(active.any()) and strategy.improve(cg, residuals.max() / goal)

    def run(
        self, strategy: Strategy, max_iter: int, tell: Callable[[float], None]
    ) -> tuple[Array, Convergence]:
        """Return the intercepts, and how the solve ended."""
        stop, R = self.iterations + max_iter, self.true_residual(strategy)
        residual = self.relative(self.system.project(R)).max() + self.unseen
        while residual > self.tolerance and self.iterations < stop:
            before = self.solution, R, residual
            self.iterate(strategy, self.system.project(R), stop - self.iterations, tell)
            R = self.true_residual(strategy)
            residual = self.relative(self.system.project(R)).max() + self.unseen
            if self.iterations < stop and not residual <= max(0.5 * before[2], self.tolerance):
                if not residual < before[2] and (before[0].any() or not np.isfinite(residual)):
                    self.solution, R, residual = before
                if not strategy.raise_precision():
                    break
        end = float(residual), self.tolerance, self.iterations, np.array(self.history)
        intercept = (self.means + self.system.along(R)) * self.units
        return intercept, Convergence(bool(residual <= self.tolerance), *end)


def _expansion(
    problem: Problem, costs: Costs, X: Rows, coefficients: Array, errors: Array
) -> KernelColumns:
    """Return the columns by which to predict, as quick as these ``errors`` in the scores allow."""
    columns = KernelColumns(problem.kernel, X, cutoff=cutoff_for(coefficients, _LEFT_OUT * errors))
    if (
        costs.dtype == np.float64
        or costs.n < _WORTH_TESTING
        or not columns.matrix.is_fused(costs.dtype)
    ):
        return columns
    sample = X[:: max(1, X.shape[0] // 64)]
    single, double = (
        columns.matrix.times(sample, coefficients, dtype, columns.cutoff)
        for dtype in (FLOAT32, FLOAT64)
    )
    gaps = np.sqrt(np.square((single - double) / errors).mean(axis=0))
    return replace(columns, single=bool(gaps.max() <= _PREDICTED))


def fit_exact(
    problem: Problem, targets: Targets, settings: RidgeSettings, costs: Costs
) -> RidgeModel:
    """Solve ``(K + αI) c = y`` until the float64 residual is within the tolerance."""
    data, kernel, alpha = problem.data, problem.kernel, float(settings.alpha)
    labels, intercept = data.labels(), bool(settings.fit_intercept)
    roots = np.sqrt(labels.full_weight)
    system = System(spatial_cells(data, kernel, problem.seed), alpha, roots, intercept)
    costs = costs.confirmed(float(system.diagonal.max()), system.longest, float(roots.max()) ** 2)
    B = system.roots * targets.encode(labels.y)
    checkpoint = open_checkpoint(settings.checkpoint, data, B, roots, kernel, alpha, intercept)
    solve, end = _Solve(system, B, costs.tolerance, checkpoint), None
    try:
        with threads.serial_blas():
            strategy = Strategy(problem, system, settings, costs, checkpoint)
            with solving(solve.tolerance) as tell:
                offset, end = solve.run(strategy, settings.max_iter, tell)
    finally:
        if checkpoint and solve.iterations:
            checkpoint.save(solve.result, solve.iterations, done=bool(end and end.converged))
    if not end.converged:
        warn_unconverged(end, len(end.history) >= settings.max_iter)
    (size, neighbours), solver, features = strategy.plan, strategy.solver, strategy.features
    coefficients = system.roots * solve.result
    errors = np.maximum(solve.tolerance * solve.norms * solve.units / np.linalg.norm(roots), 1e-300)
    # Only now, and only for the model, do the rows of a cluster come here.
    X = system.cells.map(Cell.rows)[0].copy() if system.is_local else data.whole().X
    del strategy, solve, system
    scores = linear(_expansion(problem, costs, X, coefficients, errors), coefficients, offset)
    solution = alpha, solver, features, size, end, None
    more: Any = {"n_neighbours": neighbours, "evidence": Evidence.of(labels.weight, intercept)}
    return RidgeModel(problem.inputs, kernel, costs.n, scores, targets, *solution, **more)
