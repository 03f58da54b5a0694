"""One pass over the rows that leaves only the moments of their features."""

from collections.abc import Sequence

import numpy as np

from sketchkern.data.blocks import Block, reblock
from sketchkern.data.rows import Array, slice_rows
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.linalg.moments import Accumulator, Filler, Moments
from sketchkern.partitions.dataset import Dataset, Part
from sketchkern.runtime import blocking, memory, progress


def feature_filler(features: FeatureMap, block: Block) -> Filler:
    """Return the function that writes the features of some of the block's rows."""
    return lambda rows, out: features.fill(slice_rows(block.X, rows), out)


def array_filler(values: Array) -> Filler:
    """Return the function that copies some rows of ``values``."""
    return lambda rows, out: np.copyto(out, values[rows])


class FeatureSums:
    """Accumulates the first map as x, and the other maps and then the targets as y."""

    def __init__(
        self, maps: Sequence[FeatureMap], targets: Targets | None, dtype: np.dtype
    ) -> None:
        self._maps, self._targets = maps, targets
        sizes = [m.n_components for m in maps] + ([targets.n_outputs] if targets else [])
        self._sums = Accumulator(sizes, dtype, exact_last=targets is not None)
        self.block_rows = Accumulator.block_rows(sum(sizes))
        for features in maps:
            features.prepare(dtype)

    def add(self, block: Block) -> None:
        """Add a block of scaled rows."""
        piece_rows = min(features.block_rows for features in self._maps)
        for rows in reblock([block], self.block_rows):
            fillers = [feature_filler(features, rows) for features in self._maps]
            if self._targets:
                fillers.append(array_filler(self._targets.encode(rows.y)))
            weight = np.ones(len(rows)) if rows.weight is None else rows.weight
            self._sums.add(weight, fillers, piece_rows)

    def finish(self) -> Moments:
        """Return the moments of all blocks."""
        return self._sums.finish()


def _part_moments(
    part: Part, maps: Sequence[FeatureMap], targets: Targets | None, dtype: np.dtype
) -> Moments | None:
    if part.start == part.stop:
        return None
    sums = FeatureSums(maps, targets, dtype)
    for block in part.blocks(sums.block_rows):
        sums.add(block)
    return sums.finish()


def feature_moments(
    data: Dataset,
    maps: Sequence[FeatureMap],
    targets: Targets | None = None,
) -> Moments:
    """Return the moments over all partitions, laid out as in :class:`FeatureSums`."""
    require_pass(data, maps, targets)
    with progress.task("Accumulating", data.n_rows):
        return data.parts.merge(_part_moments, maps, targets, maps[0].arithmetic(data.dtype))


def require_pass(
    data: Dataset, maps: Sequence[FeatureMap], targets: Targets | None, more: float = 0
) -> None:
    """Refuse a pass whose maps, sums and blocks, with ``more`` bytes, would not fit together."""
    size, t = maps[0].n_components, targets.n_outputs if targets else 0
    total = sum(features.n_components for features in maps) + t
    rows = min(data.n_rows, Accumulator.block_rows(total))
    sums = 8 * (size * total + rows * (total + 2 * t)) + data.pass_bytes
    solving = 8 * size * (2 * size + 4 * t) + data.cached_bytes
    needed = sum(features.held_bytes for features in maps) + max(sums, solving) + more
    what = f"Fitting {total - t:,} features" + (f" to {t:,} targets" if t > 1 else "")
    memory.require(
        needed,
        what,
        "Lower `n_components`" if len(maps) == 1 else "Lower `n_components`, `m` or `r`",
    )


def require_moments(size: int, others: int, copies: int = 1, flag: str = "`n_components`") -> None:
    """Refuse moments of ``size`` features and ``others`` further columns that would not fit."""

    def needed(s: int) -> int:
        return Accumulator.bytes_needed(s, s + others) + 8 * (copies - 1) * s * (s + others)

    blocking.require_size(size, needed, f"The Gram matrix of {size:,} features", flag)
