"""Low-rank preconditioners of one system: how large they may be, and making them."""

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.features.choice import Recipe, default_map, map_class
from sketchkern.features.rpcholesky import PivotedCholesky
from sketchkern.linalg.cg import Operator
from sketchkern.linalg.factor_rows import FactorRows
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.exact.costs import Costs
from sketchkern.methods.ridge.exact.system import System
from sketchkern.methods.ridge.exact.woodbury import Woodbury
from sketchkern.methods.settings import RidgeSettings, report_unused
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.base import Local, Partitions
from sketchkern.partitions.pools import factor_rows
from sketchkern.runtime import memory

_SHARE = 0.5  # of the spare memory, at most, while K is not all cached
_MOST_GROWTH = 8  # times the first size


def may_grow(settings: RidgeSettings) -> bool:
    """Tell whether the preconditioner's size is left to the solver."""
    return settings.n_components == "auto" and settings.features != "none" and not settings.levels


def _shrunk(size: int, costs: Costs, room: float) -> int:
    """Lower ``size`` until its preconditioner fits in ``room`` bytes; 0 if none does."""
    while size and costs.preconditioner_bytes(size) > room:
        size = size * 9 // 10
    return size


class Preconditioners:
    """Makes ``(Z Zᵀ + λI)⁻¹`` at any size, given ``spare`` bytes on each worker.

    Attributes
    ----------
    features : the name of the feature map, or ``none``
    first, largest : the size to start with, and the size not to pass
    reserved : the memory that the largest takes on each worker
    """

    def __init__(
        self,
        problem: Problem,
        rows: Block,
        system: System,
        settings: RidgeSettings,
        costs: Costs,
        spare: float,
    ) -> None:
        self._problem, self._rows, self._system = problem, rows, system
        self._settings, self._costs = settings, costs
        self._pivoted: PivotedCholesky | None = None
        self.features = settings.features
        if self.features == "auto":
            self.features = default_map(problem.kernel) if settings.levels else "rpcholesky"
        if self.features == "none":
            unused = "n_components", "levels", "preconditioner_alpha"
            report_unused(settings, unused, "a solve without a preconditioner")
        workers = system.pools.n_workers
        self.first, self.largest = self._sizes(workers * spare)
        self.reserved = costs.preconditioner_bytes(self.largest) / workers
        if self.reserved > spare:
            fits = _shrunk(self.first, costs, workers * spare)
            remedy = f"Lower `n_components` to {fits}" if fits else "Use `solver=sketch`"
            memory.require(self.reserved + costs.least_memory, "The preconditioner", remedy)

    def _sizes(self, spare: float) -> tuple[int, int]:
        costs, asked = self._costs, self._settings.n_components
        if self.features == "none":
            return 0, 0
        size = costs.first_size if asked == "auto" else int(asked)
        if map_class(self.features).landmarks:
            size = min(size, costs.n)
        if not may_grow(self._settings):
            return size, size
        room = max(_SHARE * spare, spare - costs.triangle_bytes(costs.dtype))
        largest = max(1, _shrunk(min(costs.n, _MOST_GROWTH * size), costs, room))
        return min(size, largest), largest

    def _grown_factors(self, size: int) -> Partitions:
        """Add pivots to the factor of the last size, so that no work is lost."""
        problem, rows = self._problem, self._rows
        if self._pivoted is None:
            scale = None if rows.weight is None else self._system.roots[:, 0]
            self._pivoted = PivotedCholesky(
                problem.kernel, rows.X, self._costs.dtype, problem.seed, scale
            )
        self._pivoted.grow(size)
        if (rank := self._pivoted.pivots.size) < size:  # nothing is left to explain
            self.largest = rank
        store = self._pivoted.store if rank else np.zeros((len(rows), 1))
        return Local([FactorRows(slice(len(rows)), store, max(1, rank))])

    def _factors(self, size: int) -> Partitions:
        problem, system, levels = self._problem, self._system, self._settings.levels
        if self.features == "rpcholesky" and system.is_local and not levels:
            return self._grown_factors(size)
        dtype = self._costs.dtype
        recipe = Recipe(self.features, problem.kernel, size, problem.seed, levels, system.alpha)
        sampler = from_block(Block(self._rows.X.astype(dtype, copy=False)))
        return system.pools.derive(factor_rows, sampler.features(recipe), dtype)

    def make(self, size: int) -> tuple[Operator, int]:
        """Return the preconditioner and its number of features, which may be under ``size``."""
        if self.features == "none":
            return np.copy, 0
        factors = self._factors(size)
        energy, ridge = factors.add(FactorRows.energy), self._system.alpha
        if map_class(self.features).landmarks:
            # What Z leaves of K is positive semi-definite; the best ridge lies inside its spectrum.
            ridge += 2 * max(0, self._system.trace(self._rows.X) - energy) / self._costs.n
        ridge = self._settings.preconditioner_alpha or max(ridge, 1e-14 * energy)
        woodbury = Woodbury(factors, ridge, energy)
        return woodbury, woodbury.size
