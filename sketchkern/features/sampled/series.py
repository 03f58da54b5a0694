"""A kernel as a power series, and the degree at which the data lets it be cut.

Every kernel here is k(x, y) = g(x) g(y) Σ_j a_j (c x·y)^j. For rbf, c = 2γ, a_j = 1/j! and
g(x) = exp(−γ‖x‖²); for the others, c = γ and g = 1. The *radius* of a row is c‖x‖².
"""

import math

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.kernels.definitions import Kernel
from sketchkern.runtime.errors import DataError, SettingError, warn

KERNELS = ("rbf", "poly", "linear", "inverse-poly", "series")
MAX_DEGREE = 512
LOG_FACTORIALS = np.array([math.lgamma(j + 1) for j in range(MAX_DEGREE + 1)])
_TOLERANCE = 1e-12  # the share of any row's k(x, x) that truncation may drop
_NOTICEABLE = 0.01
_LARGE_RADIUS = 20.0


def inner_scale(kernel: Kernel) -> float:
    """Return c."""
    return 2 * kernel.gamma if kernel.name == "rbf" else kernel.gamma


def log_coefficients(kernel: Kernel) -> Array:
    """Return log a_j, up to ``MAX_DEGREE`` for an infinite series."""
    if kernel.name not in KERNELS:
        raise SettingError(
            f"The {kernel.name} kernel is no power series in x·y, so it has no monomials to "
            "sample. Use `features=nystrom`, or the kernel rbf, poly, linear or inverse-poly."
        )
    if kernel.name == "rbf":
        return -LOG_FACTORIALS
    if kernel.name == "inverse-poly":
        return -math.log(2) * np.arange(1, MAX_DEGREE + 2)
    with np.errstate(divide="ignore"):
        if kernel.name == "series":
            return np.log(np.trim_zeros(np.array(kernel.coefficients), "b"))
        q = kernel.degree
        logs = np.log([float(math.comb(q, j)) for j in range(q + 1)])
        logs[:q] += np.arange(q, 0, -1) * np.log(kernel.coef0)
        return logs


def truncation_degree(kernel: Kernel, radii: Array) -> int:
    """Return the degree that reproduces k(x, x) on every row; complain if there is none."""
    if kernel.name not in ("rbf", "inverse-poly"):
        return log_coefficients(kernel).size - 1
    enough = _dropped(kernel, radii.max(), np.arange(MAX_DEGREE + 1)) <= _TOLERANCE
    remedy = "Lower `gamma`, scale the rows with `scale`, or use " + (
        "`features=fourier`." if kernel.name == "rbf" else "`features=nystrom`."
    )
    if not enough.any():
        lost = _dropped(kernel, radii, MAX_DEGREE) > _NOTICEABLE
        problem = (
            f"The radius of the data is too large for the series of the {kernel.name} kernel: "
            f"{lost.sum():,} of {radii.size:,} rows need terms past degree {MAX_DEGREE}, with "
            f"γ‖x‖² up to {radii.max() * kernel.gamma / inner_scale(kernel):.4g}."
        )
        if lost.mean() > _NOTICEABLE:
            raise DataError(f"{problem} {remedy}")
        if lost.any():
            warn(f"{problem} Their features will be too small. {remedy}")
    if (typical := float(np.median(radii))) > _LARGE_RADIUS:
        warn(
            f"The radius of the data is large for sampled features: a typical row needs monomials "
            f"of degree {typical:.0f}, of which there are very many. {remedy}"
        )
    return int(enough.argmax()) if enough.any() else MAX_DEGREE


def _dropped(kernel: Kernel, radius: Array, degree: Array | int) -> Array:
    """Bound the share of k(x, x) in the terms past ``degree``: a geometric or a Poisson tail."""
    first = degree + 1
    if kernel.name == "inverse-poly":
        return (radius / 2) ** first
    mean = np.clip(radius, 1e-300, first)
    return np.exp(first - mean + first * np.log(mean / first))  # Chernoff
