"""Algorithms 1 and 2 of Balcan, Liang, Song, Woodruff and Xie: choosing representative points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, Rows, squared_norms, stack_rows
from sketchkern.features.base import FeatureMap
from sketchkern.features.choice import Recipe, default_map
from sketchkern.features.compressed import compress
from sketchkern.features.identity import Identity
from sketchkern.features.nystrom import Nystrom, nystrom
from sketchkern.linalg.eigen import whitening
from sketchkern.linalg.products import multiply
from sketchkern.methods.accumulate import require_moments
from sketchkern.methods.pca.distributed.scatter import scatter
from sketchkern.methods.pca.subspace import noise_floor
from sketchkern.methods.problem import Problem
from sketchkern.methods.settings import LEVERAGE_ROWS, SAMPLINGS, DistributedSettings, report_unused
from sketchkern.partitions.base import Partitions
from sketchkern.partitions.dataset import Dataset, Part
from sketchkern.runtime import memory, progress
from sketchkern.runtime.checks import check_choice, check_count
from sketchkern.runtime.errors import renamed
from sketchkern.sketches.hashing import derive, uniforms


def _embed(
    part: Part, embedding: FeatureMap, dtype: np.dtype, rows_each: float, beside: float
) -> Part:
    """Run where the rows are, so that the budget checked is that of their worker."""
    n_bytes = max(rows_each, part.stop - part.start) * embedding.n_components * dtype.itemsize
    memory.require(
        n_bytes + beside,
        "A worker's embedding",
        "Lower `n_components`, add workers, use `dtype=float32`",
    )
    E, start = np.empty((part.stop - part.start, embedding.n_components), dtype), 0
    for block in part.blocks():
        embedding.transform(block.X, E[start : (start := start + len(block))])
    return Part(Block(E), part.start, part.stop)


def embedded_rows(data: Dataset, embedding: FeatureMap) -> Dataset:
    """Return the data set of the rows' features, which stay on the rows' workers."""
    size, rows_each = embedding.n_components, data.n_rows / data.parts.n_workers
    beside = embedding.held_bytes + data.pass_bytes
    with progress.task("Embedding", data.n_rows):
        parts = data.parts.derive(_embed, embedding, data.dtype, rows_each, beside)
    return replace(data, parts=parts, width=size, row_bytes=size * data.dtype.itemsize)


def embed(problem: Problem, settings: DistributedSettings) -> Dataset:
    """Leave on each worker its rows' subspace embedding: random features, then a Gaussian map."""
    data, size = problem.data, max(50, 5 * settings.n_components)  # the paper's t is 50 for k = 10
    name = default_map(problem.kernel, settings.features)
    with renamed("n_components", "n_random_features"):
        recipe = Recipe(name, problem.kernel, settings.n_random_features, problem.seed)
        features = data.features(recipe)
    return embedded_rows(data, compress(features, None, size, derive(problem.seed, "embedding")))


def leverage_basis(embedded: Dataset, exact_gram: bool, seed: int) -> Array:
    """Algorithm 1: return T such that ‖e T‖² is the leverage score of the embedded row e."""
    size = embedded.width
    raw = scatter(embedded, Identity(size), 5 * size, exact_gram, derive(seed, "leverage"))
    G = raw.about(center=False).xx
    return whitening(G, noise_floor(G.diagonal(), raw.weight, raw.x_mean, embedded.dtype))


def leverage_scores(E: Array, basis: Array) -> Array:
    """Return the leverage of embedded rows."""
    return squared_norms(multiply(E.astype(np.float64), basis))


def squared_distances(X: Rows, span: Nystrom) -> Array:
    """Return each row's squared distance from the landmarks' span, in feature space."""
    diagonal = span.columns.kernel.diagonal(X)
    distances = diagonal - squared_norms(span.transform(X))
    return np.where(distances > 10 * span.jitter * diagonal, distances, 0)


def _lowest(keys: Array, rows: Array, count: int) -> tuple[Array, Array]:
    order = np.argsort(keys, kind="stable")[:count]
    return keys[order], rows[order]


def _candidates(
    part: Part,
    score: Callable[[Any, Any], Array],
    argument: Any,
    count: int,
    seed: int,
    extra: int,
) -> tuple[Array, Array]:
    keys, rows, start = np.zeros(0), np.zeros(0, np.int64), part.start
    for block in part.blocks(extra=extra):
        scores = score(block.X, argument)
        uniform = uniforms(seed, len(block), start)
        here = np.flatnonzero(scores > 0)
        keys = np.append(keys, np.log(-np.log(uniform[here])) - np.log(scores[here]))
        keys, rows = _lowest(keys, np.append(rows, start + here), count)
        start += len(block)
    return keys, rows


def weighted_sample(
    parts: Partitions,
    score: Callable[[Any, Any], Array],
    argument: Any,
    count: int,
    seed: int,
    extra: int = 0,
) -> Array:
    """Draw up to ``count`` distinct row numbers in proportion to ``score(X, argument)``.

    Each row's key is an exponential variate over its score, and the lowest keys win. That is
    sampling without replacement in one round, and it does not depend on the partitioning.
    ``extra`` is the bytes that ``score`` allocates for each row.
    """
    keys, rows = zip(*parts.map(_candidates, score, argument, count, seed, extra), strict=True)
    return np.sort(_lowest(np.concatenate(keys), np.concatenate(rows), count)[1])


@dataclass(frozen=True)
class Representatives:
    """Chosen rows, scaled, and their numbers in the data set."""

    row_numbers: Array
    rows: Rows


def representatives(problem: Problem, settings: DistributedSettings) -> Representatives:
    """Algorithm 2: sample by leverage, then by squared distance from those first points."""
    data, seed, sent = problem.data, problem.seed, problem.data.parts.traffic
    k = check_count("n_components", settings.n_components)
    n_adaptive = check_count("n_adaptive", settings.n_adaptive, 0)
    n_leverage = max(LEVERAGE_ROWS, math.ceil(2 * k * math.log(k)))
    if settings.n_leverage is not None:
        n_leverage = check_count("n_leverage", settings.n_leverage)
    size = min(n_leverage + n_adaptive, data.n_rows)
    require_moments(size, k, 3, "`n_adaptive` or `n_components`")
    memory.require(
        size * data.landmark_bytes, f"Holding {size:,} rows", "Lower `n_adaptive` or `n_components`"
    )
    if check_choice("sampling", settings.sampling, SAMPLINGS) != "adaptive":
        unused = ["features", "n_random_features"]
        unused += ["sketch_size", "exact_gram"] * (settings.sampling == "uniform-batch")
        report_unused(settings, unused, f"`sampling={settings.sampling}`")
        with sent.round("uniform sampling"):
            rows = np.array(data.sample_rows(size, seed))
            return Representatives(rows, data.take(rows).X)

    with sent.round("leverage scores"):
        embedded = embed(problem, settings)
        basis = leverage_basis(embedded, settings.exact_gram, seed)
    with sent.round("leverage sampling"):
        rows = weighted_sample(
            embedded.parts, leverage_scores, basis, n_leverage, derive(seed, "P")
        )
        del embedded
        rows = rows if rows.size else np.zeros(1, np.int64)  # every row is zero in feature space
        first = data.take(rows).X
    with sent.round("adaptive sampling"), progress.task("Sampling", data.n_rows):
        span = nystrom(problem.kernel, first)
        more = weighted_sample(
            data.parts, squared_distances, span, n_adaptive, derive(seed, "Y"), 8 * rows.size
        )
        more = np.setdiff1d(more, rows)
        if not more.size:
            return Representatives(rows, first)
        return Representatives(np.append(rows, more), stack_rows([first, data.take(more).X]))
