"""What the distances among a few rows say about them."""

import numpy as np

from sketchkern.data.rows import Array, Rows
from sketchkern.kernels.base import Measure
from sketchkern.kernels.panels import Packing, frequent_columns

_NEAREST = 8


def distances(X: Rows, measure: Measure) -> Array | None:
    """Return each pair's measure, or infinity if it is only rounding; None if rows overflow."""
    (columns, means, _), direct, real = (
        frequent_columns(X),
        measure.power == 1,
        np.dtype(np.float64),
    )
    packing = Packing(columns, real, real, None if direct else means, direct, measure)
    panel, dots = packing.pack(X), np.empty((X.shape[0],) * 2)
    packing.products(panel, panel, dots)
    if not np.isfinite(panel.norms).all():
        return None
    sizes = panel.norms[:, None] + panel.norms
    return np.where(sizes - 2 * dots > 1e-12 * sizes, sizes - 2 * dots, np.inf)


def median_distance(X: Rows, measure: Measure) -> float:
    """Return the median of the non-zero distances between rows, or 0 if there are none."""
    if (found := distances(X, measure)) is None:
        return np.inf
    found = found[found < np.inf]
    return float(np.median(found) ** (1 / measure.power)) if found.size else 0.0


def local_dimension(X: Rows, measure: Measure) -> float:
    """Estimate the dimension in which the rows lie, from their neighbours (Levina and Bickel)."""
    if X.shape[0] <= _NEAREST or (found := distances(X, measure)) is None:
        return 1.0
    near = np.partition(found, _NEAREST - 1, axis=1)[:, :_NEAREST]
    near = near[near[:, -1] < np.inf]
    spread = np.log(near[:, -1:] / near[:, :-1]).mean() / measure.power if near.size else 1.0
    return 1 / max(float(spread), 0.01)
