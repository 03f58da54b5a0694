"""Which columns a model's predictions follow."""

import numpy as np

from sketchkern.data.origin import Origin
from sketchkern.data.rows import Array, Rows, is_sparse, to_dense, used_columns
from sketchkern.features.base import FeatureMap
from sketchkern.methods.ridge.auto.metric import Metric, Parameters


def column_starts(origin: Origin, width: int) -> Array:
    """Return where each of the user's columns starts in an encoded row, and then the width."""
    own = origin.encoding
    return own.starts if own and own.width == width else np.arange(width + 1)


def by_shuffling(scores: FeatureMap, X: Array, starts: Array, rng: np.random.Generator) -> Array:
    """Return the mean squared change of the scores when each column is shuffled among the rows."""
    rows, others = np.tile(X, (starts.size, 1, 1)), X[rng.permutation(len(X))]
    for j in range(starts.size - 1):
        rows[j, :, starts[j] : starts[j + 1]] = others[:, starts[j] : starts[j + 1]]
    found = scores.transform(rows.reshape(-1, X.shape[1])).reshape(starts.size, -1)
    changes = found[:-1] - found[-1]
    return np.square(changes / np.abs(changes).max(initial=1e-300)).mean(axis=1)


def by_gradient(metric: Metric, own: Parameters, starts: Array, rng: np.random.Generator) -> Array:
    """Return the first-order estimate of that from a few batches, for rows too wide to shuffle."""
    n, width = metric.rows.X.shape
    total = np.zeros(width)
    for _ in range(4):
        rows = rng.choice(n, min(n, 256), replace=False)
        U: Rows = metric.mapped(own, rows)
        if (found := metric.gradient(own, rows, U)) is None:
            continue
        columns = used_columns(U.indices, width)[0] if is_sparse(U) else np.arange(width)
        U, C = to_dense(U[:, columns]).astype(np.float32), found.coefficients
        pulls = found.slopes * (rng.choice([-1, 1], C.shape) @ C.T).astype(np.float32)
        np.fill_diagonal(pulls, 0)
        total[columns] += np.square(pulls.sum(axis=1)[:, None] * U - pulls @ U).mean(
            axis=0
        ) * U.var(axis=0)
    return np.add.reduceat(total, starts[:-1])
