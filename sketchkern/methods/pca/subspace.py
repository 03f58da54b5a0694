"""Principal directions among explicit features, and the steps that every PCA ends with."""

from dataclasses import dataclass

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, Rows, squared_norms
from sketchkern.features.base import FeatureMap, Wrapper
from sketchkern.features.linear import Linear, linear
from sketchkern.features.nystrom import Nystrom, nystrom
from sketchkern.kernels.base import Kernel
from sketchkern.linalg.eigen import centring_noise, top_eigenpairs
from sketchkern.linalg.moments import Moments
from sketchkern.linalg.products import multiply
from sketchkern.methods.accumulate import feature_moments
from sketchkern.methods.models import Spectrum
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.dataset import Dataset, Part


def noise_floor(
    scatter: Array, weight: float, mean: Array, dtype: np.dtype, features: FeatureMap | None = None
) -> float:
    """Return the rounding in the eigenvalues of a scatter matrix with this diagonal."""
    floor = (1e-13 if dtype == np.float64 else 5e-7) * float(scatter.sum()) + 1e-300
    if isinstance(features, Nystrom):  # made from entries of K, and no better than those
        floor += 1e-15 * weight * float(mean @ mean)
    return floor + centring_noise(weight, mean, dtype)


def leading(A: Array, count: int, floor: float) -> tuple[Array, Array]:
    """Return exactly ``count`` top eigenpairs; those under ``floor`` or past the size are 0."""
    found, directions = top_eigenpairs(A, count)
    rank = int((found > floor).sum())
    values, vectors = np.zeros(count), np.zeros((len(A), count))
    values[:rank], vectors[:, :rank] = found[:rank], directions[:, :rank]
    return values, vectors


@dataclass(frozen=True)
class Subspace:
    """Orthonormal ``directions`` (as columns) through ``mean``, in the space of ``features``."""

    features: FeatureMap
    mean: Array
    directions: Array
    spectrum: Spectrum

    def projection(self) -> Linear:
        """Return the map from rows to their coordinates."""
        return linear(self.features, self.directions, -self.mean @ self.directions)

    def residual(self) -> FeatureMap:
        """Return the map from rows to their distance from the subspace."""
        return _Residual(self.features, self.mean, np.ascontiguousarray(self.directions))


class _Residual(Wrapper):
    mean: Array
    directions: Array

    @property
    def n_components(self) -> int:
        return 1

    def fill(self, X: Rows, out: Array) -> None:
        Z, outside = self.features.transform(X).astype(np.float64, copy=False), np.zeros(1)
        if isinstance(self.features, Nystrom):  # these are a projection already
            outside = self.features.columns.kernel.diagonal(X) - squared_norms(Z)
        Z -= self.mean
        squares = outside + squared_norms(Z) - squared_norms(multiply(Z, self.directions))
        out[:, 0] = np.sqrt(np.maximum(squares, 0))


def principal_subspace(
    features: FeatureMap, moments: Moments, count: int, center: bool, dtype: np.dtype
) -> Subspace:
    """Return the exact linear PCA of features with these moments."""
    about = moments.about(center)
    floor = noise_floor(about.xx.diagonal(), moments.weight, moments.x_mean, dtype, features)
    values, vectors = leading(about.xx, count, floor)
    return Subspace(features, about.x_mean, vectors, Spectrum(values, float(about.xx.trace())))


def batch_subspace(kernel: Kernel, sample: Rows, n_rows: int, count: int, center: bool) -> Subspace:
    """Return the batch kernel PCA of a uniform sample, with eigenvalues scaled up to ``n_rows``."""
    features = nystrom(kernel, sample)
    moments = feature_moments(from_block(Block(sample)), [features])
    found = principal_subspace(features, moments, count, center, sample.dtype)
    factor = n_rows / sample.shape[0]
    spectrum = Spectrum(factor * found.spectrum.eigenvalues, factor * found.spectrum.total)
    return Subspace(features, found.mean, found.directions, spectrum)


def rescaled(components: Linear, factors: Array) -> Linear:
    """Multiply each output by its factor."""
    return Linear(components.features, components.matrix * factors, components.offset * factors)


def _trace(part: Part, kernel: Kernel) -> float:
    return sum(float(kernel.diagonal(block.X).sum()) for block in part.blocks())


def total_variance(data: Dataset, kernel: Kernel, mean: Array) -> float:
    """Return the trace of K less n ‖mean‖², for a mean in the coordinates of Nyström features."""
    return max(0.0, data.parts.add(_trace, kernel) - data.n_rows * float(mean @ mean))
