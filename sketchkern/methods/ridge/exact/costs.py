"""A model of the exact solvers' work and memory, from which they are chosen.

Work is counted in float32 multiply-adds at the speed of GEMM. It is never read off a clock, so the
same seed and budget make the same choices in every run.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sketchkern.data.rows import EPS32, FLOAT32, FLOAT64, squared_norms
from sketchkern.kernels.base import Stationary
from sketchkern.kernels.distances import local_dimension
from sketchkern.kernels.neighbours.search import NARROW
from sketchkern.kernels.operator import READ_BYTE, KernelMatrix, KernelOperator, is_worth_keeping
from sketchkern.kernels.tiles import TILE
from sketchkern.kernels.triangle import triangle_entries
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.exact.decay import PROBE_ROWS, Decay, steps_for
from sketchkern.runtime import blocking, memory
from sketchkern.sketches.hashing import derive

SMALL = 1500  # up to this many rows, everything is done in float64
_PROBED = 2500  # from this many rows on, a probe costs little beside factorizing
_NARROW = 0.9  # the share of K's trace that the probe leaves, from which pivots are of little use
_SURVEY_ROWS = 1 << 17
_NEIGHBOURS = 16, 24, 36, 54, 80, 120


class Plan(NamedTuple):
    """A preconditioner: the size of its low-rank factor, and the neighbours of each row."""

    size: int
    neighbours: int = 0


def _in_float32_range(largest: float, longest: float, weight: float, alpha: float) -> bool:
    """Whether the rows, their kernel with and without ``weight``, and α all fit in float32."""
    entries_fit = all(1e-20 < size < 1e15 for size in (largest, weight, weight * largest))
    return entries_fit and 1e-20 < longest < 1e30 and alpha < 1e30


@dataclass(frozen=True)
class Costs:
    """Estimates for ``n`` rows and ``n_targets`` right-hand sides.

    Attributes
    ----------
    dtype : float32 if α is large enough to hide the rounding of K in it, and else float64
    entry, tile_entry : the work of an entry of K in a product, and in a tile that is stored
    share : the share of the entries that a product makes
    cutoff : the size of those that it may leave out
    row_bytes, row_entries, width : the memory of one row, the numbers in it, and its columns
    cached_bytes : the memory that the reader of the rows keeps
    dimension : that in which the rows lie, or 0 if the kernel has no use for neighbours
    decay : that of K's spectrum, unless the rows are too few to ask
    """

    n: int
    n_targets: int
    n_workers: int
    alpha: float
    tolerance: float
    dtype: np.dtype
    entry: float
    tile_entry: float
    cutoff: float
    row_bytes: float
    row_entries: float
    width: int
    cached_bytes: int
    dimension: float
    decay: Decay | None
    share: float = 1.0

    @classmethod
    def estimate(
        cls, problem: Problem, n_targets: int, alpha: float, tolerance: float, probe: bool = True
    ) -> "Costs":
        """Look at a sample of the rows, and with ``probe`` at how fast its spectrum falls."""
        data, kernel, n = problem.data, problem.kernel, problem.data.n_rows
        count = data.affordable(PROBE_ROWS if n > _PROBED else TILE, 2)
        sample = data.sample(count, derive(problem.seed, "costs"))
        diagonal, weight = kernel.diagonal(sample), data.mean_weight
        trace, sizes = (
            float(diagonal.mean()) * n * weight,
            (diagonal.max(), squared_norms(sample).max()),
        )
        matrix, norm = KernelMatrix(kernel, sample[:TILE]), trace
        if n > _PROBED and isinstance(kernel.plain, Stationary):
            # Entries round in proportion to their size, so a narrow kernel's error is far smaller.
            sums = matrix.times(matrix.Y[:128], np.ones((matrix.Y.shape[0], 1)), FLOAT64)
            norm *= min(1, 4 * sums.max() / matrix.Y.shape[0])
        single = n > SMALL and EPS32 * norm <= 5 * alpha
        dtype = FLOAT32 if single and _in_float32_range(*sizes, weight, alpha) else FLOAT64
        decay = (
            Decay.probe(kernel, sample, trace, dtype, problem.seed)
            if probe and n > _PROBED
            else None
        )
        work = matrix.cost(dtype)[0], matrix.tiles(dtype).cost, tolerance * alpha / weight / 20
        rows = (
            data.row_bytes,
            min(data.width, data.row_bytes / data.dtype.itemsize),
            data.width,
            data.cached_bytes,
        )
        local = 0.0
        if isinstance(kernel.plain, Stationary):
            local = local_dimension(kernel.mapped(matrix.Y), kernel.plain.measure) if decay else 8.0
        return cls(
            n,
            n_targets,
            data.parts.all_workers,
            alpha,
            tolerance,
            dtype,
            *(*work, *rows),
            local,
            decay,
        )

    def surveyed(self, problem: Problem) -> "Costs":
        """Count what a product leaves out on a large sample, which is no more than on all rows."""
        data = problem.data
        sample = data.sample(data.affordable(_SURVEY_ROWS, 2), derive(problem.seed, "survey"))
        operator = KernelOperator(KernelMatrix(problem.kernel, sample), self.dtype, 0, self.cutoff)
        return self.knowing(*operator.work(), sample.shape[0])

    def knowing(self, entries: float, entry: float, n: int) -> "Costs":
        """Take in what a product among ``n`` of the rows makes, and at what work an entry."""
        return replace(self, share=min(1.0, entries / (n * (n + 1) / 2)), entry=entry)

    def for_rows(self, n: int) -> "Costs":
        """Return the costs of a uniform sample of the rows."""
        decay = self.decay and replace(self.decay, trace=self.decay.trace * n / self.n)
        return replace(self, n=n, decay=decay, dtype=self.dtype if n > SMALL else FLOAT64)

    def without_neighbours(self) -> "Costs":
        return replace(self, dimension=0.0)

    def confirmed(self, largest: float, longest: float, weight: float) -> "Costs":
        """Change to float64 if a row or a weight that the sample missed is too large."""
        fits = _in_float32_range(largest, longest, weight, self.alpha)
        return self if fits else replace(self, dtype=FLOAT64)

    @property
    def least_memory(self) -> float:
        """On each worker: the rows, their panels in two precisions, and the iteration's vectors."""
        cells = (
            min(1, 3 / self.n_workers) if self.n_workers > 1 else 1
        )  # its own, a border, a guest
        return self.n * cells * (4 * self.row_bytes + 128 * self.n_targets) + self.cached_bytes

    def spare_memory(self, budget: float | None = None) -> float:
        """What is left on each worker for entries of K, and for a factor or a preconditioner."""
        budget = memory.budget() if budget is None else budget
        return budget - self.least_memory - blocking.allowance(blocks=4)  # for work arrays

    def triangle_bytes(self, dtype: np.dtype) -> int:
        """The memory of half of K."""
        return triangle_entries(self.n) * dtype.itemsize

    def preconditioner_bytes(self, plan: Plan) -> float:
        """On each worker: the factors, a copy while they are made, and the Gram matrix twice."""
        size, copies = plan.size, 2.5 if plan.neighbours else 1.5
        row = copies * size * self.dtype.itemsize + (12 + self.dtype.itemsize) * plan.neighbours
        return self.n * row / self.n_workers + 16 * size**2

    @property
    def first_size(self) -> int:
        """A low-rank factor's size when nothing is known of the spectrum."""
        return min(self.n, max(64, 64 * round(5 * math.sqrt(self.n) / 64)))

    @property
    def direct(self) -> float:
        """The work of a Cholesky factorization and its refinement."""
        making = self.n**2 * (self.tile_entry + 100)
        return self.n**3 / 6 * self.dtype.itemsize / 4 * 1.15 + making

    def pivots(self, size: int) -> float:
        """The work of making a low-rank factor."""
        return self.n * size * (self.tile_entry + 60 + 0.65 * size * self.dtype.itemsize / 4)

    def search(self, count: int) -> float:
        """The work of finding each row's neighbours."""
        if self.width > NARROW:
            return self.n**2 / 2 * (self.tile_entry + 20) + self.n * count * 2000
        return (
            self.n * min(self.n * self.share * 2 * self.entry, 1500 * count * self.entry)
            + self.n * count * 2000
        )

    def preconditioner(self, plan: Plan, made: Plan = Plan(0)) -> float:  # noqa: B008
        """The work of a preconditioner, given the pivots and the neighbours already ``made``."""
        size, count = plan
        work = max(0, self.pivots(size) - self.pivots(made.size)) + self.n * size**2 * 0.8 + size**3
        if count:
            row = count**2 * (130 + 1.5 * count + 2.5 * min(self.row_entries, 1000) + 1.3 * size)
            work += self.n * (row + 6e4 + 12 * count * size) + self.search(count) * (
                count != made.neighbours
            )
        return work

    def iteration(self, plan: Plan, cache_bytes: float) -> float:
        """The work of one step with this preconditioner, if each worker may keep so much of K."""
        entries, size, t = self.share * self.n**2 / 2, self.dtype.itemsize, self.n_targets
        kept = min(1.0, max(0.0, cache_bytes) / (entries * size)) * is_worth_keeping(
            self.entry, self.dtype
        )
        read, vectors = READ_BYTE * size, (t - 1) * size * 0.6
        entry = kept * max(read, vectors) + (1 - kept) * (self.entry + vectors)
        row = 2 * plan.size * max(read, 2.5 * t) + 2 * plan.neighbours * (40 + 15 * t) + 3000 * t
        return entries * entry + self.n * row

    def steps(self, plan: Plan, decay: Decay) -> float:
        """Guess the number of steps."""
        steps = 1.3 * steps_for(decay.condition(plan.size, self.alpha), 1 / self.tolerance)
        if decay.left > _NARROW:  # a sample misses the few clumps that then decide the steps
            steps = max(steps, 15)
        # Fitted to measurements: neighbours gain most in few dimensions, where little is explained.
        gain = math.sqrt(steps * decay.share_left(plan.size)) * (plan.neighbours / 50) ** 0.8
        gain *= 0.33 * min(1, (4.5 / (self.dimension or 1)) ** 4)
        # In any dimension, they leave little to do if they include all rows that are alike.
        alike = self.n * (1 - decay.share_left(1))
        return steps / (1 + gain + plan.neighbours / (2 + 4 * alike))

    def best_plan(
        self,
        decay: Decay,
        spare: float,
        low_rank: bool = True,
        made: Plan = Plan(0),  # noqa: B008
    ) -> tuple[float, Plan]:
        """Return the least work of iterating in ``spare`` bytes, and its preconditioner."""
        sizes = {made.size, *(min(self.n, 16 * round(2 ** (i / 3))) for i in range(32))}
        sizes = {size for size in sizes if size >= made.size} if low_rank else {0}
        counts = (0, *_NEIGHBOURS) if self.dimension else (0,)
        plans = [Plan(s, m) for s in sorted(sizes) for m in counts if m or (s and low_rank)]
        plans = [plan for plan in plans if self.preconditioner_bytes(plan) <= spare] or plans[:1]

        def work(plan: Plan) -> float:
            step = self.iteration(plan, spare - self.preconditioner_bytes(plan))
            return self.preconditioner(plan, made) + self.steps(plan, decay) * step

        return min((work(plan), plan) for plan in plans)

    def cg(self, spare: float) -> float:
        """The work of an iterative solve, with the first and the last product."""
        ends = 3.2 * self.share * self.n**2 / 2 * self.entry
        if self.decay is None:
            plan = Plan(self.first_size)
            return self.preconditioner(plan) + 25 * self.iteration(plan, spare) + ends + 3e9
        return self.best_plan(self.decay, spare)[0] + ends

    @property
    def solve(self) -> float:
        """The work of the quicker exact solver."""
        spare = self.spare_memory()
        fits = self.n_workers == 1 and self.triangle_bytes(self.dtype) <= spare
        return min(self.direct if fits else math.inf, self.cg(spare))
