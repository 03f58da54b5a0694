"""One pass over files or a pipe whose length and width are not known in advance."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sketchkern.data.blocks import Block, reblock
from sketchkern.data.origin import Origin
from sketchkern.data.rows import MAX_WIDTH, running_bytes, with_width
from sketchkern.io.facts import Facts, Layout, choose_layout, merge_facts, origin_of
from sketchkern.io.files import FileSource
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import MAX_DROPPED, warn_dropped
from sketchkern.io.planning import plan_shards
from sketchkern.runtime import blocking
from sketchkern.runtime.errors import DataError

LEAD_ROWS = 10_000


class LateZeroError(DataError):
    """Index 0 has turned up in a stream that was taken to be one-based."""


class GrowingStream:
    """Unlabelled blocks, each as wide as the stream has been so far.

    The index base is ``zero_based`` if that is given, and otherwise that of the leading rows.
    Named columns must be those of ``like``.
    """

    def __init__(
        self,
        paths: Sequence[Any],
        options: ReadOptions,
        zero_based: bool | None = None,
        n_features: int | None = None,
        like: Origin | None = None,
    ) -> None:
        shards = plan_shards(paths, 1)[0]
        self._source = FileSource(shards, replace(options, want_labels=False), single_pass=True)
        self._raw = self._source.blocks()
        self._zero_based, self._n_features, self._like = zero_based, n_features, like
        self._waiting: list[Block] = []
        self._dropped: set[int] = set()
        self._lead_bytes = blocking.allowance(4 * blocking.BLOCK_BYTES, 4)

    @property
    def facts(self) -> Facts:
        """What has been read so far."""
        return self._source.facts_so_far()

    def _layout(self) -> Layout:
        facts = self.facts
        if self._zero_based is False and facts.min_index == 0:
            raise LateZeroError(
                f"{list(facts.files.values())[-1].name}: index 0 occurs, but the stream was begun "
                "as one-based. Start it again with `zero_based=True`."
            )
        layout = choose_layout(facts, self._zero_based, self._n_features)
        self._zero_based = layout.base == 0
        return layout

    @property
    def origin(self) -> Origin:
        return origin_of(self.facts, self._layout(), self._source.options.label_column)

    def _aligned(self, block: Block) -> Block:
        layout, X = self._layout(), block.X
        if X.shape[1] == MAX_WIDTH:  # svmlight text, with its indices as written
            X = sp.csr_matrix((X.data, X.indices - layout.base, X.indptr), X.shape)
            outside = X.indices[X.indices >= layout.width]
        else:
            names = self.origin.columns
            if self._like and names and (difference := self._like.difference(names)):
                raise DataError(f"{next(iter(self.facts.files.values())).name}:1: {difference}")
            outside = np.arange(layout.width, X.shape[1])
        if len(self._dropped) < MAX_DROPPED:
            self._dropped.update(outside.tolist())
        return Block(with_width(X, layout.width))

    def read_ahead(self) -> None:
        """Wait for the leading rows. If interrupted, those that came are kept."""
        n_bytes = 0
        for block in self._raw:
            self._waiting.append(block)
            n_bytes += running_bytes(block.X, 0, len(block))[-1]
            if sum(map(len, self._waiting)) >= LEAD_ROWS or n_bytes > self._lead_bytes:
                return
        merge_facts([self.facts])

    def lead(self) -> Block | None:
        """Return ``LEAD_ROWS`` rows, or fewer wide ones; :meth:`blocks` still yields them."""
        return next(reblock(map(self._aligned, self._waiting), LEAD_ROWS, self._lead_bytes), None)

    def blocks(self, read_on: bool = True) -> Iterator[Block]:
        """Yield the rows read ahead, and then, with ``read_on``, the rest."""
        waiting = (self._waiting.pop(0) for _ in range(len(self._waiting)))
        yield from map(self._aligned, itertools.chain(waiting, self._raw if read_on else ()))
        if read_on:
            name = next(iter(merge_facts([self.facts]).files.values())).name
            warn_dropped(name, self._dropped, self._layout().width)
