"""The factor G with GᵀG ≈ A⁻¹ of Vecchia, and of Schäfer, Katzfuss and Owhadi.

A is D K D + αI, less Z Zᵀ if a low-rank part is given. Row i of G is the residual of regressing
row i on its neighbours, over that residual's deviation. Among factors with this pattern it is the
nearest to A in Kullback-Leibler divergence, and whatever the rounding, GᵀG is positive definite.
"""

from dataclasses import dataclass

import numpy as np

from sketchkern.data.rows import Array, Rows, csr_parts, is_sparse, to_dense, used_columns
from sketchkern.kernels import loops
from sketchkern.kernels.base import Kernel, Measure
from sketchkern.kernels.finish import finish
from sketchkern.runtime import progress, threads
from sketchkern.runtime.jit import jit, sum_jit
from sketchkern.runtime.scratch import scratch

_SQUARED = int(Measure.SQUARED)
_BATCH_ENTRIES = 1 << 16  # of the small matrices, between two calls from Python


@jit
def _gather(dense: Array, sparse: tuple[Array, Array, Array], slots: Array, rows: Array) -> Array:
    """Return some rows as an array, without the columns in which they all agree or are all empty.

    ``slots`` has a −1 for each column, and is left so.
    """
    (indptr, indices, data), used = sparse, 0
    if indptr.size:
        for row in rows:
            for entry in range(indptr[row], indptr[row + 1]):
                if slots[indices[entry]] < 0:
                    slots[indices[entry]], used = used, used + 1
        out = np.zeros((rows.size, max(1, used)))
        for i in range(rows.size):
            for entry in range(indptr[rows[i]], indptr[rows[i] + 1]):
                out[i, slots[indices[entry]]] = data[entry]
        for row in rows:
            for entry in range(indptr[row], indptr[row + 1]):
                slots[indices[entry]] = -1
        return out
    varies, columns, first = (
        np.zeros(slots.size, np.bool_),
        np.zeros(slots.size + 1, np.int64),
        dense[rows[0]],
    )
    for row in rows:
        source = dense[row]
        for k in range(source.size):
            varies[k] |= source[k] != first[k]
    for k in range(varies.size):
        columns[used] = k
        used += varies[k]
    out = np.empty((rows.size, max(1, used)))
    for i in range(rows.size):
        source, target = dense[rows[i]], out[i]
        for k in range(target.size):
            target[k] = source[columns[k]]
    return out


@jit
def _distances(
    dense: Array,
    sparse: tuple[Array, Array, Array],
    slots: Array,
    members: Array,
    sizes: Array,
    measure: int,
    out: Array,
) -> None:
    """Write −½ the distances within each set of members, as lower triangles laid end to end."""
    at = 0
    for r in range(sizes.size):
        size = sizes[r]
        A, square = _gather(dense, sparse, slots, members[r, :size]), np.empty((size, size))
        halves = np.zeros(size)
        if measure == _SQUARED:  # about the row itself, so that the products keep their digits
            centre = A[size - 1].copy()
            for i in range(size):
                row = A[i]
                for k in range(row.size):
                    row[k] -= centre[k]
            np.dot(A, A.T, square)
            for i in range(size):
                halves[i] = 0.5 * square[i, i]
        else:
            loops.direct_distances(A, A.T.copy(), measure, square)
        for i in range(size):
            source, target, half = square[i], out[at:], halves[i]
            for j in range(i + 1):
                target[j] = source[j] - half - halves[j]
            at += i + 1


@jit
def _factor(A: Array, alpha: float) -> Array:
    """Return the Cholesky factor, raising the diagonal if rounding has left none."""
    for attempt in range(40):
        try:
            return np.linalg.cholesky(A)
        except Exception:
            for i in range(A.shape[0]):
                A[i, i] += 4.0**attempt * max(0.1 * alpha, 1e-15 * A[i, i])
    return np.eye(A.shape[0])


@jit
def _regress(
    entries: Array, members: Array, sizes: Array, roots: Array, Z: Array, alpha: float, out: Array
) -> None:
    """Write each set's row of G. Its last member is the row itself."""
    at = 0
    for r in range(sizes.size):
        size, rows = sizes[r], members[r]
        A, low, scales = (
            np.zeros((size, size)),
            np.empty((size, Z.shape[1]), Z.dtype),
            np.empty(size),
        )
        for i in range(size):
            scales[i], source, target = roots[rows[i]], Z[rows[i]], low[i]
            for k in range(target.size):
                target[k] = source[k]
        explained = np.dot(low, low.T) if Z.shape[1] else np.zeros((size, size), Z.dtype)
        for i in range(size):
            source, target, less, scale = entries[at:], A[i], explained[i], scales[i]
            for j in range(i + 1):
                target[j] = scale * scales[j] * source[j] - less[j]
            target[i], at = max(target[i], 0) + alpha, at + i + 1
        L, g = _factor(A, alpha), np.zeros(size)
        g[size - 1] = 1
        for i in range(size - 1, -1, -1):  # g = L⁻ᵀ e, the last row of L⁻¹
            row = L[i]
            out[r, i] = value = g[i] / row[i]
            for j in range(i):
                g[j] -= value * row[j]


@jit
def _gather_sums(members: Array, weights: Array, V: Array, out: Array) -> None:
    for i in range(members.shape[0]):
        target = out[i]
        if target.size == 1:
            target[0] = _gathered_dot(weights[i], members[i], V.reshape(-1))
            continue
        for k in range(members.shape[1]):
            weight, source = weights[i, k], V[np.uint32(members[i, k])]
            for t in range(target.size):
                target[t] += weight * source[t]


@sum_jit
def _gathered_dot(weights: Array, places: Array, v: Array) -> float:
    total = 0.0
    for k in range(weights.size):
        total += weights[k] * v[np.uint32(places[k])]
    return total


@jit
def _scatter_sums(members: Array, weights: Array, V: Array, out: Array) -> None:
    flat = out.reshape(-1)
    for i in range(members.shape[0]):
        source, places, row = V[i], members[i], weights[i]
        if source.size == 1:
            value = source[0]
            for k in range(row.size):
                flat[np.uint32(places[k])] += row[k] * value
            continue
        for k in range(row.size):
            weight, target = row[k], out[np.uint32(places[k])]
            for t in range(source.size):
                target[t] += weight * source[t]


@dataclass(frozen=True)
class SparseFactor:
    """Some rows of G: row i has ``weights[i]`` in the columns ``members[i]``, of ``width``."""

    members: Array
    weights: Array
    width: int

    def times(self, V: Array) -> Array:
        """Return ``G V`` in the dtype of ``V``."""
        V, out = np.ascontiguousarray(V), np.zeros((len(self.members), V.shape[1]), V.dtype)
        threads.run(
            lambda rows: _gather_sums(self.members[rows], self.weights[rows], V, out[rows]),
            threads.even_spans(len(out), 8192, 256),
        )
        return out

    def transposed_times(self, V: Array) -> Array:
        """Return ``Gᵀ V``."""

        def add(rows: slice) -> Array:
            out = np.zeros((self.width, V.shape[1]))
            _scatter_sums(
                self.members[rows], self.weights[rows], np.ascontiguousarray(V[rows]), out
            )
            return out

        return sum(
            threads.run(add, threads.even_spans(len(V), len(V), 4096)),
            np.zeros((self.width, V.shape[1])),
        )


def sparse_factor(
    kernel: Kernel, X: Rows, roots: Array, Z: Array, alpha: float, rows: Array, neighbours: Array
) -> SparseFactor:
    """Return these ``rows`` of G, given their neighbours, which end in −1 where they run out.

    ``roots`` is the diagonal of D. ``Z`` may have no columns, and gives its dtype to the result.
    """
    sizes = np.count_nonzero(neighbours >= 0, axis=1) + 1
    members = np.column_stack([neighbours, neighbours[:, 0]])
    np.copyto(
        members,
        rows[:, None].astype(np.int32),
        where=np.arange(members.shape[1]) >= sizes[:, None] - 1,
    )
    weights, width = np.zeros(members.shape, Z.dtype), X.shape[1]
    dense, sparse = X, (np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, X.dtype))
    if is_sparse(X) and width <= 4 * X.nnz / X.shape[0] + 64:
        dense = X.toarray()
    elif is_sparse(X):
        columns, places = used_columns(X.indices, width)
        dense, sparse, width = (
            np.zeros((0, 0), X.dtype),
            (csr_parts(X)[0], places, X.data),
            columns.size,
        )

    def regress(span: slice) -> None:
        slots, zeros = (
            np.full(width, -1, np.int32),
            np.zeros(_BATCH_ENTRIES + members.shape[1] ** 2),
        )
        for batch in threads.spans(
            span.stop - span.start, 2 * _BATCH_ENTRIES // (members.shape[1] + 1) ** 2
        ):
            sets, counts = members[span][batch], sizes[span][batch]
            entries = scratch(
                "neighbours", (1, int((counts * (counts + 1) // 2).sum())), np.float64
            )
            _distances(
                to_dense(dense), sparse, slots, sets, counts, kernel.measure.value, entries[0]
            )
            finish(kernel, entries, zeros, zeros, entries)
            _regress(entries[0], sets, counts, roots, Z, alpha, weights[span][batch])
        progress.advance(span.stop - span.start)

    with threads.serial_blas(), progress.task("Regressing on neighbours", len(rows)):
        threads.run(regress, threads.even_spans(len(rows), 2048, 64))
    return SparseFactor(members, weights, X.shape[0])
