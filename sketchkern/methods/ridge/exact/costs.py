"""A model of the exact solvers' work and memory, from which they are chosen.

Work is counted in float32 multiply-adds at the speed of GEMM. It is never read off a clock, so the
same seed and budget make the same choices in every run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Rows, squared_norms
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.operator import triangle_entries
from sketchkern.kernels.tiles import TILE, KernelTiles
from sketchkern.methods.problem import Problem
from sketchkern.runtime import blocking, memory
from sketchkern.sketches.hashing import derive

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_BYTE = 3.0  # the multiply-adds that fit in the time of reading one byte from memory
_SMALL = 1500  # up to this many rows, everything is done in float64
TYPICAL_ITERATIONS = 25


def _in_float32_range(kernel: Kernel, X: Rows, weight: float, alpha: float) -> bool:
    """Whether the rows, their kernel with and without ``weight``, and α all fit in float32."""
    norms = squared_norms(X)
    largest = float(kernel.diagonal(X).max())
    entries_fit = all(1e-20 < size < 1e15 for size in (largest, weight, weight * largest))
    return entries_fit and 1e-20 < norms.max() < 1e30 and alpha < 1e30


@dataclass(frozen=True)
class Costs:
    """Estimates for ``n`` rows and ``n_targets`` right-hand sides.

    Attributes
    ----------
    dtype : float32 if α is large enough to hide the rounding of K in it, and else float64
    entry : the work of computing one entry of K
    row_bytes : the memory of one row
    cached_bytes : the memory that the reader of the rows keeps
    """

    n: int
    n_targets: int
    dtype: np.dtype
    entry: float
    row_bytes: float
    cached_bytes: int = 0

    @classmethod
    def estimate(cls, problem: Problem, n_targets: int, alpha: float) -> "Costs":
        """Look at a sample of the rows."""
        data, n = problem.data, problem.data.n_rows
        sample = data.sample(data.affordable(TILE, 2), derive(problem.seed, "costs"))
        diagonal = problem.kernel.diagonal(sample)
        trace = float(diagonal.mean()) * n * data.mean_weight
        single = n > _SMALL and float(np.finfo(np.float32).eps) * trace <= 5 * alpha
        single = single and _in_float32_range(problem.kernel, sample, data.mean_weight, alpha)
        dtype = FLOAT32 if single else FLOAT64
        entry = KernelTiles(problem.kernel, sample, dtype).cost
        return cls(n, n_targets, dtype, entry, data.row_bytes, data.cached_bytes)

    def confirmed(self, kernel: Kernel, rows: Block, alpha: float) -> "Costs":
        """Change to float64 if a row or a weight that the sample missed is too large."""
        weight = 1.0 if rows.weight is None else float(rows.weight.max())
        if self.dtype == FLOAT64 or _in_float32_range(kernel, rows.X, weight, alpha):
            return self
        return replace(self, dtype=FLOAT64)

    @property
    def least_memory(self) -> float:
        """The rows, their panels in two precisions, and the iteration's vectors."""
        return self.n * (4 * self.row_bytes + 128 * self.n_targets) + self.cached_bytes

    @property
    def spare_memory(self) -> float:
        """What is left for tiles of K, and for a factor or a preconditioner."""
        return memory.budget() - self.least_memory - blocking.allowance(blocks=4)  # for work arrays

    def triangle_bytes(self, dtype: np.dtype) -> int:
        """The memory of half of K."""
        return triangle_entries(self.n) * dtype.itemsize

    def preconditioner_bytes(self, size: int) -> int:
        """The features, their copy while they grow, and the Gram matrix with its factor."""
        return (3 * self.n * self.dtype.itemsize // 2 + 16 * size) * size

    @property
    def first_size(self) -> int:
        """The preconditioner's size at the first test."""
        return min(self.n, max(64, 64 * round(5 * math.sqrt(self.n) / 64)))

    @property
    def direct(self) -> float:
        """The work of a Cholesky factorization and its refinement."""
        return self.n**3 / 6 * self.dtype.itemsize / 4 * 1.15 + 100 * self.n**2

    def preconditioner(self, size: int) -> float:
        """The work of making features and their float64 Gram matrix."""
        return self.n * size * (self.entry + size * (1 + self.dtype.itemsize / 7)) + size**3

    def iteration(self, size: int, cache_bytes: float) -> float:
        """The work of one step with this preconditioner and this much of K cached."""
        cached = min(1.0, max(0.0, cache_bytes) / self.triangle_bytes(self.dtype))
        read, t = _BYTE * self.dtype.itemsize, self.n_targets
        entry = max(cached * read, t * self.dtype.itemsize * 0.55) + (1 - cached) * self.entry
        return triangle_entries(self.n) * entry + 2 * self.n * size * max(read, 2.5 * t)

    def typical_cg(self) -> float:
        """The work of an iterative solve that goes well."""
        size = self.first_size
        steps = TYPICAL_ITERATIONS * self.iteration(size, self.spare_memory)
        return self.preconditioner(size) + steps

    @property
    def typical_solve(self) -> float:
        """The work of the quicker exact solver, with making K and checking the residual."""
        return 3 * triangle_entries(self.n) * self.entry + min(self.direct, self.typical_cg())
