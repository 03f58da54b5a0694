"""Held-out scores for any splits of the rows, with each alpha's side by side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.features.linear import Linear
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.linalg.eigen import top_eigenpairs
from sketchkern.linalg.moments import Moments
from sketchkern.linalg.products import multiply
from sketchkern.methods.accumulate import feature_moments
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.fit import solve_problem
from sketchkern.methods.ridge.sketched import least_alpha, penalty_of
from sketchkern.methods.ridge.tune.folds import each_alpha
from sketchkern.methods.settings import RidgeSettings
from sketchkern.runtime import blocking, memory, progress, threads


class Split(NamedTuple):
    """Ascending row numbers. A ``train`` of None is all the other rows."""

    test: Array
    train: Array | None = None

    def training(self, n_rows: int) -> Array:
        """Return the rows to fit on."""
        return np.delete(np.arange(n_rows), self.test) if self.train is None else self.train


@dataclass(frozen=True)
class Hat:
    """The fitted values of ridge: ``mean`` + Φ diag(``filters``) ``projections`` for each alpha.

    ``basis`` gives some rows of Φ. ``level`` is the intercept's leverage for a unit of weight.
    Leaving rows out then has a closed form, so one eigendecomposition serves all splits and alphas.
    """

    basis: Callable[[Array], Array]
    filters: Array
    projections: Array
    mean: Array
    level: float

    @classmethod
    def exact(cls, problem: Problem, targets: Targets, alphas: Array, intercept: bool) -> "Hat":
        """Decompose K."""
        n = problem.data.n_rows
        remedy = "Use `solver=sketch`, fewer folds in `cv`,"
        memory.require(40 * n * n, f"Decomposing the kernel matrix of {n:,} rows", remedy)
        rows = problem.data.whole()
        weight = rows.full_weight.clip(1e-12 * rows.full_weight.max())
        K, shares = kernel_matrix(problem.kernel, rows.X, rows.X, np.float64), weight / weight.sum()
        means, roots = K @ shares * intercept, np.sqrt(weight)[:, None]
        K -= means + (means - means @ shares)[:, None]
        values, U = top_eigenpairs(roots * K * roots.T)
        mean = shares @ (Y := targets.encode(rows.y)) * intercept
        filters = values[:, None] / (values[:, None] + np.maximum(alphas, 1e-14 * values[0]))
        projections, level = U.T @ (roots * (Y - mean)), intercept / weight.sum()
        return cls(lambda some: U[some] / roots[some], filters, projections, mean, level)

    @classmethod
    def sketched(
        cls, problem: Problem, features: FeatureMap, total: Moments, alphas: Array, intercept: bool
    ) -> "Hat":
        """Decompose the features' Gram matrix."""
        moments = total.about(intercept)
        if isinstance(features, Linear):  # monomials, in a basis that has a penalty of its own
            penalty = penalty_of(features, 1.0)
            values, V = top_eigenpairs(moments.xx + alphas.min() * penalty)
            V = V[:, values > 1e-14 * values[0]] / np.sqrt(values[values > 1e-14 * values[0]])
            values, rotation = top_eigenpairs(V.T @ penalty @ V)
            V, filters = V @ rotation, 1 / (1 + values[:, None] * (alphas - alphas.min()))
        else:
            values, V = top_eigenpairs(moments.xx)
            filters = 1 / (values[:, None] + np.maximum(alphas, least_alpha(moments)))

        def basis(some: Array) -> Array:
            rows, places = np.unique(some, return_inverse=True)
            X = problem.data.take(rows).X.astype(np.float64)
            return multiply(features.transform(X) - moments.x_mean, V)[places]

        return cls(basis, filters, V.T @ moments.xy, moments.y_mean, intercept / moments.weight)

    def scores(self, splits: Sequence[Split], labels: Block, targets: Targets) -> Iterator[Array]:
        """Yield each split's scores."""
        (size, count), t = self.filters.shape, targets.n_outputs
        weights = (self.filters[:, :, None] * self.projections[:, None]).reshape(size, -1)
        longest = max(split.test.size for split in splits)
        for span in threads.spans(len(splits), max(1, blocking.block_rows(24 * size) // longest)):
            tests = [split.test for split in splits[span]]
            Phi, own = self.basis(rows := np.concatenate(tests)), labels.take(rows)
            Y, weight = targets.encode(own.y)[:, None], own.full_weight
            R = Y - self.mean - multiply(Phi, weights).reshape(-1, count, t)
            edges = np.cumsum([test.size for test in tests])[:-1]
            if longest == 1:
                leverages = (np.square(Phi) @ self.filters + self.level) * weight[:, None]
                R /= np.maximum(1 - leverages, 1e-14)[:, :, None]
            for fold in np.split(np.arange(rows.size), edges) if longest > 1 else ():
                for a in range(count):
                    H = multiply(Phi[fold] * self.filters[:, a], Phi[fold].T) + self.level
                    R[fold, a] = np.linalg.solve(np.eye(fold.size) - H * weight[fold], R[fold, a])
            yield from np.split((Y - R).reshape(rows.size, -1), edges)


def _applied(problem: Problem, scores: Linear, split: Split) -> Array:
    return np.concatenate([S for S, _ in problem.data.subset(split.test).transformed(scores)])


def sketched_scores(
    problem: Problem,
    features: FeatureMap,
    targets: Targets,
    alphas: Array,
    split: Split,
    total: Moments,
    intercept: bool,
) -> Array:
    """Refit a sketched ridge without one split's test rows."""
    data = problem.data
    if split.train is None and 2 * split.test.size <= data.n_rows:
        moments = total.without(feature_moments(data.subset(split.test), [features], targets))
    else:
        moments = feature_moments(data.subset(split.training(data.n_rows)), [features], targets)
    return _applied(problem, each_alpha(features, moments, alphas, intercept), split)


def exact_scores(
    problem: Problem, targets: Targets, alphas: Array, split: Split, settings: RidgeSettings
) -> Array:
    """Refit an exact ridge likewise, once for each alpha."""
    some = replace(problem, data=problem.data.subset(split.training(problem.data.n_rows)))
    with progress.quietly():
        models = (solve_problem(some, targets, settings.but(alpha=a)) for a in alphas.tolist())
        return np.hstack([_applied(problem, model.scores, split) for model in models])
