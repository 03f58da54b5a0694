"""What each kernel is, which parameters it takes, and which rows it can be given."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import DataError, SettingError
from sketchkern.runtime.record import Record

KERNELS = ("rbf", "poly", "linear", "laplacian", "arccos", "inverse-poly")
ALIASES = {"gaussian": "rbf", "polynomial": "poly"}
MAX_DEGREE = 64


class Kernel(Record):
    """A kernel with its parameters. Make one with :func:`make_kernel`.

    ============  =========================================================
    rbf           exp(−γ ‖x − y‖²)
    laplacian     exp(−γ ‖x − y‖₁)
    poly          (γ x·y + coef0)^degree
    linear        x·y, held as poly with γ = 1, degree 1 and coef0 = 0
    arccos        ‖x‖^n ‖y‖^n J_n(θ) / π of Cho and Saul, for degree n ≤ 2
    inverse-poly  1 / (2 − γ x·y)
    series        Σ_j coefficients[j] (γ x·y)^j
    ============  =========================================================
    """

    name: str
    gamma: float = 1.0
    degree: int = 1
    coef0: float = 0.0
    coefficients: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_choice("kernel", self.name, (*KERNELS, "series"))
        check_number("gamma", self.gamma)
        check_number("coef0", self.coef0, zero=True)
        if self.name == "arccos":
            check_count("The degree of the arccos kernel", self.degree, 0, 2)
        else:
            check_count("degree", self.degree, 1, MAX_DEGREE)
        if self.name == "series":
            check_count("The number of coefficients", len(self.coefficients), 1, MAX_DEGREE + 1)
            check_number("The largest coefficient of the kernel", max(self.coefficients))
            for coefficient in self.coefficients:
                check_number("Each coefficient of the kernel", coefficient, zero=True)

    @property
    def shift_invariant(self) -> bool:
        """Whether the kernel depends on x − y alone."""
        return self.name in ("rbf", "laplacian")

    def diagonal(self, squared_norms: Array, dtype: DTypeLike = np.float64) -> Array:
        """Return k(x, x) for rows of these squared lengths.

        No entry of K is larger than the diagonal, so this is also where rows are refused that
        would overflow ``dtype`` or leave the kernel's domain.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            t = self.gamma * np.asarray(squared_norms, np.float64)
            if self.shift_invariant:
                values: Array = np.ones_like(t)
            elif self.name == "arccos":
                values = (t > 0) * (1, 1, 3)[self.degree] * t**self.degree
            elif self.name == "series":
                values = np.polynomial.polynomial.polyval(t, self.coefficients)
            elif self.name == "inverse-poly":
                if (largest := t.max(initial=0)) >= 2:
                    raise DataError(
                        f"The inverse-poly kernel diverges: it needs γ‖x‖² < 2 and a row has "
                        f"{largest:.3g}. Use `scale=unit`, or lower `gamma` below "
                        f"{2 * self.gamma / largest:.3g}."
                    )
                values = 1 / (2 - t)
            else:
                values = (t + self.coef0) ** self.degree
        # Sums of squares of kernel values must stay finite too.
        limit = 1e30 if np.dtype(dtype) == np.float32 else 1e140
        if not max(values.max(initial=0), np.max(squared_norms, initial=0)) < limit:
            raise DataError(
                f"The {self.name} kernel overflows {np.dtype(dtype)} on rows as long as "
                f"{math.sqrt(np.max(squared_norms)):.3g}. Scale them with `scale=maxabs` or "
                "`scale=unit`, or lower `gamma` or `degree`."
            )
        return values

    def describe(self) -> str:
        """Return the name with the parameters that matter."""
        parts = {
            "linear": "",
            "arccos": f" (degree {self.degree})",
            "poly": f" (degree {self.degree}, gamma {self.gamma:.4g}, coef0 {self.coef0:.4g})",
        }
        return self.name + parts.get(self.name, f" (gamma {self.gamma:.4g})")


def kernel_name(kernel: Any) -> str:
    """Resolve an alias. A sequence of coefficients is the kernel ``series``."""
    if isinstance(kernel, Sequence | np.ndarray) and not isinstance(kernel, str):
        return "series"
    name = check_choice("kernel", kernel, (*KERNELS, *ALIASES))
    return ALIASES.get(name, name)


def make_kernel(
    kernel: Any, gamma: float = 1.0, degree: int | None = None, coef0: float = 1.0
) -> Kernel:
    """Validate the parameters and keep those that the kernel uses.

    ``degree=None`` means 3 for poly and 1 for arccos.
    """
    name = kernel_name(kernel)
    gamma, coef0 = check_number("gamma", gamma), check_number("coef0", coef0, zero=True)
    if isinstance(degree, float) and degree.is_integer():
        degree = int(degree)
    if degree is not None:
        degree = check_count("degree", degree, 0, MAX_DEGREE)
    if name == "series":
        try:
            return Kernel(name, gamma, coefficients=tuple(float(a) for a in kernel))
        except TypeError:
            raise SettingError("A kernel's coefficients must be a flat list of numbers.") from None
    if name == "poly":
        return Kernel(name, gamma, 3 if degree is None else degree, coef0)
    if name == "arccos":
        return Kernel(name, degree=1 if degree is None else degree)
    return Kernel(name) if name == "linear" else Kernel(name, gamma)
