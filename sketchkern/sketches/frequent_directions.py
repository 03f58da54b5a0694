"""Frequent Directions (Liberty; Ghashami, Liberty, Phillips and Woodruff), with exact centring."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array, all_finite
from sketchkern.linalg.eigen import centring_noise, top_eigenpairs
from sketchkern.linalg.products import gram, multiply
from sketchkern.runtime import blocking, memory, threads
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.jit import jit
from sketchkern.runtime.record import Record
from sketchkern.runtime.scratch import aligned_empty, scratch
from sketchkern.runtime.sums import squared_norm

# Runs of rows are dealt to a fixed number of sketches, so threads never change the result.
LANES, RUN = 4, 256


@jit
def _rotate(buffer: Array, values: Array, vectors: Array, kept: Array) -> float:
    """Shrink a full buffer to its first half, given the ascending eigenpairs of its Gram matrix.

    ``kept`` is work space of that half's shape.
    """
    size = buffer.shape[0] // 2
    loss = max(values[size - 1], 0.0)
    rotation = np.zeros((size, 2 * size), buffer.dtype)
    for i in range(size):
        value = values[size + i]
        if value > loss:
            factor = math.sqrt((value - loss) / value)
            for j in range(2 * size):
                rotation[i, j] = factor * vectors[j, size + i]
    np.dot(rotation, buffer, kept)
    for i in range(size):
        source, target = kept[i], buffer[i]
        for j in range(source.size):
            target[j] = source[j]
    return loss


@jit
def _feed(Z: Array, buffer: Array, mean: Array, tally: Array, center: bool, work: Array) -> int:
    """Append rows and shrink whenever the buffer is full. ``tally`` is as in the sketch.

    Returns the rows taken. That is fewer than given if the eigensolver fails.
    """
    size, known = buffer.shape[0] // 2, 0
    G = np.zeros((2 * size, 2 * size))  # only its lower triangle is read
    for i in range(Z.shape[0]):
        if tally[1] == 2 * size:
            products = np.dot(buffer[known:], buffer.T)
            for a in range(known, 2 * size):
                for b in range(a + 1):
                    G[a, b] = products[a - known, b]
            try:  # a third of a shrink; a compiled QR iteration saves under a fifth of that
                values, vectors = np.linalg.eigh(G)
            except Exception:
                return i
            loss = _rotate(buffer, values, vectors, work)
            tally[1], tally[2], known = size, tally[2] + loss, size
            for a in range(size):  # the rows kept are orthogonal, so their products are known
                for b in range(a + 1):
                    G[a, b] = max(values[size + a] - loss, 0.0) if a == b else 0.0
        source, target = Z[i], buffer[int(tally[1])]
        if center:  # Welford's update: these rows' outer products add up to the centred scatter
            factor, step = math.sqrt(tally[0] / (tally[0] + 1)), 1 / (tally[0] + 1)
            for j in range(source.size):
                gap = source[j] - mean[j]
                target[j] = factor * gap
                mean[j] += step * gap
        else:
            for j in range(source.size):
                target[j] = source[j]
        energy = squared_norm(target)
        tally[0] += 1
        tally[1] += energy > 0
        tally[3] += energy
    return Z.shape[0]


def _feed_all(Z: Array, buffer: Array, mean: Array, tally: Array, center: bool) -> None:
    work = scratch("kept", (len(buffer) // 2, buffer.shape[1]), buffer.dtype)
    while (taken := _feed(Z, buffer, mean, tally, center, work)) < len(Z):
        _check_energy(tally[3], buffer.dtype)
        values, vectors = top_eigenpairs(gram(buffer.T.astype(np.float64)))
        tally[2] += _rotate(buffer, values[::-1].copy(), np.asfortranarray(vectors[:, ::-1]), work)
        tally[1], Z = len(buffer) // 2, Z[taken:]
    _check_energy(tally[3], buffer.dtype)


def _check_energy(energy: float, dtype: np.dtype) -> None:
    if not energy < np.finfo(dtype).max:
        raise DataError(f"The rows' squares overflow {dtype}. Scale them down with `scale`.")


class DirectionSketch(Record):
    """Rows B with ``0 ⪯ AᵀA − BᵀB ⪯ shrinkage · I`` for the rows A seen, centred if ``center``.

    For every k ≤ ℓ, ``shrinkage ≤ ‖A − A_k‖²_F / (ℓ + 1 − k)``. Each lane has a buffer of 2ℓ rows,
    and shrinks it by the (ℓ + 1)-th squared singular value when it is full. Updates return a new
    sketch, so an interrupted one loses nothing and reading one changes nothing.

    Attributes
    ----------
    buffers : array of shape (LANES, 2ℓ, width)
    means : array of shape (LANES, width); zero unless ``center``
    tallies : for each lane its rows seen, rows in the buffer, shrinkage and squared norm
    """

    buffers: Array
    means: Array
    tallies: Array
    center: bool

    def __post_init__(self) -> None:
        self.expect_floats("buffers", LANES, None, None)
        _, rows, width = self.buffers.shape
        self.expect_floats("means", LANES, width)
        self.expect_floats("tallies", LANES, 4)
        self.expect(rows and width and rows % 2 == 0, "buffers of 2ℓ rows")
        filled = self.tallies[:, 1]
        self.expect((self.tallies >= 0).all() and np.isin(filled, range(rows + 1)).all(), "counts")

    @classmethod
    def empty(cls, size: int, width: int, dtype: DTypeLike, center: bool) -> "DirectionSketch":
        """Start a sketch of ℓ = ``size`` rows."""
        rows = LANES * 2 * size
        memory.require(
            8 * rows * (4 * width + 3 * rows),
            f"A sketch of {size:,} × {width:,}",
            "Lower `sketch_size` or `n_components`",
        )
        buffers = np.zeros((LANES, 2 * size, width), dtype)
        return cls(buffers, np.zeros((LANES, width)), np.zeros((LANES, 4)), center)

    @property
    def size(self) -> int:
        """ℓ."""
        return self.buffers.shape[1] // 2

    @property
    def n_rows(self) -> int:
        return int(self.tallies[:, 0].sum())

    @property
    def mean(self) -> Array:
        return self.tallies[:, 0] @ self.means / max(1, self.n_rows)

    @property
    def shrinkage(self) -> float:
        return float(self.tallies[:, 2].sum())

    @property
    def energy(self) -> float:
        """‖A‖²_F, exactly."""
        return float(self.tallies[:, 3].sum() + np.square(self._between_lanes()).sum())

    def _copy(self) -> tuple["DirectionSketch", Array]:
        """Return a copy, and its buffers padded with zeros to an odd number of cache lines a row.

        Rows a power of two apart would compete for the same cache sets while GEMM packs them.
        """
        means, tallies = (np.array(a, np.float64, order="C") for a in (self.means, self.tallies))
        (*shape, width), line = self.buffers.shape, 64 // self.buffers.itemsize
        padded = aligned_empty((*shape, (-(-width // line) | 1) * line), self.buffers.dtype)
        padded[..., :width], padded[..., width:] = self.buffers, 0
        return replace(self, buffers=padded[..., :width], means=means, tallies=tallies), padded

    def updated(self, n_rows: int, fill: Callable[[slice, Array], None]) -> "DirectionSketch":
        """Return the sketch after ``n_rows`` more rows, which ``fill`` writes a run at a time."""
        (new, padded), seen = self._copy(), self.n_rows
        width = new.buffers.shape[2]
        at_once = blocking.thread_rows(8 * width, RUN)

        def feed_lane(lane: int) -> None:
            for run in range(seen // RUN, -(-(seen + n_rows) // RUN)):
                stop = min(n_rows, (run + 1) * RUN - seen) if run % LANES == lane else 0
                for start in range(max(0, run * RUN - seen), stop, at_once):
                    rows = slice(start, min(stop, start + at_once))
                    Z = scratch("directions", (rows.stop - start, width), new.buffers.dtype)
                    fill(rows, Z)
                    _feed_all(Z, padded[lane], new.means[lane], new.tallies[lane], new.center)

        threads.run(feed_lane, range(LANES))
        return new

    def merged(self, other: "DirectionSketch") -> "DirectionSketch":
        """Return a sketch of both streams, with the same guarantee."""
        if other.buffers.shape != self.buffers.shape or other.center != self.center:
            raise DataError("Only sketches of the same size, width and centring can be merged.")
        new, padded = self._copy()

        def merge_lane(lane: int) -> None:
            tally, (seen, filled, shrinkage, energy) = new.tallies[lane], other.tallies[lane]
            own_seen, own_energy = tally[0], tally[3]
            share, gap = seen / max(1, own_seen + seen), other.means[lane] - self.means[lane]
            between = math.sqrt(own_seen * share) * gap
            rows = np.vstack([other.buffers[lane, : int(filled)], between]).astype(
                new.buffers.dtype
            )
            _feed_all(rows, padded[lane], new.means[lane], tally, False)
            new.means[lane] += share * gap
            tally[0], tally[3] = own_seen + seen, own_energy + energy + between @ between
            tally[2] += shrinkage

        threads.run(merge_lane, range(LANES))
        return new

    def _between_lanes(self) -> Array:
        return np.sqrt(self.tallies[:, :1]) * (self.means - self.mean)

    def spectrum(self) -> tuple[Array, Array]:
        """Return B's ℓ + 1 largest squared singular values, and its right singular vectors as rows.

        Rows still in the buffers count. Past the rank, values and vectors are zero.
        """

        def decompose() -> tuple[Array, Array]:
            lanes = [b[: int(t[1])] for b, t in zip(self.buffers, self.tallies, strict=True)]
            B = np.vstack([*lanes, self._between_lanes()])
            found, left = top_eigenpairs(gram(B.T), self.size + 1)
            noise = max(1e-14, float(10 * np.finfo(self.buffers.dtype).eps) ** 2)
            centring = centring_noise(self.n_rows, self.mean, self.buffers.dtype)
            rank = int((found > max(noise * found[0], centring)).sum())
            values, vectors = np.zeros(self.size + 1), np.zeros((self.size + 1, B.shape[1]))
            values[:rank] = found[:rank]
            vectors[:rank] = multiply((left[:, :rank] / np.sqrt(found[:rank])).T, B)
            self.expect(all_finite(vectors), "finite rows")
            return values, vectors

        return self.cached("spectrum", decompose)
