"""Data sets from matrices in memory, lists of them, data frames, Dask collections and futures."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchkern.data import frames
from sketchkern.data.blocks import Block
from sketchkern.data.origin import Origin
from sketchkern.data.rows import Array, as_rows, bytes_per_row, size_in_bytes
from sketchkern.data.tables import Profile, Table
from sketchkern.io.planning import MOST_PARTITIONS
from sketchkern.partitions.cluster import Cluster
from sketchkern.partitions.dataset import Dataset, place
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import DataError


def _mean(weight: Array | None) -> float:
    return 1.0 if weight is None else float(weight.mean())


def _spans(n_rows: int, cluster: Cluster | None, count: int | None) -> list[slice]:
    if count is None:
        count = len(cluster.workers()) if cluster else 1
    count = check_count("n_partitions", count, high=MOST_PARTITIONS)
    edges = np.linspace(0, n_rows, count + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def from_block(
    block: Block,
    cluster: Cluster | None = None,
    count: int | None = None,
    metered: bool = False,
) -> Dataset:
    """Cut valid rows into ``count`` equal partitions; by default one for each worker."""
    blocks, X = [block[span] for span in _spans(len(block), cluster, count)], block.X
    facts = X.shape[1], X.dtype, bytes_per_row(X), None, _mean(block.weight)
    return Dataset.of(place(blocks, cluster, metered), [len(b) for b in blocks], *facts)


def from_table(
    table: Table,
    like: Origin | None = None,
    y: Array | None = None,
    weight: Array | None = None,
    cluster: Cluster | None = None,
    count: int | None = None,
    metered: bool = False,
) -> Dataset:
    """Like :func:`from_block`, for rows that are encoded as ``like`` says, or as they teach."""
    tables = [table[span] for span in _spans(table.X.shape[0], cluster, count)]
    return from_partitions(tables, y, weight, cluster, metered, like)


def _is_dask(thing: Any) -> bool:
    return type(thing).__module__.split(".")[0] in ("dask", "dask_expr", "distributed")


def is_partitioned(X: Any) -> bool:
    """Tell a Dask collection, or a list of matrices, frames or futures, from one matrix."""
    if isinstance(X, list | tuple):
        return bool(X) and all(_is_dask(part) or len(getattr(part, "shape", ())) == 2 for part in X)
    return _is_dask(X)


def _wanted_rows(frame: Any, masks: list[Array], partition_info: Any = None) -> Any:
    rows = np.flatnonzero(masks[partition_info["number"] if partition_info else 0])
    return getattr(frame, "iloc", frame)[rows]


def some_rows(X: Any, wanted: Array) -> Any:
    """Return the rows in a mask: of a data frame, a list of them, or a Dask data frame."""
    parts = X if isinstance(X, list | tuple) else [X]
    sizes = X.map_partitions(len).compute().tolist() if _is_dask(X) else list(map(len, parts))
    if sum(sizes) != wanted.size:
        raise DataError(f"There are {sum(sizes):,} rows but {wanted.size:,} labels.")
    masks = np.split(wanted, np.cumsum(sizes)[:-1])
    if _is_dask(X):
        return X.map_partitions(_wanted_rows, masks, meta=X._meta)
    kept = [_wanted_rows(part, [mask]) for part, mask in zip(parts, masks, strict=True)]
    return kept if parts is X else kept[0]


@dataclass(frozen=True)
class _Chunk:
    """A partition as the user gave it. A lazy one is computed on each pass and never kept."""

    X: Any
    y: Array | None = None
    weight: Array | None = None
    dtype: np.dtype | None = None
    origin: Origin | None = None

    def content(self) -> Any:
        """Return valid rows or a table; None for a frame without rows."""
        X = self.X.compute() if hasattr(self.X, "compute") else self.X
        X = X.result() if _is_dask(X) else X
        if isinstance(X, Table) or (frames.is_frame(X) and not len(X)):
            return X if isinstance(X, Table) else None
        if self.origin and frames.needs_table(X, self.origin):
            return frames.new_table(X, self.origin)
        learning = frames.is_frame(X) and not self.origin
        return frames.training_table(X) if learning else as_rows(X, self.dtype)

    def blocks(self) -> Iterator[Block]:
        content, start = self.content(), 0
        is_table = self.origin and isinstance(content, Table)
        for X in frames.encoded(content, self.origin, self.dtype) if is_table else [content]:  # type: ignore[arg-type]
            if X is not None and X.shape[0]:
                span = slice(start, start := start + X.shape[0])
                yield Block(X, *(None if a is None else a[span] for a in (self.y, self.weight)))


def _describe(X: Any, like: Origin | None) -> tuple[int, Any, Any, int]:
    """Return the rows, their width or a table's profile, their dtype and their bytes."""
    if (X := _Chunk(X, origin=like).content()) is None:
        return 0, None, np.float32, 0
    if isinstance(X, Table):
        return X.X.shape[0], Profile.of(X), X.dtype, 0
    return X.shape[0], X.shape[1], X.dtype, size_in_bytes(X)


def _label(X: Any, own: tuple[Array | None, Array | None], *more: Any) -> _Chunk:
    return _Chunk(X, *own, *more)


def _origin(profiles: list[Profile], like: Origin | None) -> tuple[Origin, int]:
    """Return how tables are encoded, and their width."""
    if len({(p.schema.names, len(p.schema.places)) for p in profiles}) > 1:
        raise DataError("The partitions have different columns. Give each the same, in one order.")
    profile = functools.reduce(Profile.merged, profiles)
    if like:
        frames.warn_of_news(profile, like)
    origin = like or frames.frame_origin(profile)
    return origin, origin.encoding.width if origin.encoding else len(profile.schema.places)


def from_partitions(
    X: Any,
    y: Array | None = None,
    weight: Array | None = None,
    cluster: Cluster | None = None,
    metered: bool = False,
    like: Origin | None = None,
) -> Dataset:
    """Use the user's own partitions. ``y`` and ``weight`` run over the rows of them all.

    Data frames are encoded as ``like`` says, or else as they all teach.
    """
    items: Sequence[Any] = X
    if hasattr(X, "columns"):
        items = X.to_delayed()
    elif not isinstance(X, list | tuple):
        if getattr(X, "ndim", 0) != 2 or not hasattr(X, "rechunk"):
            raise DataError("Expected a 2-D Dask array or a Dask data frame.")
        items = list(X.rechunk({1: -1}).to_delayed().ravel())
    if cluster is not None:  # a worker that computed a collection itself would wait on itself
        futures = iter(cluster.client.compute([i for i in items if hasattr(i, "compute")]))
        items = [next(futures) if hasattr(item, "compute") else item for item in items]
    parts = place(items, cluster, metered)
    sizes, shapes, dtypes, n_bytes = zip(*parts.map(_describe, like), strict=True)
    widths, origin = {shape for shape in shapes if isinstance(shape, int)}, like
    if profiles := [shape for shape in shapes if isinstance(shape, Profile)]:
        origin, width = _origin(profiles, like)
        widths.add(width)
    if len(widths) > 1:
        raise DataError(f"The partitions have different widths: {sorted(widths)}. Pad them.")
    if not (n_rows := sum(sizes)) or not (width := widths.pop()):
        raise DataError("The partitions are all empty. Give at least one row and one column.")
    for labels in (y, weight):
        if labels is not None and labels.shape[0] != n_rows:
            raise DataError(f"There are {n_rows:,} rows but {labels.shape[0]:,} labels or weights.")
    spans = [slice(a, b) for a, b in itertools.pairwise((0, *itertools.accumulate(sizes)))]
    own = [tuple(None if a is None else a[span] for a in (y, weight)) for span in spans]
    dtype = np.result_type(*dtypes)
    row_bytes = sum(n_bytes) / n_rows
    if profiles:
        sparse = origin and origin.encoding and origin.encoding.is_sparse
        row_bytes = 12 * len(profiles[0].sums) if sparse else width * dtype.itemsize
    facts = width, dtype, row_bytes, origin, _mean(weight)
    return Dataset.of(parts.derive(_label, dtype, origin, each=own), sizes, *facts)
