"""The first look at the data that every method takes: scaling, bandwidth and seed."""

import re
from dataclasses import dataclass
from typing import Any

from sketchkern.data.origin import Origin
from sketchkern.data.scaling import SCALES, UNIT, Scaler, column_scaler
from sketchkern.data.statistics import ColumnStats, ValueStats
from sketchkern.kernels.definitions import Kernel, kernel_name, make_kernel
from sketchkern.kernels.tiles import median_distance
from sketchkern.methods.models import Inputs
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.checks import check_choice, check_count
from sketchkern.runtime.errors import DataError, SettingError
from sketchkern.sketches.hashing import derive

MEDIAN_ROWS = 1000


@dataclass(frozen=True)
class Problem:
    """Scaled rows, the kernel on them, and the seed of everything random."""

    data: Dataset
    inputs: Inputs
    kernel: Kernel
    seed: int

    @property
    def header(self) -> tuple[Inputs, Kernel, int]:
        """The fields with which every model starts."""
        return self.inputs, self.kernel, self.data.n_rows


def _learn_scaler(data: Dataset, mode: str) -> Scaler | None:
    if check_choice("scale", mode, SCALES) in ("none", "unit"):
        return UNIT if mode == "unit" else None
    return column_scaler(mode, data.summary(ColumnStats), data.width)


def resolve_gamma(gamma: Any, name: str, data: Dataset, seed: int) -> Any:
    """Turn a rule for the bandwidth into a number.

    ``scale`` is 1 / (d · variance of all entries), and ``auto`` or None is 1 / d, as in
    scikit-learn. ``median`` or ``F*median`` sets σ to F times the median distance of a sample.
    The laplacian kernel takes γ = 1 / (F · median L1 distance) for both ``median`` and ``scale``.
    For inverse-poly, ``scale`` is 1 / max ‖x‖², and for a kernel given by coefficients it is 1.
    """
    if gamma is None or gamma == "auto":
        return 1 / data.width
    if not isinstance(gamma, str):
        return gamma
    median = re.fullmatch(r"(?:(\d*\.?\d+)\s*[*x]?\s*)?median", gamma)
    if gamma != "scale" and not (median and float(median[1] or 1)):
        raise SettingError(
            f"gamma must be a positive number, scale, auto, median or a multiple such as "
            f"0.2*median; not {gamma!r}."
        )
    if name in ("linear", "arccos") or (name == "series" and not median):
        return 1.0
    if median or name == "laplacian":
        sample = data.sample(MEDIAN_ROWS, derive(seed, "median"))
        length = median_distance(sample, name == "laplacian") * float((median and median[1]) or 1)
        inverse = length if name == "laplacian" else 2 * length * length
    else:
        stats = data.summary(ValueStats)
        inverse = data.width * stats.deviations / stats.weight
        if name == "inverse-poly":
            inverse = stats.largest_squared_norm
        elif inverse < 1e-28 * stats.largest_squared_norm:  # constant, up to rounding
            inverse = 0
    if not inverse < 1e300:
        raise DataError("The values are too large to square. Scale them with --scale maxabs.")
    return 1 / inverse if inverse > 1e-300 else 1.0


def pose(data: Dataset, settings: Any) -> Problem:
    """Learn the scaling and settle the kernel. ``settings.random_state`` is a whole number."""
    seed = check_count("The seed", settings.random_state, 0, 2**64 - 1)
    gamma, name = getattr(settings, "gamma", "scale"), kernel_name(settings.kernel)
    make_kernel(settings.kernel, 1.0, settings.degree, settings.coef0)  # refuse before reading
    with data.parts.traffic.round("first look"):
        scaler = _learn_scaler(data, settings.scale)
        data = data.scaled(scaler)
        gamma = resolve_gamma(gamma, name, data, seed)
    kernel = make_kernel(settings.kernel, gamma, settings.degree, settings.coef0)
    return Problem(
        data, Inputs(data.width, data.dtype.name, data.origin or Origin(), scaler), kernel, seed
    )


def needs_first_look(settings: Any) -> bool:
    """Tell whether the scaling or the bandwidth depends on the rows."""
    has_gamma = kernel_name(settings.kernel) not in ("linear", "arccos")
    return settings.scale not in ("none", "unit") or (has_gamma and isinstance(settings.gamma, str))
