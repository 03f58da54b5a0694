"""Large matrix products, cut into pieces for the thread pool."""

import itertools
import math

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.linalg import blas
from sketchkern.runtime import threads
from sketchkern.runtime.jit import jit
from sketchkern.runtime.scratch import scratch

_LARGEST_STRIPE = 8192  # OpenBLAS has crashed in SYRK and Cholesky past 2³¹ elements
_SERIAL_WORK = 1 << 22


def multiply(
    A: Array, B: Array, out: Array | None = None, alpha: float = 1.0, beta: float = 0.0
) -> Array:
    """Return ``alpha A B + beta out``, written into ``out`` if that is given."""
    C = np.empty((A.shape[0], B.shape[1]), A.dtype) if out is None else out
    if C.shape[0] < C.shape[1]:
        return multiply(B.T, A.T, C.T, alpha, beta).T
    if C.size * A.shape[1] < _SERIAL_WORK:
        return blas.gemm(A, B, C, alpha, beta)
    pieces = threads.even_spans(C.shape[0], _LARGEST_STRIPE, 16)
    threads.run(lambda rows: blas.gemm(A[rows], B, C[rows], alpha, beta), pieces)
    return C


@jit
def _add_lower(stripe: Array, start: int, G: Array) -> None:
    """Add the lower triangle's share of rows that begin at ``start``."""
    for i in range(stripe.shape[0]):
        source, target = stripe[i], G[start + i]
        for j in range(start + i + 1):
            target[j] += source[j]


def add_gram(Z: Array, G: Array) -> None:
    """Add the lower triangle of ``ZᵀZ`` to ``G``.

    Each thread takes a stripe of the triangle with the same area, so there is one copy of ``G``.
    Products run in the dtype of ``Z``, which may be narrower than that of ``G``.
    """
    size, narrow = Z.shape[1], G.dtype != Z.dtype
    if G.shape != (size, size):
        raise ValueError(f"cannot square {Z.shape} into {G.shape}")
    count = threads.thread_count() if Z.size * size >= _SERIAL_WORK else 1
    count *= math.ceil((size / _LARGEST_STRIPE) ** 2 / count)
    edges = {min(size, 16 * round(size * math.sqrt(i / count) / 16)) for i in range(count)}

    def stripe(edge: tuple[int, int]) -> None:
        start, stop = edge
        out = scratch("gram", (stop - start, stop), Z.dtype) if narrow else G[start:stop, :stop]
        blas.gemm(Z[:, start:stop].T, Z[:, :start], out[:, :start], 1.0, not narrow)
        blas.syrk(Z[:, start:stop].T, out[:, start:], 1.0, not narrow)
        if narrow:
            _add_lower(out, start, G)

    threads.run(stripe, itertools.pairwise(sorted(edges | {size})))


def mirror(G: Array) -> Array:
    """Copy the lower triangle of ``G`` over the upper one, in place, and return it."""

    def stripe(rows: slice) -> None:
        G[: rows.start, rows] = G[rows, : rows.start].T
        G[rows, rows] = np.tril(G[rows, rows]) + np.tril(G[rows, rows], -1).T

    threads.run(stripe, threads.spans(len(G), 64))
    return G


def gram(Z: Array) -> Array:
    """Return ``ZᵀZ``."""
    G = np.zeros((Z.shape[1],) * 2, Z.dtype)
    add_gram(Z, G)
    return mirror(G)
