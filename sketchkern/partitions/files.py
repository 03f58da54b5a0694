"""Data sets from files. Each partition reads its own files or byte ranges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.io.facts import Facts, Layout, choose_layout, merge_facts, origin_of
from sketchkern.io.files import FileSource
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import warn_dropped
from sketchkern.io.planning import plan_shards
from sketchkern.io.shards import Shard
from sketchkern.partitions.base import Partitions
from sketchkern.partitions.cluster import Cluster
from sketchkern.partitions.dataset import Dataset, place
from sketchkern.runtime import memory, progress
from sketchkern.runtime.errors import SettingError

CACHE_BYTES = 1 << 28  # parsed rows are kept up to this size, and otherwise read again on each pass
WORKER_CACHE_SHARE = 0.5


@dataclass(frozen=True)
class _Aligned:
    source: FileSource
    layout: Layout

    def blocks(self) -> Iterator[Block]:
        return self.source.blocks(self.layout)


def _open(
    shards: list[Shard], options: ReadOptions, cache_bytes: int | None, count: int
) -> FileSource:
    if cache_bytes is None:
        cache_bytes = int(WORKER_CACHE_SHARE * memory.budget())
    return FileSource(shards, options, cache_bytes // count)


def _align(source: FileSource, layout: Layout, n_labels: int) -> _Aligned:
    source.n_labels = n_labels or None
    return _Aligned(source, layout)


def _dropped(source: FileSource) -> set[int]:
    return source.dropped


@dataclass(frozen=True)
class Files:
    """A surveyed data set, with what the survey found."""

    data: Dataset
    facts: Facts
    _sources: Partitions

    @property
    def name(self) -> str:
        """The first file's name, for messages."""
        return next(iter(self.facts.files.values())).name

    def sizes(self) -> dict[str, Any]:
        """Return the numbers of rows, columns and non-zeros, for a report."""
        return {"n_rows": self.data.n_rows, "n_features": self.data.width, "nnz": self.facts.nnz}

    def warn_dropped(self) -> None:
        """After a pass, give one warning that counts the columns left out."""
        dropped = set().union(*self._sources.map(_dropped))
        warn_dropped(self.name, dropped, self.data.width)


def open_files(
    paths: Sequence[Any],
    options: ReadOptions,
    *,
    zero_based: bool | None = None,
    n_features: int | None = None,
    base: int | None = None,
    n_labels: int = 0,
    cluster: Cluster | None = None,
    count: int | None = None,
    metered: bool = False,
    cache: bool = True,
) -> Files:
    """Read the files once, as one data set, and fix one layout for all their partitions.

    ``base`` and ``n_labels`` are a model's. They hold whatever the files contain, whereas
    ``zero_based`` is checked against them.
    """
    n_workers = len(cluster.workers()) if cluster else 1
    plan = plan_shards(paths, n_workers if count is None else count)
    sizes = [shard.size for shards in plan for shard in shards]
    if cluster and None in sizes:
        raise SettingError("Workers cannot read a pipe. Save it to a file that they can all see.")
    cache_bytes = None if cluster else min(CACHE_BYTES, memory.budget() // 8)
    each_worker = -(-len(plan) // n_workers)
    sources = place(plan, cluster, metered).derive(
        _open, options, cache_bytes if cache else 0, each_worker
    )
    with progress.task("Reading", None if None in sizes else sum(filter(None, sizes)), "bytes"):
        surveys = sources.map(FileSource.survey)
    facts = merge_facts([replace(s, multilabel=True) for s in surveys] if n_labels else surveys)
    layout = choose_layout(facts, zero_based, n_features)
    if base is not None and zero_based is None:
        layout = replace(layout, base=base)
    dtype = np.dtype(options.dtype)
    row_bytes = 8 + facts.nnz / facts.n_rows * (4 + dtype.itemsize)
    data = Dataset.of(
        sources.derive(_align, layout, max(n_labels, facts.n_labels)),
        [survey.n_rows for survey in surveys],
        layout.width,
        dtype,
        max(row_bytes, (facts.table_width or 0) * dtype.itemsize),
        origin_of(facts, layout, options.label_column),
    )
    if not cluster:
        data = replace(data, cached_bytes=sum(s.kept_bytes for s in sources.items))  # type: ignore[attr-defined]
    return Files(data, facts, sources)
