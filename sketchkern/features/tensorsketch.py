"""TensorSketch (Pagh; Avron, Nguyen and Woodruff) for the polynomial kernel."""

import math

import numpy as np

from sketchkern.data.rows import Array, Rows, csr_parts
from sketchkern.features import tensorsketch_loops as loops
from sketchkern.features.base import Oblivious
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.dot import Power
from sketchkern.runtime import blocking
from sketchkern.runtime.threads import spans
from sketchkern.sketches.fft import convolver
from sketchkern.sketches.hashing import derive, hash_family, hash_keys, random_bits

# Measured: one scattered product costs as much as this many of an FFT's s log₂ s steps.
_DIRECT_COST = 3.0
_MOST_ENTRIES = 1 << 19  # hashed at a time
_MOST_PARTIAL = 1 << 18  # products of all factors but the last, which the direct path holds


class TensorSketchMap(Oblivious):
    """The CountSketch of (√γ x, √coef0)^⊗degree, so that E z(x)·z(y) = (γ x·y + coef0)^degree.

    It is the circular convolution of ``degree`` independent CountSketches of the row, each with
    3-wise independent buckets and 4-wise independent signs. A row with few non-zeros is convolved
    term by term and the others through FFTs; both give the same features up to rounding.
    """

    kernel: Power

    @classmethod
    def fits(cls, kernel: Kernel) -> bool:
        return isinstance(kernel, Power)

    def _draw(self) -> tuple[Array, Array, Array]:
        """Return each factor's hash family, and the bucket and value of its constant coordinate."""
        degree = self.kernel.degree
        families = np.array([hash_family(derive(self.seed, "factor", j)) for j in range(degree)])
        bits = random_bits(derive(self.seed, "constant"), degree)
        buckets = ((bits >> np.uint64(1)) % np.uint64(self.n_components)).astype(np.uint32)
        return families, buckets, math.sqrt(self.kernel.coef0) * (1 - 2.0 * (bits & np.uint64(1)))

    def _table(self, keys: Array) -> loops.Table:
        """Hash some columns."""
        families, constant_buckets, constants = self.cached("draw", self._draw)
        shape = len(families), keys.size + 1
        buckets, weights = np.empty(shape, np.uint32), np.empty(shape)
        for family, own, signs in zip(families, buckets, weights, strict=True):
            hash_keys(family, keys, self.n_components, own, signs)
        weights[:, :-1] *= math.sqrt(self.kernel.gamma)
        buckets[:, -1], weights[:, -1] = constant_buckets, constants
        return buckets, weights

    def fill(self, X: Rows, out: Array) -> None:
        self.kernel.diagonal(X, X.dtype)
        indptr, indices, data = csr_parts(X)
        (n, width), degree = X.shape, self.kernel.degree
        most = _most_direct_terms(self.n_components, degree) - bool(self.kernel.coef0)
        at_once = blocking.block_rows(24, _MOST_ENTRIES) * n // (degree * (data.size + n))
        for span in spans(n, at_once or 1):
            starts = indptr[span.start : span.stop + 1]
            own = slice(starts[0], starts[-1])
            keys, count = indices[own], own.stop - own.start
            every = np.arange(min(width, count), dtype=np.int32)  # columns or entries: the fewer
            table = self._table(every if width < count else keys)
            entries = starts - starts[0], keys if width < count else every, data[own]
            direct = np.diff(starts) <= most
            loops.convolve_directly(np.flatnonzero(direct), entries, table, out[span])
            if not direct.all():
                _convolve_by_fft(np.flatnonzero(~direct), entries, table, out[span])


def _most_direct_terms(size: int, degree: int) -> float:
    """Return the longest row whose expansion beats the FFTs, and whose work arrays stay small."""
    if degree == 1:
        return math.inf
    fft_cost = (degree + 1) * size * math.log2(size + 1)
    return min((fft_cost / _DIRECT_COST) ** (1 / degree), _MOST_PARTIAL ** (1 / (degree - 1)))


def _convolve_by_fft(rows: Array, entries: loops.Entries, table: loops.Table, out: Array) -> None:
    plan, factors = convolver(out.shape[1], out.dtype), list(zip(*table, strict=True))
    for batch in spans(rows.size, len(plan.signal)):
        chosen = rows[batch]
        for number, factor in enumerate(factors):
            loops.scatter(chosen, entries, *factor, plan.step, plan.signal)
            plan.take_factor(number, chosen.size)
        out[chosen] = plan.result(chosen.size)
