"""Scaling each column by a rising, piecewise linear function, such as its quantiles."""

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import Array, Rows, csr_parts, is_sparse, to_dense
from sketchkern.data.scaling import Scaler, may_fill_in
from sketchkern.runtime.jit import jit

QUANTILE_ROWS, _KNOTS = 20_000, 256


@jit
def _interpolate(places: Array, starts: Array, knots: Array, levels: Array, values: Array) -> None:
    """Replace each value by the level of its column, which is at ``places`` or is unknown."""
    for i in range(values.size):
        if places[i] < 0:
            values[i] = np.sign(values[i])
            continue
        low, high, x = starts[places[i]], starts[places[i] + 1] - 1, values[i]
        if not knots[low] < x < knots[high]:
            values[i] = levels[low if x <= knots[low] else high]
            continue
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if knots[middle] <= x else (low, middle)
        share = (x / 2 - knots[low] / 2) / (knots[high] / 2 - knots[low] / 2)
        values[i] = levels[low] + share * (levels[high] - levels[low])


class Curves(Scaler):
    """Column ``columns[i]`` takes ``knots[starts[i]:starts[i + 1]]`` to as many ``levels``.

    It is linear between those, and constant past them. Any other column gives its sign. Sparse rows
    stay sparse if ``shift`` is empty, and 0 must then go to 0.
    """

    starts: Array
    knots: Array
    levels: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        starts = self.starts
        self.expect(starts.dtype == np.int64 and starts.shape == (self.columns.size + 1,), "starts")
        self.expect(starts[0] == 0 and (starts[1:] > starts[:-1]).all(), "a knot in each column")
        self.expect_floats("knots", int(starts[-1]))
        self.expect_floats("levels", self.knots.size)

    @classmethod
    def of(
        cls, columns: Array, starts: Array, knots: Array, levels: Array, filled: int
    ) -> "Curves":
        """Make the scaler, which fills in rows of the width ``filled`` unless that is 0."""
        return cls(
            "quantile", columns, np.ones(columns.size), np.zeros(filled), starts, knots, levels
        )

    def of_values(self, columns: Array, values: Array) -> Array:
        """Return the levels of some values, each in its own column."""
        places = np.searchsorted(self.columns, columns)
        places[np.append(self.columns, -1)[places] != columns] = -1
        values = values.astype(np.float64)
        places = np.tile(places, values.size // max(1, places.size))
        _interpolate(places, self.starts, self.knots, self.levels, values)
        return values

    def apply(self, X: Rows) -> Rows:
        if is_sparse(X) and self.shift.size != X.shape[1]:
            data = self.of_values(X.indices, X.data).astype(X.dtype)
            scaled = sp.csr_matrix((data, X.indices, X.indptr), X.shape)
            if not self.shift.size:
                return scaled
            # A stream that has grown wider than the rows it was scaled on.
            own = np.arange(min(self.shift.size, X.shape[1]))
            return sp.hstack([self.apply(to_dense(X[:, own])), scaled[:, own.size :]], "csr")
        levels = self.of_values(np.arange(X.shape[1]), to_dense(X).reshape(-1))
        return levels.reshape(X.shape).astype(X.dtype, copy=False)


def quantile_scaler(X: Rows, most: int = _KNOTS) -> Curves:
    """Take each column's values to their mean ranks, from 0 to 1, through about ``most`` knots.

    Rows that must stay sparse are moved so that 0 stays 0.
    """
    (n, width), (_, indices, data) = X.shape, csr_parts(X)
    indices, data = indices[data != 0], data[data != 0]
    columns, filled = np.unique(indices.astype(np.int64), return_counts=True)
    gaps = filled < n
    owners, values = np.append(indices, columns[gaps]), np.append(data, np.zeros(gaps.sum()))
    order = np.lexsort((values, owners))
    counts = np.append(np.ones(data.size), n - filled[gaps])[order]
    owners, values = np.searchsorted(columns, owners[order]), values[order].astype(np.float64)
    new = np.flatnonzero(np.diff(owners, prepend=-1) | (values != np.roll(values, 1)))
    owners, values = owners[new], values[new]
    counts = np.add.reduceat(counts, new) if new.size else counts
    above = np.cumsum(counts) - n * owners
    first, last = (np.diff(owners, **{end: -1}) != 0 for end in ("prepend", "append"))  # type: ignore[arg-type]
    ranks = above - counts / 2
    ranks = (ranks - ranks[first][owners]) / np.maximum(ranks[last] - ranks[first], 0.5)[owners]
    few = (np.bincount(owners) <= most)[owners]
    kept = few | first | last | (values == 0) | (above * most // n > (above - counts) * most // n)
    starts = np.searchsorted(owners[kept], np.arange(columns.size + 1))
    curves = Curves.of(columns, starts, values[kept], ranks[kept], width)
    if may_fill_in(width, data.size / n):
        return curves
    zeros = curves.of_values(columns, np.zeros(columns.size))
    return Curves.of(columns, starts, curves.knots, curves.levels - zeros[owners[kept]], 0)
