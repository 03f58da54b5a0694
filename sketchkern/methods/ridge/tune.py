"""Cross-validation of bandwidth and alpha for sketched ridge.

For each bandwidth, one pass accumulates every fold's moments on one feature map. A fold's training
moments are the sum of the others', and one eigendecomposition of them solves for every alpha. A
second pass scores all alphas at once, and the final model needs no further pass.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.features.choice import Recipe
from sketchkern.features.linear import Linear, linear
from sketchkern.features.sums import FeatureSums
from sketchkern.linalg.eigen import top_eigenpairs
from sketchkern.linalg.moments import Moments
from sketchkern.methods.accumulate import require_moments, require_pass
from sketchkern.methods.models import RidgeSums, TunedModel
from sketchkern.methods.problem import Problem, pose
from sketchkern.methods.ridge.sketched import (
    EXPLICIT,
    all_monomials,
    has_few_monomials,
    least_alpha,
    penalty_of,
    ridge_features,
    ridge_scores,
    solve_ridge,
)
from sketchkern.methods.settings import TuneSettings
from sketchkern.partitions.dataset import Dataset, Part
from sketchkern.runtime import progress, threads
from sketchkern.runtime.checks import check_count, check_number
from sketchkern.runtime.errors import DataError, SettingError, warn
from sketchkern.sketches.hashing import derive, random_bits

GAMMA_FACTORS = (1 / 16, 1 / 4, 1.0, 4.0, 16.0)


@dataclass(frozen=True)
class Folds:
    """Each run of ``count`` rows gives one row to each fold, starting at a random one.

    So folds are equal, rows sorted by class are stratified, and no row order is needed in advance.
    """

    count: int
    seed: int

    def of(self, start: int, stop: int) -> Array:
        """Return the fold of each row from ``start`` to ``stop``."""
        runs, places = np.divmod(np.arange(start, stop), self.count)
        turns = random_bits(self.seed, runs[-1] - runs[0] + 1, runs[0]) % np.uint64(self.count)
        return (places + turns.astype(np.int64)[runs - runs[0]]) % self.count

    def split(self, part: Part, size: int, extra: float = 0) -> Iterator[tuple[int, Block]]:
        """Yield (fold, up to about ``size`` of its rows), which cost ``extra`` bytes each."""
        start = part.start
        for block in part.blocks(size * self.count, extra / self.count):
            folds = self.of(start, start := start + len(block))
            for fold in np.unique(folds).tolist():
                yield fold, block.take(np.flatnonzero(folds == fold))


@dataclass(frozen=True)
class _ByFold:
    moments: list[Moments]

    def merged(self, other: "_ByFold") -> "_ByFold":
        return _ByFold([a.merged(b) for a, b in zip(self.moments, other.moments, strict=True)])


def _fold_moments(
    part: Part, folds: Folds, features: FeatureMap, targets: Targets, dtype: np.dtype
) -> _ByFold:
    sums = [FeatureSums([features], targets, dtype) for _ in range(folds.count)]
    for fold, block in folds.split(part, max(1, sums[0].block_rows // max(4, folds.count // 2))):
        sums[fold].add(block)
    return _ByFold([fold.finish() for fold in sums])


def _fold_losses(part: Part, folds: Folds, models: list[Linear], targets: Targets) -> Array:
    """Return the sum of losses for each alpha."""
    t = targets.n_outputs
    losses = np.zeros(models[0].n_components // t)
    for fold, block in folds.split(part, 2048, 8 * t * (losses.size + 3)):
        scores = models[fold].transform(block.X)
        for i in range(losses.size):
            losses[i] += targets.losses(scores[:, i * t : (i + 1) * t], block.y).sum()
    return losses


def _cross_validate(
    problem: Problem,
    features: FeatureMap,
    targets: Targets,
    alphas: Array,
    folds: Folds,
    intercept: bool,
    explicit: bool,
) -> tuple[Array, Moments]:
    """Return the held-out loss for each alpha, and the moments of all rows."""
    parts, size, t = problem.data.parts, features.n_components, targets.n_outputs
    solving = min(folds.count, threads.thread_count())
    kept = folds.count * (size + t * (1 + alphas.size)) + solving * (3 * size + 3 * t * alphas.size)
    require_pass(problem.data, [features], targets, 8 * size * kept + features.held_bytes)
    dtype = features.arithmetic(problem.data.dtype)
    by_fold = parts.merge(_fold_moments, folds, features, targets, dtype).moments

    def solve_without(fold: int) -> Linear:
        others = functools.reduce(Moments.merged, by_fold[:fold] + by_fold[fold + 1 :])
        moments = others.about(intercept)
        if explicit:  # their sizes may differ by more than an eigensolver's digits
            solve = functools.partial(solve_ridge, moments, intercept=True)
            weights = np.hstack([solve(penalty_of(features, alpha))[0] for alpha in alphas])
        else:
            values, vectors = top_eigenpairs(moments.xx)
            rotated, ridges = vectors.T @ moments.xy, np.maximum(alphas, least_alpha(moments))
            weights = vectors @ np.hstack([rotated / (values[:, None] + r) for r in ridges])
        return linear(
            features, weights, np.tile(moments.y_mean, alphas.size) - moments.x_mean @ weights
        )

    models = threads.run(solve_without, range(folds.count))
    total = functools.reduce(Moments.merged, by_fold)
    if total.xy.any() and total.yy.max() < 1e-280:
        raise DataError("The targets are too small to square. Multiply them by a constant.")
    losses = parts.add(_fold_losses, folds, models, targets) / total.weight
    return np.sqrt(losses) if targets.task == "regress" else np.asarray(losses), total


def _grid(name: str, values: Sequence[float]) -> Array:
    grid = np.array(
        [check_number(f"Each of `{name}`", value) for value in np.ravel(values).tolist()]
    )
    if not grid.size:
        raise SettingError(f"{name} is empty. Give at least one value.")
    return grid


def fit_tuned(data: Dataset, targets: Targets, settings: TuneSettings) -> TunedModel:
    """Return the sketched ridge of least held-out error or RMSE; ties go to the larger alpha.

    Landmarks and scaling come from all rows, held-out ones included; labels never do.
    """
    alphas = _grid("alphas", settings.alphas)
    count = check_count("cv", settings.cv, 2, 1000)
    if data.n_rows < count:
        raise DataError(f"{count} folds need as many rows, and n_samples={data.n_rows}. Use fewer.")
    problem = pose(data, settings)
    kernel, name = problem.kernel, "nystrom" if settings.features == "auto" else settings.features
    gammas = kernel.gamma * np.array(GAMMA_FACTORS) / (16 if kernel.rule == "longest" else 1)
    if "gamma" not in kernel.parameters():
        gammas = np.ones(1)
    elif settings.gammas is not None:
        gammas = _grid("gammas", settings.gammas)
    recipe = Recipe(name, kernel, settings.n_components, problem.seed)
    require_moments(
        recipe.size_on(data.n_rows), targets.n_outputs, count + 4 * threads.thread_count()
    )
    if settings.features == "auto" and has_few_monomials(problem, recipe.size):
        name = EXPLICIT
    folds = Folds(count, derive(problem.seed, "folds"))
    losses: list[Array] = []

    with progress.task("Cross-validating", 2 * data.n_rows * gammas.size):
        for gamma in gammas.tolist():
            candidate = kernel.at(gamma)
            here, least = replace(problem, kernel=candidate), float(alphas.min())
            if name == EXPLICIT:
                features = all_monomials(here, least)
            else:
                features = ridge_features(here, replace(recipe, kernel=candidate), least)
            row, moments = _cross_validate(
                problem, features, targets, alphas, folds, settings.fit_intercept, name == EXPLICIT
            )
            if not losses or row.min() < np.min(losses):
                best = candidate, features, moments, float(alphas[row == row.min()].max())
            losses.append(row)
    kernel, features, moments, alpha = best
    scores = ridge_scores(RidgeSums(features, moments), alpha, settings.fit_intercept)[0]
    solution = alpha, "sketch", name, features.n_components, None, None
    grid = gammas, alphas, np.array(losses)
    return TunedModel(problem.inputs, kernel, data.n_rows, scores, targets, *solution, *grid)


def warn_at_edge(model: TunedModel) -> None:
    """Warn if the best point is on the edge of the grid, so that a better one may lie beyond."""
    assert model.kernel is not None
    for name, grid, best in (
        ("gamma", model.gammas, model.kernel.gamma),
        ("alpha", model.alphas, model.alpha),
    ):
        if grid.size > 2 and np.ptp(model.losses) and best in (grid.min(), grid.max()):
            warn(f"The best {name}, {best:.3g}, is at the edge of the grid. Widen --{name}s.")
