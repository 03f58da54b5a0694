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
from sketchkern.methods.ridge.shortfall import FRACTIONS, HELD_ROWS, Verdict, judged, missed_trace
from sketchkern.methods.settings import RidgeSettings
from sketchkern.runtime import blocking
from sketchkern.sketches.hashing import derive


def sketch_shortfall(
    problem: Problem,
    targets: Targets,
    sums: RidgeSums,
    factor: Triangle,
    settings: RidgeSettings,
    exact: bool,
) -> Verdict:
    """``factor`` is that of the whole system. Of an ``exact`` map, only the errors are wanted."""
    alpha, intercept = float(settings.alpha), bool(settings.fit_intercept)
    data, features, moments = problem.data, sums.features, sums.moments.about(intercept)
    size, t = features.n_components, targets.n_outputs
    count = HELD_ROWS if settings.uncertainty else min(max(data.n_rows // 32, 256), HELD_ROWS)
    count = blocking.block_rows(24 * size + 48 * t, count, 8, 4 * blocking.BLOCK_BYTES)
    rows = data.drawn(count, derive(problem.seed, "held out"))
    Z = features.transform(rows.X, np.empty((len(rows), size), features.arithmetic(data.dtype)))
    weight, Y = rows.full_weight, targets.encode(rows.y)
    sizes, scores = [], []
    for fraction in FRACTIONS[-1:] if exact else FRACTIONS:
        columns, ridge = features.part(fraction)
        own = factor
        if columns is not None:  # else the leading block of the factor is the smaller model's
            own = guarded_cholesky(moments.xx[np.ix_(columns, columns)], alpha * ridge)
        kept = np.arange(max(1, int(size * fraction))) if columns is None else columns
        A = np.empty((kept.size, t + len(Z)), order="F")
        A[:, :t] = moments.xy[kept]
        np.subtract(Z.take(kept, axis=1), moments.x_mean[kept], out=A.T[t:])
        own.leading(kept.size).forward_all(A)
        leverage = weight * (np.einsum("ij,ij->j", A[:, t:], A[:, t:]) + intercept / moments.weight)
        residuals: Array = Y - moments.y_mean - A[:, t:].T @ A[:, :t]
        scores.append(Y - residuals / np.maximum(1 - leverage, 1e-6)[:, None])
        sizes.append(kept.size)
    if exact:
        return Verdict(errors=Y - scores[-1])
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
        return Verdict(Shortfall((), (), missed))
    return judged(sizes, scores, rows, targets, missed)
