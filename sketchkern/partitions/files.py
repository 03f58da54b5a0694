"""Data sets from files. Each partition reads its own files or byte ranges."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.cells import quoted
from sketchkern.data.rows import Array
from sketchkern.io.facts import (
    Facts,
    Layout,
    choose_encoding,
    choose_layout,
    merge_facts,
    origin_of,
    stray_spellings,
)
from sketchkern.io.files import FileSource
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import warn_dropped
from sketchkern.io.planning import plan_shards
from sketchkern.io.shards import Shard
from sketchkern.io.tables.base import Remarks
from sketchkern.partitions.base import Local, Partitions
from sketchkern.partitions.cluster import Cluster
from sketchkern.partitions.dataset import Dataset, place
from sketchkern.runtime import memory, progress
from sketchkern.runtime.errors import SettingError, warn

CACHE_BYTES = 1 << 28  # parsed rows are kept up to this size, and otherwise read again on each pass
WORKER_CACHE_SHARE = 0.5


@dataclass(frozen=True)
class _Aligned:
    source: FileSource
    layout: Layout
    labelled: bool

    def blocks(self) -> Iterator[Block]:
        blocks = self.source.blocks(self.layout)
        return blocks if self.labelled else (Block(block.X) for block in blocks)


def _open(
    shards: list[Shard], options: ReadOptions, cache_bytes: int | None, count: int
) -> FileSource:
    if cache_bytes is None:
        cache_bytes = int(WORKER_CACHE_SHARE * memory.budget())
    return FileSource(shards, options, cache_bytes // count)


def _align(source: FileSource, layout: Layout, n_labels: int, labelled: bool) -> _Aligned:
    source.n_labels = n_labels or None
    return _Aligned(source, layout, labelled)


def _dropped(source: FileSource) -> set[int]:
    return source.dropped


def _survey(source: FileSource) -> tuple[Facts, dict[str, bool]]:
    return source.survey(), source.remarks.said


def _kept(source: FileSource) -> Iterator[tuple[Array, ...]]:
    return (piece.kept for piece, _ in source.pieces())


def _all_kept(source: FileSource) -> list[tuple[Array, ...]]:
    return list(_kept(source))


class KeptColumns:
    """The columns that go through to the output, handed out in step with its rows."""

    def __init__(self, names: list[str], sources: Partitions) -> None:
        self.names, self._held = names, [np.empty(0, object) for _ in names]
        jobs = [(i, ()) for i in range(sources.count)]
        parts = (
            map(_kept, sources.items)
            if isinstance(sources, Local)
            else sources.stream(_all_kept, jobs)
        )
        self._pieces = itertools.chain.from_iterable(parts)

    def take(self, n_rows: int) -> list[Array]:
        """Return the cells of the next rows, a vector of strings for each column."""
        while self._held and len(self._held[0]) < n_rows:
            self._held = list(map(np.concatenate, zip(self._held, next(self._pieces), strict=True)))
        taken, self._held = [c[:n_rows] for c in self._held], [c[n_rows:] for c in self._held]
        return taken


@dataclass(frozen=True)
class Files:
    """A surveyed data set, with what the survey found."""

    data: Dataset
    facts: Facts
    _sources: Partitions

    @property
    def name(self) -> str:
        """The first file's name, for messages."""
        return self.facts.name

    def sizes(self) -> dict[str, Any]:
        """Return the numbers of rows, columns and non-zeros, for a report."""
        return {"n_rows": self.data.n_rows, "n_features": self.data.width, "nnz": self.facts.nnz}

    def kept(self) -> KeptColumns:
        """Start on the columns that ``keep`` named."""
        survey = self.facts.survey
        return KeptColumns([survey.names[j] for j in survey.kept] if survey else [], self._sources)

    def warn_dropped(self) -> None:
        """After a pass, give one warning that counts the columns left out."""
        dropped = set().union(*self._sources.map(_dropped))
        warn_dropped(self.name, dropped, self.data.width)


def _table_layout(facts: Facts, layout: Layout, options: ReadOptions) -> Layout:
    """Say what was done about labels and new levels, and join the spellings of each class."""
    if not (survey := facts.survey):
        return layout
    if options.like and layout.encoding:
        layout.encoding.warn_of_news(survey.profile, facts.name)
    if (count := survey.n_missing) and options.label_use in ("learn", "show"):
        warn(f"{facts.name}: left out {count:,} row{'s' * (count > 1)} with a missing label.")
    elif 0 < count < facts.n_rows:
        fate = "are not scored" if options.label_use == "score" else "so no labels are written"
        progress.note(f"{facts.name}: {count:,} of the rows have a missing label, and {fate}.")
    if (respelt := stray_spellings(facts)) and not options.like:
        shown = "; ".join(f"{quoted(a)} as {quoted(b)}" for a, b in list(respelt.items())[:5])
        warn(f"{facts.name}: labels that are only spelt differently are one class: {shown}.")
    return replace(layout, respelt=respelt)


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
        surveys, said = zip(*sources.map(_survey), strict=True)
    remarks = Remarks()
    for remark in (remark for part in said for remark in part.items()) if cluster else ():
        remarks.note(*remark)
    facts = merge_facts([replace(s, multilabel=True) for s in surveys] if n_labels else surveys)
    encoding, survey = choose_encoding(facts, options.like), facts.survey
    layout = _table_layout(facts, choose_layout(facts, zero_based, n_features, encoding), options)
    origin, dense_width = origin_of(facts, layout, options), facts.table_width or 0
    if encoding and survey:
        nnz = facts.nnz - survey.profile.nonzero + encoding.count_nonzero(survey.profile)
        facts, dense_width = replace(facts, nnz=nnz), 0 if encoding.is_sparse else encoding.width
    labelled = not (survey and survey.n_missing and options.label_use == "carry")
    if base is not None and zero_based is None:
        layout = replace(layout, base=base)
    dtype = np.dtype(options.dtype)
    row_bytes = 8 + facts.nnz / facts.n_rows * (4 + dtype.itemsize)
    data = Dataset.of(
        sources.derive(_align, layout, max(n_labels, facts.n_labels), labelled),
        [part.n_rows for part in surveys],
        layout.width,
        dtype,
        max(row_bytes, dense_width * dtype.itemsize),
        origin,
    )
    if not cluster:
        data = replace(data, cached_bytes=sum(s.kept_bytes for s in sources.items))  # type: ignore[attr-defined]
    return Files(data, facts, sources)
