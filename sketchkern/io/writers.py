"""Writing rows block by block: as svmlight text, as CSV or as ``.npy``."""

import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import (
    Array,
    Rows,
    all_finite,
    as_rows,
    csr_parts,
    is_sparse,
    slice_rows,
    to_dense,
)
from sketchkern.io.formats import suffix
from sketchkern.io.numbers.formatting import NUMBER_BYTES, put_svmlight, put_table
from sketchkern.io.output import PathLike, packed_output
from sketchkern.runtime import blocking, threads
from sketchkern.runtime.errors import DataError

PART_VALUES = 1 << 16


def _parts(n_rows: int, per_row: int) -> list[slice]:
    """Cut rows of ``per_row`` numbers into the parts that a thread formats at a time."""
    size = blocking.thread_rows(4 * NUMBER_BYTES * per_row, PART_VALUES // max(1, per_row))
    return threads.spans(n_rows, size)


def _in_order(function: Callable[[slice], bytes], spans: Sequence[slice]) -> Iterator[bytes]:
    """Format on every thread, holding only a few parts at a time."""
    for batch in threads.spans(len(spans), 4 * threads.thread_count()):
        yield from threads.run(function, spans[batch])


def _table_parts(values: Array, separator: str) -> Iterator[bytes]:
    table = values[:, None] if values.ndim == 1 else values

    def format_part(span: slice) -> bytes:
        part = np.array(table[span], np.float64, order="C")
        out = np.empty(NUMBER_BYTES * part.size + len(part), np.uint8)
        return out[: put_table(out, part, table.dtype == np.float32, ord(separator))].tobytes()

    return _in_order(format_part, _parts(len(table), table.shape[1]))


def format_lines(values: Array, separator: str = ",") -> bytes:
    """Return one line for each row of a 1-D or 2-D array, with a mark between the numbers.

    >>> format_lines(np.array([[0.1, 2.0], [-1e-7, 1 / 3]], np.float32))
    b'0.1,2\\n-1e-7,0.33333334\\n'
    """
    return b"".join(_table_parts(np.asarray(values), separator))


def flat_labels(y: Any, n_rows: int) -> tuple[Array, Array]:
    """Return ``label_ptr, labels`` for no labels, a number a row, or a 0/1 indicator of sets."""
    if y is None:
        return np.zeros(n_rows + 1, np.int64), np.empty(0)
    if y.shape[:1] != (n_rows,):
        raise DataError(f"There are {n_rows} rows, but the labels have shape {y.shape}.")
    if y.ndim == 2:
        marks = as_rows(y)
        label_ptr, columns, data = csr_parts(marks)
        if not np.isin(data, (0, 1)).all():
            raise DataError("A matrix of labels must be an indicator, of zeros and ones.")
        return np.append(0, np.cumsum(data != 0))[label_ptr], columns[data != 0].astype(np.float64)
    try:
        labels = np.array(y, np.float64)
    except (TypeError, ValueError):
        raise DataError("svmlight labels must be numbers. Number the classes first.") from None
    if y.ndim != 1 or not all_finite(labels):
        raise DataError("svmlight labels must be finite numbers, one for each row.")
    return np.arange(n_rows + 1), labels


def write_svmlight(
    file: IO[bytes],
    X: Rows,
    labels: tuple[Array, Array],
    qid: Array | None = None,
    base: int = 1,
    mark_edges: bool = True,
) -> None:
    """Append valid rows as svmlight text.

    With ``mark_edges``, an empty last column, and an empty column 0 of zero-based text, get an
    explicit zero in the first row, so that any reader finds the width and the base.
    """
    n_rows, width = X.shape
    first = last = -1
    if mark_edges and n_rows and width:

        def is_empty(j: int) -> bool:
            return not (X.data[X.indices == j] if is_sparse(X) else X[:, j]).any()

        last = width - 1 if is_empty(width - 1) else -1
        first = 0 if base == 0 and width > 1 and is_empty(0) else -1

    def format_part(span: slice) -> bytes:
        indptr, indices, data = csr_parts(slice_rows(X, span))
        label_ptr = labels[0][span.start : span.stop + 1]
        n_numbers = label_ptr[-1] - label_ptr[0] + 2 * (data.size + indptr.size + 2)
        out = np.empty(NUMBER_BYTES * n_numbers, np.uint8)
        end = put_svmlight(
            out,
            indptr.copy(),  # copies are writable, so read-only input compiles nothing new
            indices.copy(),
            data.astype(np.float64),
            X.dtype == np.float32,
            base,
            label_ptr,
            labels[1],
            np.empty(0, np.int64) if qid is None else qid[span],
            -1 if span.start else first,
            -1 if span.start else last,
        )
        return out[:end].tobytes()

    per_row = 1 + (X.nnz // max(1, n_rows) if is_sparse(X) else width)
    for text in _in_order(format_part, _parts(n_rows, per_row)):
        file.write(text)


@dataclass
class MatrixWriter:
    """Appends blocks of rows to an open file. :func:`matrix_writer` makes one."""

    file: IO[bytes]
    format: str
    n_columns: int
    dtype: np.dtype[Any]
    n_rows: int = 0

    def write(self, matrix: Rows, labels: Rows | None = None) -> None:
        """Append rows. Only svmlight holds ``labels``: numbers, or an indicator of label sets."""
        if matrix.ndim != 2 or matrix.shape[1] != self.n_columns:
            raise DataError(f"Expected {self.n_columns} columns, found shape {matrix.shape}.")
        if self.format == ".npy":
            self.file.write(np.ascontiguousarray(to_dense(matrix), self.dtype).reshape(-1).data)
        elif self.format in (".csv", ".tsv"):
            table = to_dense(matrix).astype(self.dtype, copy=False)
            for text in _table_parts(table, "," if self.format == ".csv" else "\t"):
                self.file.write(text)
        else:
            if labels is not None and labels.dtype.kind in "US":
                labels = None  # the format has no place for text
            flat = flat_labels(labels, matrix.shape[0])
            write_svmlight(self.file, as_rows(matrix, self.dtype), flat, mark_edges=not self.n_rows)
        self.n_rows += matrix.shape[0]

    def npy_header(self) -> bytes:
        """Return the header for the rows so far. NumPy pads it to one length for any row count."""
        header = io.BytesIO()
        shape = (self.n_rows, self.n_columns)
        fields = {"descr": self.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(header, fields)
        return header.getvalue()


@contextmanager
def matrix_writer(path: PathLike, n_columns: int, dtype: DTypeLike) -> Iterator[MatrixWriter]:
    """Write blocks of rows atomically: .npy, .csv or .tsv by suffix, and otherwise svmlight."""
    with packed_output(path) as file, ExitStack() as stack:
        writer = MatrixWriter(file, suffix(os.fspath(path)), int(n_columns), np.dtype(dtype))
        if writer.format != ".npy":
            yield writer
            return
        # The header holds the row count, so an archive or a pipe has to wait for the last row.
        if not (isinstance(file, io.BufferedWriter) and file.seekable()):
            writer.file = stack.enter_context(tempfile.TemporaryFile())
        writer.file.write(writer.npy_header())
        yield writer
        writer.file.seek(0)
        writer.file.write(writer.npy_header())
        if writer.file is not file:
            writer.file.seek(0)
            shutil.copyfileobj(writer.file, file)
