"""Fitting on a given kernel matrix, by any method that takes its kernel's values from rows.

Fit on the rows and the kernel from :func:`on_row_numbers`, with no scaling, then pass the model
through :func:`with_columns`.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sketchkern.data.rows import Array, Rows, to_dense
from sketchkern.features.identity import Selected
from sketchkern.features.linear import linear
from sketchkern.features.nystrom import KernelColumns, Nystrom
from sketchkern.kernels.given import Lookup, Precomputed
from sketchkern.methods.models import Inputs, RidgeSums
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.record import Record

R = TypeVar("R", bound=Record)


def on_row_numbers(K: Rows) -> tuple[Array, Lookup]:
    """Return the rows to fit on, and the value for the setting ``kernel``."""
    if K.shape[0] != K.shape[1]:
        raise DataError(
            f"With `kernel=precomputed`, X must be the square matrix of the kernel between the "
            f"training rows, not of shape {K.shape}."
        )
    return np.arange(K.shape[0], dtype=np.float64)[:, None], Lookup(K)


def with_columns(model: R, n: int) -> R:
    """Return the model that takes a new row as its kernel values against the n training rows."""

    def convert(part: Any) -> Any:
        if isinstance(part, Nystrom):
            return linear(convert(part.columns), part.whitening.T)
        if isinstance(part, KernelColumns):
            return Selected(to_dense(part.points)[:, 0].astype(np.int64), n)
        if isinstance(part, Inputs):
            return replace(part, width=n)
        if isinstance(part, Lookup | RidgeSums):
            return Precomputed() if isinstance(part, Lookup) else None
        if isinstance(part, Record):
            return type(part)(**{name: convert(value) for name, value in part.fields().items()})
        return part

    return convert(model)
