"""k-Space, Algorithm 1 of Avron, Nguyen and Woodruff, in one pass and without the n×m sketch.

The paper takes an orthonormal basis U of Φ S and the top left singular vectors W of Uᵀ Φ T. Both
follow from the moments (ΦS)ᵀ(ΦS) and (ΦS)ᵀ(ΦT), so only those are kept.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.features.choice import MOST_COMPONENTS, Recipe, map_class
from sketchkern.features.linear import Linear, linear
from sketchkern.features.nystrom import Nystrom, nystrom
from sketchkern.kernels.dot import Polynomial
from sketchkern.linalg.eigen import top_eigenpairs, whitening
from sketchkern.linalg.moments import Moments
from sketchkern.linalg.products import gram, multiply
from sketchkern.methods.accumulate import feature_moments, require_moments
from sketchkern.methods.models import PCAModel, Spectrum
from sketchkern.methods.pca.signs import leading_signs
from sketchkern.methods.pca.subspace import leading, noise_floor, rescaled, total_variance
from sketchkern.methods.problem import Problem
from sketchkern.methods.settings import (
    FEWEST_M,
    FEWEST_RANDOM_R,
    MOST_M,
    TwoSketchSettings,
)
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import memory
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import renamed
from sketchkern.sketches.hashing import derive, generator


@dataclass(frozen=True)
class KSpace:
    """The paper's V, as a map.

    Attributes
    ----------
    basis : rows to V, whose columns have length 1 over the training rows; zero past the rank
    moments : of V against the targets, if those were given and all rows were used
    """

    basis: Linear
    spectrum: Spectrum
    moments: Moments | None

    def model(self, problem: Problem, center: bool, whiten: bool) -> PCAModel:
        """Scale V to projections on unit components, or to unit variance."""
        variance = problem.data.n_rows if whiten else self.spectrum.eigenvalues
        components = rescaled(self.basis, np.sqrt(variance))
        return PCAModel(*problem.header, components, self.spectrum, bool(center), bool(whiten))


def _sketches(
    problem: Problem, data: Dataset, k: int, settings: TwoSketchSettings, others: int
) -> list[FeatureMap]:
    """Return S and T. Where they have landmarks, the smaller one's are the first of the other's."""
    name = settings.features
    if name == "auto":
        name = "tensorsketch" if isinstance(problem.kernel, Polynomial) else "nystrom"
    m, r, n = settings.m, settings.r, data.n_rows
    if m is None:
        m = max(2 * k, min(max(4 * k, FEWEST_M), MOST_M))
        if not map_class(name).landmarks and n / 2 < m < 2 * n:
            m = 2 * n  # a random n×m sketch is worst conditioned where it is square
    m = check_count("m", m, k, MOST_COMPONENTS)
    if r is None:
        r = 2 * m if map_class(name).landmarks else max(2 * m, FEWEST_RANDOM_R)
    r = check_count("r", r, k, MOST_COMPONENTS)
    first, second = (
        Recipe(name, problem.kernel, size, derive(problem.seed, label))
        for size, label in ((m, "S"), (r, "T"))
    )
    require_moments(first.size_on(n), second.size_on(n) + others, 3, "`n_components`, `m` or `r`")
    if map_class(name).landmarks:
        with renamed("n_components", "r" if r > m else "m"):
            both: Any = data.features(replace(second, size=max(m, r)))
        if name == "nystrom":  # its landmarks come in the order of the rows
            order = generator(second.seed, "order").permutation(both.n_components)
            both = nystrom(problem.kernel, both.columns.points[order])
        return [both.leading(m), both.leading(r)]
    with renamed("n_components", "m"):
        S = data.features(first)
    with renamed("n_components", "r"):
        return [S, data.features(second)]


def _moments(data: Dataset, S: FeatureMap, T: FeatureMap, targets: Targets | None) -> Moments:
    """Return those of S against T and the targets. Shared landmarks' features are made once."""
    if not isinstance(S, Nystrom):
        return feature_moments(data, [S, T], targets)
    larger = T if T.n_components > S.n_components else S
    return feature_moments(data, [larger], targets, S.n_components).with_x_in_y(T.n_components)


def k_space(
    problem: Problem,
    k: int,
    settings: TwoSketchSettings,
    targets: Targets | None = None,
    lift: bool = False,
) -> KSpace:
    """Run Algorithm 1 with the ``features``, ``m``, ``r``, ``center`` and ``sample_size`` given.

    With ``pool``, random sketches choose the k directions together, as one sketch of m + r columns.
    The eigenvalues still come from T alone: S is not independent of its own basis.
    Landmarks leave every eigenvalue short; ``lift`` adds the mean eigenvalue of what they miss.
    """
    k, data = check_count("n_components", k), problem.data
    memory.require(
        64 * k * min(data.n_rows, 8192), f"A basis of {k:,} components", "Lower `n_components`"
    )
    size = getattr(settings, "sample_size", None)
    if size is not None and check_count("sample_size", size) < data.n_rows:
        data.require_rows(size, 2, "as the sample", "Lower `sample_size`")
        data, targets = from_block(Block(data.sample(size, derive(problem.seed, "sample")))), None
    S, T = _sketches(problem, data, k, settings, targets.n_outputs if targets else 0)
    everything = _moments(data, S, T, targets)
    raw = everything.with_y(slice(T.n_components))
    moments = raw.about(settings.center)

    to_basis = whitening(
        moments.xx, noise_floor(moments.xx.diagonal(), raw.weight, raw.x_mean, data.dtype)
    )
    projected = multiply(to_basis.T, moments.xy)
    if settings.pool and not isinstance(T, Nystrom):
        own = multiply(to_basis.T, moments.xx)
        pooled = T.n_components * gram(projected.T) + S.n_components * gram(own.T)
        chosen = top_eigenpairs(pooled, k)[1]
        to_basis, projected = multiply(to_basis, chosen), multiply(chosen.T, projected)
    floor = noise_floor(moments.yy, raw.weight, raw.y_mean, data.dtype, T)
    values, W = leading(gram(projected.T), k, floor)
    total = float(moments.yy.sum())
    if isinstance(T, Nystrom):  # Nyström features miss part of the variance
        total = total_variance(data, problem.kernel, moments.y_mean)
        values += lift * (values > 0) * max(0.0, total - moments.yy.sum()) / data.n_rows

    share = data.n_rows / problem.data.n_rows
    matrix: Array = multiply(to_basis, W) * np.sqrt(share)
    basis = linear(S, matrix, -moments.x_mean @ matrix)
    signs = leading_signs(problem.data, basis)
    labelled = None
    if targets:
        matrix = matrix * signs
        labelled = everything.with_y(slice(T.n_components, None))
        labelled = labelled.mapped(matrix, -moments.x_mean @ matrix)
    return KSpace(rescaled(basis, signs), Spectrum(values / share, total / share), labelled)
