"""Preconditioned conjugate gradients on many right-hand sides at once."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from sketchkern.data.rows import Array

Operator = Callable[[Array], Array]


def column_dots(A: Array, B: Array) -> Array:
    """Return the inner product of each column of ``A`` with the same column of ``B``."""
    return np.einsum("ij,ij->j", A, B)


class ConjugateGradients:
    """The iteration for ``A X = B`` from ``X = 0``, one step at a time.

    Columns are independent recurrences that share each product with ``A``. The caller does the
    products: it gives :meth:`direction` the preconditioned residuals, and :meth:`step` the result
    times ``A``. Both take the mask of active columns, which may only shrink from step to step.

    Attributes
    ----------
    solution, residual : arrays of the shape of ``B``; the residual is the recurrence's
    steps : the steps taken
    """

    def __init__(self, B: Array) -> None:
        self.solution, self.residual = np.zeros(B.shape), B.copy()
        self._direction, self._energy = np.zeros(B.shape), np.zeros(B.shape[1])
        self._lengths: list[Array] = []
        self._ratios: list[Array] = []

    @property
    def steps(self) -> int:
        return len(self._lengths)

    def direction(self, active: Array, Z: Array) -> Array:
        """Return the next search directions."""
        energy, before = column_dots(self.residual[:, active], Z), self._energy[active]
        self._ratio = np.divide(energy, before, out=np.zeros_like(energy), where=before > 0)
        self._direction[:, active] = direction = Z + self._ratio * self._direction[:, active]
        self._energy[active] = energy
        return direction

    def step(self, active: Array, image: Array) -> bool:
        """Move along them, or return False if rounding has made either operator indefinite."""
        direction, energy, ratio = self._direction[:, active], self._energy[active], self._ratio
        curvature = column_dots(direction, image)
        if not ((energy > 0) & (curvature > 0)).all():
            return False
        length = energy / curvature
        self.solution[:, active] += length * direction
        self.residual[:, active] -= length * image
        for history, values in ((self._lengths, length), (self._ratios, ratio)):
            history.append(np.full(active.size, np.nan))
            history[-1][active] = values
        return True

    def condition(self) -> float:
        """Estimate the preconditioned condition number, from below.

        The steps so far define a Lanczos matrix for each column, at no further cost. The estimate
        is the ratio of the extreme eigenvalues among those of the active columns.
        """
        lengths, ratios = np.array(self._lengths).T, np.array(self._ratios).T
        extremes = []
        for length, ratio in zip(lengths, ratios, strict=True):
            if np.isfinite(length[-1]):
                diagonal = 1 / length + np.append(0, ratio[1:] / length[:-1])
                beside = np.sqrt(ratio[1:]) / length[:-1]
                extremes += list(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside)[[0, -1]])
        return max(extremes) / max(min(extremes), 1e-300)
