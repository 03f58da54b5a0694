"""Cross-validating a sketched ridge in two passes, holding no rows.

One pass accumulates every fold's moments on one feature map. A fold's training moments are the sum
of the others', and one eigendecomposition of them solves for every alpha. A second pass scores all
alphas at once, and the final model needs no further pass.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.features.linear import Linear, linear
from sketchkern.features.sums import FeatureSums
from sketchkern.linalg.eigen import top_eigenpairs
from sketchkern.linalg.moments import Moments
from sketchkern.methods.accumulate import require_pass
from sketchkern.methods.ridge.sketched import least_alpha, penalty_of, solve_ridge
from sketchkern.partitions.dataset import Dataset, Part
from sketchkern.runtime import threads
from sketchkern.sketches.hashing import random_bits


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


def loss_sums(scores: Array, rows: Block, targets: Targets) -> Array:
    """Return the weighted sums of losses by alpha and target, given each alpha's scores in turn."""
    weight = rows.full_weight
    each = np.hsplit(scores, scores.shape[1] // targets.n_outputs)
    if targets.task == "regress":
        Y = targets.encode(rows.y)
        return np.array([weight @ np.square(S - Y) for S in each])
    return np.array([[weight @ targets.losses(S, rows.y)] for S in each])


def _fold_losses(part: Part, folds: Folds, models: list[Linear], targets: Targets) -> Array:
    extra = 8 * (models[0].n_components + 3 * targets.n_outputs)
    blocks = folds.split(part, 2048, extra)
    sums = (loss_sums(models[fold].transform(rows.X), rows, targets) for fold, rows in blocks)
    return sum(sums, np.zeros(1))


def each_alpha(features: FeatureMap, moments: Moments, alphas: Array, intercept: bool) -> Linear:
    """Return the map to each alpha's scores in turn."""
    moments = moments.about(intercept)
    if isinstance(features, Linear):  # monomials may differ by more than an eigensolver's digits
        solve = functools.partial(solve_ridge, moments, intercept=True)
        weights = np.hstack([solve(penalty_of(features, alpha))[0] for alpha in alphas])
    else:
        values, vectors = top_eigenpairs(moments.xx)
        rotated, ridges = vectors.T @ moments.xy, np.maximum(alphas, least_alpha(moments))
        weights = vectors @ np.hstack([rotated / (values[:, None] + r) for r in ridges])
    offset = np.tile(moments.y_mean, alphas.size) - moments.x_mean @ weights
    return linear(features, weights, offset)


def streamed_losses(
    data: Dataset,
    features: FeatureMap,
    targets: Targets,
    alphas: Array,
    folds: Folds,
    intercept: bool,
) -> tuple[Array, Moments]:
    """Return the mean held-out :func:`loss_sums`, and the moments of all rows."""
    parts, size, t = data.parts, features.n_components, targets.n_outputs
    solving = min(folds.count, threads.thread_count())
    kept = folds.count * (size + t * (1 + alphas.size)) + solving * (3 * size + 3 * t * alphas.size)
    require_pass(data, [features], targets, 8 * size * kept + features.held_bytes)
    by_fold = parts.merge(_fold_moments, folds, features, targets, features.arithmetic(data.dtype))

    def solve_without(fold: int) -> Linear:
        others = by_fold.moments[:fold] + by_fold.moments[fold + 1 :]
        return each_alpha(features, functools.reduce(Moments.merged, others), alphas, intercept)

    models = threads.run(solve_without, range(folds.count))
    total = functools.reduce(Moments.merged, by_fold.moments)
    return parts.add(_fold_losses, folds, models, targets) / total.weight, total
