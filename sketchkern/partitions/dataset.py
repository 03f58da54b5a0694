"""A data set: partitions of rows whose number and width are known."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block, Source, join, reblock
from sketchkern.data.origin import Origin
from sketchkern.data.rows import Array, Rows
from sketchkern.data.scaling import Scaler
from sketchkern.features.base import FeatureMap
from sketchkern.partitions.base import Local, Partitions
from sketchkern.partitions.cluster import Cluster
from sketchkern.runtime import progress
from sketchkern.sketches.hashing import generator

BLOCK_ROWS = 8192
_REPLY_ENTRIES = 1 << 23  # transformed values that a worker sends at a time
_READ_BYTES = 1 << 26  # and the most input that it gathers for them


@dataclass(frozen=True)
class Part:
    """One partition: its rows are numbers ``start`` to ``stop - 1`` of the data set."""

    source: Source
    start: int
    stop: int
    scaler: Scaler | None = None

    def _scaled(self, block: Block) -> Block:
        return block if self.scaler is None else replace(block, X=self.scaler.apply(block.X))

    def blocks(self, size: int = BLOCK_ROWS) -> Iterator[Block]:
        """Yield scaled rows, ``size`` at a time, and count them as progress."""
        for block in reblock(self.source.blocks(), size):
            yield self._scaled(block)
            progress.advance(len(block))

    def take(self, rows: Array | range) -> Block | None:
        """Return the rows with these ascending numbers in the data set, or None for none."""
        found, start = [], self.start
        for block in self.source.blocks() if len(rows) else ():
            stop = start + len(block)
            if isinstance(rows, range):
                if rows.start < stop:
                    found.append(block[max(0, rows.start - start) : rows.stop - start])
            elif (here := rows[slice(*np.searchsorted(rows, [start, stop]))] - start).size:
                found.append(block.take(here))
            if (start := stop) > rows[-1]:
                break
        return self._scaled(join(found)) if found else None

    def whole(self) -> Block | None:
        """Return all rows, or None if there are none."""
        return self.take(range(self.start, self.stop))


def _make_part(source: Source, span: tuple[int, int]) -> Part:
    return Part(source, *span)


def _rescale(part: Part, scaler: Scaler) -> Part:
    return replace(part, scaler=scaler)


def _summarise(part: Part, kind: Any) -> Any:
    summaries = map(kind.of, part.blocks())
    return functools.reduce(kind.merged, summaries) if part.stop > part.start else None


class _Reader:
    """A partition's blocks by number. Asked for in order, they are read in one pass."""

    def __init__(self, part: Part, size: int) -> None:
        self._part, self._size = part, size
        self._blocks, self._next = part.blocks(size), 0

    def block(self, number: int) -> Block:
        if number < self._next:
            self._blocks, self._next = self._part.blocks(self._size), 0
        skipped, self._next = number - self._next, number + 1
        return next(itertools.islice(self._blocks, skipped, None))


def _transform(reader: _Reader, number: int, features: FeatureMap) -> tuple[Array, Rows | None]:
    block = reader.block(number)
    return features.transform(block.X), block.y


@dataclass(frozen=True)
class Dataset:
    """Partitions of :class:`Part`.

    Attributes
    ----------
    edges : the first row number of each partition, and then the number of rows
    row_bytes : the average memory of a row
    origin : how the files were laid out, if the rows come from files
    mean_weight : the average weight of a row
    """

    parts: Partitions
    edges: tuple[int, ...]
    width: int
    dtype: np.dtype
    row_bytes: float
    origin: Origin | None = None
    mean_weight: float = 1.0

    @classmethod
    def of(cls, sources: Partitions, sizes: Sequence[int], *facts: Any) -> "Dataset":
        """Number the rows of partitions that hold sources; ``facts`` are the other fields."""
        edges = (0, *itertools.accumulate(sizes))
        return cls(sources.derive(_make_part, each=list(itertools.pairwise(edges))), edges, *facts)

    @property
    def n_rows(self) -> int:
        return self.edges[-1]

    def scaled(self, scaler: Scaler | None) -> "Dataset":
        """Return the data set with ``scaler`` applied to each block as it is read."""
        if scaler is None:
            return self
        row_bytes = self.width * self.dtype.itemsize if scaler.shift.size else self.row_bytes
        return replace(self, parts=self.parts.derive(_rescale, scaler), row_bytes=row_bytes)

    def summary(self, kind: Any) -> Any:
        """Merge ``kind.of(block)`` over all blocks."""
        with progress.task("Summarising", self.n_rows):
            return self.parts.merge(_summarise, kind)

    def take(self, rows: Array | range) -> Block:
        """Bring the rows with these ascending numbers, at least one, to this process."""
        if isinstance(rows, range):
            each: list[Any] = [
                range(max(start, rows.start), min(stop, rows.stop))
                for start, stop in itertools.pairwise(self.edges)
            ]
        else:
            each = np.split(rows, np.searchsorted(rows, self.edges[1:-1]))
        return join([block for block in self.parts.map(Part.take, each=each) if block is not None])

    def sample_rows(self, count: int, seed: int) -> Array | range:
        """Draw row numbers without replacement; blocks and partitions do not matter."""
        if count >= self.n_rows:
            return range(self.n_rows)
        return np.sort(generator(seed, "rows").choice(self.n_rows, count, replace=False))

    def sample(self, count: int, seed: int) -> Rows:
        """Return a copy of ``count`` uniformly drawn rows, or of all if there are fewer."""
        X = self.take(self.sample_rows(count, seed)).X
        return X.copy() if count >= self.n_rows else X  # a model must not alias its caller's rows

    def transformed(self, features: FeatureMap) -> Iterator[tuple[Array, Rows | None]]:
        """Yield ``(features, labels)`` block by block, rows in order."""
        size = max(1, _REPLY_ENTRIES // features.n_components)
        with progress.task("Transforming", self.n_rows):
            if isinstance(self.parts, Local):
                for part in self.parts.items:
                    for block in part.blocks(min(size, BLOCK_ROWS)):
                        yield features.transform(block.X), block.y
                return
            size = min(size, max(BLOCK_ROWS, int(_READ_BYTES / max(1, self.row_bytes))))
            jobs = [
                (i, (number,))
                for i, (start, stop) in enumerate(itertools.pairwise(self.edges))
                for number in range(-(-(stop - start) // size))
            ]
            yield from self.parts.derive(_Reader, size).stream(_transform, jobs, features)


def place(items: Sequence[Any], cluster: Cluster | None, metered: bool = False) -> Partitions:
    """Put items on a cluster's workers, or keep them in this process."""
    if cluster is None:
        return Local(items, metered)
    from sketchkern.partitions.remote import Remote

    return Remote.place(cluster, items)
