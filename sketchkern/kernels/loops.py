"""Compiled loops behind tiles of K. They take plain arrays that the caller has validated."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.kernels.base import Measure
from sketchkern.runtime.jit import jit

_MANHATTAN, _CHI2 = int(Measure.MANHATTAN), int(Measure.CHI2)


@jit
def split_entries(
    indptr: Array,
    indices: Array,
    data: Array,
    slots: Array,
    dense: Array,
    keys: Array,
    rows: Array,
) -> int:
    """Scatter frequent columns into ``dense``; key the other entries by (column, position).

    ``slots`` is an open-addressing table of (column, place) pairs. Returns the number of keys.
    """
    mask = np.uint64(slots.shape[0] - 1)
    count = 0
    for i in range(dense.shape[0]):
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            column = indices[entry]
            probe = ((np.uint64(column) * np.uint64(0x9E3779B1)) >> np.uint64(16)) & mask
            while slots[probe, 0] != column and slots[probe, 0] >= 0:
                probe = (probe + np.uint64(1)) & mask
            if slots[probe, 0] >= 0:
                dense[i, np.uint32(slots[probe, 1])] = data[entry]
            else:
                keys[count] = (np.int64(column) << 32) | np.int64(entry)
                rows[entry] = i
                count += 1
    return count


@jit
def fill_slots(columns: Array, slots: Array) -> None:
    """Build the table that :func:`split_entries` probes. ``slots`` starts as all −1."""
    mask = np.uint64(slots.shape[0] - 1)
    for place in range(columns.size):
        probe = ((np.uint64(columns[place]) * np.uint64(0x9E3779B1)) >> np.uint64(16)) & mask
        while slots[probe, 0] >= 0:
            probe = (probe + np.uint64(1)) & mask
        slots[probe, 0], slots[probe, 1] = columns[place], place


@jit
def add_sparse_products(
    a: tuple[Array, Array, Array, Array],
    b: tuple[Array, Array, Array, Array],
    measure: int,
    tile: Array,
) -> None:
    """Add each shared column's outer product. Both sides are (columns, starts, rows, values).

    For the L1 and χ² distances d, a pair adds (d(u, 0) + d(0, v) − d(u, v))/2 in place of u v.
    """
    a_columns, a_starts, a_rows, a_values = a
    b_columns, b_starts, b_rows, b_values = b
    one, half = np.uint64(1), tile.dtype.type(0.5)
    p = q = np.uint64(0)
    while p < np.uint64(a_columns.size) and q < np.uint64(b_columns.size):
        left, right = a_columns[p], b_columns[q]
        if left == right:
            first, last = b_starts[q], b_starts[q + one]
            for i in range(a_starts[p], a_starts[p + one]):
                row, u = a_rows[i], a_values[i]
                if measure == _MANHATTAN:
                    for j in range(first, last):
                        v = b_values[j]
                        tile[row, b_rows[j]] += half * (abs(u) + abs(v) - abs(u - v))
                elif measure == _CHI2:
                    for j in range(first, last):
                        v = b_values[j]
                        tile[row, b_rows[j]] += (u + u) * (v / (u + v)) if u > 0 else 0
                else:
                    for j in range(first, last):
                        tile[row, b_rows[j]] += u * b_values[j]
        p += np.uint64(left <= right)
        q += np.uint64(right <= left)


@jit
def direct_distances(A: Array, B_transposed: Array, measure: int, tile: Array) -> None:
    """Set ``tile`` to −½ the distances, from differences of coordinates."""
    half = tile.dtype.type(0.5)
    width, manhattan, zero = A.shape[1], measure == _MANHATTAN, tile.dtype.type(0)
    for i in range(A.shape[0]):
        row = tile[i]
        for j in range(row.size):
            row[j] = 0
        k = 0
        while manhattan and k + 4 <= width:
            a, b, c, d = A[i, k], A[i, k + 1], A[i, k + 2], A[i, k + 3]
            e, f = B_transposed[k], B_transposed[k + 1]
            g, h = B_transposed[k + 2], B_transposed[k + 3]
            for j in range(row.size):
                row[j] -= half * (abs(a - e[j]) + abs(b - f[j]) + abs(c - g[j]) + abs(d - h[j]))
            k += 4
        for rest in range(k, width):
            a, e = A[i, rest], B_transposed[rest]
            if measure == _CHI2:
                for j in range(row.size):
                    gap, total = a - e[j], a + e[j]
                    row[j] -= half * gap * (gap / total) if total > zero else zero
            else:
                for j in range(row.size):
                    gap = abs(a - e[j])
                    row[j] -= half * (gap if manhattan else gap * gap)


@jit
def close_pairs(dots: Array, a_norms: Array, b_norms: Array, gamma: float, found: Array) -> int:
    """List the pairs whose distance is so small that its square root would show its rounding."""
    count, real = 0, dots.dtype.type
    rate, one, share = real(gamma), real(1), real(1 / 16)
    close = np.empty(b_norms.size, np.bool_)
    for i in range(dots.shape[0]):
        row, norm, any_close = dots[i], real(a_norms[i]), False
        for j in range(row.size):
            both = norm + real(b_norms[j])
            bound = share * min(one, rate * both)
            close[j] = rate * (both - row[j] - row[j]) < bound * bound + real(1e-5) * rate * both
            any_close |= close[j]
        for j in range(row.size if any_close else 0):
            found[count] = i * row.size + j
            count += close[j]
    return count
