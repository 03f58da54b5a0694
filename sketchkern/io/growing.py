"""One pass over files or a pipe whose length and width are not known in advance."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from sketchkern.data.blocks import Block, reblock
from sketchkern.data.encoding import Encoding
from sketchkern.data.origin import Origin
from sketchkern.data.rows import running_bytes
from sketchkern.io.facts import (
    Facts,
    Layout,
    choose_encoding,
    choose_layout,
    merge_facts,
    origin_of,
)
from sketchkern.io.files import FileSource
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import Piece, aligned_blocks, warn_dropped
from sketchkern.io.planning import plan_shards
from sketchkern.runtime import blocking
from sketchkern.runtime.errors import DataError

LEAD_ROWS = 10_000


class LateZeroError(DataError):
    """Index 0 has turned up in a stream that was taken to be one-based."""


class GrowingStream:
    """Unlabelled blocks, each as wide as the stream has been so far.

    The index base is ``zero_based`` if that is given, and otherwise that of the leading rows.
    A table is encoded as the model's was if there is one, and otherwise as its leading rows teach.
    """

    def __init__(
        self,
        paths: Sequence[Any],
        options: ReadOptions,
        zero_based: bool | None = None,
        n_features: int | None = None,
    ) -> None:
        shards = plan_shards(paths, 1)[0]
        self._source = FileSource(shards, replace(options, want_labels=False), single_pass=True)
        self._raw = (piece for piece, _ in self._source.checked_pieces())
        self._zero_based, self._n_features = zero_based, n_features
        self._waiting: list[Piece] = []
        self._dropped: set[int] = set()
        self._lead_bytes = blocking.allowance(4 * blocking.BLOCK_BYTES, 4)

    @property
    def facts(self) -> Facts:
        """What has been read so far."""
        return self._source.facts_so_far()

    @functools.cached_property
    def _encoding(self) -> Encoding | None:
        return choose_encoding(self.facts, self._source.options.like)

    def _layout(self) -> Layout:
        facts = self.facts
        if self._zero_based is False and facts.min_index == 0:
            raise LateZeroError(
                f"{list(facts.files.values())[-1].name}: index 0 occurs, but the stream was begun "
                "as one-based. Start it again with `zero_based=True`."
            )
        layout = choose_layout(facts, self._zero_based, self._n_features, self._encoding)
        self._zero_based = layout.base == 0
        return layout

    @property
    def origin(self) -> Origin:
        return origin_of(self.facts, self._layout(), self._source.options)

    def _aligned(self, pieces: Iterable[Piece]) -> Iterator[Block]:
        dtype = self._source.options.dtype
        for piece in pieces:
            yield from map(Block, aligned_blocks(piece, self._layout(), dtype, self._dropped))

    def read_ahead(self) -> None:
        """Wait for the leading rows. If interrupted, those that came are kept."""
        n_bytes = 0
        for piece in self._raw:
            self._waiting.append(piece)
            n_bytes += running_bytes(piece.X, 0, piece.facts.n_rows)[-1]
            if self.facts.n_rows >= LEAD_ROWS or n_bytes > self._lead_bytes:
                return
        merge_facts([self.facts])

    def lead(self) -> Block | None:
        """Return ``LEAD_ROWS`` rows, or fewer wide ones; :meth:`blocks` still yields them."""
        return next(reblock(self._aligned(self._waiting), LEAD_ROWS, self._lead_bytes), None)

    def blocks(self, read_on: bool = True) -> Iterator[Block]:
        """Yield the rows read ahead, and then, with ``read_on``, the rest."""
        waiting = (self._waiting.pop(0) for _ in range(len(self._waiting)))
        yield from self._aligned(itertools.chain(waiting, self._raw if read_on else ()))
        if read_on:
            facts = merge_facts([self.facts])
            warn_dropped(facts.name, self._dropped, self._layout().width)
            if self._encoding and facts.survey:
                self._encoding.warn_of_news(facts.survey.profile, facts.name)
