"""Algorithm 2's estimates of how much ridge leverage lies under each branch of a prefix.

Let M = (B Bᵀ + λI)^(−1/2) H for a Gaussian H, and v the product of a prefix's columns. All tuples
that go on with column i have the leverage ‖Σ_n v[n] u[n, i] (suffix of row n) ⊗ M[n]‖², where the
suffix is the direct sum of the row's remaining tensor powers, each with its amplitude.

Departures from the paper:

- It fixes one column of M and one degree for each draw, and then sums its probability over all
  columns. Here column c of M multiplies coordinate c of the sketched suffix, and the suffix holds
  all degrees. That estimates the same norm, and a prefix is scored once for every draw.
- The widths are constants: ``WIDTH`` for both H and the sketch, in place of q log n and q² log n,
  and ``_NODE_ROWS`` Gaussian rows for a node, in place of q² log n.
- So few rows can underrate a node. Each column's Gaussians are therefore scaled to length 1,
  which is exact for a node with one heavy column, and a share is spread evenly over the nodes.
- The suffix of an infinite series has ``_MOST_POWERS`` powers, the last with all remaining mass.

None of these can bias the features, as a draw is weighted by the probability that it really had.
"""

import numpy as np

from sketchkern.data.rows import Array, slice_rows
from sketchkern.features.sampled import score_loops as loops
from sketchkern.features.sampled.columns import Columns
from sketchkern.features.sampled.lifting import Lifting
from sketchkern.features.sampled.scores import NodeSums, Scores
from sketchkern.features.tensortree import TensorTree
from sketchkern.kernels.dot import Polynomial
from sketchkern.runtime import threads
from sketchkern.sketches.hashing import derive, generator
from sketchkern.sketches.srht import SRHT

WIDTH = 64
_NODE_ROWS = 4
_EVEN_SHARE = 0.2
_MOST_POWERS = 16


def _power_count(lifting: Lifting) -> int:
    infinite = lifting.series.tail is not None
    return max(0, min(lifting.degree - 1, _MOST_POWERS) if infinite else lifting.degree - 1)


def sketch_bytes(lifting: Lifting) -> int:
    """Return the memory that :class:`Sketches` and one M take."""
    return 4 * lifting.diagonal.size * WIDTH * (_power_count(lifting) + 10)


class Sketches:
    """What all rounds share: the sketched powers of each row, and the compressed nodes."""

    def __init__(self, lifting: Lifting, columns: Columns, seed: int) -> None:
        self.columns = columns
        n, count = lifting.diagonal.size, _power_count(lifting)
        self.powers = np.empty((n, count, WIDTH), np.float32)
        if count:
            tree = TensorTree(Polynomial(1.0, count, 0.0), WIDTH, derive(seed, "powers"))
            # A sketch of few columns is sparse, and would meet only a few columns of M.
            rotations = [SRHT(WIDTH, WIDTH, derive(seed, "rotation", j)) for j in range(count)]
            U = columns.rows.astype(np.float32)

            def sketch(rows: slice) -> None:
                for j, Z in enumerate(tree.powers(slice_rows(U, rows))):
                    self.powers[rows, j] = rotations[j].apply(Z)

            threads.run(sketch, threads.spans(n, 1024))
        weights = np.ones((columns.names.size, 1))
        if len(columns.edges) > 1:
            weights = generator(seed, "compression").standard_normal((len(weights), _NODE_ROWS))
            weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        self.sums = NodeSums(columns, weights, 1)

    def scores(self, M: Array) -> Scores:
        """Return the scores for one M, of any scale."""
        columns, probes = self.columns, np.ascontiguousarray(M / np.abs(M).max(), np.float32)

        def at_depth(depth: int) -> loops.Depth:
            last = min(depth + 1 + self.powers.shape[1], columns.degree)
            suffix = np.vstack([columns.amplitudes[depth + 1 : last], columns.tails[last]])
            start, onward = columns.tails[depth], np.empty_like(probes)
            shares = columns.share(suffix, depth)
            loops.mix_powers(self.powers, shares, probes, np.flatnonzero(start), onward)
            stopping = columns.share(columns.amplitudes[depth] / WIDTH**0.5, depth)
            return start, onward, stopping, probes

        return Scores(self.sums, at_depth, _EVEN_SHARE)
