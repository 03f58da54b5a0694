"""Algorithm 2's estimates of how much ridge leverage lies under each branch of a prefix.

Let M = (B Bᵀ + λI)^(−1/2) H for a Gaussian H, and v the product of a prefix's columns. All tuples
that go on with column i have the leverage ‖Σ_n v[n] u[n, i] (suffix of row n) ⊗ M[n]‖², where the
suffix is the direct sum of the row's remaining tensor powers, each with its amplitude.

Departures from the paper:

- It fixes one column of M and one degree for each draw, and then sums its probability over all
  columns. Here column c of M multiplies coordinate c of the sketched suffix, and the suffix holds
  all degrees. That estimates the same norm, and a prefix is scored once for every draw.
- The widths are constants: ``WIDTH`` for both H and the sketch, in place of q log n and q² log n,
  and 32 buckets of ``_BUCKET_ROWS`` Gaussian rows, in place of q^1.5 s of q² log n. Narrow data is
  not hashed.
- So few rows can underrate a bucket. Each column's Gaussians are therefore scaled to length 1,
  which is exact for a bucket with one heavy column, and a share is spread evenly over the buckets.
- The suffix of an infinite series has ``_MOST_POWERS`` powers, the last with all remaining mass.

None of these can bias the features, as a draw is weighted by the probability that it really had.
"""

import numpy as np

from sketchkern.data.rows import Array, slice_rows
from sketchkern.features.sampled import leverage_loops as loops
from sketchkern.features.sampled.columns import MOST_UNHASHED, NEGLIGIBLE, Columns
from sketchkern.features.sampled.lifting import Lifting, Monomial
from sketchkern.features.tensortree import TensorTree
from sketchkern.kernels.dot import Polynomial
from sketchkern.runtime import threads
from sketchkern.runtime.scratch import scratch
from sketchkern.sketches.hashing import derive, generator
from sketchkern.sketches.srht import SRHT

WIDTH = 64
_BUCKET_ROWS = 4
_EVEN_SHARE = 0.2
_MOST_POWERS = 16
_KEPT_DEPTHS = 8  # deeper prefixes are few, so their suffixes are kept only while they are small
_KEPT_BYTES = 64 << 20
_BLOCK = 1024


def _power_count(lifting: Lifting) -> int:
    infinite = lifting.series.tail is not None
    return max(0, min(lifting.degree - 1, _MOST_POWERS) if infinite else lifting.degree - 1)


def _kept_depths(lifting: Lifting) -> int:
    affordable = _KEPT_BYTES // (4 * WIDTH * lifting.diagonal.size)
    return min(lifting.degree, max(_KEPT_DEPTHS, affordable))


def sketch_bytes(lifting: Lifting) -> int:
    """Return the memory that :class:`Sketches` and one M take."""
    tables = _power_count(lifting) + _kept_depths(lifting) + 8
    return 4 * lifting.diagonal.size * (WIDTH * tables + MOST_UNHASHED)


class Sketches:
    """What all rounds share: the sketched suffixes, and the compressed buckets W."""

    def __init__(self, lifting: Lifting, columns: Columns, seed: int) -> None:
        self.columns = columns
        n, count = lifting.diagonal.size, _power_count(lifting)
        self.powers = np.empty((n, count, WIDTH), np.float32)
        if count:
            tree = TensorTree(Polynomial(1.0, count, 0.0), WIDTH, derive(seed, "powers"))
            # A sketch of few columns is sparse, and would meet only a few columns of M.
            rotations = [SRHT(WIDTH, WIDTH, derive(seed, "rotation", j)) for j in range(count)]
            U = columns.matrix.astype(np.float32).tocsr()

            def sketch(rows: slice) -> None:
                for j, Z in enumerate(tree.powers(slice_rows(U, rows))):
                    self.powers[rows, j] = rotations[j].apply(Z)

            threads.run(sketch, threads.spans(n, 1024))
        self.repeats = _BUCKET_ROWS if columns.hashed else 1
        weights = np.ones((columns.names.size, self.repeats))
        if columns.hashed:
            weights = generator(seed, "compression").standard_normal(weights.shape)
            weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        self.W = columns.by_bucket(weights, False, np.float32)
        self.everyone = np.arange(n)
        depths = range(_kept_depths(lifting))
        self._kept = threads.run(lambda depth: self._mix(depth, self.everyone), depths)

    def suffixes(self, depth: int, rows: Array) -> tuple[Array, Array]:
        """Return the sketches of what follows factor ``depth + 1``, and where each row's is."""
        if depth < len(self._kept):
            return self._kept[depth], self.everyone
        places = np.zeros(self.everyone.size, np.int64)
        places[rows] = np.arange(rows.size)
        return self._mix(depth, rows), places

    def _mix(self, depth: int, rows: Array) -> Array:
        columns = self.columns
        last = min(depth + 1 + self.powers.shape[1], columns.degree)
        shares = columns.amplitudes[depth + 1 : last + 1].take(rows, axis=1)
        shares[-1] = columns.tails[last, rows]
        shares /= np.maximum(columns.tails[depth, rows], 1e-300)
        shares *= shares > NEGLIGIBLE
        out = np.empty((rows.size, WIDTH), np.float32)
        loops.mix_powers(self.powers, shares.astype(np.float32), rows, out)
        return out


class LeverageScores:
    """The scores of a :class:`~sketchkern.features.sampled.walk.Walk` for one M, of any scale."""

    def __init__(self, sketches: Sketches, M: Array) -> None:
        self.sketches, self.columns = sketches, sketches.columns
        self.M = np.ascontiguousarray(M / np.abs(M).max(), np.float32)

    def branches(self, prefix: Monomial) -> Array:
        W, depth, values = self.sketches.W, len(prefix), self.columns.values(prefix)
        rows = np.flatnonzero(values != 0)
        stop, onward = np.zeros(WIDTH, np.float32), np.zeros((W.shape[1], WIDTH), np.float32)
        loops.add_rows(rows, values, self.columns.split(depth)[0], self.M, stop)
        if depth < self.columns.degree and W.size:
            suffixes, places = self.sketches.suffixes(depth, rows)
            for span in threads.spans(rows.size, _BLOCK):
                block = rows[span]
                left = scratch("prefix_buckets", (block.size, W.shape[1]), np.float32)
                right = scratch("prefix_suffixes", (block.size, WIDTH), np.float32)
                loops.gather(block, values, W, self.M, suffixes, places[block], left, right)
                onward += left.T @ right
        squares = np.square(onward, dtype=np.float64)
        scores = squares.reshape(-1, self.sketches.repeats * WIDTH).sum(axis=1)
        if self.columns.hashed and (filled := scores > 0).any():
            scores += _EVEN_SHARE * (filled * scores[filled].mean() - scores)
        return np.append(scores, np.square(stop, dtype=np.float64).mean())

    def members(self, prefix: Monomial, buckets: list[int]) -> list[Array]:
        values, edges = self.columns.values(prefix), self.columns.edges
        suffixes, places = self.sketches.suffixes(len(prefix), np.flatnonzero(values != 0))
        indptr, rows, data = self.columns.parts
        starts = [indptr[edges[bucket] : edges[bucket + 1] + 1] for bucket in buckets]
        return [
            loops.score_columns(part, rows, data, values, self.M, suffixes, places)
            for part in starts
        ]
