"""The passes of a Newton method over one partition.

A matrix V of coefficients has a last row for the intercept, and gives the scores S. A *term* is a
function of S and the targets, with a row of numbers for each row.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.linalg import skinny
from sketchkern.partitions.dataset import Part
from sketchkern.runtime import blocking, memory, threads
from sketchkern.sketches.hashing import random_bits

R = TypeVar("R")
Term = Callable[[Array, Array], Array]


class _Run(NamedTuple):
    """Some rows. Without features Z, the coefficients are the scores themselves."""

    rows: slice
    Z: Array | None
    Y: Array
    weight: Array

    def terms(self, term: Term, V: Array) -> Array:
        S = V[self.rows] if self.Z is None else skinny.products(self.Z, None, V[:-1].T)[1].T
        return self.weight * term(S + V[-1], self.Y)


class LossPasses:
    """A partition with as many of its features kept as fit in ``share`` of the memory budget."""

    def __init__(
        self,
        part: Part,
        features: FeatureMap | None,
        targets: Targets,
        dtype: np.dtype,
        share: float,
    ) -> None:
        self._part, self._features, self._targets, self._dtype = part, features, targets, dtype
        row_bytes = 16 * targets.n_outputs
        if features:
            features.prepare(dtype)
            row_bytes += features.n_components * dtype.itemsize
        self._size = blocking.thread_rows(2 * row_bytes, 2048 if features else 1 << 15)
        self._n_kept = share * memory.budget() / row_bytes
        self._kept: dict[int, _Run] = {}

    def _run(self, start: int, block: Block) -> _Run:
        if start in self._kept:
            return self._kept[start]
        Z, weight = None, block.full_weight
        if self._features:
            Z = np.empty((len(block), self._features.n_components), self._dtype)
            self._features.transform(block.X, Z)
        run = _Run(
            slice(start, start + len(block)), Z, self._targets.encode(block.y), weight[:, None]
        )
        if run.rows.stop - self._part.start <= self._n_kept:
            self._kept[start] = run
        return run

    def _each(self, function: Callable[[_Run], R]) -> Iterator[R]:
        start = self._part.start
        if sum(len(run.Y) for run in self._kept.values()) == self._part.stop - start:
            yield from threads.run(function, [self._kept[i] for i in sorted(self._kept)])
            return
        for block in self._part.blocks(4 * self._size * threads.thread_count()):
            runs = [(start + s.start, block[s]) for s in threads.spans(len(block), self._size)]
            yield from threads.run(lambda own: function(self._run(*own)), runs)
            start += len(block)

    def sums(self, term: Term, V: Array) -> Array:
        """Return the weighted sum of a term."""
        return sum(self._each(lambda run: run.terms(term, V).sum(axis=0)), np.zeros(1))

    def pulled(self, term: Term, V: Array) -> Array:
        """Return the weighted term times the transpose of what gives the scores."""

        def pull(run: _Run) -> Array:
            U = run.terms(term, V)
            return (
                U
                if run.Z is None
                else np.vstack([skinny.products(run.Z, U.T, None)[0].T, U.sum(0)])
            )

        if self._features:
            return sum(self._each(pull), np.zeros(1))
        U = np.concatenate(list(self._each(pull)))
        return np.vstack([U, U.sum(axis=0)])

    def drawn(self, term: Term, V: Array, rates: Array, seed: int) -> list[tuple[Array, Array]]:
        """Draw rows by the last columns of a weighted term, times their ``rates``.

        Returns the numbers of those drawn for any column, and weights that make sums unbiased.
        """

        def draw(run: _Run) -> tuple[Array, Array]:
            sizes = run.terms(term, V)[:, -rates.size :]
            luck = random_bits(seed, len(sizes), run.rows.start)[:, None] / 2.0**64
            rows = np.flatnonzero((hits := luck < sizes * rates).any(axis=1))
            return run.rows.start + rows, (hits * np.maximum(sizes, 1 / rates))[rows]

        return list(self._each(draw))
