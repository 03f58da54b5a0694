"""The preconditioners of one system: which to start with, which could follow, and making them."""

from typing import Any

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.features.choice import Recipe, default_map, map_class
from sketchkern.features.piece import Piece
from sketchkern.features.registry import NEIGHBOURS
from sketchkern.features.rpcholesky import PivotedCholesky
from sketchkern.linalg.cg import Operator
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.checkpoint import Checkpoint
from sketchkern.methods.ridge.exact.costs import Costs, Plan
from sketchkern.methods.ridge.exact.decay import Decay
from sketchkern.methods.ridge.exact.system import System
from sketchkern.methods.ridge.exact.woodbury import Woodbury
from sketchkern.methods.settings import RidgeSettings, report_unused
from sketchkern.partitions.base import Partitions
from sketchkern.partitions.cells import Cell, spatial_cells
from sketchkern.runtime import memory
from sketchkern.runtime.checks import check_count
from sketchkern.sketches.hashing import derive

MOST_NEIGHBOURS = 1000
_USUAL_NEIGHBOURS = 50


def may_grow(settings: RidgeSettings) -> bool:
    """Tell whether the preconditioner's size is left to the solver."""
    return settings.n_components == "auto" and settings.features != "none" and not settings.levels


class Preconditioners:
    """Makes the preconditioner of any :class:`Plan` that fits in ``room`` bytes on each worker.

    Attributes
    ----------
    features : the low-rank part's feature map, or ``neighbours`` or ``none``
    """

    def __init__(
        self, problem: Problem, system: System, settings: RidgeSettings, costs: Costs, room: float
    ) -> None:
        self._problem, self._system, self._settings = problem, system, settings
        self._costs, self._room, self._seed = costs, room, derive(problem.seed, "ranks")
        self._pivoted: PivotedCholesky | None = None
        self._bordered: Partitions | None = None
        self._most = costs.n  # the size past which nothing is left to explain
        self._left: float = 1.0  # the share of the trace that the last low-rank factor left
        self.features = settings.features
        if self.features == "auto":
            self.features = default_map(problem.kernel) if settings.levels else "rpcholesky"
        if self.features == "none":
            unused = "n_components", "levels", "preconditioner_alpha"
            report_unused(settings, unused, "a solve without a preconditioner")
        elif self.features == NEIGHBOURS:
            report_unused(settings, ("levels", "preconditioner_alpha"), "the neighbours")
        self._free = (
            settings.features == "auto" and may_grow(settings) and not settings.preconditioner_alpha
        )
        self._grows = self.features == "rpcholesky" and system.is_local and not settings.levels

    def _fits(self, plan: Plan) -> bool:
        return self._costs.preconditioner_bytes(plan) <= self._room

    def _shrunk(self, plan: Plan) -> Plan:
        while any(plan) and not self._fits(plan):
            plan = Plan(plan.size * 9 // 10, plan.neighbours * 9 // 10)
        return plan

    def _grow(self, size: int) -> PivotedCholesky:
        """Add pivots to those of the last size, so that no work is lost."""
        if self._pivoted is None:
            (cell,), roots = self._system.cells.items, self._system.roots[:, 0]  # type: ignore[attr-defined]
            scale = roots if (roots != 1).any() else None
            self._pivoted = PivotedCholesky(
                cell.kernel, cell.X, self._costs.dtype, self._problem.seed, scale
            )
        # What is left by then hardly shows beside α, and pivots among rounding errors would.
        self._pivoted.grow(size, 0.02 * self._system.alpha * may_grow(self._settings))
        if self._pivoted.pivots.size < size:
            self._most = self._pivoted.pivots.size
        return self._pivoted

    def _planned(self, decay: Decay) -> Plan:
        """Plan from the probe. If the pivots can grow, plan again from them as they do."""
        costs = (
            self._costs
            if self._free or self.features == NEIGHBOURS
            else self._costs.without_neighbours()
        )
        plan, made = costs.best_plan(decay, self._room, self.features != NEIGHBOURS)[1], 0
        while self._grows and min(plan.size, self._most) > 1.2 * made:
            factor = self._grow(min(plan.size, max(4 * made, 1024, plan.size // 2)))
            decay, made = Decay.of(factor, self._system.trace), factor.pivots.size
            plan = costs.best_plan(decay, self._room, made=Plan(made))[1]
        return plan._replace(size=made) if self._grows else plan

    def first(self) -> Plan:
        """Return the plan to start with, or refuse one that was asked for and does not fit."""
        costs, asked = self._costs, self._settings.n_components
        if self.features == "none":
            return Plan(0)
        if self.features == NEIGHBOURS:
            count = (
                _USUAL_NEIGHBOURS
                if asked == "auto"
                else check_count("n_components", asked, 1, MOST_NEIGHBOURS)
            )
            plan = Plan(0, count)
        else:
            size = costs.first_size if asked == "auto" else int(asked)
            plan = Plan(min(size, costs.n) if map_class(self.features).landmarks else size)
        if may_grow(self._settings):
            knows = costs.decay and (
                self.features == NEIGHBOURS or map_class(self.features).landmarks
            )
            plan = self._shrunk(self._planned(costs.decay) if costs.decay and knows else plan)
            return (
                plan
                if any(plan)
                else Plan(*(int(self.features != NEIGHBOURS), int(self.features == NEIGHBOURS)))
            )
        if not self._fits(plan):
            fits = max(self._shrunk(plan))
            remedy = f"Lower `n_components` to {fits}" if fits else "Use `solver=landmarks`"
            needed = costs.preconditioner_bytes(plan) + memory.budget() - self._room
            memory.require(needed, "The preconditioner", remedy)
        return plan

    def better(self, plan: Plan) -> list[tuple[Plan, float]]:
        """Return stronger plans, each with the share of the steps that it typically leaves."""
        options = []
        if self.features != NEIGHBOURS:
            size = min(max(2 * plan.size, 256), self._most)
            options.append((self._shrunk(plan._replace(size=size)), 0.55 + 0.35 * self._left))
        if self._costs.dimension and (
            self.features == NEIGHBOURS or (self._free and self._left > 0.01)
        ):
            count = min(2 * plan.neighbours or _USUAL_NEIGHBOURS, 200)
            options.append((plan._replace(neighbours=count), 0.6))
        larger = [
            (p, left)
            for p, left in options
            if p.size > 1.3 * plan.size or p.neighbours > 1.3 * plan.neighbours
        ]
        return [(p, left) for p, left in larger if self._fits(p)]

    def _cells(self, plan: Plan) -> tuple[Partitions, list[Array]]:
        """Return the cells, with borders if there are neighbours to find, and their rows."""
        problem, system = self._problem, self._system
        if system.is_local or not plan.neighbours:
            return system.cells, list(system.numbers)
        self._bordered = self._bordered or spatial_cells(
            problem.data, problem.kernel, problem.seed, True
        )
        return self._bordered, [facts[0] for facts in self._bordered.map(Cell.describe)]

    def _factor(self, size: int) -> Any:
        if not size or self._grows:
            return self._grow(size) if size else None
        problem, settings = self._problem, self._settings
        recipe = Recipe(
            self.features, problem.kernel, size, problem.seed, settings.levels, self._system.alpha
        )
        return problem.data.features(recipe, self._costs.dtype)

    def make(self, plan: Plan, checkpoint: Checkpoint | None) -> tuple[Operator, Plan]:
        """Return the preconditioner and its plan, whose size may be under that asked for."""
        if not any(plan):
            return np.copy, plan
        system, (cells, numbers) = self._system, self._cells(plan)
        how = self._factor(plan.size), self._costs.dtype, system.alpha, plan.neighbours, self._seed
        pieces = cells.derive(Cell.piece, *how, each=[system.roots[rows, 0] for rows in numbers])
        energy, ridge = pieces.add(Piece.energy), 1.0
        if not plan.neighbours:
            ridge, self._left = system.alpha, max(0, 1 - energy / (system.trace or 1))
            if map_class(self.features).landmarks:
                # What Z leaves of K is positive semi-definite; the best ridge is in its spectrum.
                ridge += 2 * self._left * system.trace / self._costs.n
            ridge = self._settings.preconditioner_alpha or max(ridge, 1e-14 * energy)
        elif self._pivoted:
            self._left = float(self._pivoted.residual.sum()) / system.trace
        woodbury = Woodbury(pieces, numbers, ridge, energy)
        plan = plan._replace(size=woodbury.size)
        if checkpoint:
            whole = {
                "plan": np.array([*plan, cells.count]),
                "ridge": np.array(ridge),
                "gram": woodbury.gram,
            }
            each = pieces.stream(Piece.arrays, [(i, ()) for i in range(cells.count)])
            checkpoint.save_preconditioner(self.features, whole, each)
        return woodbury, plan

    def restore(self, checkpoint: Checkpoint) -> tuple[Operator, Plan] | None:
        """Return the checkpoint's preconditioner, if it has one that these settings could make."""
        if (saved := checkpoint.load_preconditioner(self.features)) is None:
            return None
        (whole, each), system, asked = saved, self._system, self._settings.n_components
        *sizes, count = whole["plan"].tolist()
        if (
            count != system.cells.count
            or not self._fits(plan := Plan(*sizes))
            or asked not in ("auto", *sizes)
        ):
            return None
        cells, numbers = self._cells(plan)
        own = [(system.roots[rows, 0], arrays) for rows, arrays in zip(numbers, each, strict=True)]
        pieces = cells.derive(Cell.restored, system.alpha, self._seed, each=own)
        return Woodbury(pieces, numbers, float(whole["ridge"]), 0.0, whole["gram"]), plan
