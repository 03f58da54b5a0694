"""Kernels of the inner product of two rows."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array
from sketchkern.kernels.base import MAX_TERMS, Kernel, PowerSeries
from sketchkern.kernels.registry import ARCCOS_DEGREE, COEF0, POLY_DEGREE
from sketchkern.runtime.checks import check_count, check_number
from sketchkern.runtime.errors import DataError

MAX_DEGREE = 64


class Power(Kernel):
    """(γ x·y + coef0)^degree, whichever of the three are parameters."""

    degree = 1
    coef0 = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("degree", self.degree, 1, MAX_DEGREE)
        check_number("coef0", self.coef0, zero=True)

    def function(self, t: Any) -> Any:
        return (t + self.coef0) ** self.degree

    def power_series(self) -> PowerSeries:
        q = self.degree
        logs = np.log([float(math.comb(q, j)) for j in range(q + 1)])
        with np.errstate(divide="ignore"):
            logs[:q] += np.arange(q, 0, -1) * np.log(self.coef0)
        return PowerSeries(logs, self.gamma)


class Polynomial(Power):
    """(γ x·y + coef0)^degree."""

    gamma: float = 1.0
    degree: int = POLY_DEGREE
    coef0: float = COEF0


class LinearKernel(Power):
    """x·y."""


class Series(Kernel):
    """Σ_j coefficients[j] (γ x·y)^j."""

    gamma: float = 1.0
    coefficients: tuple[float, ...] = ()
    rule = "nothing"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("The number of coefficients", len(self.coefficients), 1, MAX_DEGREE + 1)
        check_number("The largest coefficient of the kernel", max(self.coefficients))
        for coefficient in self.coefficients:
            check_number("Each coefficient of the kernel", coefficient, zero=True)

    def function(self, t: Any) -> Any:
        total = 0 * t
        for coefficient in reversed(self.coefficients):
            total = total * t + coefficient
        return total

    def power_series(self) -> PowerSeries:
        with np.errstate(divide="ignore"):
            return PowerSeries(np.log(np.trim_zeros(np.array(self.coefficients), "b")), self.gamma)


class InversePolynomial(Kernel):
    """1 / (2 − γ x·y), for γ‖x‖² < 2."""

    gamma: float = 1.0
    rule = "longest"

    def function(self, t: Any) -> Any:
        return 1 / (2 - t)

    def power_series(self) -> PowerSeries:
        logs = -math.log(2) * np.arange(1, MAX_TERMS + 2)
        return PowerSeries(
            logs, self.gamma, tail=lambda radius, degree: (radius / 2) ** (degree + 1)
        )

    def of_norms(self, norms: Array, dtype: DTypeLike = np.float64) -> Array:
        if (largest := self.gamma * float(norms.max(initial=0))) >= 2:
            raise DataError(
                f"The inverse-poly kernel diverges: it needs γ‖x‖² < 2 and a row has "
                f"{largest:.3g}. Use `scale=unit`, or lower `gamma` below "
                f"{2 * self.gamma / largest:.3g}."
            )
        return super().of_norms(norms, dtype)


class Sigmoid(Kernel):
    """tanh(γ x·y + coef0)."""

    gamma: float = 1.0
    coef0: float = COEF0
    definite = False

    def function(self, t: Any) -> Any:
        return np.tanh(t + self.coef0)


class ArcCosine(Kernel):
    """‖x‖^n ‖y‖^n J_n(θ) / π of Cho and Saul, for the degree n ≤ 2."""

    degree: int = ARCCOS_DEGREE
    wide = True  # small angles need the digits

    def __post_init__(self) -> None:
        check_count("For the arccos kernel, `degree`", self.degree, 0, 2)

    def of_pair(self, t: Any, a: Any, b: Any) -> Any:
        size = np.sqrt(a) * np.sqrt(b)  # a b itself could underflow
        cos = t / np.where(size > 0, size, 1.0)
        # Rounding of 1e-16 in the cosine of parallel rows would be 1e-8 in the angle.
        cos = np.where(cos > 1 - 4e-15, 1.0, np.where(cos < 4e-15 - 1, -1.0, cos))
        sin, rest = np.sqrt((1 - cos) * (1 + cos)), math.pi - np.arccos(cos)
        if self.degree == 0:
            return np.where(size > 0, rest / math.pi, 0.0)
        J = sin + rest * cos if self.degree == 1 else 3 * sin * cos + rest * (1 + 2 * cos * cos)
        return size**self.degree * J / math.pi
