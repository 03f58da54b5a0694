"""What lies under each branch of a prefix, summed over the tree of buckets.

With v the product of a prefix's columns, a set of columns weighs Σ_i ‖Σ_n v[n] u[n, i] onward[n]‖²
for leverage, and Σ_i Σ_n v[n]² u[n, i]² onward[n] for row norms. Above the buckets, the sum over i
goes inside, through a few ``weights`` for each column. A node then costs at most one step a row,
and only the bucket that is drawn has its non-zeros read.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import Array
from sketchkern.features.sampled import score_loops as loops
from sketchkern.features.sampled.columns import Columns
from sketchkern.runtime import threads

_TASK_ROWS = 1 << 14  # rows × prefixes that are worth handing to a thread
_PRODUCT_WIDTH = 128  # branches × prefixes that keep a matrix product busy
_RUN = 16  # nodes that may share one trip through the rows of their prefix
_KEPT_ROWS = 1 << 18  # rows × depths that stay worked out


class NodeSums:
    """The rows' entries to the ``power``, added up over any node with each column's ``weights``."""

    def __init__(self, columns: Columns, weights: Array, power: int) -> None:
        self.columns, self.power, (size, self.repeats) = columns, power, weights.shape
        summed = weights[:, : self.repeats * (len(columns.edges) > 2)]
        self.running = loops.running_sums(columns.by_row, np.ascontiguousarray(summed), power)
        targets = self.repeats * columns.owners[0][:, None] + np.arange(self.repeats)
        parts = weights.ravel(), targets.ravel(), self.repeats * np.arange(size + 1)
        spread = sp.csr_matrix(parts, shape=(size, (columns.edges[0].size - 1) * self.repeats))
        top = (columns.rows if power == 1 else columns.rows.power(power)) @ spread
        self.top = np.ascontiguousarray(top.astype(np.float32).toarray())


class Scores:
    """Weighs the children of a node as the home of a prefix's next factor.

    ``at_depth`` gives what each row brings to a prefix of some length. ``even_share`` of the weight
    of sketched nodes is spread evenly over those that have any.
    """

    def __init__(
        self, sums: NodeSums, at_depth: Callable[[int], loops.Depth], even_share: float = 0.0
    ) -> None:
        self.sums, self.columns, self.even_share = sums, sums.columns, even_share
        self._at_depth = functools.lru_cache(_KEPT_ROWS // len(sums.top) + 1)(at_depth)

    def weigh(self, tier: int, prefixes: Array, parents: Array) -> Array:
        """Return a line for each prefix and parent. Under the root, stopping comes last."""
        columns, sums, firsts = self.columns, self.sums, self.columns.firsts[tier]
        fan, sketched = int(np.diff(firsts).max()), tier < len(columns.edges) - 1
        repeats = sums.repeats if sketched else 1
        out = np.zeros((len(prefixes), fan * repeats + (tier == 0)))
        if prefixes.shape[1] == columns.degree:
            out[:, -1] = 1
        else:
            children = np.column_stack([firsts[parents], firsts[parents + 1]])
            out[:, 0] = 1  # an only child needs no score
            todo = np.flatnonzero((children[:, 1] - children[:, 0] > 1) | (tier == 0))
            if todo.size:
                out[todo] = self._compute(tier, prefixes[todo], children[todo], out.shape[1])
        scores = out[:, : fan * repeats].reshape(len(out), fan, repeats).sum(axis=2)
        if sketched:
            filled = scores > 0
            even = scores.sum(axis=1) / np.maximum(filled.sum(axis=1), 1)
            scores += self.even_share * (filled * even[:, None] - scores)
        return np.hstack([scores, out[:, fan * repeats :]])

    def _compute(self, tier: int, prefixes: Array, children: Array, width: int) -> Array:
        columns, sums, depth = self.columns, self.sums, self._at_depth(prefixes.shape[1])
        nodes = columns.by_row, sums.running, columns.edges[tier], columns.owners[tier]
        out = np.zeros((len(prefixes), width))

        def score(span: slice) -> None:
            shared = columns.by_column, prefixes[span], depth, sums.power
            if not tier:
                loops.score_root(*shared, sums.top, out[span])
            elif tier < len(columns.edges) - 1:
                loops.score_nodes(*shared, nodes, children[span], out[span])
            else:
                loops.score_columns(*shared, children[span], out[span])

        size = max(_TASK_ROWS // len(sums.top), _RUN if tier else _PRODUCT_WIDTH // width, 1)
        threads.run(score, threads.spans(len(out), min(size, _PRODUCT_WIDTH)))
        return out
