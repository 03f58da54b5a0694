"""NumPy and SciPy ``.npy`` and ``.npz`` files as data. Nothing is ever unpickled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sketchkern.data.blocks import Block, reblock
from sketchkern.data.cells import listed, spell_number
from sketchkern.data.columns import Column, Sheet, Text
from sketchkern.data.rows import (
    Array,
    Rows,
    as_rows,
    is_sparse,
    to_dense,
    values,
)
from sketchkern.io.inputs import Input, loading, require_row
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import Piece, table_piece
from sketchkern.io.shards import Place
from sketchkern.io.tables.base import Heading, Remarks, Wanted
from sketchkern.io.tables.reading import read_table
from sketchkern.io.tables.roles import positional_width
from sketchkern.runtime import blocking, memory, progress
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.threads import spans


def _require(n_bytes: float, source: Input) -> None:
    what = f"{source.shard.name} is loaded whole. That"
    memory.require(n_bytes, what, "Split it, save it as svmlight text or a plain .npy file,")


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


def _parts(X: Rows, source: Input, dtype: str, chunk_bytes: int) -> Iterator[tuple[Rows, Place]]:
    """Yield finite rows, each part with its place."""
    shard = source.shard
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
            finite = np.isfinite(values(part).astype(dtype, copy=False))
        if not finite.all():
            at = finite.argmin()
            row = (
                np.searchsorted(part.indptr, at, "right") - 1
                if is_sparse(part)
                else at // X.shape[1]
            )
            raise DataError(
                f"{place.after(int(row))}: this row has NaN, infinity or a value too large for "
                f"{dtype}"
            )
        if source.plain and shard.size:
            done = shard.size * span.stop // n_rows - shard.size * span.start // n_rows
            progress.advance(done, "bytes")
        yield part, place


@dataclass(frozen=True)
class _Part:
    """Rows of an array as a chunk of a table, with any labels as one more column."""

    X: Array
    y: Array | None
    place: Place

    def read(self, wanted: Wanted) -> Sheet:
        numeric = [j for j in wanted.together if j < self.X.shape[1] and j not in wanted.text]
        others: dict[int, Column] = {}
        for j in {*wanted.together, *wanted.apart}.difference(numeric):
            column = self.X[:, j] if self.y is None or j < self.X.shape[1] else self.y
            others[j] = (
                Text.of(column.astype(str).tolist()) if column.dtype.kind in "US" else column
            )
        return Sheet(self.X[:, numeric].astype(np.float64, order="C"), numeric, others)

    def where(self, row: int) -> Place:
        return self.place.after(row)


def _pieces(
    X: Rows,
    y: Array | None,
    source: Input,
    options: ReadOptions,
    chunk_bytes: int,
    remarks: Remarks,
) -> Iterator[Piece]:
    name = source.shard.name
    if X.ndim != 2 or X.dtype.kind not in "biuf":
        raise DataError(f"{name}: expected a 2-D array of real numbers, found {X.ndim}-D {X.dtype}")
    parts, width = _parts(X, source, options.dtype, chunk_bytes), X.shape[1]
    has_roles = options.ignore or options.categorical or options.keep
    if not is_sparse(X) and width and (has_roles or y is not None or positional_width(options) > 1):
        label_column = options.label_column if y is None else str(width + 1)
        options = replace(
            options,
            label_use="never" if y is None and not label_column else options.label_use,
            label_column=label_column,
        )
        chunks = (
            _Part(to_dense(x), y if y is None else y[at.lines :][: x.shape[0]], at)
            for x, at in parts
        )
        heading = Heading(source.place, list(range(width + (y is not None))))
        yield from read_table(source, (heading, chunks), options, remarks)
        return
    refuse_roles(name, options)
    column = _label_column(name, width, options)
    if width <= (column is not None):
        raise DataError(f"{name}: the array has no feature columns")
    for part, place in parts:
        part, labels = (part, None) if column is None else _split(part, column)
        labels = labels if options.want_labels else None
        written = None if labels is None else lambda row, y=labels: spell_number(y[row])
        yield table_piece(as_rows(part, options.dtype), labels, source.shard, place, written)


def refuse_roles(name: str, options: ReadOptions) -> None:
    """Refuse settings that only a table's columns can have."""
    for setting in ("ignore", "categorical", "keep"):
        if getattr(options, setting):
            raise DataError(f"{name}: `{setting}` is for tables, and these are sparse rows.")


def _load_npz(source: Input) -> tuple[Rows, Array | None]:
    """Return a sparse matrix, or the one 2-D array of a file with its labels if it has any."""
    with np.load(source.whole()) as archive:
        n_bytes = sum(member.file_size for member in archive.zip.infolist())
        _require(2 * n_bytes, source)  # the stored arrays, and their copy as rows
        if not {"format", "shape", "data"} <= set(archive.files):
            arrays = sorted(archive.values(), key=lambda array: (-array.ndim, -array.size))
            X, y = arrays[0], arrays[1] if arrays[1:] else None
            labels = y is None or (
                y.shape in (X.shape[:1], (*X.shape[:1], 1)) and y.dtype.kind in "biufUS"
            )
            if X.ndim != 2 or arrays[2:] or not labels:
                raise DataError(
                    "expected a sparse matrix, or one 2-D array and at most its labels; "
                    f"found {listed(archive.files)}. Save only those."
                )
            return X, y if y is None else y.reshape(-1)
    X = sp.load_npz(source.whole())
    _require(2 * n_bytes + 8 * X.shape[0], source)  # COO stores nothing for an empty row
    if X.format == "bsr":
        X.check_format(full_check=True)
    return as_rows(X), None


def read_array(
    source: Input, options: ReadOptions, chunk_bytes: int, remarks: Remarks
) -> Iterator[Piece]:
    """Yield the rows of a matrix. A plain ``.npy`` file is read a part at a time, others whole."""
    with loading(source.shard.name, f".{source.format}"):
        if source.format == "npz":
            X, y = _load_npz(source)
        else:
            X = np.load(source.shard.path, "r") if source.plain else np.load(source.whole())
            y = None
    return _pieces(X, y, source, options, chunk_bytes, remarks)
