"""From rows and a kernel to a map of sampled monomials."""

import dataclasses

import numpy as np

from sketchkern.data.rows import Rows
from sketchkern.features.base import FeatureMap, Order
from sketchkern.features.sampled.dimension import statistical_dimension
from sketchkern.features.sampled.distinct import Sample
from sketchkern.features.sampled.lifting import Lifting
from sketchkern.features.sampled.monomials import Monomials
from sketchkern.features.sampled.recursion import sample_adaptively
from sketchkern.features.sampled.rownorm import RowNormSampler
from sketchkern.kernels.base import Kernel
from sketchkern.runtime import blocking, memory, progress, threads
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import DataError
from sketchkern.sketches.hashing import generator

METHODS = ("adaptive", "rownorm")
_BYTES_PER_MONOMIAL = 2048  # its draws, prefixes and their scores
_DIMENSION_ROWS = 128, 1024


def fit_sampled(
    X: Rows, kernel: Kernel, n_components: int, method: str, alpha: float, seed: int
) -> Monomials:
    """Sample distinct monomials of the kernel's power series, so that E Z Zᵀ = K on ``X``.

    ``rownorm`` draws a monomial by its squared norm over the rows, and ``adaptive`` by its ridge
    leverage score at ``alpha``. The map has fewer than ``n_components`` columns if the data has no
    more monomials, and then reproduces K.
    """
    size = check_count("n_components", n_components)
    check_choice("method", method, METHODS)
    alpha = check_number("alpha", alpha)
    if not X.shape[0]:
        raise DataError("There are no rows to sample features from. Give at least one.")
    n_bytes = _BYTES_PER_MONOMIAL * size + 64 * X.shape[0]
    memory.require(n_bytes, f"Sampling {size:,} monomials", "Lower `n_components`")

    with threads.serial_blas():
        lifting, seen = Lifting(X, kernel), 0.0
        if not lifting.trace:
            sample = Sample([], np.empty(0), True)
        elif method == "adaptive":
            sample, seen = sample_adaptively(lifting, size, alpha, seed)
        else:
            sample = RowNormSampler(lifting, size).sample(size, generator(seed, "round", 0))
        subset = int(np.clip(size if method == "adaptive" else size // 6, *_DIMENSION_ROWS))
        dimension = statistical_dimension(X, kernel, alpha, subset, seed)
        if subset < X.shape[0]:  # few rows miss the outliers, which few columns of all rows see
            dimension = max(dimension, seen)

    if not sample.monomials:  # K is zero, and a map needs one column
        return lifting.features([()], 0.0)
    if len(sample.monomials) < size:
        progress.note(f"Using all the monomials that the data has: {len(sample.monomials):,}.")
    features = lifting.features(sample.monomials, sample.weights)
    return dataclasses.replace(features, statistical_dimension=dimension)


class RowNormMonomials(Monomials):
    """Monomials drawn by their squared norms, on up to 100,000 rows."""

    @classmethod
    def fits(cls, kernel: Kernel) -> bool:
        return kernel.power_series() is not None

    @classmethod
    def rows_wanted(cls, order: Order) -> tuple[int, int]:
        return order.pool(blocking.block_rows(order.supply.landmark_bytes, 100_000, 8, 2 << 30))

    @classmethod
    def build(cls, order: Order, X: Rows) -> FeatureMap:
        alpha = order.alpha * X.shape[0] / order.supply.n_rows
        return cls(
            **fit_sampled(X, order.kernel, order.size, order.name, alpha, order.seed).fields()
        )


class AdaptiveMonomials(RowNormMonomials):
    """Monomials drawn by their ridge leverage."""
