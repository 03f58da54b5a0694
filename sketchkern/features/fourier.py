"""Random Fourier features (Rahimi and Recht) for the rbf and laplacian kernels."""

import math

import numpy as np

from sketchkern.data.rows import Array, Rows, values
from sketchkern.features.base import FeatureMap
from sketchkern.kernels.definitions import Kernel
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.jit import jit
from sketchkern.runtime.vecmath import cos_sin_turns
from sketchkern.sketches.projection import RandomProjection

_LARGEST_PHASE = 1e-9  # of the dtype's range: leaves room for Cauchy weights, and for their sum


@jit
def _finish(tile: Array, start: int, stop: int, turns: float, out: Array) -> None:
    """Turn projections ``start:stop`` into cosines in the first half of ``out``, sines after."""
    real, pairs = out.dtype.type, out.shape[1] // 2
    rate, weight = real(turns), real(math.sqrt(2 / out.shape[1]))
    count = min(stop, pairs) - start
    for i in range(out.shape[0]):
        phases, cosines, sines = tile[i], out[i, start:], out[i, pairs + start :]
        for j in range(count):
            cos, sin = cos_sin_turns(rate * phases[j])
            cosines[j], sines[j] = weight * cos, weight * sin
        if stop > pairs:
            cos, sin = cos_sin_turns(rate * phases[count])
            out[i, 2 * pairs] = (cos + sin) / math.sqrt(out.shape[1])


class Fourier(FeatureMap):
    """x ↦ √(2/s) (cos w·x, sin w·x) for s/2 random frequencies, so that E z(x)·z(y) = k(x, y).

    Frequencies are N(0, 2γ) for rbf and Cauchy with scale γ for laplacian. Pairs need half the
    products of cosines with random phases, and have less variance. An odd s ends in one feature
    (cos w·x + sin w·x)/√s, which is unbiased too.
    """

    kernel: Kernel
    n_components: int
    seed: int

    def __post_init__(self) -> None:
        self.expect(self.kernel.shift_invariant, "a shift-invariant kernel")
        self._projection()

    def _projection(self) -> RandomProjection:
        count, cauchy = (self.n_components + 1) // 2, self.kernel.name == "laplacian"
        return self.cached("projection", lambda: RandomProjection(count, self.seed, cauchy))

    def fill(self, X: Rows, out: Array) -> None:
        gamma = self.kernel.gamma
        turns = (gamma if self.kernel.name == "laplacian" else math.sqrt(2 * gamma)) / math.tau
        entries = values(X)
        largest = float(max(entries.max(initial=0), -entries.min(initial=0)))
        if max(1, largest) * max(1, turns) > _LARGEST_PHASE * float(np.finfo(X.dtype).max):
            raise DataError(
                f"Fourier features overflow {X.dtype} on values as large as {largest:.3g} at gamma "
                f"{gamma:.3g}. Scale the rows with `scale=maxabs`, or lower `gamma`."
            )
        for chunk, tile in self._projection().tiles(X):
            _finish(tile, chunk.start, chunk.stop, turns, out)
