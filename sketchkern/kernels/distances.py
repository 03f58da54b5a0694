"""What the distances among a few rows say about them."""

import numpy as np

from sketchkern.data.rows import FLOAT64, Array, Rows
from sketchkern.kernels.base import Measure
from sketchkern.kernels.panels import Packing, frequent_columns

_NEAREST = 8


def pair_measures(X: Rows, measure: Measure) -> tuple[Array, Array]:
    """Return each pair's measure, and each row's share of the terms that cancel in it."""
    (columns, means, _), direct = frequent_columns(X), measure.power == 1
    packing = Packing(columns, FLOAT64, FLOAT64, None if direct else means, direct, measure)
    panel, t = packing.pack(X), np.empty((X.shape[0],) * 2)
    packing.products(panel, panel, t)
    with np.errstate(over="ignore", invalid="ignore"):
        t *= -2
        t += panel.norms
        t += panel.norms[:, None]
    return t, panel.norms


def distances(X: Rows, measure: Measure) -> Array | None:
    """Return each pair's measure, or infinity if it is only rounding; None if rows overflow."""
    t, norms = pair_measures(X, measure)
    if not np.isfinite(norms).all():
        return None
    return np.where(t > 1e-12 * (norms[:, None] + norms), t, np.inf)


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
