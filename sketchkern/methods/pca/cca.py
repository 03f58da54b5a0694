"""Principal component CCA: Theorem 13 of Avron, Nguyen and Woodruff."""

from dataclasses import replace

import numpy as np

from sketchkern.data.blocks import Block, reblock
from sketchkern.features.linear import linear
from sketchkern.linalg.products import multiply
from sketchkern.methods.models import CCAModel, FeatureModel
from sketchkern.methods.pca.kspace import k_space
from sketchkern.methods.pca.signs import leading_signs
from sketchkern.methods.pca.subspace import rescaled
from sketchkern.methods.problem import pose
from sketchkern.methods.settings import CCASettings
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import blocking
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import DataError
from sketchkern.sketches.hashing import derive


def fit_cca(first: Dataset, second: Dataset, settings: CCASettings) -> CCAModel:
    """Find ``rank`` components of each view by k-Space, then the SVD of their cross product.

    Each view learns its own scaling and bandwidth. Variates have unit variance.
    """
    n = first.n_rows
    if second.n_rows != n:
        raise DataError(
            f"The views must have the same rows, but the first has {n:,} and the second "
            f"{second.n_rows:,}."
        )
    k = check_count("n_components", settings.n_components)
    rank = k if settings.rank is None else check_count("rank", settings.rank, k)
    a, b = (pose(view, settings).for_centring() for view in (first, second))
    b = replace(b, seed=derive(b.seed, "second view"))
    bases = [k_space(problem, rank, settings).basis for problem in (a, b)]
    streams = [
        reblock(
            (Block(Z) for Z, _ in problem.data.transformed(basis)), blocking.block_rows(8 * rank)
        )
        for problem, basis in zip((a, b), bases, strict=True)
    ]
    cross = np.zeros((rank, rank))
    for left, right in zip(*streams, strict=True):
        multiply(left.X.T.astype(np.float64), right.X.astype(np.float64), cross, 1.0, 1.0)
    U, correlations, Vt = np.linalg.svd(cross)
    maps = [linear(basis, np.sqrt(n) * W[:, :k]) for basis, W in zip(bases, (U, Vt.T), strict=True)]
    signs = leading_signs(a.data, maps[0])
    other = FeatureModel(*b.header, "cca", rescaled(maps[1], signs))
    return CCAModel(
        *a.header, "cca", rescaled(maps[0], signs), other, np.minimum(correlations[:k], 1)
    )
