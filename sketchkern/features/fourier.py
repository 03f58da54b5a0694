"""Random Fourier features (Rahimi and Recht) for stationary kernels."""

import math

import numpy as np

from sketchkern.data.rows import Array, Rows, values
from sketchkern.features.base import Oblivious
from sketchkern.kernels.base import Kernel, Measure, Stationary
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.jit import jit
from sketchkern.runtime.vecmath import cos_sin_turns
from sketchkern.sketches.hashing import derive, uniforms
from sketchkern.sketches.projection import RandomProjection

_LARGEST_PHASE = 1e-9  # of the dtype's range: leaves room for Cauchy weights, and for their sum


@jit
def _finish(tile: Array, start: int, stop: int, turns: Array, out: Array) -> None:
    """Turn projections ``start:stop`` into cosines in the first half of ``out``, sines after."""
    real, pairs = out.dtype.type, out.shape[1] // 2
    rates, weight = turns[start:], real(math.sqrt(2 / out.shape[1]))
    count = min(stop, pairs) - start
    for i in range(out.shape[0]):
        phases, cosines, sines = tile[i], out[i, start:], out[i, pairs + start :]
        for j in range(count):
            cos, sin = cos_sin_turns(rates[j] * phases[j])
            cosines[j], sines[j] = weight * cos, weight * sin
        if stop > pairs:
            cos, sin = cos_sin_turns(rates[count] * phases[count])
            out[i, 2 * pairs] = (cos + sin) / math.sqrt(out.shape[1])


class Fourier(Oblivious):
    """x ↦ √(2/s) (cos w·x, sin w·x) for s/2 random frequencies, so that E z(x)·z(y) = k(x, y).

    Each frequency draws a rate m from the kernel's mixture, and is then N(0, 2γm), or Cauchy with
    scale γm for an L1 distance. Pairs need half the products of cosines with random phases, and
    have less variance. An odd s ends in one feature (cos w·x + sin w·x)/√s, unbiased too.
    """

    kernel: Stationary

    @classmethod
    def fits(cls, kernel: Kernel) -> bool:
        return (
            isinstance(kernel, Stationary)
            and kernel.measure.is_distance
            and kernel.mixture(np.full(1, 0.5)) is not None
        )

    def _projection(self) -> RandomProjection:
        count, cauchy = (self.n_components + 1) // 2, self.kernel.measure == Measure.MANHATTAN
        return self.cached("projection", lambda: RandomProjection(count, self.seed, cauchy))

    def _turns(self) -> Array:
        projection = self._projection()
        rates = self.kernel.mixture(uniforms(derive(self.seed, "rates"), projection.n_components))
        rates = self.kernel.gamma * np.asarray(rates, np.float64)
        return (rates if projection.cauchy else np.sqrt(2 * rates)) / math.tau

    def fill(self, X: Rows, out: Array) -> None:
        gamma, turns = self.kernel.gamma, self.cached("turns", self._turns)
        entries = values(X)
        largest = float(max(entries.max(initial=0), -entries.min(initial=0)))
        if max(1, largest) * max(1, turns.max()) > _LARGEST_PHASE * float(np.finfo(X.dtype).max):
            raise DataError(
                f"Fourier features overflow {X.dtype} on values as large as {largest:.3g} at gamma "
                f"{gamma:.3g}. Scale the rows with `scale=maxabs`, or lower `gamma`."
            )
        turns = turns.astype(X.dtype)
        for chunk, tile in self._projection().tiles(X):
            _finish(tile, chunk.start, chunk.stop, turns, out)
