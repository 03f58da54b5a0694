"""Ridge regression by sketch and solve: stream the rows, accumulate the Gram matrix, solve."""

from dataclasses import replace

import numpy as np

from sketchkern.data.rows import Array, squared_norms
from sketchkern.data.targets import Targets
from sketchkern.features.choice import Recipe, default_map
from sketchkern.features.linear import Linear, linear
from sketchkern.features.nystrom import KernelColumns, Nystrom
from sketchkern.linalg.cholesky import guarded_cholesky
from sketchkern.linalg.moments import Moments
from sketchkern.methods.accumulate import feature_moments, require_moments
from sketchkern.methods.models import RidgeModel, RidgeSums
from sketchkern.methods.problem import Problem
from sketchkern.methods.settings import RidgeSettings
from sketchkern.partitions.dataset import Dataset

DEFAULT_COMPONENTS = 2048


def solve_ridge(
    moments: Moments, penalty: float | Array, intercept: bool, jitter: float = 0.0
) -> tuple[Array, Array]:
    """Minimise ``‖y − x w − b‖² + wᵀ penalty w``, where b is free or 0; return (w, b)."""
    moments = moments.about(intercept)
    if isinstance(penalty, np.ndarray):
        factor = guarded_cholesky(moments.xx + penalty, jitter=jitter)
    else:
        factor = guarded_cholesky(moments.xx, penalty, jitter)
    weights = factor.solve(moments.xy)
    return weights, moments.y_mean - moments.x_mean @ weights


def least_alpha(moments: Moments) -> float:
    """Return the ridge under which the features' Gram matrix is only rounding."""
    return 1e-15 * float(moments.xx.trace() + moments.weight * (moments.x_mean @ moments.x_mean))


def ridge_scores(sums: RidgeSums, alpha: float, intercept: bool) -> Linear:
    """Solve, and return the map from scaled rows to scores."""
    features = sums.features
    if isinstance(features, KernelColumns):
        penalty = features.own_matrix()
        penalty *= alpha
        return linear(features, *solve_ridge(sums.moments, penalty, intercept, jitter=1e-14))
    if isinstance(features, Nystrom):
        # Past the landmarks' rank the features are rounding, which L⁻¹ would magnify in the scores.
        alpha = max(alpha, least_alpha(sums.moments))
    return linear(features, *solve_ridge(sums.moments, alpha, intercept))


def _raw_columns_suffice(features: Nystrom, alpha: float, weight: float) -> bool:
    """Whether Nyström ridge can skip whitening each row, which is half of its work.

    With raw kernel columns C it solves (CᵀC + α K_ss) w = Cᵀy. That squares the condition number,
    so it needs α to stand clear of √eps · trace K.
    """
    largest = features.columns.kernel.diagonal(squared_norms(features.columns.points)).max()
    return bool(alpha >= 3e-8 * weight * largest)


def fit_sketched(
    problem: Problem, targets: Targets, settings: RidgeSettings, stream: bool = False
) -> RidgeModel:
    """Fit in one pass and O(s²) memory. With ``stream``, more rows are expected to follow.

    ``features="auto"`` is Nyström, the most accurate at a given size; for a stream it is the
    kernel's data-independent map, since landmarks could only come from the first rows.
    """
    data, alpha = problem.data, float(settings.alpha)
    name = settings.features
    if name == "auto":
        name = default_map(problem.kernel) if stream or settings.levels else "nystrom"
    size = DEFAULT_COMPONENTS if settings.n_components == "auto" else int(settings.n_components)
    recipe = Recipe(name, problem.kernel, size, problem.seed, settings.levels, alpha or 1e-6)
    require_moments(recipe.size_on(data.n_rows), targets.n_outputs, 1 + 2 * (data.parts.count > 1))
    features, dtype = recipe.build(data), data.dtype
    weight = data.n_rows * data.mean_weight
    if (
        not stream
        and isinstance(features, Nystrom)
        and _raw_columns_suffice(features, alpha, weight)
    ):
        features, dtype = features.columns, np.dtype(np.float64)
    sums = RidgeSums(features, feature_moments(data, [features], targets, dtype))
    scores = ridge_scores(sums, alpha, settings.fit_intercept)
    solution = alpha, "sketch", name, features.n_components, None, sums
    return RidgeModel(problem.inputs, problem.kernel, data.n_rows, scores, targets, *solution)


def extend_sketched(model: RidgeModel, data: Dataset, settings: RidgeSettings) -> RidgeModel:
    """Add rows to a sketched model, keeping its scaling and its feature map."""
    assert model.sums is not None
    features, alpha = model.sums.features, float(settings.alpha)
    dtype = np.dtype(np.float64) if isinstance(features, KernelColumns) else data.dtype
    more = feature_moments(data.scaled(model.inputs.scaler), [features], model.targets, dtype)
    sums = RidgeSums(features, model.sums.moments.merged(more))
    scores = ridge_scores(sums, alpha, settings.fit_intercept)
    return replace(model, n_rows=model.n_rows + data.n_rows, scores=scores, alpha=alpha, sums=sums)
