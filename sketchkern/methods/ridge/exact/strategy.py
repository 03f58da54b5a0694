"""What the iteration multiplies by and preconditions with, and when to change them."""

import math
from dataclasses import replace

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.kernels.operator import KernelOperator
from sketchkern.linalg.cg import ConjugateGradients, Operator
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.exact.costs import FLOAT64, Costs
from sketchkern.methods.ridge.exact.preconditioners import Preconditioners, may_grow
from sketchkern.methods.ridge.exact.system import System
from sketchkern.methods.settings import RidgeSettings
from sketchkern.partitions import pools
from sketchkern.partitions.base import Local, Partitions
from sketchkern.runtime import memory, progress
from sketchkern.runtime.errors import DataError, MemoryBudgetError, SettingError, warn

TEST_STEPS = 6  # steps between two tests of the preconditioner
_GOOD_STEPS = 12  # a preconditioner that will finish within this many is always good enough
_AFTER_DOUBLING = 0.6  # the share of the steps that is left, typically, after doubling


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
    solver: str
    features: str
    size: int

    def __init__(
        self, problem: Problem, rows: Block, system: System, settings: RidgeSettings, costs: Costs
    ) -> None:
        self._problem, self._rows, self._system = problem, rows, system
        self._settings, self._costs = settings, costs
        self._preconditioners: Preconditioners | None = None
        if settings.solver == "direct":
            if not system.is_local:
                raise SettingError("The direct solver runs in one process. Use `solver=cg`.")
            need = costs.least_memory + costs.triangle_bytes(costs.dtype)
            memory.require(need, f"A direct solve of {costs.n:,} rows", "Use `solver=cg`")
            self._use_direct("as asked")
        elif self._may_factorize() and costs.direct < 1.5 * costs.typical_cg():
            self._use_direct(f"as for {costs.n:,} rows factorizing is quicker than iterating")
        else:
            self._use_cg()

    def _direct_fits(self, dtype: np.dtype) -> bool:
        costs = self._costs
        return self._system.is_local and costs.triangle_bytes(dtype) <= costs.spare_memory

    def _may_factorize(self) -> bool:
        """Whether the factor fits, and the user said nothing of a preconditioner."""
        settings = self._settings
        return (
            settings.solver != "cg"
            and settings.features == "auto"
            and may_grow(settings)
            and not settings.preconditioner_alpha
            and self._direct_fits(self._costs.dtype)
        )

    def _release(self) -> None:
        """Free the operators before their successors are allocated."""
        self.fast = self.true = Local([])
        self.precondition, self._preconditioners = np.copy, None

    def _use_direct(self, reason: str) -> None:
        """Factorize. If rounding leaves no factor, try float64 and then ever larger ridges."""
        progress.note(f"Solver: exact by Cholesky factorization, {reason}.")
        self.solver, self.features, self.size = "direct", "none", 0
        system, shift = self._system, self._system.alpha
        while math.isfinite(shift):
            self._release()
            dtype = self._costs.dtype
            spare = self._costs.spare_memory - self._costs.triangle_bytes(dtype)
            self.fast = self.true = system.shares(FLOAT64, spare)
            if factor := self.true.map(KernelOperator.factorized, system.roots, dtype, shift)[0]:
                self.precondition = system.constrained(factor.solve)
                return
            if dtype != FLOAT64 and self._direct_fits(FLOAT64):
                self._costs = replace(self._costs, dtype=FLOAT64)
            else:
                shift = max(10 * shift, 1e-15 * system.trace(self._rows.X))
        raise DataError("The weighted kernel matrix overflows. Scale the rows or their weights.")

    def _reason_to_iterate(self) -> str:
        if self._settings.solver == "cg":
            return "as asked"
        if self._may_factorize():
            return "as that is quicker than factorizing"
        if self._system.is_local and not self._direct_fits(self._costs.dtype):
            return "as factorizing needs more memory"
        return "as a preconditioner was asked for" if self._system.is_local else "as on any cluster"

    def _use_cg(self) -> None:
        """Share the spare memory between the preconditioner and the tiles of K."""
        self._release()
        costs, system = self._costs, self._system
        spare = min(system.pools.map(pools.budget)) - costs.least_memory
        maker = Preconditioners(self._problem, self._rows, system, self._settings, costs, spare)
        self._preconditioners, self.solver, self.features = maker, "cg", maker.features
        cache_bytes = spare - maker.reserved
        self._all_cache_bytes = system.pools.n_workers * cache_bytes
        share = min(1, self._all_cache_bytes / costs.triangle_bytes(costs.dtype))
        progress.note(
            f"Solver: exact by conjugate gradients, {self._reason_to_iterate()}; "
            f"{share:.0%} of K is kept, in {costs.dtype}."
        )
        self.fast = system.shares(costs.dtype, cache_bytes)
        self.true = self.fast if costs.dtype == FLOAT64 else system.shares(FLOAT64, 0)
        self._resize(maker.first)

    def _resize(self, size: int) -> None:
        assert self._preconditioners is not None
        self.precondition = np.copy  # frees the last one first
        precondition, self.size = self._preconditioners.make(size)
        self.precondition = self._system.constrained(precondition)

    def improve(self, cg: ConjugateGradients, reduction: float) -> bool:
        """Test the preconditioner, and replace it if that is cheaper than going on with it.

        ``reduction`` is the factor by which the residual must still fall. Returns whether the
        iteration has to restart.
        """
        if self._preconditioners is None or not may_grow(self._settings) or cg.steps % TEST_STEPS:
            return False
        costs, condition = self._costs, cg.condition()
        steps = 0.5 * math.sqrt(condition) * math.log(2 * reduction)
        if steps <= _GOOD_STEPS:
            return False
        step = costs.iteration(self.size, self._all_cache_bytes)
        going_on, doubling = steps * step, math.inf
        larger = min(2 * self.size, self._preconditioners.largest)
        if larger > 1.3 * self.size:
            doubling = costs.preconditioner(larger) + (_AFTER_DOUBLING * steps + 3) * step
        if self._may_factorize() and costs.direct < min(going_on, doubling):
            self._use_direct(f"as the spectrum decays too slowly (condition {condition:.3g})")
        elif doubling < going_on:
            progress.note(
                f"Preconditioner: {self.size:,} features leave a condition number of "
                f"{condition:.3g}, so trying {larger:,}."
            )
            self._resize(larger)
        else:
            return False
        return True

    def raise_precision(self) -> bool:
        """Give up float32 after it has stalled. Returns whether the solve can go on."""
        if self._costs.dtype == FLOAT64:
            return False
        self._costs = replace(self._costs, dtype=FLOAT64)
        progress.note("Precision: float32 has stalled, so going on in float64.")
        if self.solver == "direct" and self._direct_fits(FLOAT64):
            self._use_direct("now in float64")
            return True
        try:
            self._use_cg()
        except MemoryBudgetError as error:  # the solution so far is still worth keeping
            warn(f"The solve cannot go on in float64. {error.text}")
            return False
        return True
