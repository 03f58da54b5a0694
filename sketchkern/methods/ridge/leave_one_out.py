"""A sketched ridge's held-out loss at a quarter, a half and all of its size, without another fit.

Each smaller model is a block of the same Gram matrix, and leaving a row out of a linear model has a
closed form. So a sample of the training rows stands in for held-out ones.
"""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.nystrom import KernelColumns, Nystrom
from sketchkern.linalg.cholesky import Triangle, guarded_cholesky
from sketchkern.methods.models import RidgeSums, Shortfall
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.shortfall import FRACTIONS, judged, missed_trace
from sketchkern.runtime import blocking
from sketchkern.sketches.hashing import derive


def sketch_shortfall(
    problem: Problem,
    targets: Targets,
    sums: RidgeSums,
    factor: Triangle,
    alpha: float,
    intercept: bool,
) -> tuple[Shortfall, bool]:
    """Return the losses and whether they still fall. ``factor`` is that of the whole system."""
    data, features, moments = problem.data, sums.features, sums.moments.about(intercept)
    size, t = features.n_components, targets.n_outputs
    count = blocking.block_rows(24 * size + 48 * t, int(np.clip(data.n_rows // 32, 256, 4000)), 2)
    rows = data.take(data.sample_rows(data.affordable(count), derive(problem.seed, "held out")))
    Z = features.transform(rows.X, np.empty((len(rows), size), features.arithmetic(data.dtype)))
    weight, Y = np.ones(len(rows)) if rows.weight is None else rows.weight, targets.encode(rows.y)
    sizes, scores = [], []
    for fraction in FRACTIONS:
        columns, ridge = features.part(fraction)
        own = factor
        if columns is not None:  # else the leading block of the factor is the smaller model's
            own = guarded_cholesky(moments.xx[np.ix_(columns, columns)], alpha * ridge)
        kept = np.arange(max(1, int(size * fraction))) if columns is None else columns
        A = np.asfortranarray(np.c_[moments.xy[kept], (Z[:, kept] - moments.x_mean[kept]).T])
        own.leading(kept.size).forward_all(A)
        leverage = weight * (np.einsum("ij,ij->j", A[:, t:], A[:, t:]) + intercept / moments.weight)
        residuals: Array = Y - moments.y_mean - A[:, t:].T @ A[:, :t]
        scores.append(Y - residuals / np.maximum(1 - leverage, 1e-6)[:, None])
        sizes.append(kept.size)
    missed = None
    if isinstance(features, Nystrom):
        missed = max(
            0.0,
            1
            - float(np.square(Z, dtype=float).sum() / (problem.kernel.diagonal(rows.X).sum() or 1)),
        )
    elif isinstance(features, KernelColumns):
        missed = missed_trace(
            problem, features, guarded_cholesky(features.own_matrix(), jitter=1e-12)
        )
    if not weight.any():
        return Shortfall((), (), missed), False
    return judged(sizes, scores, rows, targets, missed)
