"""What the iteration multiplies by and preconditions with, and when to change them."""

import math
from dataclasses import replace

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import squared_norms
from sketchkern.features.choice import LANDMARKS, Recipe, default_map
from sketchkern.features.rpcholesky import PivotedCholesky
from sketchkern.kernels.operator import KernelOperator
from sketchkern.linalg.cg import ConjugateGradients, Operator
from sketchkern.linalg.cholesky import Triangle
from sketchkern.methods.exact.costs import FLOAT64, Costs
from sketchkern.methods.exact.system import System
from sketchkern.methods.exact.woodbury import FactorRows, Woodbury, factor_rows
from sketchkern.methods.problem import Problem
from sketchkern.methods.settings import RidgeSettings
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.base import Local, Partitions
from sketchkern.runtime import memory, progress, threads
from sketchkern.runtime.errors import SettingError

TEST_STEPS = 6  # steps between two tests of the preconditioner
_GOOD_STEPS = 12  # a preconditioner that will finish within this many is always good enough
_AFTER_DOUBLING = 0.6  # the share of the steps that is left, typically, after doubling
_PRECONDITIONER_SHARE = 0.5  # of the spare memory, at most, while K is not all cached


def _factorize(
    operator: KernelOperator, system: System, dtype: np.dtype, shift: float
) -> Triangle | None:
    """Return the Cholesky factor of D K D + shift I in ``dtype``, or None if there is none."""
    triangle, roots = Triangle.empty(operator.spans, dtype), system.roots
    weighted = (roots != 1).any()

    def fill(pair: tuple[int, int]) -> None:
        rows, columns = (operator.spans[i] for i in pair)
        tile, target = operator.tile(*pair), triangle.stripes[pair[0]][:, columns]
        target[...] = tile * roots[rows] * roots[columns].T if weighted else tile
        if rows == columns:
            np.fill_diagonal(target, target.diagonal() + shift)

    threads.run(fill, [(i, j) for i in range(len(operator.spans)) for j in range(i + 1)])
    return triangle if triangle.factorize() else None


class Strategy:
    """Holds the operators of a solve.

    The direct solver is the same iteration with a Cholesky factor of the whole matrix as its
    preconditioner. That factor can be float32, at twice the speed: a few steps mend it.

    Attributes
    ----------
    fast, true : K for the iteration, and K in float64 for the residual; they may be the same
    precondition : M⁻¹
    solver, features, size : what is in use, for the record
    """

    fast: Partitions
    true: Partitions
    precondition: Operator

    def __init__(
        self, problem: Problem, rows: Block, system: System, settings: RidgeSettings, costs: Costs
    ) -> None:
        self._problem, self._rows, self._system = problem, rows, system
        self._settings, self._costs = settings, costs
        self._pivoted: PivotedCholesky | None = None
        self.dtype, self.features, self.size = costs.dtype, settings.features, 0
        if self.features == "auto":
            self.features = default_map(problem.kernel) if settings.levels else "rpcholesky"
        self._local = isinstance(system.pools, Local)
        self._may_grow = (
            settings.n_components == "auto" and self.features != "none" and not settings.levels
        )
        unguided = (
            self._may_grow and settings.features == "auto" and not settings.preconditioner_alpha
        )
        self._may_factorize = settings.solver != "cg" and unguided and self._direct_fits()

        if settings.solver == "direct":
            if not self._local:
                raise SettingError("The direct solver runs in one process. Use --solver cg.")
            need = costs.least_memory + costs.triangle_bytes(self.dtype)
            memory.require(need, f"A direct solve of {costs.n:,} rows", "Use --solver cg")
            self._use_direct("as asked")
        elif self._may_factorize and costs.direct < 1.5 * costs.typical_cg():
            self._use_direct(f"as for {costs.n:,} rows factorizing is quicker than iterating")
        else:
            self._use_cg()

    def _direct_fits(self) -> bool:
        return self._local and self._costs.triangle_bytes(self.dtype) <= self._costs.spare_memory

    def _release(self) -> None:
        self.fast = self.true = Local([])
        self.precondition = np.copy

    def _use_direct(self, reason: str) -> None:
        progress.note(f"Solver: exact by Cholesky factorization, {reason}.")
        self._release()
        self.solver, self.size, self._pivoted, self._may_grow = "direct", 0, None, False
        system, costs = self._system, self._costs
        shift, factor = system.alpha, None
        while factor is None:
            spare = costs.spare_memory - costs.triangle_bytes(self.dtype)
            self._release()
            self.fast = self.true = system.shares(FLOAT64, spare)
            factor = self.true.map(_factorize, system, self.dtype, shift)[0]
            if self.dtype != FLOAT64 and costs.triangle_bytes(FLOAT64) <= costs.spare_memory:
                self.dtype = self.dtype if factor else FLOAT64
            else:
                shift = max(10 * shift, 1e-15 * self._trace())
        self.precondition = system.constrained(factor.solve)

    def _use_cg(self) -> None:
        costs, settings = self._costs, self._settings
        workers = self._system.pools.n_workers
        spare = costs.spare_memory if self._local else min(self._system.pools.map(_spare, costs))
        size = costs.first_size if settings.n_components == "auto" else int(settings.n_components)
        size = (
            min(size, costs.n) if self.features in LANDMARKS else size * (self.features != "none")
        )
        self._largest = size
        if self._may_grow:
            room = max(
                _PRECONDITIONER_SHARE * spare, spare - costs.triangle_bytes(self.dtype) / workers
            )
            self._largest = min(costs.n, 8 * size)
            while self._largest > 1 and costs.preconditioner_bytes(self._largest) > room * workers:
                self._largest = self._largest * 9 // 10
            size = min(size, self._largest)
        if (need := costs.preconditioner_bytes(self._largest) / workers) > spare:
            fits = size
            while fits and costs.preconditioner_bytes(fits) / workers > spare:
                fits = fits * 9 // 10
            remedy = f"Lower --components to {fits}" if fits else "Use --solver sketch"
            memory.require(need + costs.least_memory, "The preconditioner", remedy)
        self._cache_bytes = spare - need
        share = min(1, workers * self._cache_bytes / costs.triangle_bytes(self.dtype))
        reason = "as asked"
        if settings.solver != "cg":
            reason = (
                "as that is quicker than factorizing"
                if self._may_factorize
                else (
                    "as factorizing needs more memory"
                    if self._local and not self._direct_fits()
                    else "as a preconditioner or a cluster was named"
                )
            )
        progress.note(
            f"Solver: exact by conjugate gradients, {reason}; {share:.0%} of K is kept, "
            f"in {self.dtype}."
        )
        self.solver = "cg"
        self._make_operators()
        self._make_preconditioner(size)

    def _make_operators(self) -> None:
        self.fast = self.true = self._system.shares(self.dtype, self._cache_bytes)
        if self.dtype != FLOAT64:
            self.true = self._system.shares(FLOAT64, 0)

    def _trace(self) -> float:
        diagonal = self._problem.kernel.diagonal(squared_norms(self._rows.X))
        return float((diagonal * self._system.roots[:, 0] ** 2).sum())

    def _factors(self, size: int) -> Partitions:
        problem, rows, system = self._problem, self._rows, self._system
        levels = self._settings.levels
        if self.features == "rpcholesky" and self._local and not levels:
            if self._pivoted is None:
                scale = None if rows.weight is None else system.roots[:, 0]
                self._pivoted = PivotedCholesky(
                    problem.kernel, rows.X, self.dtype, problem.seed, scale
                )
            self._pivoted.grow(size)
            if (rank := self._pivoted.pivots.size) < size:  # nothing is left to explain
                self._largest = rank
            store = self._pivoted.store if rank else np.zeros((len(rows), 1))
            return Local([FactorRows(slice(len(rows)), store, max(1, rank))])
        recipe = Recipe(self.features, problem.kernel, size, problem.seed, levels, system.alpha)
        sampler = from_block(Block(rows.X.astype(self.dtype, copy=False)))
        return system.pools.derive(factor_rows, recipe.build(sampler), self.dtype)

    def _make_preconditioner(self, size: int) -> None:
        system = self._system
        self.precondition = system.constrained(np.copy)
        if self.features == "none":
            return
        factors = self._factors(size)
        energy, ridge = factors.add(FactorRows.energy), system.alpha
        if self.features in LANDMARKS:
            # What Z leaves of K is positive semi-definite; the best ridge lies inside its spectrum.
            ridge += 2 * max(0, self._trace() - energy) / self._costs.n
        ridge = self._settings.preconditioner_alpha or max(ridge, 1e-14 * energy)
        woodbury = Woodbury(factors, ridge, energy)
        self.precondition, self.size = system.constrained(woodbury), woodbury.size

    def improve(self, cg: ConjugateGradients, reduction: float) -> bool:
        """Test the preconditioner, and replace it if that is cheaper than going on with it.

        ``reduction`` is the factor by which the residual must still fall. Returns whether the
        iteration has to restart.
        """
        if not self._may_grow or cg.steps % TEST_STEPS:
            return False
        costs, condition = self._costs, cg.condition()
        steps = 0.5 * math.sqrt(condition) * math.log(2 * reduction)
        if steps <= _GOOD_STEPS:
            return False
        step = costs.iteration(self.size, self._cache_bytes * self._system.pools.n_workers)
        larger, doubling = min(2 * self.size, self._largest), math.inf
        if larger > 1.3 * self.size:
            doubling = costs.preconditioner(larger) + (_AFTER_DOUBLING * steps + 3) * step
        if self._may_factorize and costs.direct < min(steps * step, doubling):
            self._use_direct(f"as the spectrum decays too slowly (condition {condition:.3g})")
        elif doubling < steps * step:
            progress.note(
                f"Preconditioner: {self.size:,} features leave a condition number of "
                f"{condition:.3g}, so trying {larger:,}."
            )
            self._make_preconditioner(larger)
        else:
            return False
        return True

    def raise_precision(self) -> bool:
        """Give up float32 after it has stalled. Returns whether there was anything to give up."""
        if self.dtype == FLOAT64:
            return False
        self.dtype, self._pivoted = FLOAT64, None
        self._costs = replace(self._costs, dtype=FLOAT64)
        progress.note("Precision: float32 has stalled, so going on in float64.")
        if self.solver == "direct" and self._direct_fits():
            self._use_direct("now in float64")
        else:
            self._release()
            self._may_factorize = self._may_factorize and self._direct_fits()
            self._use_cg()
        return True


def _spare(pool: object, costs: Costs) -> float:
    return costs.spare_memory
