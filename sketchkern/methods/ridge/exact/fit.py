"""Algorithm 1 of Avron, Clarkson and Woodruff, inside a loop of float64 refinement."""

from typing import TYPE_CHECKING, cast

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.linear import linear
from sketchkern.features.nystrom import KernelColumns
from sketchkern.linalg.cg import ConjugateGradients
from sketchkern.methods.models import Convergence, RidgeModel
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.exact.checkpoint import Checkpoint, fingerprint
from sketchkern.methods.ridge.exact.costs import Costs
from sketchkern.methods.ridge.exact.strategy import Strategy
from sketchkern.methods.ridge.exact.system import System
from sketchkern.methods.settings import RidgeSettings
from sketchkern.partitions.base import Local, Partitions
from sketchkern.partitions.dataset import Part
from sketchkern.partitions.pools import pool_rows
from sketchkern.runtime import memory, progress, threads
from sketchkern.runtime.errors import ConvergenceWarning, warn

if TYPE_CHECKING:
    from sketchkern.partitions.remote import Remote

CLASSIFICATION_TOLERANCE, REGRESSION_TOLERANCE = 1e-3, 1e-5
_MARGIN = 0.8  # float32 iterates this far past the tolerance, to leave room for its own rounding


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
        return self.B - self.system.product(strategy.true, self.solution)

    def iterate(self, strategy: Strategy, R: Array, steps: int) -> None:
        """Add to the solution until the recurrence's residual is small, or it can go no further."""
        system, stop = self.system, self.iterations + steps
        goal = self.tolerance * (0.99 if strategy.fast is strategy.true else _MARGIN)
        # Neither precision can gain more digits than this in one go.
        goal = max(
            goal, (1e-11 if strategy.fast is strategy.true else 1e-6) * self.relative(R).max()
        )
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
                progress.advance(1, "iterations")
                if self.checkpoint and self.checkpoint.due:
                    self.checkpoint.save(self.result, self.iterations)
                restart = bool(active.any()) and strategy.improve(cg, residuals.max() / goal)

    def run(self, strategy: Strategy, max_iter: int) -> tuple[Array, Convergence]:
        """Return the intercepts, and how the solve ended."""
        stop, R = self.iterations + max_iter, self.true_residual(strategy)
        residual = self.relative(self.system.project(R)).max()
        while residual > self.tolerance and self.iterations < stop:
            before = self.solution, R, residual
            self.iterate(strategy, self.system.project(R), stop - self.iterations)
            R = self.true_residual(strategy)
            residual = self.relative(self.system.project(R)).max()
            if self.iterations < stop and not residual <= max(0.5 * before[2], self.tolerance):
                if not residual < before[2] and (before[0].any() or not np.isfinite(residual)):
                    self.solution, R, residual = before
                if not strategy.raise_precision():
                    break
        end = float(residual), self.tolerance, self.iterations, np.array(self.history)
        intercept = (self.means + self.system.along(R)) * self.units
        return intercept, Convergence(bool(residual <= self.tolerance), *end)


def tolerance_for(targets: Targets, settings: RidgeSettings) -> float:
    """Return the relative residual at which to stop."""
    default = REGRESSION_TOLERANCE if targets.task == "regress" else CLASSIFICATION_TOLERANCE
    return float(settings.tol or default)


def warn_unconverged(end: Convergence, ran_out: bool) -> None:
    """Say that a solve stopped short, at its limit of iterations or for rounding."""
    remedy = (
        "Raise `max_iter` or `n_components`, or use a larger `alpha`."
        if ran_out
        else "Rounding allows no more at this alpha: use a larger `alpha` or `tol`, or `scale`."
    )
    warn(
        f"The solve did not converge: the residual is {end.residual:.2g} at iteration "
        f"{end.iterations} and the tolerance is {end.tolerance:.2g}. The model is kept. {remedy}",
        ConvergenceWarning,
    )


def fit_exact(
    problem: Problem, targets: Targets, settings: RidgeSettings, costs: Costs
) -> RidgeModel:
    """Solve ``(K + αI) c = y`` until the float64 residual is within the tolerance."""
    data, kernel, alpha = problem.data, problem.kernel, float(settings.alpha)
    memory.require(costs.least_memory, f"An exact solve of {costs.n:,} rows", "Use `solver=sketch`")
    rows = data.take(range(data.n_rows))  # the model is made of them, so they must come here
    if isinstance(data.parts, Local):
        pools: Partitions = Local([(rows, 0, 1)])
    else:
        pools = cast("Remote", data.parts).pooled(Part.whole, pool_rows)
    roots = np.ones(len(rows)) if rows.weight is None else np.sqrt(rows.weight)
    system = System(pools, kernel, alpha, roots, bool(settings.fit_intercept))
    costs = costs.confirmed(kernel, rows, alpha)
    B = system.roots * targets.encode(rows.y)
    checkpoint = None
    if settings.checkpoint is not None:
        identity = fingerprint(rows.X, B, roots, kernel, alpha, system.intercept)
        checkpoint = Checkpoint(settings.checkpoint, identity)
    solve = _Solve(system, B, tolerance_for(targets, settings), checkpoint)
    try:
        with threads.serial_blas():
            strategy = Strategy(problem, rows, system, settings, costs)
            with progress.task("Solving", None, "iterations"):
                intercept, end = solve.run(strategy, settings.max_iter)
    finally:
        if checkpoint and solve.iterations:
            checkpoint.save(solve.result, solve.iterations)
    if not end.converged:
        warn_unconverged(end, len(end.history) >= settings.max_iter)
    used = strategy.solver, strategy.features, strategy.size
    del strategy
    scores = linear(KernelColumns(kernel, rows.X.copy()), system.roots * solve.result, intercept)
    return RidgeModel(*problem.header, scores, targets, alpha, *used, end, None)
