"""Parsed rows before the layout is known, and their alignment once it is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import (
    MAX_WIDTH,
    Array,
    Rows,
    count_nonzero,
    is_sparse,
    size_in_bytes,
    with_width,
)
from sketchkern.data.tables import Table
from sketchkern.io.facts import Facts, Layout, Survey, Tally, first_occurrences
from sketchkern.io.shards import Place, Shard
from sketchkern.runtime.errors import DataError, warn

MAX_DROPPED = 100_000


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of one file.

    Attributes
    ----------
    X : a table's rows, or CSR rows of width ``MAX_WIDTH`` with the indices as written
    labels, label_ptr : row i has the labels ``labels[label_ptr[i]:label_ptr[i + 1]]``
    qid : an int64 for each row, if any row has one
    table : for a table, its rows ``X`` with what is needed to encode them
    kept : the cells of each column that goes through to the output
    """

    X: Rows
    facts: Facts
    labels: Array
    label_ptr: Array
    qid: Array | None = None
    table: Table | None = None
    kept: tuple[Array, ...] = ()

    @property
    def n_bytes(self) -> int:
        """The memory that the piece takes."""
        extras = (self.labels, self.label_ptr, self.qid)
        rows = self.table.n_bytes if self.table else size_in_bytes(self.X)
        rows += sum(60 * cells.size + sum(map(len, cells)) for cells in self.kept)
        return rows + sum(part.nbytes for part in extras if part is not None)


def empty_piece(shard: Shard, header: tuple[int, int, int] | None = None) -> Piece:
    """Return a piece without rows, which records that a file was read."""
    facts = Facts(files={file_key(shard): Tally(shard.name, header=header)})
    return Piece(np.empty((0, 0)), facts, np.empty(0), np.zeros(1, np.int64))


def file_key(shard: Shard) -> str:
    """Return what identifies a shard's file in ``Facts.files``."""
    return shard.path if shard.file is None else f"<{id(shard.file)}>"


def label_numbers(labels: Array) -> tuple[int, int | None]:
    """Return the greatest label that could be an indicator's column, and the first that cannot."""
    if labels.dtype.kind != "f":
        return -1, 0
    fit = (labels >= 0) & (labels < MAX_WIDTH) & (labels == np.floor(labels))
    return int(labels.max(where=fit, initial=-1)), None if fit.all() else int(fit.argmin())


def table_piece(
    X: Rows,
    labels: Array | None,
    shard: Shard,
    place: Place,
    written: Callable[[int], str] | None = None,
    survey: Survey | None = None,
) -> Piece:
    """Return the piece for rows of a table, whose numeric label in each row was ``written`` so."""
    n_rows, width = X.shape
    labels = np.empty(0) if labels is None else labels
    max_label, unfit = label_numbers(labels)
    is_text = labels.dtype.kind == "U"
    firsts = np.empty(0, np.intp) if is_text else first_occurrences(labels)
    spellings = {}
    if firsts is not None and written is not None:
        spellings = {float(labels[row]): written(row) for row in firsts[~np.isnan(labels[firsts])]}
    columns = survey.profile.schema.names if survey else None
    tally = Tally(
        shard.name, n_rows, labels.size, -1, max_label, None, columns, width, is_text, survey
    )
    facts = Facts(
        n_rows=n_rows,
        nnz=survey.profile.nonzero if survey else count_nonzero(X),
        table_width=width,
        has_labels=bool(labels.size),
        label_spellings=spellings,
        many_labels=firsts is None,
        files={file_key(shard): tally},
        unlabelled=None if labels.size or not n_rows else place,
        unnumbered=None if unfit is None else place.after(unfit),
    )
    return Piece(X, facts, labels, np.arange(n_rows + 1) * bool(labels.size))


def _record(dropped: set[int], indices: Array) -> None:
    if len(dropped) < MAX_DROPPED:
        fresh = [index for index in np.unique(indices).tolist() if index not in dropped]
        dropped.update(fresh[: MAX_DROPPED - len(dropped)])


def _keep(kept: Array, data: Array, indices: Array, indptr: Array) -> tuple[Array, Array, Array]:
    """Return CSR arrays with only the ``kept`` entries."""
    return data[kept], indices[kept], indptr - np.searchsorted(np.flatnonzero(~kept), indptr)


def align(piece: Piece, layout: Layout, dropped: set[int], consume: bool = False) -> Rows:
    """Return a piece's rows in ``layout``, adding the indices left out to ``dropped``.

    With ``consume`` the piece's arrays may be overwritten.
    """
    X, facts = piece.X, piece.facts
    if not is_sparse(X):
        _record(dropped, layout.base + np.arange(min(layout.width, X.shape[1]), X.shape[1]))
        if layout.width <= 2 * X.shape[1]:
            return with_width(X, layout.width)
        X = sp.csr_matrix(X)  # mostly padding
    if facts.table_width is None:
        base, lowest, highest = layout.base, facts.min_index, facts.max_index
    else:
        base, lowest, highest = 0, 0, facts.table_width - 1
    data, indices, indptr = X.data, X.indices, X.indptr
    if lowest is not None and highest is not None:
        last = min(base + layout.width - 1, highest)
        if lowest < base or highest > last:
            kept = (indices >= base) & (indices <= last)
            _record(dropped, indices[~kept] + np.int64(layout.base - base))
            data, indices, indptr = _keep(kept, data, indices, indptr)
    if base:
        indices = np.subtract(indices, base, out=indices if consume else None)
    X = sp.csr_matrix((data, indices, indptr), shape=(X.shape[0], layout.width))
    X.has_canonical_format = True
    return X


def aligned_blocks(piece: Piece, layout: Layout, dtype: str, dropped: set[int]) -> Iterator[Rows]:
    """Yield a piece's rows in ``layout``. A table's are encoded first, a block at a time."""
    encoding = layout.encoding
    if encoding is None or (piece.table is None and encoding.is_plain):
        yield align(piece, layout, dropped)
        return
    if piece.table is None:
        raise DataError(
            f"{piece.facts.name}:1: sparse rows cannot stand in for a table that has text, dates "
            "or missing cells. Give them as a table too."
        )
    for X in encoding.blocks(piece.table, dtype):
        facts = replace(piece.facts, table_width=X.shape[1])
        yield align(replace(piece, X=X, facts=facts), layout, dropped)


def indicator(piece: Piece, width: int) -> Rows:
    """Return the label sets as 0/1 CSR rows. Labels from ``width`` on are left out."""
    labels = piece.labels
    parts = _keep(labels < width, np.ones(labels.size), labels.astype(np.int32), piece.label_ptr)
    Y = sp.csr_matrix(parts, shape=(piece.facts.n_rows, width))
    Y.sum_duplicates()
    Y.data[:] = 1
    return Y


def warn_dropped(name: str, dropped: set[int], width: int) -> None:
    """Give the one warning that counts the ignored columns, if there are any."""
    if count := len(dropped):
        warn(
            f"{name}: Ignored {'at least ' if count >= MAX_DROPPED else ''}{count} "
            f"column{'s' if count > 1 else ''} outside the {width} in use."
        )
