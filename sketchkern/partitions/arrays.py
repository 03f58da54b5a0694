"""Data sets from matrices in memory, lists of them, Dask arrays and futures."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, as_rows, bytes_per_row, size_in_bytes
from sketchkern.partitions.cluster import Cluster
from sketchkern.partitions.dataset import Dataset, place
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import DataError


def _mean(weight: Array | None) -> float:
    return 1.0 if weight is None else float(weight.mean())


def from_block(
    block: Block, cluster: Cluster | None = None, count: int | None = None, metered: bool = False
) -> Dataset:
    """Cut valid rows into ``count`` equal partitions; by default one for each worker."""
    if count is None:
        count = len(cluster.workers()) if cluster else 1
    edges = np.linspace(0, len(block), check_count("n_partitions", count) + 1).astype(int).tolist()
    blocks = [block[start:stop] for start, stop in itertools.pairwise(edges)]
    X = block.X
    facts = X.shape[1], X.dtype, bytes_per_row(X), None, _mean(block.weight)
    return Dataset.of(place(blocks, cluster, metered), [len(b) for b in blocks], *facts)


def _is_dask(thing: Any) -> bool:
    return type(thing).__module__.split(".")[0] in ("dask", "distributed")


def is_partitioned(X: Any) -> bool:
    """Tell a Dask array, or a list of matrices or futures, from one matrix."""
    if isinstance(X, list | tuple):
        return bool(X) and all(_is_dask(part) or getattr(part, "ndim", 0) == 2 for part in X)
    return _is_dask(X)


@dataclass(frozen=True)
class _Chunk:
    """A partition as the user gave it. A lazy one is computed on each pass and never kept."""

    X: Any
    y: Array | None = None
    weight: Array | None = None
    dtype: np.dtype | None = None

    def rows(self) -> Any:
        X = self.X.compute() if hasattr(self.X, "compute") else self.X
        return as_rows(X.result() if _is_dask(X) else X, self.dtype)

    def blocks(self) -> Iterator[Block]:
        return Block(self.rows(), self.y, self.weight).blocks()


def _describe(X: Any) -> tuple[int, int, np.dtype, int]:
    X = _Chunk(X).rows()
    return X.shape[0], X.shape[1], X.dtype, size_in_bytes(X)


def _label(X: Any, own: tuple[Array | None, Array | None], dtype: np.dtype) -> _Chunk:
    return _Chunk(X, *own, dtype)


def from_partitions(
    X: Any,
    y: Array | None = None,
    weight: Array | None = None,
    cluster: Cluster | None = None,
    metered: bool = False,
) -> Dataset:
    """Use the user's own partitions. ``y`` and ``weight`` run over the rows of them all."""
    items: Sequence[Any] = X
    if not isinstance(X, list | tuple):
        if getattr(X, "ndim", 0) != 2 or not hasattr(X, "rechunk"):
            raise DataError("Expected a 2-D Dask array. Convert a data frame with to_dask_array().")
        items = list(X.rechunk({1: -1}).to_delayed().ravel())
    if cluster is not None:  # a worker that computed a collection itself would wait on itself
        futures = iter(cluster.client.compute([i for i in items if hasattr(i, "compute")]))
        items = [next(futures) if hasattr(item, "compute") else item for item in items]
    parts = place(items, cluster, metered)
    sizes, widths, dtypes, n_bytes = zip(*parts.map(_describe), strict=True)
    if len(set(widths)) > 1:
        raise DataError(f"The partitions have different widths: {sorted(set(widths))}. Pad them.")
    if not (n_rows := sum(sizes)) or not widths[0]:
        raise DataError("The partitions are all empty. Give at least one row and one column.")
    for labels in (y, weight):
        if labels is not None and labels.shape[0] != n_rows:
            raise DataError(f"There are {n_rows:,} rows but {labels.shape[0]:,} labels or weights.")
    spans = [slice(a, b) for a, b in itertools.pairwise((0, *itertools.accumulate(sizes)))]
    own = [tuple(None if a is None else a[span] for a in (y, weight)) for span in spans]
    dtype = np.result_type(*dtypes)
    facts = widths[0], dtype, sum(n_bytes) / n_rows, None, _mean(weight)
    return Dataset.of(parts.derive(_label, dtype, each=own), sizes, *facts)
