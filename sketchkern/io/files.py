"""Data files of every format as a source of blocks."""

from collections.abc import Iterable, Iterator

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import MAX_WIDTH, Labels, slice_rows
from sketchkern.io.facts import (
    Facts,
    Layout,
    add_facts,
    check_agreement,
    check_header,
    check_labels,
)
from sketchkern.io.inputs import Input, open_input
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import Piece, aligned_blocks, empty_piece, file_key, indicator
from sketchkern.io.replay import Replay
from sketchkern.io.shards import Shard
from sketchkern.io.svmlight.parser import read_svmlight
from sketchkern.io.tables.arff import open_arff
from sketchkern.io.tables.arrays import read_array, refuse_roles
from sketchkern.io.tables.base import Opened, Remarks
from sketchkern.io.tables.delimited import open_csv
from sketchkern.io.tables.excel import open_excel
from sketchkern.io.tables.reading import read_table
from sketchkern.runtime import blocking
from sketchkern.runtime.errors import DataError

CHUNK_BYTES = 1 << 23


def _chunk_bytes() -> int:
    """Parsing a table of single digits takes some 20 times its text."""
    return blocking.allowance(CHUNK_BYTES, 0.25)


class FileSource:
    """The rows of some shards, readable again and again.

    Parameters
    ----------
    shards : what to read, in order
    options : how to read it
    cache_bytes : parsed rows are kept if they all fit in this. Otherwise files are parsed on each
        pass, and what came from a pipe is kept in a temporary file.
    single_pass : keep nothing, so that a pipe may be endless. It can then be read only once.

    Attributes
    ----------
    dropped : the distinct indices left out by the layout so far, at most ``MAX_DROPPED`` of them
    n_labels : if set, every block's labels are an indicator of this width
    remarks : what has been said about the files
    """

    def __init__(
        self,
        shards: list[Shard],
        options: ReadOptions,
        cache_bytes: int = 0,
        single_pass: bool = False,
    ) -> None:
        self.shards, self.options = list(shards), options
        self.cache_bytes, self.single_pass = cache_bytes, single_pass
        self.dropped: set[int] = set()
        self.n_labels: int | None = None
        self._facts: Facts | None = None
        self._seen = Facts()
        self._kept: Iterable[Piece] | None = None
        self._started = False
        self.remarks = Remarks()

    @property
    def kept_bytes(self) -> int:
        """The memory of the parsed rows that are kept."""
        if isinstance(self._kept, Replay):
            return self._kept.n_bytes
        return sum(piece.n_bytes for piece in self._kept or ())

    def _open_table(self, source: Input) -> Opened:
        if source.format == "arff":
            return open_arff(source, _chunk_bytes())
        if source.format in ("csv", "xlsx"):
            opener = open_csv if source.format == "csv" else open_excel
            return opener(source, self.options, _chunk_bytes(), self.remarks)
        from sketchkern.io.tables.arrow import open_arrow

        return open_arrow(source)

    def _read(self, shard: Shard) -> Iterator[Piece]:
        with open_input(shard, self.options) as source:
            if source.format == "svmlight" or shard.start or shard.stop is not None:
                refuse_roles(shard.name, self.options)
                yield from read_svmlight(source, self.options, _chunk_bytes())
            elif source.format in ("npy", "npz"):
                size = blocking.allowance(CHUNK_BYTES, 0.5)
                yield from read_array(source, self.options, size, self.remarks)
            else:
                yield from read_table(source, self._open_table(source), self.options, self.remarks)

    def _parse(self) -> Iterator[Piece]:
        for shard in self.shards:
            yield empty_piece(shard)
            yield from self._read(shard)

    def _parse_and_keep(self) -> Iterator[Piece]:
        kept: list[Piece] = []
        room = -1 if self.single_pass or self._facts is not None else self.cache_bytes
        for piece in self._parse():
            room -= piece.n_bytes
            kept.append(piece)
            if room < 0:
                kept.clear()
            yield piece
        if room >= 0:
            self._kept = kept

    def pieces(self) -> Iterator[tuple[Piece, Facts]]:
        """Yield the parsed pieces that have rows, each with all that is known by then."""
        if self._kept is None and any(shard.size is None for shard in self.shards):
            if self._started:
                raise DataError("The input is a pipe and cannot be read twice. Save it to a file.")
            self._started = True
            if not self.single_pass:
                self._kept = Replay(self._parse(), self.cache_bytes)
        seen = Facts()
        for piece in self._parse_and_keep() if self._kept is None else self._kept:
            seen = add_facts([seen, piece.facts])
            if seen.n_rows >= self._seen.n_rows:
                self._seen = seen
            if self._facts is not None and seen.n_rows > self._facts.n_rows:
                break
            if piece.facts.n_rows:
                yield piece, self._facts or seen
        if self._facts is not None and seen != self._facts:
            before = self._facts.files
            changed = [tally for key, tally in seen.files.items() if tally != before[key]]
            name = (changed or list(seen.files.values()))[0].name
            raise DataError(f"{name}: the data changed between two passes over it")
        for shard in self.shards:
            if not shard.start and shard.stop is None:
                check_header(seen.files[file_key(shard)])
        self._facts = seen

    def survey(self) -> Facts:
        """Return the facts of these shards, reading them if no pass has reached the end yet."""
        if self._facts is None:
            for _ in self.pieces():
                pass
        assert self._facts is not None
        return self._facts

    def facts_so_far(self) -> Facts:
        """Return the facts of the rows read so far, without reading more."""
        return self._facts or self._seen

    def checked_pieces(self) -> Iterator[tuple[Piece, Labels]]:
        """Yield the pieces with their labels, refusing any that does not go with those before."""
        was_multilabel, n_files = None, 1
        for piece, known in self.pieces():
            if len(known.files) > n_files:
                check_agreement(known)
                n_files = len(known.files)
            multilabel = self.options.want_labels and (known.multilabel or bool(self.n_labels))
            check_labels(known, multilabel)
            if multilabel and was_multilabel is False:
                raise DataError(
                    f"{next(iter(piece.facts.files.values())).name}: rows with several labels "
                    "follow many rows with one, which a single pass cannot handle"
                )
            was_multilabel = multilabel
            y: Labels = piece.labels if piece.labels.size else None
            if multilabel:
                y = indicator(piece, self.n_labels or known.n_labels)
            yield piece, y

    def blocks(self, layout: Layout | None = None) -> Iterator[Block]:
        """Yield the rows in ``layout``; without one, indices stay as written and tables unencoded.

        Blocks may share memory with the cache, so they must not be written to.
        """
        for piece, y in self.checked_pieces():
            if layout and layout.respelt and y is not None:
                labels, codes = np.unique(y, return_inverse=True)
                y = np.array([layout.respelt.get(c, c) for c in labels.tolist()])[codes]
            start, own = 0, layout or Layout(0, piece.facts.table_width or MAX_WIDTH)
            for X in aligned_blocks(piece, own, self.options.dtype, self.dropped):
                span = slice(start, start := start + X.shape[0])
                yield Block(X, None if y is None else slice_rows(y, span))


class SvmlightSource(FileSource):
    """A source that takes all text for svmlight, in chunks of a size that the caller may set."""

    chunk_bytes: int | None = None

    def _read(self, shard: Shard) -> Iterator[Piece]:
        with open_input(shard, self.options) as source:
            if source.format not in ("svmlight", "csv", "arff"):
                raise DataError(
                    f"{shard.name}:1: this is a {source.format} file, not svmlight text"
                )
            yield from read_svmlight(source, self.options, self.chunk_bytes or _chunk_bytes())
