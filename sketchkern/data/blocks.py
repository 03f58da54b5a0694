"""Rows that arrive in blocks, as often as a method asks for them."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sketchkern.data.rows import Array, Labels, Rows, running_bytes, slice_rows, stack_rows


@dataclass(frozen=True)
class Block:
    """Consecutive rows with their labels and weights.

    Attributes
    ----------
    X : Rows of shape (n, d)
    y : n numbers or strings, an (n, t) array, label sets, or None
    weight : None, or an array of n non-negative float64 numbers
    """

    X: Rows
    y: Labels = None
    weight: Array | None = None

    @property
    def full_weight(self) -> Array:
        """The weights, or ones if there are none."""
        return np.ones(len(self)) if self.weight is None else self.weight

    def __len__(self) -> int:
        return int(self.X.shape[0])

    def __getitem__(self, span: slice) -> "Block":
        return Block(
            slice_rows(self.X, span),
            None if self.y is None else slice_rows(self.y, span),
            None if self.weight is None else self.weight[span],
        )

    def take(self, rows: Array) -> "Block":
        """Return a copy of the rows with these numbers."""
        y, weight = (None if a is None else a[rows] for a in (self.y, self.weight))
        return Block(self.X[rows], y, weight)

    def blocks(self) -> Iterator["Block"]:
        """A block in memory is a source of itself."""
        if len(self):
            yield self


class Source(Protocol):
    """Anything that can be read from its first row to its last, again and again."""

    def blocks(self) -> Iterator[Block]:
        """Yield the rows in order, in non-empty blocks of any size."""


def join(blocks: list[Block]) -> Block:
    """Join blocks of equal width into one."""
    if len(blocks) == 1:
        return blocks[0]
    labels = [block.y for block in blocks if block.y is not None]
    weights = [block.weight for block in blocks if block.weight is not None]
    return Block(
        stack_rows([block.X for block in blocks]),
        stack_rows(labels) if labels else None,
        np.concatenate(weights) if weights else None,
    )


class Reblocker:
    """Cuts rows into blocks of ``size``, or of as many as fit in ``n_bytes``, at least one.

    A row counts as its own entries and ``extra`` bytes. The cuts do not depend on how rows arrive.
    """

    def __init__(self, size: int, n_bytes: float = math.inf, extra: float = 0) -> None:
        self._size, self._n_bytes, self._extra = size, n_bytes, extra
        self._waiting: list[Block] = []
        self._missing, self._room = size, n_bytes

    def _flush(self) -> Block:
        full, self._waiting = join(self._waiting), []
        self._missing, self._room = self._size, self._n_bytes
        return full

    def add(self, block: Block | None) -> Iterator[Block]:
        """Yield the blocks that these rows complete, or after None the rest."""
        start = 0
        if block is None and self._waiting:
            yield self._flush()
        while block is not None and start < len(block):
            stop = min(len(block), start + self._missing)
            used = running_bytes(block.X, start, stop) + self._extra * np.arange(
                1, stop - start + 1
            )
            if count := max(
                int(np.searchsorted(used, self._room, "right")), int(not self._waiting)
            ):
                self._waiting.append(block[start : (start := start + count)])
                self._missing, self._room = self._missing - count, self._room - used[count - 1]
            if start < stop or not self._missing:
                yield self._flush()


def reblock(blocks: Iterable[Block], *sizes: Any) -> Iterator[Block]:
    """Yield the same rows as a :class:`Reblocker` of these sizes cuts them."""
    cutter = Reblocker(*sizes)
    return itertools.chain.from_iterable(map(cutter.add, itertools.chain(blocks, [None])))
