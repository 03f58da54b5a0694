"""Nyström landmarks by recursive ridge leverage scores (Musco and Musco)."""

import math

import numpy as np

from sketchkern.data.rows import Array, Rows, slice_rows
from sketchkern.features.base import FeatureMap, Order
from sketchkern.features.nystrom import Nystrom, nystrom
from sketchkern.features.process import Dense
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.runtime import blocking, threads
from sketchkern.sketches.hashing import generator

_POOL = 200_000


def leverage_scores(kernel: Kernel, X: Rows, landmarks: Rows, weight: Array) -> Array:
    """Estimate the rows' ridge leverage from landmarks that each stand for ``weight`` rows.

    That is a Gaussian process's variance over the ridge. The ridge is the trace past the first k
    eigenvalues over k, for k = s / (4 ln s), so that the scores add up to about 2k.
    """
    K, roots = kernel_matrix(kernel, landmarks, landmarks, np.float64), np.sqrt(weight)
    values = np.linalg.eigvalsh(K * roots * roots[:, None])
    k = math.ceil(weight.size / (4 * math.log(weight.size + 1)))
    ridge = max(values[:-k].sum() / k, 1e-10 * values[-1], 1e-300)
    given = Dense(kernel, landmarks, weight, K[:, :0], ridge, False)
    spans = threads.spans(X.shape[0], blocking.block_rows(16 * weight.size))
    variances = np.concatenate([given.at(slice_rows(X, rows))[1] for rows in spans])
    return np.clip(variances / ridge, 1e-12, 1)


def draw(scores: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return ``size`` of more rows by priority sampling, and unbiased weights (Duffield et al.)."""
    priorities = scores / (1 - rng.random(scores.size))
    order = np.argsort(-priorities, kind="stable")
    return order[:size], np.maximum(1, priorities[order[size]] / scores[order[:size]])


class LeverageNystrom(Nystrom):
    """Landmarks of a random half of the rows score all of them, and so on down."""

    @classmethod
    def rows_wanted(cls, order: Order) -> tuple[int, int]:
        super().rows_wanted(order)
        count = blocking.block_rows(2 * order.supply.landmark_bytes, _POOL)
        return order.pool(min(order.supply.n_rows, max(2 * order.size, count)))

    @classmethod
    def build(cls, order: Order, X: Rows) -> FeatureMap:
        rng, n, size = generator(order.seed, "leverage"), X.shape[0], order.size
        X, levels = X[rng.permutation(n)], max(0, math.ceil(math.log2(n / size)))
        seen = math.ceil(n / 2**levels)
        chosen, weight = np.arange(seen), np.ones(seen)
        for level in range(levels - 1, -1, -1):
            rows = slice_rows(X, slice(count := math.ceil(n / 2**level)))
            scores = leverage_scores(order.kernel, rows, X[chosen], weight * count / seen)
            (chosen, weight), seen = draw(scores, size, rng), count
        return cls(**nystrom(order.kernel, X[rng.permutation(chosen)]).fields())
