"""The first look at the data that every method takes: scaling, bandwidth and seed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchkern.data.names import SCALES
from sketchkern.data.quantiles import QUANTILE_ROWS, quantile_scaler
from sketchkern.data.rows import EPS32, Rows, as_rows
from sketchkern.data.scaling import UNIT, Scaler, column_scaler
from sketchkern.data.statistics import ColumnStats
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.choice import kernel_class, make_kernel
from sketchkern.methods.bandwidth import (
    check_bandwidth,
    check_underflow,
    is_definite,
    resolve_gamma,
    variance_share,
)
from sketchkern.methods.models import Inputs
from sketchkern.methods.settings import kernel_parameters
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import progress
from sketchkern.runtime.checks import check_choice, check_count
from sketchkern.runtime.errors import DataError, SettingError

_FIRST_ROWS = 64
_LEAST_VARIANCE = 0.01  # under this share of the trace, centring cancels too much of float32


@dataclass(frozen=True)
class Problem:
    """Scaled rows, the kernel on them, the seed of everything random, and the first few rows."""

    data: Dataset
    inputs: Inputs
    kernel: Kernel
    seed: int
    first: Rows

    @property
    def header(self) -> tuple[Inputs, Kernel, int]:
        """The fields with which every model starts."""
        return self.inputs, self.kernel, self.data.n_rows

    def own_landmarks(self, landmarks: Any) -> Rows:
        """Return the user's landmarks, scaled as the training rows are."""
        X, width = as_rows(landmarks, self.data.dtype), self.data.width
        if X.shape[1] != width or not X.shape[0]:
            raise DataError(
                f"`landmarks` has shape {X.shape}. Give at least one row, with the {width} columns "
                "of the training rows."
            )
        return self.inputs.scale(X).copy()

    def _widened(self, reason: str) -> "Problem":
        progress.note(f"Precision: float64, as {reason} for float32.")
        return replace(self, data=self.data.widened())

    def for_ridge(self, alpha: float, size: int) -> "Problem":
        """Go on in float64 if ``alpha`` does not hide the rounding of ``size`` float32 features.

        That is the rounding of their Gram matrix, or for few landmarks the jitter that they need.
        """
        data = self.data
        if data.dtype == np.float64:
            return self
        diagonal = self.kernel.diagonal(data.sample(data.affordable(512), self.seed))
        trace = diagonal.mean() * data.n_rows * data.mean_weight
        if alpha < EPS32 * trace * max(2, 800 / size):
            return self._widened("alpha is too small")
        return self

    def for_centring(self) -> "Problem":
        """Go on in float64 if the rows hardly vary about their mean in feature space."""
        single = self.data.dtype == np.float32
        if single and variance_share(self.kernel, self.first) < _LEAST_VARIANCE:
            return self._widened("the kernel is too nearly constant")
        return self


def learn_scaler(data: Dataset, mode: str) -> Scaler | None:
    """Return the scaler of this name for these rows."""
    if check_choice("scale", mode, SCALES) in ("none", "unit"):
        return UNIT if mode == "unit" else None
    if mode == "quantile":
        return quantile_scaler(data.sample(data.affordable(QUANTILE_ROWS, 0.5), 0))
    return column_scaler(mode, data.summary(ColumnStats), data.width, data.dtype)


def pose(data: Dataset, settings: Any, indefinite: bool = False, judge: bool = True) -> Problem:
    """Learn the scaling and settle the kernel, which may be ``indefinite`` only if so told.

    ``settings.random_state`` is a whole number. With ``judge``, a useless bandwidth gets a warning.
    """
    seed = check_count("random_state", settings.random_state, 0, 2**64 - 1)
    kernel = make_kernel(**kernel_parameters(settings))  # refuse a bad one before reading
    with data.parts.traffic.round("first look"):
        scaler = learn_scaler(data, settings.scale)
        data = data.scaled(scaler)
        gamma = resolve_gamma(getattr(settings, "gamma", "scale"), kernel, data, seed)
        kernel = make_kernel(gamma=gamma, **kernel_parameters(settings))
        first = data.take(range(data.affordable(_FIRST_ROWS)))
        if not (indefinite or is_definite(kernel, first.X)):
            raise SettingError(
                f"The {kernel.name} kernel is not positive semi-definite, so it has no feature "
                "space to sketch or to take components in. Use another `kernel`; only ridge by a "
                "direct solve takes this one."
            )
        check_underflow(kernel, first.X)
        if judge and hasattr(settings, "gamma"):  # else it is only the middle of a grid
            check_bandwidth(kernel, data, first, seed)
    return Problem(data, Inputs.of(data, scaler), kernel, seed, first.X)


def needs_first_look(settings: Any) -> bool:
    """Tell whether the scaling or the bandwidth depends on the rows."""
    has_gamma = "gamma" in kernel_class(settings.kernel).parameters()
    return settings.scale not in ("none", "unit") or (has_gamma and isinstance(settings.gamma, str))
