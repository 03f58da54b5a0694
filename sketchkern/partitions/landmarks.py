"""The passes of the landmark solver over one partition. C is K(rows, landmarks), W the weights."""

from collections.abc import Iterator

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, Rows
from sketchkern.data.targets import Targets
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.operator import KernelMatrix
from sketchkern.kernels.stripe import Stripe
from sketchkern.partitions.dataset import Part
from sketchkern.runtime import threads


class Passes:
    """A partition with the landmarks packed beside it. Only a block of its rows is held at once."""

    def __init__(
        self, part: Part, kernel: Kernel, points: Rows, dtype: np.dtype, cutoff: float
    ) -> None:
        self._part, self._landmarks, self._how = part, KernelMatrix(kernel, points), (dtype, cutoff)
        self._landmarks.prepare(dtype)
        self._size = self._landmarks.Y.shape[0]

    def _runs(self) -> Iterator[list[Block]]:
        size = Stripe.rows(self._landmarks, self._how[0])
        for block in self._part.blocks(max(8192, size * threads.thread_count())):
            yield [block[rows] for rows in threads.even_spans(len(block), size, 64)]

    def _stripe(self, run: Block) -> tuple[Stripe, Array]:
        weight = run.full_weight
        return Stripe(self._landmarks, run.X, *self._how), weight[:, None]

    def first(self, targets: Targets, origin: Array) -> Array:
        """Return Cᵀ W [Y, 1, 1 / (C 1)], over the weighted sums of [Y, 1, 0] and of their squares.

        Y is the targets less ``origin``. The last column shares each row's weight among the
        landmarks near it.
        """

        def add(run: Block) -> Array:
            stripe, weight = self._stripe(run)
            near = np.abs(stripe.times(np.ones((self._size, 1))))
            Y = np.c_[targets.encode(run.y) - origin, np.ones(len(run)), 1 / np.maximum(near, 1)]
            return np.vstack([stripe.transposed_times(weight * Y), weight.T @ Y, weight.T @ Y**2])

        start = np.zeros((self._size + 2, targets.n_outputs + 2))
        return sum((part for runs in self._runs() for part in threads.run(add, runs)), start)

    def normal(self, V: Array, offset: Array) -> Array:
        """Return Cᵀ W (C V − offset)."""

        def add(run: Block) -> Array:
            stripe, weight = self._stripe(run)
            return stripe.transposed_times(weight * (stripe.times(V) - offset))

        return sum(
            (part for runs in self._runs() for part in threads.run(add, runs)), np.zeros(V.shape)
        )
