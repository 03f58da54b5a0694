"""Rows in the one form that compiled loops may see, and the few operations on them.

``Rows`` are a C-ordered 2-D array or a ``csr_matrix`` with sorted, unique, in-range indices. Values
are finite float32 or float64. Nothing here allocates in proportion to the width of sparse rows.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike, NDArray

from sketchkern.runtime.errors import DataError

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Array: TypeAlias = NDArray[Any]


class Csr(Protocol):
    """What is used of SciPy's ``csr_matrix``, which ships no types."""

    data: Array
    indices: Array
    indptr: Array
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    ndim: int
    nnz: int
    T: Any

    def astype(self, dtype: DTypeLike, *, copy: bool = True) -> "Csr": ...
    def copy(self) -> "Csr": ...
    def tocsr(self) -> "Csr": ...
    def toarray(self) -> Array: ...
    def __getitem__(self, key: Any) -> "Csr": ...
    def __matmul__(self, other: Any) -> Any: ...
    def __sub__(self, other: Any) -> Any: ...
    def __rsub__(self, other: Any) -> Any: ...


Rows: TypeAlias = Array | Csr
Labels: TypeAlias = Any  # None, an array with a row for each row, or a CSR indicator of label sets

MAX_WIDTH = 2**31 - 1
FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
EPS32, EPS64 = 2.0**-23, 2.0**-52


def is_sparse(X: Rows) -> "TypeIs[Csr]":
    """Tell CSR rows from dense ones."""
    return not isinstance(X, np.ndarray)


def check_csr(indptr: Array, indices: Array, data: Array, shape: tuple[int, ...]) -> None:
    """Refuse CSR arrays that would send a compiled loop, ours or SciPy's, out of bounds."""
    if (
        indptr.shape != (shape[0] + 1,)
        or indices.ndim != 1
        or data.shape != indices.shape
        or indptr.dtype.kind != "i"
        or indices.dtype.kind != "i"
        or indptr[0] != 0
        or indptr[-1] > indices.size
        or (indptr[1:] < indptr[:-1]).any()
    ):
        raise DataError(
            "The sparse matrix is malformed: its indptr, indices and data do not fit together. "
            "Build it again from its entries."
        )
    used = indices[: indptr[-1]]
    if used.size and (used.min() < 0 or used.max() >= shape[1]):
        raise DataError(
            f"The sparse matrix has indices from {used.min()} to {used.max()}, outside 0 to "
            f"{shape[1] - 1}. Build it again with the right shape."
        )


def check_structure(X: Any) -> None:
    """Check a compressed sparse matrix before anything converts it. Other input passes."""
    if sp.issparse(X) and X.ndim == 2 and X.format in ("csr", "csc"):
        check_csr(X.indptr, X.indices, X.data, X.shape if X.format == "csr" else X.shape[::-1])


def as_rows(X: Any, dtype: DTypeLike | None = None) -> Rows:
    """Validate any matrix and return it as ``Rows``, copying only if needed and never writing.

    Without ``dtype``, float32 is kept and all else becomes float64. Duplicate sparse entries are
    added up, as SciPy defines them.
    """
    check_structure(X)
    if not sp.issparse(X):
        X = np.asarray(X)
    if X.ndim != 2 or X.dtype.kind not in "biuf":
        raise DataError(
            f"Expected a 2-D matrix of real numbers, found {X.ndim}-D {X.dtype}. "
            "Give one row for each sample."
        )
    if X.shape[1] > MAX_WIDTH:
        raise DataError(f"{X.shape[1]:,} columns are past the limit of {MAX_WIDTH:,}. Hash them.")
    if dtype is None:
        dtype = np.float32 if X.dtype == np.float32 else np.float64
    with np.errstate(over="ignore"):
        if is_sparse(X):
            X = X.tocsr()
            parts = X.data[: X.nnz].astype(dtype, copy=False), X.indices[: X.nnz], X.indptr
            X = sp.csr_matrix(parts, shape=X.shape)  # a new object: SciPy's flags can be stale
            if not X.has_canonical_format:
                X = X.copy()
                X.sum_duplicates()
        else:
            X = np.ascontiguousarray(X, dtype=dtype)
    if not all_finite(values(X)):
        raise DataError(
            f"The rows contain NaN, infinity or a value too large for {X.dtype}. "
            "Drop or impute those entries."
        )
    return X


def all_finite(array: Array) -> bool:
    """Test for NaN and infinity without a temporary of the array's size."""
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(array.sum()):  # one pass, unless the sum itself overflows
            return True
    return bool(np.isfinite(array.min()) and np.isfinite(array.max()))


def values(X: Rows) -> Array:
    """Return the stored values, flat."""
    return X.data if is_sparse(X) else X.reshape(-1)


def csr_parts(X: Rows) -> tuple[Array, Array, Array]:
    """Return int64 ``indptr``, int32 ``indices`` and ``data``, so that a loop compiles once."""
    if not is_sparse(X):
        stored = np.flatnonzero(X != 0)
        indptr = np.searchsorted(stored, X.shape[1] * np.arange(X.shape[0] + 1))
        return indptr, (stored % max(1, X.shape[1])).astype(np.int32), X.reshape(-1)[stored]
    return (
        np.ascontiguousarray(X.indptr, np.int64),
        np.ascontiguousarray(X.indices, np.int32),
        np.ascontiguousarray(X.data),
    )


def slice_rows(X: Rows, span: slice) -> Rows:
    """Return consecutive rows, without checking or, as far as SciPy allows, copying them."""
    start, stop, _ = span.indices(X.shape[0])
    if stop - start == X.shape[0]:
        return X
    if not is_sparse(X):
        return X[span]
    first, last = X.indptr[start], X.indptr[stop]
    part = sp.csr_matrix((stop - start, X.shape[1]), dtype=X.dtype)
    part.data, part.indices = X.data[first:last], X.indices[first:last]
    part.indptr = X.indptr[start : stop + 1] - first
    return part


def with_width(X: Rows, width: int) -> Rows:
    """Pad rows with zero columns, or cut them, to ``width``."""
    if X.shape[1] >= width:
        return X if X.shape[1] == width else as_rows(X[:, :width])
    if is_sparse(X):
        return sp.csr_matrix((X.data, X.indices, X.indptr), shape=(X.shape[0], width))
    return np.pad(X, ((0, 0), (0, width - X.shape[1])))


def stack_rows(parts: Sequence[Rows]) -> Rows:
    """Join rows of equal width. The result is sparse if any part is."""
    if len(parts) == 1:
        return parts[0]
    if any(is_sparse(part) for part in parts):
        return sp.vstack([sp.csr_matrix(part) for part in parts], format="csr")
    return np.concatenate(list(map(to_dense, parts)))


def to_dense(X: Rows) -> Array:
    """Return rows as an array. The caller answers for the width."""
    return X.toarray() if is_sparse(X) else X


def count_nonzero(X: Rows) -> int:
    """Count stored entries of sparse rows, and non-zero entries of dense ones."""
    return int(X.nnz if is_sparse(X) else np.count_nonzero(X != 0))


def size_in_bytes(X: Rows) -> int:
    """Return the memory that rows take."""
    return int(X.data.nbytes + X.indices.nbytes + X.indptr.nbytes if is_sparse(X) else X.nbytes)


def bytes_per_row(X: Rows) -> float:
    """Return the average memory of a row."""
    return size_in_bytes(X) / max(1, X.shape[0])


def running_bytes(X: Rows, start: int, stop: int) -> Array:
    """Return the memory of the entries of rows ``start`` to i, for each i under ``stop``."""
    if is_sparse(X):
        return (X.indptr[start + 1 : stop + 1] - X.indptr[start]) * (4.0 + X.dtype.itemsize)
    return np.arange(1.0, stop - start + 1) * (X.shape[1] * X.itemsize)


def row_sums(indptr: Array, entries: Array) -> Array:
    """Add up one float64 number for each stored entry, by row."""
    sums = np.zeros(indptr.size - 1)
    filled = indptr[1:] > indptr[:-1]
    if entries.size:
        sums[filled] = np.add.reduceat(entries, indptr[:-1][filled])
    return sums


def squared_norms(X: Rows) -> Array:
    """Return each row's squared length, in float64."""
    with np.errstate(over="ignore"):
        if is_sparse(X):
            return row_sums(X.indptr, np.square(X.data, dtype=np.float64))
        return np.einsum("ij,ij->i", X, X, dtype=np.float64)


def used_columns(indices: Array, width: int) -> tuple[Array, Array]:
    """Return the sorted columns that occur in ``indices``, and each entry's place among them."""
    if width > 8 * indices.size + 4096:
        columns, places = np.unique(indices, return_inverse=True)
        return columns.astype(np.int64), places.astype(np.int32)
    present = np.zeros(width, np.bool_)
    present[indices] = True
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - np.int32(1))[indices]
