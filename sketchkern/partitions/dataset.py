"""A data set: partitions of rows whose number and width are known."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block, Reblocker, Source, join, reblock
from sketchkern.data.origin import Origin
from sketchkern.data.rows import Array, Rows, to_dense
from sketchkern.data.scaling import Scaler
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap, Supply
from sketchkern.features.choice import Recipe
from sketchkern.features.sums import FeatureSums
from sketchkern.linalg.moments import Moments
from sketchkern.partitions.base import Local, Partitions
from sketchkern.partitions.cluster import Cluster
from sketchkern.runtime import blocking, memory, progress
from sketchkern.runtime.blocking import BLOCK_ROWS
from sketchkern.sketches.hashing import generator, random_bits, row_digests

_REPLY_ENTRIES = 1 << 23  # transformed values that a worker sends at a time
_BLOCK_COPIES = 6  # a block's chunks, their join, its scaled rows and what a map makes of those


def scaled_blocks(
    blocks: Iterable[Block],
    scaler: Scaler | None,
    size: int = BLOCK_ROWS,
    extra: float = 0,
    share: float = 1,
) -> Iterator[Block]:
    """Yield scaled rows, at most ``size`` and ``share`` of a block's bytes at a time.

    ``extra`` is the bytes that the caller will allocate for each row.
    """
    extra += 8 * scaler.shift.size if scaler else 0  # shifting fills in the zeros
    cutter = Reblocker(size, blocking.allowance(blocks=share), extra)
    for arrived in itertools.chain(blocks, [None]):
        for block in cutter.add(arrived):
            yield block if scaler is None else replace(block, X=scaler.apply(block.X))


@dataclass(frozen=True)
class Part:
    """One partition: its rows are numbers ``start`` to ``stop - 1`` of the data set."""

    source: Source
    start: int
    stop: int
    scaler: Scaler | None = None

    def blocks(self, size: int = BLOCK_ROWS, extra: float = 0, share: float = 1) -> Iterator[Block]:
        """Yield the :func:`scaled_blocks`, and count their rows as progress."""
        for block in scaled_blocks(self.source.blocks(), self.scaler, size, extra, share):
            yield block
            progress.advance(len(block))

    def picked(self, rows: Array | range) -> Iterator[Block]:
        start = self.start
        for block in self.source.blocks() if len(rows) else ():
            stop = start + len(block)
            if isinstance(rows, range):
                if rows.start < stop:
                    yield block[max(0, rows.start - start) : rows.stop - start]
            elif (here := rows[slice(*np.searchsorted(rows, [start, stop]))] - start).size:
                yield block.take(here)
            if (start := stop) > rows[-1]:
                break

    def take(self, rows: Array | range, features: FeatureMap | None = None) -> Block | None:
        """Return the rows with these ascending numbers in the data set, or None for none.

        With ``features``, return those of the rows, which are then never held all at once.
        """
        found = self.picked(rows)
        if self.scaler or features:
            found = scaled_blocks(found, self.scaler)
        if features:
            found = (replace(block, X=features.transform(block.X)) for block in found)
        return join(blocks) if (blocks := list(found)) else None

    def moments(
        self, maps: Sequence[FeatureMap], targets: Targets | None, dtype: np.dtype, n_x: int | None
    ) -> Moments | None:
        """Return the :class:`FeatureSums` of the rows, or None if there are none."""
        if self.start == self.stop:
            return None
        sums = FeatureSums(maps, targets, dtype, n_x)
        for block in self.blocks(sums.block_rows):
            sums.add(block)
        return sums.finish()


def _make_part(source: Source, span: tuple[int, int]) -> Part:
    return Part(source, *span)


def _rescale(part: Part, scaler: Scaler) -> Part:
    return replace(part, scaler=scaler)


@dataclass(frozen=True)
class _Widened:
    source: Source

    def blocks(self) -> Iterator[Block]:
        return (replace(block, X=block.X.astype(np.float64)) for block in self.source.blocks())


def _widen(part: Part) -> Part:
    return replace(part, source=_Widened(part.source))


@dataclass(frozen=True)
class _Some:
    source: Source
    rows: Array

    def blocks(self) -> Iterator[Block]:
        return Part(self.source, 0, 0).picked(self.rows)


def _keep_some(part: Part, own: tuple[Array, int]) -> Part:
    rows, start = own
    return Part(_Some(part.source, rows - part.start), start, start + rows.size, part.scaler)


@dataclass(frozen=True)
class _Weighted:
    source: Source
    weight: Array | None

    def blocks(self) -> Iterator[Block]:
        start = 0
        for block in self.source.blocks():
            span = slice(start, start := start + len(block))
            yield replace(block, weight=None if self.weight is None else self.weight[span])


def _reweigh(part: Part, weight: Array | None) -> Part:
    return replace(part, source=_Weighted(part.source, weight))


def _labels(part: Part) -> list[Block]:
    return [replace(block, X=np.empty((len(block), 0))) for block in part.source.blocks()]


def _digest(part: Part) -> int:
    total, start = 0, part.start
    for block in part.blocks():
        places = random_bits(0, len(block), start) | np.uint64(1)
        total, start = total + int((row_digests(block.X, 0) * places).sum()), start + len(block)
    return total


def _summarise(part: Part, kind: Any) -> Any:
    summaries = map(kind.of, part.blocks(share=0.5))  # they take some 60 bytes an entry
    return functools.reduce(kind.merged, summaries) if part.stop > part.start else None


class _Reader:
    """A partition's runs of ``size`` rows by number. Asked for in order, they take one pass."""

    def __init__(self, part: Part, size: int) -> None:
        self.scaler, self._source, self._size = part.scaler, part.source, size
        self._blocks, self._next = reblock(part.source.blocks(), size), 0

    def block(self, number: int) -> Block:
        if number < self._next:
            self._blocks, self._next = reblock(self._source.blocks(), self._size), 0
        skipped, self._next = number - self._next, number + 1
        return next(itertools.islice(self._blocks, skipped, None))


def _transform(reader: _Reader, number: int, features: FeatureMap) -> tuple[Array, Rows | None]:
    block = reader.block(number)
    done = Part(block, 0, len(block), reader.scaler).take(range(len(block)), features)
    assert done is not None
    progress.advance(len(done))
    return to_dense(done.X), done.y


@dataclass(frozen=True)
class Dataset:
    """Partitions of :class:`Part`.

    Attributes
    ----------
    edges : the first row number of each partition, and then the number of rows
    row_bytes : the average memory of a row
    origin : how the files were laid out, if the rows come from files
    mean_weight : the average weight of a row
    cached_bytes : the memory of the parsed rows that this process keeps
    is_weighted : whether :meth:`weighted` gave it weights
    """

    parts: Partitions
    edges: tuple[int, ...]
    width: int
    dtype: np.dtype
    row_bytes: float
    origin: Origin | None = None
    mean_weight: float = 1.0
    cached_bytes: int = 0
    is_weighted: bool = False

    @classmethod
    def of(cls, sources: Partitions, sizes: Sequence[int], *facts: Any) -> "Dataset":
        """Number the rows of partitions that hold sources; ``facts`` are the other fields."""
        edges = (0, *itertools.accumulate(sizes))
        return cls(sources.derive(_make_part, each=list(itertools.pairwise(edges))), edges, *facts)

    @property
    def n_rows(self) -> int:
        return self.edges[-1]

    @property
    def landmark_bytes(self) -> float:
        """The memory of a row while it is packed for the kernel, which sorts sparse entries."""
        return self.row_bytes * (6 if self.row_bytes < self.width * self.dtype.itemsize else 3)

    @property
    def pass_bytes(self) -> float:
        """The memory that a pass over the rows takes, whatever is done with them."""
        block = min(min(self.n_rows, BLOCK_ROWS) * self.row_bytes, blocking.allowance())
        return self.cached_bytes + _BLOCK_COPIES * block

    def affordable(self, count: int, blocks: float = 1) -> int:
        """Lower the size of a sample to the rows that fit in so many blocks."""
        usual = int(blocks * blocking.BLOCK_BYTES)
        return blocking.block_rows(self.row_bytes, min(count, self.n_rows), blocks, usual)

    def require_rows(self, count: int, copies: float, what: str, remedy: str) -> None:
        """Refuse to hold so many copies of ``count`` rows if they would not fit."""
        count = min(count, self.n_rows)
        needed = copies * count * self.row_bytes + self.cached_bytes
        memory.require(needed, f"Holding {count:,} rows {what}", remedy)

    def scaled(self, scaler: Scaler | None) -> "Dataset":
        """Return the data set with ``scaler`` applied to each block as it is read."""
        if scaler is None:
            return self
        row_bytes = self.width * self.dtype.itemsize if scaler.shift.size else self.row_bytes
        return replace(self, parts=self.parts.derive(_rescale, scaler), row_bytes=row_bytes)

    def widened(self) -> "Dataset":
        """Return a float32 data set as float64."""
        parts, dtype = self.parts.derive(_widen), np.dtype(np.float64)
        return replace(self, parts=parts, dtype=dtype, row_bytes=2 * self.row_bytes)

    def subset(self, rows: Array) -> "Dataset":
        """Return the data set of the rows with these ascending numbers."""
        edges = np.searchsorted(rows, self.edges).tolist()
        each = list(zip(np.split(rows, edges[1:-1]), edges, strict=False))
        return replace(self, parts=self.parts.derive(_keep_some, each=each), edges=tuple(edges))

    def weighted(self, weight: Array | None) -> "Dataset":
        """Return the data set with these weights, one for each row, in place of any that it has."""
        each = [None] * self.parts.count if weight is None else np.split(weight, self.edges[1:-1])
        mean = 1.0 if weight is None else float(weight.mean())
        parts = self.parts.derive(_reweigh, each=each)
        return replace(self, parts=parts, mean_weight=mean, is_weighted=weight is not None)

    def labels(self) -> Block:
        """Bring here all labels and weights, beside rows of no columns."""
        return join([block for blocks in self.parts.map(_labels) for block in blocks])

    def digest(self) -> int:
        """Return a number that tells these rows from any others, however they are partitioned."""
        return self.parts.add(_digest) % 2**64

    def summary(self, kind: Any) -> Any:
        """Merge ``kind.of(block)`` over all blocks."""
        with progress.task("Summarising", self.n_rows):
            return self.parts.merge(_summarise, kind)

    def take(self, rows: Array | range, features: FeatureMap | None = None) -> Block:
        """Bring here the rows with these ascending numbers, at least one, or their features."""
        if isinstance(rows, range):
            each: list[Any] = [
                range(max(start, rows.start), min(stop, rows.stop))
                for start, stop in itertools.pairwise(self.edges)
            ]
        else:
            each = np.split(rows, np.searchsorted(rows, self.edges[1:-1]))
        found = self.parts.map(Part.take, features, each=each)
        return join([block for block in found if block is not None])

    def whole(self) -> Block:
        """Bring here all rows."""
        return self.take(range(self.n_rows))

    def drawn(self, count: int, seed: int) -> Block:
        """Bring here ``count`` random rows with their labels, or as many as fit in a block."""
        return self.take(self.sample_rows(self.affordable(count), seed))

    def sample_rows(self, count: int, seed: int) -> Array | range:
        """Draw row numbers without replacement; blocks and partitions do not matter."""
        if count >= self.n_rows:
            return range(self.n_rows)
        return np.sort(generator(seed, "rows").choice(self.n_rows, count, replace=False))

    def sample(self, count: int, seed: int) -> Rows:
        """Return a copy of ``count`` uniformly drawn rows, or of all if there are fewer."""
        if self.affordable(count, 2) < min(count, self.n_rows):
            self.require_rows(count, 2, "as a sample", "Use fewer rows or columns")
        X = self.take(self.sample_rows(count, seed)).X
        return X.copy() if count >= self.n_rows else X  # a model must not alias its caller's rows

    def features(self, recipe: Recipe, dtype: np.dtype | None = None) -> FeatureMap:
        """Build a feature map, on a sample of the rows in ``dtype`` if it wants one."""
        order = recipe.order(Supply(self.n_rows, self.landmark_bytes, self.pass_bytes))
        X = None if recipe.kind.oblivious else self.sample(*recipe.kind.rows_wanted(order))
        return recipe.build(order, X if X is None or dtype is None else X.astype(dtype))

    def transformed(
        self, features: FeatureMap, extra: int = 0
    ) -> Iterator[tuple[Array, Rows | None]]:
        """Yield ``(features, labels)`` block by block, rows in order.

        ``extra`` is the bytes that the caller will allocate for each row.
        """
        count = features.n_components
        size = blocking.block_rows(8 * count + extra, _REPLY_ENTRIES // count)
        with progress.task("Transforming", self.n_rows):
            if isinstance(self.parts, Local):
                needed = features.held_bytes + self.pass_bytes
                if features.held_bytes > blocking.allowance():
                    memory.require(needed, "Applying the model", "Fit a smaller one")
                for part in self.parts.items:
                    for block in part.blocks(min(size, BLOCK_ROWS)):
                        yield features.transform(block.X), block.y
                return
            size = blocking.block_rows(self.row_bytes, size)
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
