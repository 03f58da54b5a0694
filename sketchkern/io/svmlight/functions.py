"""Reading and writing svmlight (LIBSVM) files."""

import io
import itertools
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from sketchkern.data.blocks import Block, join, reblock
from sketchkern.data.rows import MAX_WIDTH, Array, Rows, as_rows, to_dense
from sketchkern.io.facts import Facts, Layout, check_labels, choose_layout, merge_facts
from sketchkern.io.files import SvmlightSource
from sketchkern.io.options import ReadOptions
from sketchkern.io.output import packed_output
from sketchkern.io.pieces import Piece, align, warn_dropped
from sketchkern.io.planning import plan_shards
from sketchkern.io.svmlight.scanner import NO_QID
from sketchkern.io.writers import flat_labels, write_svmlight
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import DataError, SettingError

WHOLE_CHUNK_BYTES = 1 << 27
ITER_CACHE_BYTES = 1 << 26


class _Reader:
    """The settings that whole-file and block reading share, checked before anything is read."""

    def __init__(
        self,
        path: Any,
        n_features: int | None,
        zero_based: bool | str,
        dtype: DTypeLike,
        multilabel: bool,
        query_id: bool,
    ) -> None:
        if zero_based not in ("auto", True, False):
            raise SettingError(f'zero_based must be True, False or "auto", not {zero_based!r}.')
        if np.dtype(dtype) not in (np.float32, np.float64):
            raise SettingError(f"dtype must be float32 or float64, not {np.dtype(dtype)}.")
        self.zero_based = None if zero_based == "auto" else bool(zero_based)
        self.n_features = None if n_features is None else check_count("n_features", n_features)
        self.multilabel, self.query_id = multilabel, query_id
        shards = plan_shards(path if isinstance(path, list | tuple) else [path], 1)[0]
        options = ReadOptions(np.dtype(dtype).name)
        self.source = SvmlightSource(shards, options, ITER_CACHE_BYTES, single_pass=True)

    def layout(self, facts: Facts) -> Layout:
        """Return the layout, refusing labels that are not of the kind asked for."""
        if not self.multilabel:
            if facts.multilabel:
                names = ", ".join(tally.name for tally in list(facts.files.values())[:3])
                raise DataError(f"{names}: some rows have several labels. Pass multilabel=True.")
            check_labels(facts, multilabel=False)
        return choose_layout(facts, self.zero_based, self.n_features)

    def check_whole(self) -> Facts:
        """Return the facts of the whole data set. Here label sets may hold any numbers."""
        facts = self.source.survey()
        if not self.multilabel or not facts.n_rows:
            self.layout(facts)
            merge_facts([facts])
        return facts

    def block(self, piece: Piece, known: Facts, layout: Layout) -> Block:
        """Return a piece in ``layout``, with its qids in the place of weights."""
        y: Any = piece.labels if piece.labels.size else None
        if self.multilabel:
            flat, ends = piece.labels.tolist(), itertools.pairwise(piece.label_ptr.tolist())
            y = np.fromiter((tuple(sorted(flat[a:b])) for a, b in ends), object)
        qid = piece.qid if self.query_id else None
        if self.query_id and known.has_qid and (qid is None or (qid == NO_QID).any()):
            name = next(iter(piece.facts.files.values())).name
            raise DataError(f"{name}: some rows have a qid and some do not. Pass query_id=False.")
        X = align(piece, layout, self.source.dropped, consume=self.source.single_pass)
        return Block(X, y, qid)

    def result(self, X: Rows, y: Any, qid: Array | None) -> tuple[Any, ...]:
        """Return the tuple that scikit-learn's reader would."""
        y = y.tolist() if self.multilabel else y
        return (X, y, np.empty(0, np.int64) if qid is None else qid) if self.query_id else (X, y)

    def warn_of_dropped(self) -> None:
        """Give the one warning that counts the ignored columns."""
        warn_dropped(self.source.shards[0].name, self.source.dropped, self.n_features or 0)


def load_svmlight(
    path: Any,
    *,
    n_features: int | None = None,
    zero_based: bool | str = "auto",
    dtype: DTypeLike = np.float64,
    multilabel: bool = False,
    query_id: bool = False,
) -> tuple[Any, ...]:
    """Read svmlight text into a sparse matrix.

    Parameters
    ----------
    path : path, "-", open file, or a list of them
        "-" is standard input. A list is read as one data set with one index base. Compression
        (gzip, bzip2, xz, zstd) and UTF-16 are recognised by content.
    n_features : int, optional
        The width. Columns past it are ignored, with a warning.
    zero_based : bool or "auto"
        "auto" takes the indices for zero-based only if index 0 occurs. State it when you load a
        training file and a test file in separate calls.
    dtype : float32 or float64
        Values are correctly rounded to it.
    multilabel : bool
        Whether a row's labels are a comma-separated set.
    query_id : bool
        Whether to return the ``qid`` of each row.

    Returns
    -------
    X : csr_matrix of shape (n_rows, n_features), with sorted indices and no stored zeros
    y : float64 array of shape (n_rows,), None without labels, or a list of tuples if ``multilabel``
    qid : int64 array of shape (n_rows,), empty if the file has none; only if ``query_id``

    Raises
    ------
    DataError
        As ``file:line: cause``, for the first malformed line.

    Examples
    --------
    >>> X, y = load_svmlight(io.BytesIO(b"+1 1:0.5 3:2\\n-1 2:4\\n"))
    >>> X.toarray().tolist(), y.tolist()
    ([[0.5, 0.0, 2.0], [0.0, 4.0, 0.0]], [1.0, -1.0])
    """
    reader = _Reader(path, n_features, zero_based, dtype, multilabel, query_id)
    reader.source.chunk_bytes = WHOLE_CHUNK_BYTES
    pieces = [piece for piece, _ in reader.source.pieces()]
    facts = reader.check_whole()
    layout = reader.layout(facts)
    whole = join([reader.block(piece, facts, layout) for piece in pieces])
    reader.warn_of_dropped()
    return reader.result(whole.X, whole.y, whole.weight)


def iter_svmlight(
    path: Any,
    *,
    block_rows: int = 8192,
    n_features: int | None = None,
    zero_based: bool | str = "auto",
    dtype: DTypeLike = np.float64,
    multilabel: bool = False,
    query_id: bool = False,
) -> Iterator[tuple[Any, ...]]:
    """Yield what :func:`load_svmlight` returns, ``block_rows`` rows at a time, in bounded memory.

    All blocks have one width and one index base. Finding those takes a first pass over the data,
    unless both ``n_features`` and ``zero_based`` are given.

    Parameters
    ----------
    path, n_features, zero_based, dtype, multilabel, query_id
        As in :func:`load_svmlight`.
    block_rows : int, default=8192

    Yields
    ------
    tuple
        Each block's ``X`` and ``y``, and with ``query_id`` its ``qid``.

    Examples
    --------
    >>> text = io.BytesIO(b"1 1:1\\n2 2:1\\n3 5:1\\n")
    >>> [X.shape for X, y in iter_svmlight(text, block_rows=2)]
    [(2, 5), (1, 5)]
    """
    size = check_count("block_rows", block_rows)
    reader = _Reader(path, n_features, zero_based, dtype, multilabel, query_id)

    def blocks() -> Iterator[Block]:
        if reader.n_features is None or reader.zero_based is None:
            reader.source.single_pass = False
            reader.check_whole()
        had_qid = None
        for piece, known in reader.source.pieces():
            if query_id and had_qid is False and known.has_qid:
                piece = replace(piece, qid=None)  # earlier rows had none: refuse this one alike
            had_qid = known.has_qid
            yield reader.block(piece, known, reader.layout(known))
        reader.check_whole()
        reader.warn_of_dropped()

    return (reader.result(block.X, block.y, block.weight) for block in reblock(blocks(), size))


def _label_sets(y: Any, n_rows: int) -> tuple[Array, Array]:
    """Return ``label_ptr, labels`` for an indicator matrix or a sequence of label sets."""
    if sp.issparse(y) or getattr(y, "ndim", 1) == 2:
        return flat_labels(y if sp.issparse(y) else np.asarray(y), n_rows)
    try:
        sets = [sorted(labels) for labels in y]
    except TypeError:
        raise DataError(
            "With multilabel=True, y is an indicator or a tuple for each row."
        ) from None
    if len(sets) != n_rows:
        raise DataError(f"There are {n_rows} rows, but {len(sets)} label sets.")
    flat = np.array([label for labels in sets for label in labels])
    return np.cumsum([0, *map(len, sets)]), flat_labels(flat, flat.size)[1]


def dump_svmlight(
    X: Any,
    y: Any,
    path: Any,
    *,
    zero_based: bool = False,
    query_id: Any = None,
    multilabel: bool = False,
) -> None:
    """Write rows as svmlight text that :func:`load_svmlight` reads back exactly, at the same dtype.

    Where an empty first or last column would hide the index base or the width, the first row shows
    it as an explicit zero.

    Parameters
    ----------
    X : array or sparse matrix of shape (n_rows, n_features)
    y : array of shape (n_rows,), or None
        If ``multilabel``, a 0/1 indicator (a 2-D array or sparse matrix) or a list of label sets.
    path : path, "-" or an open binary file
        A path is replaced atomically, and compressed if it ends in .gz, .bz2, .xz or .zst.
    zero_based : bool
        Whether the first column is index 0. LIBSVM needs the default, 1.
    query_id : integer array of shape (n_rows,), optional
    multilabel : bool

    Examples
    --------
    >>> file = io.BytesIO()
    >>> dump_svmlight([[0.1, 0, 2], [0, 1e-9, 0]], [1, -1], file)
    >>> file.getvalue()
    b'1 1:0.1 3:2\\n-1 2:1e-9\\n'
    """
    X = as_rows(X)
    n_rows, base = X.shape[0], 0 if zero_based else 1
    if not 1 <= X.shape[1] <= MAX_WIDTH - base:
        raise DataError(f"svmlight text holds 1 to {MAX_WIDTH - base} columns, not {X.shape[1]}.")
    if y is not None and not multilabel:
        y = to_dense(y) if sp.issparse(y) and y.shape[-1] == 1 else np.asarray(y)
        y = y[:, 0] if y.shape[1:] == (1,) else y
        if y.ndim != 1:
            raise DataError("y must hold one number for each row, unless multilabel=True.")
    labels = _label_sets(y, n_rows) if multilabel and y is not None else flat_labels(y, n_rows)
    qid = None
    if query_id is not None:
        given = np.asarray(query_id)
        if given.shape == (n_rows,) and given.dtype.kind in "iuf":
            with np.errstate(invalid="ignore"):
                qid = given.astype(np.int64)
        if qid is None or (qid != given).any() or (qid == NO_QID).any():
            raise DataError("query_id must hold one whole number below 2^63 for each row.")
    if isinstance(path, io.TextIOBase):
        raise SettingError('The file is open for text. Open it with "wb", or pass its path.')
    with nullcontext(path) if hasattr(path, "write") else packed_output(path) as file:
        write_svmlight(file, X, labels, qid, base)
