"""Rows rearranged for fast inner products.

Real sparse data has a few frequent columns and a long tail. Frequent columns are stored dense, for
GEMM. The tail is stored by column, and two panels meet only on the columns that both use, at a cost
of the product of the two densities.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sketchkern.data.rows import Array, Rows, csr_parts, is_sparse, squared_norms, values
from sketchkern.data.statistics import column_means
from sketchkern.kernels import loops
from sketchkern.kernels.base import Measure
from sketchkern.linalg import blas

DENSE_SHARE = 0.12  # measured: a column that fills more of the rows than this is cheaper in GEMM
_FEW_RARE = 16  # so few other columns cost less in GEMM than keeping a tail at all
_EXACT_FLOAT32 = 2.0**24
_NO_TAIL = np.zeros(0, np.int32), np.zeros(1, np.uint32), np.zeros(0, np.uint16)


@dataclass(frozen=True)
class Panel:
    """A block of rows under one :class:`Packing`.

    ``tail`` is (columns, starts, rows, values). ``norms`` make ``norms[i] + norms[j] − 2 tile`` the
    distance of two rows. ``exact`` says that float32 computes every inner product without rounding.
    """

    dense: Array
    tail: tuple[Array, Array, Array, Array]
    norms: Array
    exact: bool
    rows: Any = None  # as they came, for the kernels that must go back to them

    def __len__(self) -> int:
        return len(self.norms)


def frequent_columns(X: Rows) -> tuple[Array, Array, float]:
    """Return the columns to store dense, their means, and the tail's products per pair of rows."""
    columns, shares, means = column_means(X[:: max(1, X.shape[0] // 2048)])
    frequent = shares > DENSE_SHARE
    frequent |= np.count_nonzero(~frequent) <= _FEW_RARE and columns.size == X.shape[1]
    return columns[frequent], means[frequent], float(np.square(shares[~frequent]).sum())


def largest_columns(X: Rows, above: float, count: int, known: Array) -> Array:
    """Return up to ``count`` columns, not ``known``, with the largest entries past ``above``."""
    entries = values(X)
    places = np.flatnonzero((entries > np.float64(above)) | (entries < -np.float64(above)))
    columns = X.indices[places] if is_sparse(X) else places % X.shape[1]
    new = ~np.isin(columns, known, kind="sort")
    columns = columns[new][np.argsort(-np.abs(entries[places[new]]), kind="stable")]
    return columns[np.sort(np.unique(columns, return_index=True)[1])[:count]]


@dataclass(frozen=True)
class Packing:
    """How rows become panels, and how two panels become a tile of inner products.

    Attributes
    ----------
    columns : the columns stored dense
    dtype : the dtype of the products
    norm_dtype : the dtype in which distances are put together
    centre : subtracted from the dense columns, so that distances keep their digits; or None
    direct : take the dense columns' distances from differences, not from products
    measure : the kernel's; any but an inner product or a squared distance implies ``direct``
    keep : whether panels keep their rows
    """

    columns: Array
    dtype: np.dtype
    norm_dtype: np.dtype
    centre: Array | None = None
    direct: bool = False
    measure: Measure = Measure.DOT
    keep: bool = False

    @cached_property
    def _slots(self) -> Array:
        slots = np.full((8 << self.columns.size.bit_length(), 2), -1, np.int32)
        loops.fill_slots(self.columns, slots)
        return slots

    def _split(self, X: Rows) -> tuple[Array, Array, Array, Array]:
        """Return the dense columns, and the tail's columns, rows and values sorted by column."""
        if not is_sparse(X):
            if self.columns.size == X.shape[1]:
                return X, _NO_TAIL[0], _NO_TAIL[2], np.zeros(0)
            rare = np.delete(np.arange(X.shape[1]), self.columns)
            starts, rows, data = csr_parts(X.T[rare])
            return X.take(self.columns, axis=1), np.repeat(rare, np.diff(starts)), rows, data
        indptr, indices, data = csr_parts(X)
        dense = np.zeros((X.shape[0], self.columns.size), X.dtype)
        keys, rows = np.empty(data.size, np.int64), np.empty(data.size, np.int32)
        keys = keys[: loops.split_entries(indptr, indices, data, self._slots, dense, keys, rows)]
        keys.sort()
        entries = keys & 0xFFFFFFFF
        return dense, keys >> 32, rows[entries], data[entries]

    def pack(self, X: Rows, test_exact: bool = False) -> Panel:
        """Rearrange a block of rows."""
        dense, columns, rows, data = self._split(X)
        whole = test_exact and all((part == np.rint(part)).all() for part in (dense, data))
        with np.errstate(over="ignore"):
            if self.centre is not None:
                dense = np.subtract(dense, self.centre, out=np.empty(dense.shape, self.dtype))
            dense, data = np.ascontiguousarray(dense, self.dtype), data.astype(self.dtype)
            norms = np.zeros(len(dense)) if self.direct else squared_norms(dense)
            tail = *_NO_TAIL, data
            if data.size:
                sizes = np.abs(data) if self.measure.power == 1 else np.square(data, dtype=float)
                norms += np.bincount(rows, sizes, len(dense))
                firsts = np.flatnonzero(np.diff(columns, prepend=-1))
                starts = np.append(firsts, columns.size).astype(np.uint32)
                tail = columns[firsts].astype(np.int32), starts, rows.astype(np.uint16), data
            exact = bool(whole and norms.max(initial=0) < _EXACT_FLOAT32)
            return Panel(
                dense, tail, norms.astype(self.norm_dtype), exact, X if self.keep else None
            )

    def products(self, a: Panel, b: Panel, tile: Array) -> None:
        """Fill the C-ordered ``tile`` with the inner products of two panels' rows."""
        if self.direct:
            loops.direct_distances(a.dense, b.dense.T.copy(), int(self.measure), tile)
        else:
            blas.gemm(a.dense, b.dense.T, tile)
        if a.tail[0].size and b.tail[0].size:
            loops.add_sparse_products(a.tail, b.tail, int(self.measure), tile)


class Unpacked(Packing):
    """For a kernel that makes its own blocks."""

    def pack(self, X: Rows, test_exact: bool = False) -> Panel:
        nothing = np.zeros(X.shape[0])
        return Panel(nothing, (nothing,) * 4, nothing, False, X)
