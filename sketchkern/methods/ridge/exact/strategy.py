"""What the iteration multiplies by and preconditions with, and when to change them."""

import math
import operator
from dataclasses import replace

import numpy as np

from sketchkern.data.rows import FLOAT64
from sketchkern.features.registry import NEIGHBOURS
from sketchkern.kernels.operator import KernelOperator
from sketchkern.linalg.cg import ConjugateGradients, Operator
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.checkpoint import Checkpoint
from sketchkern.methods.ridge.exact.costs import Costs, Plan
from sketchkern.methods.ridge.exact.decay import steps_for
from sketchkern.methods.ridge.exact.preconditioners import Preconditioners, may_grow
from sketchkern.methods.ridge.exact.system import Products, System
from sketchkern.methods.settings import RidgeSettings
from sketchkern.partitions.base import Local
from sketchkern.partitions.cells import Cell
from sketchkern.runtime import memory, progress
from sketchkern.runtime.errors import DataError, MemoryBudgetError, SettingError, warn

TEST_STEPS = 6  # steps between two tests of the preconditioner
_GOOD_STEPS = 12  # a preconditioner that will finish within this many is always good enough


def describe(plan: Plan, features: str) -> str:
    """Name a preconditioner's parts."""
    parts = [f"{plan.size:,} {features} features"] * bool(plan.size)
    return " and ".join(parts + [f"{plan.neighbours} neighbours"] * bool(plan.neighbours)) or "none"


class Strategy:
    """Holds the operators of a solve.

    The direct solver is the same iteration with a Cholesky factor of the whole matrix as its
    preconditioner. That factor can be float32, at twice the speed: a few steps mend it.

    Attributes
    ----------
    fast : K for the iteration
    precondition : M⁻¹
    solver, features, plan : what is in use, for the record
    """

    fast: Products
    precondition: Operator
    solver: str
    features: str
    plan: Plan

    def __init__(
        self,
        problem: Problem,
        system: System,
        settings: RidgeSettings,
        costs: Costs,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._problem, self._system, self._checkpoint = problem, system, checkpoint
        self._settings, self._costs = settings, costs
        self._preconditioners: Preconditioners | None = None
        if settings.solver == "direct":
            if not system.is_local:
                raise SettingError("The direct solver runs in one process. Use `solver=cg`.")
            need = costs.least_memory + costs.triangle_bytes(costs.dtype)
            memory.require(need, f"A direct solve of {costs.n:,} rows", "Use `solver=cg`")
            self._use_direct("as asked")
        elif self._may_factorize() and costs.direct < 1.2 * costs.cg(self._spare):
            self._use_direct(f"as for {costs.n:,} rows factorizing is quicker than iterating")
        else:
            self._use_cg()

    @property
    def _spare(self) -> float:
        return self._costs.spare_memory(self._system.budget)

    def _direct_fits(self, dtype: np.dtype) -> bool:
        return self._system.is_local and self._costs.triangle_bytes(dtype) <= self._spare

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
        vars(self).pop("fast", None)
        self.precondition, self._preconditioners = np.copy, None

    def _use_direct(self, reason: str) -> None:
        """Factorize. If rounding leaves no factor, try float64 and then ever larger ridges."""
        progress.note(f"Solver: exact by Cholesky factorization, {reason}.")
        self.solver, self.features, self.plan = "direct", "none", Plan(0)
        system, shift = self._system, self._system.alpha
        while math.isfinite(shift):
            self._release()
            dtype = self._costs.dtype
            spare = self._spare - self._costs.triangle_bytes(dtype)
            factor, operator = system.cells.map(Cell.factorized, system.roots, dtype, shift, spare)[
                0
            ]
            if factor:
                self.fast = Products(Local([operator]), FLOAT64, 0.0)
                self.precondition = system.constrained(factor.solve)
                return
            if dtype != FLOAT64 and self._direct_fits(FLOAT64):
                self._costs = replace(self._costs, dtype=FLOAT64)
            else:
                shift = max(10 * shift, 1e-15 * system.trace)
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
        """Share the spare memory between the preconditioner and the entries of K."""
        self._release()
        system, costs = self._system, self._costs
        entries, entry = system.products(costs.dtype, 0, costs.cutoff).own.map(KernelOperator.work)[
            0
        ]
        self._costs = costs = costs.knowing(entries, entry, system.numbers[0].size)
        progress.note(
            f"Solver: exact by conjugate gradients in {costs.dtype}, {self._reason_to_iterate()}"
            + (f"; {costs.share:.1%} of K matters." if costs.share < 0.9 else ".")
        )
        maker = Preconditioners(self._problem, system, self._settings, costs, self._spare)
        self._preconditioners, self.solver, self._cache_bytes = maker, "cg", math.inf
        restored = self._checkpoint and maker.restore(self._checkpoint)
        self._adopt(*(restored or maker.make(maker.first(), self._checkpoint)))
        progress.note(
            f"Preconditioner: {describe(self.plan, maker.features)}"
            + (", from the checkpoint." if restored else ".")
        )

    def _adopt(self, precondition: Operator, plan: Plan) -> None:
        assert self._preconditioners is not None
        self.precondition, self.plan = self._system.constrained(precondition), plan
        self.features = (
            self._preconditioners.features if plan.size or not plan.neighbours else NEIGHBOURS
        )
        if "fast" not in vars(self):
            costs = self._costs
            self._cache_bytes = self._spare - costs.preconditioner_bytes(plan)
            self.fast = self._system.products(costs.dtype, self._cache_bytes, costs.cutoff)

    def improve(self, cg: ConjugateGradients, reduction: float) -> bool:
        """Test the preconditioner, and replace it if that is cheaper than going on with it.

        ``reduction`` is the factor by which the residual must still fall. Returns whether the
        iteration has to restart.
        """
        maker, costs = self._preconditioners, self._costs
        if maker is None or not may_grow(self._settings) or cg.steps % TEST_STEPS:
            return False
        condition = cg.condition()
        if (steps := 0.7 * steps_for(condition, reduction)) <= _GOOD_STEPS:
            return False
        step = costs.iteration(self.plan, self._cache_bytes)
        # A restart forgets the directions that the steps so far have found.
        lost = min(3 + cg.steps / 3, steps)
        options = [(steps * step, self.plan)] + [
            (costs.preconditioner(plan, self.plan) + (left * steps + lost) * step, plan)
            for plan, left in maker.better(self.plan)
        ]
        work, plan = min(options)
        if self._may_factorize() and costs.direct < work:
            self._use_direct(f"as the spectrum decays too slowly (condition {condition:.3g})")
            return True
        if plan == self.plan:
            return False
        progress.note(
            f"Preconditioner: the condition number is {condition:.3g}, so trying "
            f"{describe(plan, maker.features)}."
        )
        kept = max(self.fast.own.map(operator.attrgetter("kept_bytes")))
        if kept + costs.preconditioner_bytes(plan) > self._spare:
            del self.fast
        self.precondition = np.copy  # frees the last one first
        self._adopt(*maker.make(plan, self._checkpoint))
        return True

    def raise_precision(self) -> bool:
        """After a stall: leave out less of K, and give up float32. Returns whether to go on."""
        if self._costs.dtype == FLOAT64 and not (self.fast.cutoff and self._costs.share < 1):
            return False
        was_single, self._costs = self._costs.dtype != FLOAT64, replace(self._costs, dtype=FLOAT64)
        self._costs = replace(self._costs, cutoff=1e-3 * self._costs.cutoff * was_single)
        progress.note("Precision: the residual has stalled, so going on in float64.")
        if self.solver == "direct" and self._direct_fits(FLOAT64):
            self._use_direct("now in float64")
            return True
        try:
            self._checkpoint = None  # its preconditioner is the one that stalled
            self._use_cg()
        except MemoryBudgetError as error:  # the solution so far is still worth keeping
            warn(f"The solve cannot go on in float64. {error.text}")
            return False
        return True
