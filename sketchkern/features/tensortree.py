"""A sketch of tensor powers whose variance is polynomial in the degree (Ahle et al.)."""

import itertools
import math

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import Array, Rows, is_sparse
from sketchkern.features.base import Oblivious
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.dot import Power
from sketchkern.runtime import blocking
from sketchkern.runtime.jit import jit
from sketchkern.runtime.threads import spans
from sketchkern.sketches.countsketch import sketch_columns
from sketchkern.sketches.fft import convolver
from sketchkern.sketches.hashing import derive, random_bits

_LEAF_BLOCKS = 4  # non-zeros that a leaf gives each coordinate; part of the model file format


@jit
def _shuffle(Z: Array, order: Array, signs: Array, step: int, signal: Array) -> None:
    """Write a signed permutation of each row of ``Z`` into ``signal``, and clear the rest of it."""
    for i in range(Z.shape[0] if step == 1 else 0, signal.shape[0]):
        for j in range(signal.shape[1]):
            signal[i, j] = 0
    for i in range(Z.shape[0]):
        source, target = Z[i], signal[i]
        for j in range(source.size):
            target[np.uint64(step * j)] = signs[j] * source[order[j]]


class TensorTree(Oblivious):
    """A linear sketch of (√γ x, √coef0)^⊗degree, so that E z(x)·z(y) = (γ x·y + coef0)^degree.

    This is Lemma 4 of Woodruff and Zandieh. Each leaf of a binary tree is an independent OSNAP
    sketch of the row, and each inner node sketches the tensor product of its two children. Every
    node multiplies the second moment by 1 + O(1/s), so the variance is O(degree/s) k(x, x) k(y, y)
    once s exceeds the degree, where TensorSketch's grows exponentially with the degree.

    It departs from Ahle et al. in two ways. A node convolves random signed permutations of its
    children, a TensorSketch of degree 2 that works for any s. And the tree has exactly ``degree``
    leaves: padding it to a power of two with basis vectors would only add variance.
    """

    kernel: Power

    @classmethod
    def fits(cls, kernel: Kernel) -> bool:
        return isinstance(kernel, Power)

    @property
    def block_rows(self) -> int:
        size, nodes = self.n_components, 3 + self.kernel.degree.bit_length()
        return blocking.thread_rows(8 * nodes * size, int(np.clip((1 << 17) // size, 8, 512)))

    def fill(self, X: Rows, out: Array) -> None:
        self.kernel.diagonal(X, X.dtype)
        out[...] = self._node(X if is_sparse(X) else sp.csr_matrix(X), 0, self.kernel.degree, None)

    def powers(self, X: Rows) -> list[Array]:
        """Return the sketches of the powers 1 to ``degree``, which share their subtrees.

        Each has random signs of its own at the root, so different powers are uncorrelated.
        """
        X = X if is_sparse(X) else sp.csr_matrix(X)
        known: dict[tuple[int, int], Array] = {}
        return [self._node(X, 0, stop, known) for stop in range(1, self.kernel.degree + 1)]

    def _node(
        self, X: Rows, start: int, stop: int, known: dict[tuple[int, int], Array] | None
    ) -> Array:
        """Sketch the product of the factors ``start:stop``, keeping subtrees in ``known``."""
        if known is not None and (start, stop) in known:
            return known[start, stop]
        if stop - start == 1:
            Z = self._leaf(X, start)
        else:
            middle = start + (1 << (stop - start - 1).bit_length() - 1)
            left, right = self._node(X, start, middle, known), self._node(X, middle, stop, known)
            Z = self._join(left, right, start, stop)
        if known is not None:
            known[start, stop] = Z
        return Z

    def _leaf(self, X: Rows, factor: int) -> Array:
        """Put a few independent CountSketches of the rows side by side."""
        count = min(_LEAF_BLOCKS, self.n_components)
        edges = [self.n_components * block // count for block in range(count + 1)]
        bits = random_bits(derive(self.seed, "constant", factor), count).tolist()
        parts = [np.empty((X.shape[0], b - a), X.dtype) for a, b in itertools.pairwise(edges)]
        for block, part in enumerate(parts):
            sketch_columns(X, derive(self.seed, "leaf", factor, block), part)
            part *= math.sqrt(self.kernel.gamma / count)
            bucket, sign = (bits[block] >> 1) % part.shape[1], 1 - 2 * (bits[block] & 1)
            part[:, bucket] += sign * math.sqrt(self.kernel.coef0 / count)
        return np.hstack(parts)

    def _draw(self, start: int, stop: int) -> list[tuple[Array, Array]]:
        """Return a permutation and signs for each child of a node."""
        size = self.n_components
        bits = random_bits(derive(self.seed, "join", start, stop), 2 * size).reshape(2, size)
        orders = np.argsort(bits >> np.uint64(1), axis=1, kind="stable").astype(np.uint32)
        return list(zip(orders, 1 - 2 * (bits & np.uint64(1)).astype(np.float32), strict=True))

    def _join(self, left: Array, right: Array, start: int, stop: int) -> Array:
        draws = self.cached((start, stop), lambda: self._draw(start, stop))
        plan, out = convolver(self.n_components, left.dtype), np.empty_like(left)
        for rows in spans(len(out), len(plan.signal)):
            for number, child in enumerate((left, right)):
                _shuffle(child[rows], *draws[number], plan.step, plan.signal)
                plan.take_factor(number, rows.stop - rows.start)
            out[rows] = plan.result(rows.stop - rows.start)
        return out
