"""What a streaming PCA keeps of its rows: the paper's sketch, or one of its two baselines."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, Rows, size_in_bytes, stack_rows, with_width
from sketchkern.features.base import FeatureMap
from sketchkern.features.sums import FeatureSums
from sketchkern.kernels.base import Kernel
from sketchkern.linalg.moments import Moments
from sketchkern.methods.models import Spectrum
from sketchkern.methods.pca.subspace import Subspace, batch_subspace, principal_subspace
from sketchkern.runtime import memory
from sketchkern.runtime.record import Record
from sketchkern.sketches.frequent_directions import DirectionSketch
from sketchkern.sketches.hashing import random_bits


class Question(NamedTuple):
    """What is asked of a state, and what it does not know about its own rows."""

    n_components: int
    center: bool
    n_rows: int
    width: int
    dtype: np.dtype


class StreamState(Record):
    """A summary whose size does not grow with the stream. Updates return a new one."""

    def identity(self) -> str:
        """Describe the map and sizes. Two states can be merged if this is the same."""
        raise NotImplementedError

    def updated(self, block: Block, first_row: int) -> Self:
        """Add scaled rows, which are numbered from ``first_row``."""
        raise NotImplementedError

    def emptied(self) -> Self:
        """Return the state of no rows."""
        raise NotImplementedError

    def merged(self, other: Self) -> Self:
        """Add another stream."""
        raise NotImplementedError

    def subspace(self, asked: Question) -> Subspace:
        """Return the leading directions of all rows so far."""
        raise NotImplementedError


class DirectionsState(StreamState):
    """The paper's algorithm: Frequent Directions on random features."""

    features: FeatureMap
    sketch: DirectionSketch

    def __post_init__(self) -> None:
        self.expect(self.sketch.buffers.shape[2] == self.features.n_components, "a matching sketch")

    def identity(self) -> str:
        return f"{self.features!r} with a sketch of {self.sketch.size} rows"

    def updated(self, block: Block, first_row: int) -> Self:
        def fill(rows: slice, out: Array) -> None:
            self.features.fill(block[rows].X, out)

        return replace(self, sketch=self.sketch.updated(len(block), fill))

    def emptied(self) -> Self:
        sketch, width = self.sketch, self.features.n_components
        return replace(
            self, sketch=sketch.empty(sketch.size, width, sketch.buffers.dtype, sketch.center)
        )

    def merged(self, other: Self) -> Self:
        return replace(self, sketch=self.sketch.merged(other.sketch))

    def subspace(self, asked: Question) -> Subspace:
        values, vectors = self.sketch.spectrum()
        spectrum = Spectrum(values[: asked.n_components], self.sketch.energy)
        return Subspace(self.features, self.sketch.mean, vectors[: asked.n_components].T, spectrum)


class CovarianceState(StreamState):
    """RNCA: the exact covariance of random features."""

    features: FeatureMap
    moments: Moments | None

    def __post_init__(self) -> None:
        size = self.features.n_components
        self.expect(self.moments is None or self.moments.x_mean.size == size, "matching moments")

    def identity(self) -> str:
        return f"{self.features!r} with its exact covariance"

    def updated(self, block: Block, first_row: int) -> Self:
        sums = FeatureSums([self.features], None, block.X.dtype)
        sums.add(block)
        return self.merged(replace(self, moments=sums.finish()))

    def emptied(self) -> Self:
        return replace(self, moments=None)

    def merged(self, other: Self) -> Self:
        if self.moments is None or other.moments is None:
            return replace(self, moments=self.moments or other.moments)
        return replace(self, moments=self.moments.merged(other.moments))

    def subspace(self, asked: Question) -> Subspace:
        self.expect(self.moments is not None, "rows")
        assert self.moments is not None
        return principal_subspace(
            self.features, self.moments, asked.n_components, asked.center, asked.dtype
        )


class ReservoirState(StreamState):
    """Nyström: the ``size`` rows of lowest random priority, which are a uniform sample."""

    kernel: Kernel
    size: int
    seed: int
    rows: Rows
    priorities: Array

    def __post_init__(self) -> None:
        self.expect(self.rows.ndim == 2 and self.rows.dtype.kind == "f", "rows")
        fitting = self.priorities.shape == self.rows.shape[:1]
        self.expect(fitting and self.priorities.dtype.kind in "uif", "priorities")
        self.expect(self.size >= 1 and 0 <= self.seed < 2**64, "a size and a seed")

    def identity(self) -> str:
        return f"{self.kernel!r} with a sample of {self.size} rows"

    def _with(self, rows: Rows, priorities: Array) -> Self:
        width = max(self.rows.shape[1], rows.shape[1])
        parts = [with_width(part, width) for part in (self.rows, rows) if part.shape[0]]
        priorities = np.append(self.priorities, priorities)
        kept = np.argsort(priorities, kind="stable")[: self.size]
        rows = stack_rows(parts)[kept]
        what = f"A sample of {kept.size:,} rows"
        needed = 4 * size_in_bytes(rows)  # with its copies as landmarks
        memory.require(needed, what, "Lower `n_random_features`")
        return replace(self, rows=rows, priorities=priorities[kept])

    def updated(self, block: Block, first_row: int) -> Self:
        priorities = random_bits(self.seed, len(block), first_row)
        full = self.priorities.size >= self.size
        rows = np.flatnonzero(priorities < self.priorities.max()) if full else np.arange(len(block))
        return self._with(block.X[rows], priorities[rows])

    def emptied(self) -> Self:
        return replace(self, rows=self.rows[:0], priorities=self.priorities[:0])

    def merged(self, other: Self) -> Self:
        return self._with(other.rows, other.priorities) if other.priorities.size else self

    def subspace(self, asked: Question) -> Subspace:
        rows = with_width(self.rows, asked.width)
        return batch_subspace(self.kernel, rows, asked.n_rows, asked.n_components, asked.center)
