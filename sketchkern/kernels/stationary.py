"""Kernels of the distance between two rows."""

import math
from typing import Any

import numpy as np

from sketchkern.data.rows import Array, Rows, values
from sketchkern.kernels.base import MAX_TERMS, Measure, PowerSeries, Stationary
from sketchkern.kernels.registry import NU
from sketchkern.runtime.errors import DataError, SettingError


def _poisson_tail(radius: Array, degree: Array | int) -> Array:
    mean = np.clip(radius, 1e-300, first := degree + 1)
    return np.exp(first - mean + first * np.log(mean / first))  # Chernoff


class Gaussian(Stationary):
    """exp(−γ ‖x − y‖²)."""

    def function(self, t: Any) -> Any:
        return np.exp(-t)

    def slope(self, t: Array, value: Array) -> Array:
        return -value

    def mixture(self, u: Array) -> Array:
        return np.ones_like(u)

    def power_series(self) -> PowerSeries:
        logs = -np.array([math.lgamma(j + 1) for j in range(MAX_TERMS + 1)])
        return PowerSeries(logs, 2 * self.gamma, self.gamma, _poisson_tail)


class Laplacian(Stationary):
    """exp(−γ ‖x − y‖₁)."""

    measure, rule = Measure.MANHATTAN, "median"
    function, slope, mixture = Gaussian.function, Gaussian.slope, Gaussian.mixture


class Matern(Stationary):
    """p(u) exp(−u) for u = 2 √(νγ) ‖x − y‖, with p = 1, 1 + u or 1 + u + u²/3 as ν is ½, 1½ or 2½.

    That is scikit-learn's ``Matern`` with the length scale σ = 1 / √(2γ).
    """

    nu: float = NU

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nu not in (0.5, 1.5, 2.5):
            raise SettingError(f"`nu` must be 0.5, 1.5 or 2.5, not {self.nu!r}.")

    @property
    def sharp(self) -> bool:  # type: ignore[override]
        return self.nu == 0.5

    def function(self, t: Any) -> Any:
        u = 2 * math.sqrt(self.nu) * np.sqrt(np.minimum(t, 1e6))
        if self.nu == 0.5:
            return np.exp(-u)
        return (1 + u if self.nu == 1.5 else 1 + u + u * u * (1 / 3)) * np.exp(-u)

    def slope(self, t: Array, value: Array) -> Array:
        u = 2 * math.sqrt(self.nu) * np.sqrt(t)
        if self.nu == 0.5:
            return -value / u
        return -3 * value / (1 + u) if self.nu == 1.5 else -5 * value * (1 + u) / (3 + u * (3 + u))

    def mixture(self, u: Array) -> Array:
        from scipy.special import gammainccinv  # slow to import

        return np.asarray(self.nu / gammainccinv(self.nu, u))


class ChiSquared(Stationary):
    """exp(−γ Σ (x − y)² / (x + y)), for rows without negative values such as histograms."""

    measure, rule = Measure.CHI2, "median"
    function = Gaussian.function

    def mapped(self, X: Rows) -> Rows:
        if (least := values(X).min(initial=0)) < 0:
            raise DataError(
                f"The chi2 kernel takes no negative values, and a row has {least:.3g}. Shift the "
                "columns, or use another `kernel`."
            )
        return X
