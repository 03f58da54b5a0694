"""Ridge regression by sketch and solve: stream the rows, accumulate the Gram matrix, solve."""

from dataclasses import replace
from typing import cast

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap, Supply
from sketchkern.features.choice import Recipe, default_map
from sketchkern.features.explicit import conditioned, count_monomials, explicit_features
from sketchkern.features.linear import Linear, linear
from sketchkern.features.nystrom import KernelColumns, Nystrom, nystrom
from sketchkern.features.widened import Widened
from sketchkern.linalg.cholesky import Triangle, guarded_cholesky
from sketchkern.linalg.moments import Moments
from sketchkern.linalg.products import gram
from sketchkern.methods.accumulate import feature_moments, require_moments
from sketchkern.methods.models import Evidence, RidgeModel, RidgeSums
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.deflation import column_moments
from sketchkern.methods.ridge.landmarks import drawn_landmarks
from sketchkern.methods.ridge.leave_one_out import sketch_shortfall
from sketchkern.methods.ridge.shortfall import Verdict
from sketchkern.methods.settings import SKETCH_COMPONENTS, RidgeSettings, report_unused
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import progress
from sketchkern.sketches.hashing import derive

EXPLICIT = "monomials"  # what a model calls its features if they are the kernel's own


def _factorize(moments: Moments, penalty: float | Array, jitter: float = 0.0) -> Triangle:
    if isinstance(penalty, np.ndarray):
        return guarded_cholesky(moments.xx + penalty, jitter=jitter)
    return guarded_cholesky(moments.xx, penalty, jitter)


def _solution(moments: Moments, factor: Triangle) -> tuple[Array, Array]:
    weights = factor.solve(moments.xy)
    return weights, moments.y_mean - moments.x_mean @ weights


def solve_ridge(moments: Moments, penalty: float | Array, intercept: bool) -> tuple[Array, Array]:
    """Minimise ``‖y − x w − b‖² + wᵀ penalty w``, where b is free or 0; return (w, b)."""
    moments = moments.about(intercept)
    return _solution(moments, _factorize(moments, penalty))


def least_alpha(moments: Moments) -> float:
    """Return the ridge under which the features' Gram matrix is only rounding."""
    return 1e-15 * float(moments.xx.trace() + moments.weight * (moments.x_mean @ moments.x_mean))


def has_few_monomials(problem: Problem, most: int) -> bool:
    """Tell whether the kernel's own features are no more than ``most``, nor than the rows."""
    return count_monomials(problem.kernel, problem.data.width) <= min(most, problem.data.n_rows)


def all_monomials(problem: Problem, alpha: float) -> FeatureMap:
    """Return the kernel's own features, in a basis that suits the ridge ``alpha``."""
    data, features = problem.data, explicit_features(problem.kernel, problem.data.width)
    sample = data.sample(2 * features.n_components + 256, derive(problem.seed, EXPLICIT))
    return conditioned(features, sample, data.n_rows * data.mean_weight, alpha)


def penalty_of(features: FeatureMap, alpha: float) -> Array:
    """Return the matrix of α‖f‖² in the coefficients of ``features``."""
    if isinstance(features, KernelColumns):
        penalty = features.own_matrix()
    elif isinstance(features, Linear):
        penalty = gram(features.matrix)
    else:
        penalty = np.eye(features.n_components)
    penalty *= alpha
    return penalty


def ridge_scores(sums: RidgeSums, alpha: float, intercept: bool) -> tuple[Linear, Triangle]:
    """Solve, and return the map from scaled rows to scores, with the system's factor."""
    features, moments = sums.features, sums.moments.about(intercept)
    if isinstance(features, KernelColumns | Linear):
        factor = _factorize(moments, penalty_of(features, alpha), jitter=1e-14)
    else:
        # Past the landmarks' rank the features are rounding, which L⁻¹ would magnify in the scores.
        least = least_alpha(sums.moments) if isinstance(features, Nystrom) else 0
        factor = _factorize(moments, max(alpha, least))
    return linear(features, *_solution(moments, factor)), factor


def _raw_columns_suffice(features: Nystrom, alpha: float, weight: float) -> bool:
    """Whether Nyström ridge can skip whitening each row, which is half of its work.

    With raw kernel columns C it solves (CᵀC + α K_ss) w = Cᵀy. That squares the condition number,
    so it needs α to stand clear of √eps · trace K.
    """
    largest = features.columns.kernel.diagonal(features.columns.points).max()
    return bool(alpha >= 3e-8 * weight * largest)


def ridge_features(problem: Problem, recipe: Recipe, alpha: float) -> FeatureMap:
    """Build the map, to work in float64 if ``alpha`` is too small for float32 rows."""
    data = problem.for_ridge(alpha, recipe.size).data
    if recipe.name == "nystrom" and not recipe.levels:
        recipe.kind.rows_wanted(
            recipe.order(Supply(data.n_rows, data.landmark_bytes, data.pass_bytes))
        )
        return nystrom(recipe.kernel, drawn_landmarks(replace(problem, data=data), recipe.size))
    features = data.features(recipe)
    return features if features.arithmetic(problem.data.dtype) == data.dtype else Widened(features)


def fit_sketched(
    problem: Problem, targets: Targets, settings: RidgeSettings, stream: bool = False
) -> tuple[RidgeModel, bool]:
    """Fit in one pass and O(s²) memory. With ``stream``, more rows are expected to follow.

    Also returns whether the held-out loss still falls with the size.

    ``features="auto"`` is Nyström, the most accurate at a given size; for a stream it is the
    kernel's data-independent map, since landmarks could only come from the first rows.
    """
    unused = "tol", "max_iter", "preconditioner_alpha", "checkpoint"
    report_unused(settings, unused, "the sketch solver, which does not iterate")
    alpha, name = float(settings.alpha), settings.features
    if name == "auto":
        name = default_map(problem.kernel) if stream or settings.levels else "nystrom"
    size = SKETCH_COMPONENTS if settings.n_components == "auto" else int(settings.n_components)
    recipe = Recipe(name, problem.kernel, size, problem.seed, settings.levels, alpha or 1e-6)
    data = problem.data
    copies, size = 1 + 2 * (data.parts.count > 1), recipe.size_on(data.n_rows)
    if settings.landmarks is not None:
        points = problem.own_landmarks(settings.landmarks)
        require_moments(points.shape[0], targets.n_outputs, copies)
        dtype = problem.for_ridge(alpha, points.shape[0]).data.dtype
        name, features = "nystrom", cast(FeatureMap, nystrom(problem.kernel, points.astype(dtype)))
    elif settings.features == "auto" and not settings.levels and has_few_monomials(problem, size):
        size = int(count_monomials(problem.kernel, data.width))
        require_moments(size, targets.n_outputs, copies + 4)
        progress.note(f"Features: all {size:,} monomials of the kernel, so the model is exact.")
        name, features = EXPLICIT, all_monomials(problem, alpha)
    else:
        require_moments(size, targets.n_outputs, copies)
        features = ridge_features(problem, recipe, alpha)
    weight = data.n_rows * data.mean_weight
    if (
        not stream
        and isinstance(features, Nystrom)
        and _raw_columns_suffice(features, alpha, weight)
    ):
        features = features.columns
        sums = RidgeSums(features, column_moments(problem, features, targets, alpha))
    else:
        sums = RidgeSums(features, feature_moments(data, [features], targets))
    intercept, size = bool(settings.fit_intercept), features.n_components
    (scores, factor), verdict = ridge_scores(sums, alpha, intercept), Verdict()
    exact = name == EXPLICIT or (recipe.kind.landmarks and size >= data.n_rows) or size < 4
    if not stream and (targets.task == "regress" or not exact):
        verdict = sketch_shortfall(problem, targets, sums, factor, settings, exact)
    solution = *problem.header, scores, targets, alpha, "sketch", name, size, None, sums
    model = RidgeModel(*solution, errors=verdict.errors)
    evidence = Evidence.of(None, intercept)
    return replace(model, shortfall=verdict.shortfall, evidence=evidence), verdict.falling


def extend_sketched(model: RidgeModel, data: Dataset, settings: RidgeSettings) -> RidgeModel:
    """Add rows to a sketched model, keeping its scaling and its feature map."""
    assert model.sums is not None
    features, alpha = model.sums.features, float(settings.alpha)
    more = feature_moments(data.scaled(model.inputs.scaler), [features], model.targets)
    sums = RidgeSums(features, model.sums.moments.merged(more))
    scores, n_rows = (
        ridge_scores(sums, alpha, settings.fit_intercept)[0],
        model.n_rows + data.n_rows,
    )
    model = replace(model, shortfall=None, errors=None)
    return replace(model, n_rows=n_rows, scores=scores, alpha=alpha, sums=sums)
