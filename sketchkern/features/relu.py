"""Rectified random projections, the features of the arc-cosine kernels of Cho and Saul."""

import math

from sketchkern.data.rows import Array, Rows
from sketchkern.features.base import Oblivious
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.dot import ArcCosine
from sketchkern.runtime.jit import jit
from sketchkern.sketches.projection import RandomProjection


@jit
def _finish(tile: Array, start: int, stop: int, degree: int, out: Array) -> None:
    weight, zero = out.dtype.type(math.sqrt(2 / out.shape[1])), out.dtype.type(0)
    for i in range(out.shape[0]):
        dots, row = tile[i], out[i, start:stop]
        for j in range(row.size):
            t = dots[j]
            value = weight if degree == 0 else weight * t if degree == 1 else weight * t * t
            row[j] = value if t > zero else zero


class Relu(Oblivious):
    """x ↦ √(2/s) [w·x > 0] (w·x)^degree for s normal w, so that E z(x)·z(y) = k(x, y)."""

    kernel: ArcCosine

    @classmethod
    def fits(cls, kernel: Kernel) -> bool:
        return isinstance(kernel, ArcCosine)

    def _projection(self) -> RandomProjection:
        return self.cached("projection", lambda: RandomProjection(self.n_components, self.seed))

    def fill(self, X: Rows, out: Array) -> None:
        self.kernel.diagonal(X, X.dtype)
        for chunk, tile in self._projection().tiles(X):
            _finish(tile, chunk.start, chunk.stop, self.kernel.degree, out)
