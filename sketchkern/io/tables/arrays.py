"""NumPy ``.npy`` and SciPy ``.npz`` files as data. Nothing is ever unpickled."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from sketchkern.data.blocks import Block, reblock
from sketchkern.data.rows import (
    Array,
    Rows,
    as_rows,
    is_sparse,
    to_dense,
    values,
)
from sketchkern.io.inputs import Input, require_row
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import Piece, table_piece
from sketchkern.io.shards import Place
from sketchkern.runtime import blocking, memory, progress
from sketchkern.runtime.errors import DataError, MemoryBudgetError
from sketchkern.runtime.threads import spans


@contextmanager
def _loading(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{name}: {error.text}") from None
    except MemoryBudgetError:
        raise
    except Exception as error:  # a damaged file makes NumPy and zipfile raise nearly anything
        raise DataError(
            f"{name}: truncated, corrupt or not a numeric {kind} file ({error})"
        ) from None


def _require(n_bytes: float, source: Input) -> None:
    what = f"{source.shard.name} is loaded whole. That"
    memory.require(n_bytes, what, "Split it, save it as svmlight text or a plain .npy file,")


def _unpacked(source: Input) -> io.BytesIO:
    """Hold an archive or a pipe in memory, stopping as soon as it is known not to fit."""
    content, allowed = io.BytesIO(), memory.budget()
    for data in source.content():
        content.write(data)
        if 2 * content.tell() > allowed:  # the bytes, and the array made from them
            raise MemoryBudgetError(
                f"{source.shard.name} is loaded whole, and needs more than the budget of "
                f"{memory.format_size(allowed)}. Unpack it to a file or raise `memory`."
            )
    content.seek(0)
    return content


def _label_column(name: str, width: int, options: ReadOptions) -> int | None:
    column = options.label_column
    if column is None or column.lower() == "none" or width == options.width_hint:
        return None
    if not column.isdecimal() or not 1 <= int(column) <= width:
        raise DataError(
            f"{name}: an array has no column names, so `label_column` must be a number from 1 to "
            f'{width}, not "{column}"'
        )
    return int(column) - 1


def _split(X: Rows, column: int) -> tuple[Rows, Array]:
    """Return the rows without one column, and that column."""
    labels = to_dense(X[:, column : column + 1]).astype(np.float64).reshape(-1)
    if is_sparse(X):
        return sp.hstack([X[:, :column], X[:, column + 1 :]], format="csr"), labels
    return np.delete(X, column, axis=1), labels


def _stored_rows(X: np.memmap, path: str, name: str) -> Iterator[Block]:
    """Read a mapped array from its file, as pages touched through the map would stay resident."""
    n_rows, width = X.shape
    by_row, row_bytes = X.flags.c_contiguous, width * X.itemsize
    require_row(row_bytes, name)
    # An array stored by column takes one read for each column, so it is read in longer runs.
    size = blocking.block_rows(row_bytes, n_rows, *((0.5, 1 << 23) if by_row else (2,)))
    with open(path, "rb", buffering=0) as file:
        for span in spans(n_rows, size):
            part = np.empty((span.stop - span.start, width), X.dtype, "C" if by_row else "F")
            for j, run in enumerate([part] if by_row else part.T):
                file.seek(X.offset + span.start * X.strides[0] + j * X.strides[1])
                if file.readinto(run.reshape(-1).view(np.uint8).data) < run.nbytes:
                    raise DataError(f"{name}: the file shrank while it was being read")
            yield Block(part)


def _pieces(X: Rows, source: Input, options: ReadOptions, chunk_bytes: int) -> Iterator[Piece]:
    shard = source.shard
    if X.ndim != 2 or X.dtype.kind not in "biuf":
        raise DataError(
            f"{shard.name}: expected a 2-D array of real numbers, found {X.ndim}-D {X.dtype}"
        )
    column = _label_column(shard.name, X.shape[1], options)
    if X.shape[1] <= (column is not None):
        raise DataError(f"{shard.name}: the array has no feature columns")
    n_rows, span = X.shape[0], slice(0, 0)
    stored = _stored_rows(X, shard.path, shard.name) if isinstance(X, np.memmap) else [Block(X)]
    widening = 0 if is_sparse(X) else X.shape[1] * max(0, 8 - X.itemsize)
    size = max(1, chunk_bytes // 16)  # each row has a label and a pointer to it
    for block in (b for run in stored for b in reblock([run], size, chunk_bytes, widening)):
        part, span = block.X, slice(span.stop, span.stop + len(block))
        if not is_sparse(part):
            part = np.require(part, requirements=["C", "O"])  # so as not to keep a longer run alive
        place = Place(shard.path, shard.name, 0, span.start)
        with np.errstate(over="ignore"):
            finite = np.isfinite(values(part).astype(options.dtype, copy=False))
        if not finite.all():
            at = finite.argmin()
            row = (
                np.searchsorted(part.indptr, at, "right") - 1 if is_sparse(X) else at // X.shape[1]
            )
            raise DataError(
                f"{place.after(int(row))}: this row has NaN, infinity or a value too large for "
                f"{options.dtype}"
            )
        part, labels = (part, None) if column is None else _split(part, column)
        if source.plain and shard.size:
            done = shard.size * span.stop // n_rows - shard.size * span.start // n_rows
            progress.advance(done, "bytes")
        labels = labels if options.want_labels else None
        yield table_piece(as_rows(part, options.dtype), labels, shard, place)


def read_npy(source: Input, options: ReadOptions, chunk_bytes: int) -> Iterator[Piece]:
    """Yield the rows of a 2-D array. A plain file is read a part at a time."""
    content = None if source.plain else _unpacked(source)
    with _loading(source.shard.name, ".npy"):
        X = np.load(source.shard.path, mmap_mode="r") if content is None else np.load(content)
    return _pieces(X, source, options, chunk_bytes)


def read_npz(source: Input, options: ReadOptions, chunk_bytes: int) -> Iterator[Piece]:
    """Yield the rows of a matrix saved by ``scipy.sparse.save_npz``, which is loaded whole."""
    file = source.file if source.plain else _unpacked(source)
    with _loading(source.shard.name, ".npz"):
        with zipfile.ZipFile(file) as archive:
            members = set(archive.namelist())
            n_bytes = sum(member.file_size for member in archive.infolist())
        if "xl/workbook.xml" in members:
            raise DataError("this is an Excel workbook. Save the sheet as CSV.")
        if "model.json" in members:
            raise DataError("this is a model, not data; predict and transform take MODEL DATA")
        if not {"format.npy", "shape.npy", "data.npy"} <= members:
            raise DataError(
                "this zip file is not a sparse matrix from scipy.sparse.save_npz. "
                "Save a dense array with numpy.save, or unzip it."
            )
        _require(2 * n_bytes, source)  # the stored arrays, and their copy as CSR rows
        file.seek(0)
        X = sp.load_npz(file)
        _require(2 * n_bytes + 8 * X.shape[0], source)  # COO stores nothing for an empty row
        if X.format == "bsr":
            X.check_format(full_check=True)
        X = as_rows(X)
    return _pieces(X, source, options, chunk_bytes)
