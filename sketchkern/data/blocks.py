"""Rows that arrive in blocks, as often as a method asks for them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sketchkern.data.rows import Array, Rows, running_bytes, slice_rows, stack_rows


@dataclass(frozen=True)
class Block:
    """Consecutive rows with their labels and weights.

    Attributes
    ----------
    X : Rows of shape (n, d)
    y : None, an array of n numbers or strings, an (n, t) array, or a CSR indicator of label sets
    weight : None, or an array of n non-negative float64 numbers
    """

    X: Rows
    y: Rows | None = None
    weight: Array | None = None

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
        return Block(self.X[rows], *(None if a is None else a[rows] for a in (self.y, self.weight)))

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


def reblock(
    blocks: Iterable[Block], size: int, n_bytes: float = math.inf, extra: float = 0
) -> Iterator[Block]:
    """Yield the same rows in blocks of ``size``, or of as many as fit in ``n_bytes``, at least one.

    A row counts as its own entries and ``extra`` bytes. The cuts do not depend on those of
    ``blocks``.
    """
    waiting: list[Block] = []
    missing, room = size, n_bytes
    for block in blocks:
        start = 0
        while start < len(block):
            stop = min(len(block), start + missing)
            used = running_bytes(block.X, start, stop) + extra * np.arange(1, stop - start + 1)
            if count := max(int(np.searchsorted(used, room, "right")), int(not waiting)):
                waiting.append(block[start : start + count])
                start, missing, room = start + count, missing - count, room - used[count - 1]
            if start < stop or not missing:
                full, waiting, missing, room = join(waiting), [], size, n_bytes
                yield full
    if waiting:
        yield join(waiting)
