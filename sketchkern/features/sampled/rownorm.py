"""Sampling monomials by their squared norm over the data: one round, and no sketch."""

import functools
import math

import numpy as np

from sketchkern.data.rows import Array, csr_parts
from sketchkern.features.sampled.columns import Columns
from sketchkern.features.sampled.distinct import Sample, draw_distinct
from sketchkern.features.sampled.lifting import Lifting, Monomial
from sketchkern.features.sampled.score_loops import Depth
from sketchkern.features.sampled.scores import NodeSums, Scores
from sketchkern.features.sampled.thinning import thin_by_direction
from sketchkern.features.sampled.walk import Walk
from sketchkern.runtime.jit import jit
from sketchkern.sketches.hashing import STEP, mix

_MOST_DIRECT = 1 << 21
_MOST_SURPLUS = 512


@jit
def _draw_degrees(logs: Array, log_radii: Array, log_scales: Array, uniforms: Array) -> Array:
    """Invert each row's distribution over degrees; −1 stands for one past the truncation."""
    degrees = np.empty(uniforms.size, np.int64)
    for k in range(uniforms.size):
        left, degrees[k] = uniforms[k], -1
        for j in range(logs.size):
            left -= math.exp(logs[j] + j * log_radii[k] + log_scales[k])
            if left < 0:
                degrees[k] = j
                break
    return degrees


@jit
def _draw_factors(
    U: tuple[Array, Array, Array], rows: Array, offsets: Array, uniforms: Array, factors: Array
) -> Array:
    """Draw columns of the sorted ``rows`` by their squares; return an order-free hash of each."""
    indptr, indices, data = U
    keys, sums = np.empty(rows.size, np.uint64), np.empty(data.size)
    for i in range(indptr.size - 1):
        total = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            total += data[entry] * data[entry]
            sums[entry] = total
    for k in range(rows.size):
        key = np.uint64(0)
        for place in range(offsets[k], offsets[k + 1]):
            low, high = indptr[rows[k]], indptr[rows[k] + 1] - 1
            target = uniforms[place] * sums[high]
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if sums[middle] <= target else (low, middle)
            factors[place] = indices[low]
            key += mix(np.uint64(indices[low] + 1) * STEP)
        keys[k] = key
    return keys


def _norm_scores(columns: Columns) -> Scores:
    """Return the exact squared norms under each branch of a :class:`Walk`."""

    def at_depth(depth: int) -> Depth:
        onward = columns.share(columns.tails[depth + 1], depth)[:, None] ** 2
        stopping = columns.share(columns.amplitudes[depth], depth) ** 2
        return columns.tails[depth], onward, stopping, np.ones_like(onward)

    return Scores(NodeSums(columns, np.ones((columns.names.size, 1)), 2), at_depth)


class RowNormSampler:
    """Draws a monomial with probability ‖its column of Φ‖² / tr K.

    That is a mixture: pick a row by k(x, x), a degree by its mass in that row, and each factor by
    its square. Where a few monomials hold nearly all the mass, so that new ones take millions of
    draws, a :class:`Walk` makes those in bulk from the same distribution.
    """

    def __init__(self, lifting: Lifting, size: int) -> None:
        self.lifting, self.size = lifting, size
        self._norms: dict[Monomial, float] = {}
        self.most_direct = max(8 * size, min(lifting.diagonal.size * size // 2, _MOST_DIRECT), 4096)

    @functools.cached_property
    def columns(self) -> Columns:
        """The rows by column, built only if a walk needs them."""
        return Columns(self.lifting, self.size)

    @functools.cached_property
    def _walk(self) -> Walk:
        return Walk(_norm_scores(self.columns))

    def sample(self, size: int, rng: np.random.Generator) -> Sample:
        """Return ``size`` distinct monomials, thinned from up to twice as many."""
        pool = draw_distinct(self, size + min(size, _MOST_SURPLUS), rng)
        if len(pool.monomials) <= size:
            return pool
        norms = np.array([self._norms[monomial] for monomial in pool.monomials])
        scores = np.maximum(pool.weights * norms / self.lifting.trace, 1e-300)
        return thin_by_direction(pool, scores, size, rng)

    def draw(self, count: int, rng: np.random.Generator) -> dict[Monomial, int]:
        if count > self.most_direct:
            return self._walk.draw(count, rng)
        lifting = self.lifting
        repeats = rng.multinomial(count, lifting.diagonal / lifting.trace) * (lifting.diagonal > 0)
        used = np.flatnonzero(repeats)
        places = np.repeat(np.arange(used.size), repeats[used])
        rows = used[places]
        log_scales = lifting.log_damping[rows] - np.log(lifting.diagonal[rows])
        degrees = _draw_degrees(
            lifting.log_coefficients, lifting.log_radii[rows], log_scales, rng.random(rows.size)
        )
        places, offsets = places[degrees >= 0], np.append(0, np.cumsum(degrees[degrees >= 0]))
        factors = np.empty(offsets[-1], np.int64)
        U = csr_parts(lifting.unit_rows(used))
        keys = _draw_factors(U, places, offsets, rng.random(factors.size), factors)
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        flat = factors.tolist()
        found = zip(
            *(a.tolist() for a in (offsets[first], offsets[first + 1], counts)), strict=True
        )
        return {tuple(sorted(flat[start:stop])): repeat for start, stop, repeat in found}

    def probabilities(self, monomials: list[Monomial]) -> tuple[Array, Array]:
        norms = self.lifting.features(monomials).squared_column_norms(self.lifting.X)
        self._norms.update(zip(monomials, norms.tolist(), strict=True))
        return norms / self.lifting.trace, np.ones(len(monomials), np.bool_)
