"""One pass over the rows that leaves only the moments of their features."""

from collections.abc import Sequence

from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.linalg.moments import Accumulator, Moments
from sketchkern.partitions.dataset import Dataset, Part
from sketchkern.runtime import blocking, memory, progress


def feature_moments(
    data: Dataset,
    maps: Sequence[FeatureMap],
    targets: Targets | None = None,
    n_x: int | None = None,
) -> Moments:
    """Return the moments over all partitions, laid out as in :class:`FeatureSums`."""
    require_pass(data, maps, targets, n_x=n_x)
    with progress.task("Accumulating", data.n_rows):
        return data.parts.merge(Part.moments, maps, targets, maps[0].arithmetic(data.dtype), n_x)


def require_pass(
    data: Dataset,
    maps: Sequence[FeatureMap],
    targets: Targets | None,
    more: float = 0,
    n_x: int | None = None,
) -> None:
    """Refuse a pass whose maps, sums and blocks, with ``more`` bytes, would not fit together."""
    size, t = n_x or maps[0].n_components, targets.n_outputs if targets else 0
    total = sum(features.n_components for features in maps) + t
    rows = min(data.n_rows, Accumulator.block_rows(total))
    sums = 8 * (size * total + rows * (total + 2 * t)) + data.pass_bytes
    solving = 8 * size * (2 * size + 4 * t) + data.cached_bytes
    needed = sum(features.held_bytes for features in maps) + max(sums, solving) + more
    what = f"Fitting {total - t:,} features" + (f" to {t:,} targets" if t > 1 else "")
    memory.require(
        needed,
        what,
        "Lower `n_components`"
        if len(maps) == 1 and not n_x
        else "Lower `n_components`, `m` or `r`",
    )


def require_moments(size: int, others: int, copies: int = 1, flag: str = "`n_components`") -> None:
    """Refuse moments of ``size`` features and ``others`` further columns that would not fit."""

    def needed(s: int) -> int:
        return Accumulator.bytes_needed(s, s + others) + 8 * (copies - 1) * s * (s + others)

    blocking.require_size(size, needed, f"The Gram matrix of {size:,} features", flag)
