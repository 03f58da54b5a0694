"""Kernels of the distance between two rows."""

import math
from typing import Any

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.kernels.base import MAX_TERMS, Measure, PowerSeries, Stationary


def _poisson_tail(radius: Array, degree: Array | int) -> Array:
    mean = np.clip(radius, 1e-300, first := degree + 1)
    return np.exp(first - mean + first * np.log(mean / first))  # Chernoff


class Gaussian(Stationary):
    """exp(−γ ‖x − y‖²)."""

    def function(self, t: Any) -> Any:
        return np.exp(-t)

    def mixture(self, u: Array) -> Array:
        return np.ones_like(u)

    def power_series(self) -> PowerSeries:
        logs = -np.array([math.lgamma(j + 1) for j in range(MAX_TERMS + 1)])
        return PowerSeries(logs, 2 * self.gamma, self.gamma, _poisson_tail)


class Laplacian(Stationary):
    """exp(−γ ‖x − y‖₁)."""

    measure, rule = Measure.MANHATTAN, "median"
    function, mixture = Gaussian.function, Gaussian.mixture
