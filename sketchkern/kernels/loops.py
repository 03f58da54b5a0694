"""Compiled loops behind tiles of K. They take plain arrays that the caller has validated."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.runtime.jit import jit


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
    manhattan: bool,
    tile: Array,
) -> None:
    """Add each shared column's outer product. Both sides are (columns, starts, rows, values).

    With ``manhattan`` a pair adds (|u| + |v| − |u − v|)/2 in place of u v.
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
                if manhattan:
                    for j in range(first, last):
                        v = b_values[j]
                        tile[row, b_rows[j]] += half * (abs(u) + abs(v) - abs(u - v))
                else:
                    for j in range(first, last):
                        tile[row, b_rows[j]] += u * b_values[j]
        p += np.uint64(left <= right)
        q += np.uint64(right <= left)


@jit
def direct_distances(A: Array, B_transposed: Array, manhattan: bool, tile: Array) -> None:
    """Set ``tile`` to −½ the L1, or squared L2, distances, from differences of coordinates."""
    half = tile.dtype.type(0.5)
    width = A.shape[1]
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
            for j in range(row.size):
                gap = abs(a - e[j])
                row[j] -= half * (gap if manhattan else gap * gap)
