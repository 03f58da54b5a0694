"""The degree at which the data lets a kernel's power series be cut."""

import math

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.kernels.base import MAX_TERMS, Kernel, PowerSeries
from sketchkern.runtime.errors import DataError, SettingError, warn

LOG_FACTORIALS = np.array([math.lgamma(j + 1) for j in range(MAX_TERMS + 1)])
_TOLERANCE = 1e-12  # the share of any row's k(x, x) that truncation may drop
_NOTICEABLE = 0.01
_LARGE_RADIUS = 20.0


def series_of(kernel: Kernel) -> PowerSeries:
    """Return the kernel's power series, or refuse a kernel without one."""
    if (series := kernel.power_series()) is None:
        raise SettingError(
            f"The {kernel.name} kernel is no power series in x·y, so it has no monomials to "
            "sample. Use `features=nystrom`."
        )
    return series


def truncation_degree(kernel: Kernel, radii: Array) -> int:
    """Return the degree that reproduces k(x, x) on every row; complain if there is none."""
    if (series := series_of(kernel)).tail is None:
        return series.logs.size - 1
    enough = series.tail(radii.max(), np.arange(MAX_TERMS + 1)) <= _TOLERANCE
    other = "fourier" if series.decay else "nystrom"
    remedy = f"Lower `gamma`, scale the rows with `scale`, or use `features={other}`."
    if not enough.any():
        lost = series.tail(radii, MAX_TERMS) > _NOTICEABLE
        problem = (
            f"The radius of the data is too large for the series of the {kernel.name} kernel: "
            f"{lost.sum():,} of {radii.size:,} rows need terms past degree {MAX_TERMS}, with "
            f"γ‖x‖² up to {radii.max() * kernel.gamma / series.scale:.4g}."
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
    return int(enough.argmax()) if enough.any() else MAX_TERMS
