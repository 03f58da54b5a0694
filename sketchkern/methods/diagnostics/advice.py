"""Noticing rows that need scaling before a kernel can make sense of them."""

import numpy as np

from sketchkern.data.rows import squared_norms
from sketchkern.data.statistics import ColumnStats
from sketchkern.partitions.dataset import Dataset

_SAMPLE_ROWS, _RATIO = 2000, 10


def scaling_advice(data: Dataset) -> str | None:
    """Return a warning that names the ``scale`` these rows need, or None if they look even."""
    with data.parts.traffic.round("first look"):
        block = data.drawn(_SAMPLE_ROWS, 0)
    stats = ColumnStats.of(block)
    if stats.filled < 0.02 * len(block) * stats.columns.size:  # counts of words, or the like
        lengths = np.sqrt(squared_norms(block.X))
        short, long = np.quantile(lengths[lengths > 0], [0.05, 0.95])
        if long > 3 * short:
            return (
                f"The rows' lengths run from {short:.3g} to {long:.3g}, so the kernel will mostly "
                "compare lengths. Try `scale=unit`."
            )
        return None
    # Rare columns have a small spread whatever their unit, so they do not set the standard.
    varying = stats.high > stats.low
    spreads = np.sqrt(stats.deviations / stats.weight)[varying]
    if not spreads.size:
        return None
    ranges = (stats.high - stats.low)[varying]
    if spreads.max() > _RATIO * np.median(spreads) and ranges.max() > 3 * np.median(ranges):
        return (
            f"The columns differ widely in scale: the largest standard deviation is "
            f"{spreads.max():.3g} and the median {np.median(spreads):.3g}, so a few columns will "
            "decide the kernel. Try `scale=standard` or `scale=minmax`."
        )
    return None
