"""Scaling that is learnt on training rows and kept in the model."""

import numpy as np
import scipy.sparse as sp

from sketchkern.data.names import SCALES
from sketchkern.data.rows import (
    Array,
    Rows,
    all_finite,
    is_sparse,
    squared_norms,
    to_dense,
    values,
    with_width,
)
from sketchkern.data.statistics import ColumnStats
from sketchkern.runtime import progress
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.record import Record

# Shifting fills in the zeros. It is done for rows this narrow, or this dense, and for no others.
_NARROW, _DENSE = 1024, 0.25


class Scaler(Record):
    """x ↦ (x − shift) / spread on ``columns``, leaving the others; or x / ‖x‖ for ``unit``.

    ``shift`` is empty where nothing is subtracted, and otherwise has one entry for each column.
    """

    mode: str
    columns: Array
    spread: Array
    shift: Array

    def __post_init__(self) -> None:
        columns = self.columns
        self.expect(self.mode in SCALES, "a known mode")
        self.expect(columns.dtype == np.int64 and columns.ndim == 1, "a list of columns")
        self.expect((np.diff(columns, prepend=-1) > 0).all(), "ascending columns")
        self.expect_floats("spread", columns.size)
        self.expect_floats("shift", None)
        self.expect((self.spread > 0).all(), "positive spreads")

    def _spread_of(self, indices: Array) -> Array:
        if not self.columns.size:
            return np.ones(indices.size)
        places = np.minimum(np.searchsorted(self.columns, indices), self.columns.size - 1)
        return np.where(self.columns[places] == indices, self.spread[places], 1.0)

    def apply(self, X: Rows) -> Rows:
        """Return scaled rows of the same dtype; ``X`` is left as it is."""
        dtype = X.dtype
        if self.shift.size == X.shape[1]:
            X = to_dense(X) - self.shift
        elif self.shift.size:  # a stream that has grown wider than the rows it was scaled on
            X = with_width(sp.csr_matrix(X), max(X.shape[1], self.shift.size))
            X = X - with_width(sp.csr_matrix(np.tile(self.shift, (X.shape[0], 1))), X.shape[1])
        if self.mode == "unit":
            norms = np.sqrt(squared_norms(X))
            if not all_finite(norms):
                raise DataError("A row is too long to measure. Use `scale=maxabs` instead.")
            if norms.min(initial=1) < 1e-150 and values(X[np.flatnonzero(norms < 1e-150)]).any():
                raise DataError("A row is too short to measure. Use `scale=maxabs` instead.")
            norms[norms == 0] = 1
            divisor = np.repeat(norms, np.diff(X.indptr)) if is_sparse(X) else norms[:, None]
        else:
            divisor = self._spread_of(X.indices if is_sparse(X) else np.arange(X.shape[1]))
        with np.errstate(over="ignore"):
            if is_sparse(X):
                X = sp.csr_matrix(((X.data / divisor).astype(dtype), X.indices, X.indptr), X.shape)
            else:
                X = (X / divisor).astype(dtype, copy=False)
        if not all_finite(values(X)):
            raise DataError("A value overflows once scaled: it is far outside the training range.")
        return X


UNIT = Scaler("unit", np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


def _is_residue(values: Array) -> Array:
    """Tell what cancelling leaves, such as 0.1 + 0.2 − 0.3: a few of the last bits of an ordinary
    number. A measurement in tiny units has all of its digits."""
    bits = 64 * np.frexp(values)[0]
    return (np.abs(values) < 1e-12) & (np.abs(bits - np.rint(bits)) < 1e-3)


def only_round_off(stats: ColumnStats, dtype: np.dtype) -> tuple[Array, Array]:
    """Tell the columns that are constant but for round-off, and those that are zero but for it."""
    ulps = 4 if dtype == np.float32 else 1024  # float32 has no digits to spare for doubt
    size = np.maximum(-stats.low, stats.high)
    zero = _is_residue(stats.low) & _is_residue(stats.high) & (size < 1e-9 * size.max(initial=0))
    return zero | (stats.high - stats.low <= ulps * np.finfo(dtype).eps * size), zero


def may_fill_in(width: int, filled: float) -> bool:
    """Tell whether rows with so many non-zeros on average may be made dense."""
    return width <= _NARROW or filled >= _DENSE * width


def column_scaler(mode: str, stats: ColumnStats, width: int, dtype: np.dtype) -> Scaler:
    """Make the scaler for ``maxabs``, ``minmax`` (to [0, 1]) or ``standard``."""
    constant, zero = only_round_off(stats, dtype)
    size = np.maximum(-stats.low, stats.high)
    if mode == "maxabs":
        spread, origin, constant = size, np.zeros(0), zero
    elif mode == "minmax":
        spread, origin = stats.high - stats.low, stats.low
    else:
        spread, origin = np.sqrt(stats.deviations / stats.weight), stats.mean
    if not all_finite(spread) or (mode == "standard" and (spread[~constant] < 1e-150).any()):
        extreme = "small" if all_finite(spread) else "large"
        raise DataError(f"The values are too {extreme} for `scale={mode}`. Use `scale=maxabs`.")
    if (noisy := constant & (stats.high > stats.low)).any():
        progress.note(f"Scaling: {noisy.sum()} of the columns vary only by round-off.")
    spread = np.where(constant, size * noisy * (size > 1), spread)
    shift = np.zeros(0)
    if origin.any() and may_fill_in(width, stats.filled / stats.weight):
        shift = np.zeros(width)
        shift[stats.columns] = origin
    elif origin.any():
        progress.note(f"Scaling: {mode} without its shift, so that the wide rows stay sparse.")
    return Scaler(mode, stats.columns, np.where(spread > 0, spread, 1.0), shift)
