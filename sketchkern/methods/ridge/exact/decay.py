"""How fast a low-rank factor explains K, and so how many steps it leaves to conjugate gradients."""

import math
from dataclasses import dataclass

import numpy as np

from sketchkern.data.rows import Rows
from sketchkern.features.rpcholesky import PivotedCholesky
from sketchkern.kernels.base import Kernel

PROBE_ROWS, PROBE_PIVOTS = 2048, 256


@dataclass(frozen=True)
class Decay:
    """``size`` pivots leave the share ``left`` of the trace, and half as many ``left_by_half``.

    Past that, the odds of explained to left are taken to grow as a power of the size.
    """

    trace: float
    size: int
    left: float
    left_by_half: float

    @classmethod
    def of(cls, factor: PivotedCholesky, trace: float, held_out: bool = False) -> "Decay":
        """Read it off a factor; on rows that stand for many more, from those that are no pivots."""
        Z, residual, size = factor.factor, factor.residual, max(1, factor.pivots.size)
        counted = np.ones(len(Z), bool)
        counted[factor.pivots] = not held_out
        early, late = (
            np.einsum("ij,ij->i", A, A)[counted].sum(dtype=float)
            for A in np.split(Z, [size // 2], axis=1)
        )
        left = float(residual[counted].clip(0).sum())
        total = left + early + late or 1.0
        return cls(trace, size, left / total, (left + late) / total)

    @classmethod
    def probe(
        cls, kernel: Kernel, sample: Rows, trace: float, dtype: np.dtype, seed: int
    ) -> "Decay":
        """Estimate it from a uniform sample of the rows."""
        factor = PivotedCholesky(kernel, sample, dtype, seed)
        factor.grow(max(1, min(PROBE_PIVOTS, sample.shape[0] // 4)))
        return cls.of(factor, trace, held_out=True)

    def _odds(self) -> tuple[float, float]:
        now, before = (max(1 - r, 1e-9) / max(r, 1e-18) for r in (self.left, self.left_by_half))
        return now, min(max(math.log2(now / before), 0.1), 8)

    def share_left(self, size: float) -> float:
        """Return the share of the trace that so many pivots leave."""
        odds, power = self._odds()
        return 1 / (1 + odds * (size / self.size) ** power)

    def condition(self, size: float, alpha: float) -> float:
        """Estimate the condition number with so many pivots as the preconditioner.

        One more pivot explains tr R² / tr R of the remainder R, a mean of its larger eigenvalues.
        """
        left = self.share_left(size := max(size, 1))
        return 1 + self.trace * self._odds()[1] * left * (1 - left) / size / alpha


def steps_for(condition: float, reduction: float) -> float:
    """Return the steps in which conjugate gradients surely cut the error by this factor."""
    root = math.sqrt(min(max(condition, 1.001), 1e12))
    return max(1.0, math.log(2 * max(reduction, 1)) / math.log((root + 1) / (root - 1)))
