"""The moments of some feature maps and of the targets, added up block by block."""

from collections.abc import Sequence

import numpy as np

from sketchkern.data.blocks import Block, reblock
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.linalg.moments import Accumulator, Moments
from sketchkern.runtime import threads
from sketchkern.runtime.scratch import scratch


class FeatureSums:
    """Accumulates the first map, or its first ``n_x`` columns, as x; all that follows is y."""

    def __init__(
        self,
        maps: Sequence[FeatureMap],
        targets: Targets | None,
        dtype: np.dtype,
        n_x: int | None = None,
    ) -> None:
        self._maps, self._targets, self._dtype = maps, targets, dtype
        sizes = [m.n_components for m in maps] + ([targets.n_outputs] if targets else [])
        self._sums = Accumulator(sizes, dtype, n_x)
        self.block_rows = Accumulator.block_rows(sum(sizes))
        for features in maps:
            features.prepare(dtype)

    def _groups(self, rows: Block) -> list[Array]:
        """Targets stay in float64 until shifted, as they may be large beside their spread."""
        groups = []
        for i, features in enumerate(self._maps):
            groups.append(scratch(f"moments {i}", (len(rows), features.n_components), self._dtype))
            features.fill(rows.X, groups[-1])
        return groups + ([self._targets.encode(rows.y)] if self._targets else [])

    def _add(self, rows: Block) -> None:
        sums, weight = self._sums, rows.full_weight
        if not weight.any():
            return
        if not sums.shift:
            few = slice(heaviest := int(weight.argmax()), heaviest + 32)
            sums.shift = [
                np.average(Z, 0, weight[few] / weight[heaviest]) for Z in self._groups(rows[few])
            ]
        pieces = threads.even_spans(len(rows), min(m.block_rows for m in self._maps), 32)
        sums.begin(weight)
        sums.add(threads.run(lambda piece: sums.write(piece, self._groups(rows[piece])), pieces))

    def add(self, block: Block) -> None:
        """Add a block of scaled rows."""
        for rows in reblock([block], self.block_rows):
            self._add(rows)

    def finish(self) -> Moments:
        """Return the moments of all blocks."""
        return self._sums.finish()
