"""All the monomials of a polynomial kernel, where they are few: features that lose nothing."""

import itertools
import math

import numpy as np
import scipy.linalg

from sketchkern.data.rows import Rows
from sketchkern.features.base import FeatureMap
from sketchkern.features.linear import Linear
from sketchkern.features.sampled import series
from sketchkern.features.sampled.lifting import Lifting
from sketchkern.features.widened import Widened
from sketchkern.kernels.base import Kernel

_WELL_CONDITIONED = 1e3  # of the columns at equal lengths; their Gram matrix has its square


def _degrees(kernel: Kernel) -> list[int]:
    return np.flatnonzero(np.isfinite(series.series_of(kernel).logs)).tolist()


def count_monomials(kernel: Kernel, width: int) -> float:
    """Return the dimension of the kernel's feature space on rows of this width."""
    if (found := kernel.power_series()) is None or found.tail:
        return math.inf
    return sum(math.comb(width + degree - 1, degree) for degree in _degrees(kernel))


def explicit_features(kernel: Kernel, width: int) -> FeatureMap:
    """Return the map z with z(x)·z(y) = k(x, y)."""
    monomials = [
        monomial
        for degree in _degrees(kernel)
        for monomial in itertools.combinations_with_replacement(range(width), degree)
    ]
    no_rows = np.zeros((1, width))  # a finite series does not depend on them
    return Widened(Lifting(no_rows, kernel).features(monomials))


def conditioned(features: FeatureMap, sample: Rows, n_rows: float, alpha: float) -> FeatureMap:
    """Return ``features``, or z ↦ z R⁻¹ if their Gram matrix would lose too many digits.

    Powers of a column far from the origin are nearly parallel. R is from a QR factorization of the
    ridge problem on a uniform ``sample`` of the rows, which does not square the condition number.
    """
    size = features.n_components
    Z = features.transform(sample.astype(np.float64)) * math.sqrt(n_rows / sample.shape[0])
    lengths = np.linalg.norm(Z, axis=0)
    ridge = np.maximum(math.sqrt(alpha), 1e-14 * np.where(lengths > 0, lengths, 1))
    R = np.linalg.qr(np.vstack([Z, np.diag(ridge)]), mode="r")
    inverse = scipy.linalg.solve_triangular(R, np.eye(size))
    if (
        np.linalg.norm(inverse * np.hypot(lengths, ridge)[:, None], axis=1).max()
        < _WELL_CONDITIONED
    ):
        return features
    return Linear(features, inverse, np.zeros(size))
