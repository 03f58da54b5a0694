"""An order of the rows in which neighbours in the list are near in space.

It is a k-d tree. A node is split first wherever a column has a gap that the kernel cannot cross,
as between the two values of an indicator, and otherwise near the median of its widest column.
"""

import numpy as np

from sketchkern.data.rows import Array, Rows, slice_rows, to_dense
from sketchkern.runtime import threads
from sketchkern.runtime.jit import jit

GROUP, GROUPS = 32, 8  # rows in a group, and the most groups in a tile
_MOST_COLUMNS = 64  # the tree looks at no more than these, the widest


@jit
def _best_split(Z: Array, rows: Array, gap: float, work: Array) -> tuple[int, float]:
    """Return a column, and a value inside its gap or else NaN. Only a sample is looked at."""
    step = max(1, min(rows.size // 24, 16))
    low, high, total, squares, below, above, count = work
    first, n = Z[rows[0]], 0
    for k in range(first.size):
        low[k], high[k], total[k], squares[k], count[k] = first[k], first[k], 0, 0, 0
    for i in range(0, rows.size, step):
        row, n = Z[rows[i]], n + 1
        for k in range(row.size):
            low[k], high[k] = min(low[k], row[k]), max(high[k], row[k])
        for k in range(row.size):
            total[k] += row[k] - first[k]
            squares[k] += (row[k] - first[k]) * (row[k] - first[k])
    widest, reach = 0, 0.0
    for k in range(first.size):
        squares[k] -= total[k] * total[k] / n
        widest, reach = k if squares[k] > squares[widest] else widest, max(reach, high[k] - low[k])
        below[k], above[k] = low[k], high[k]
    if reach < gap:
        return widest, np.nan
    for i in range(0, rows.size, step):
        row = Z[rows[i]]
        for k in range(row.size):
            under = row[k] + row[k] < low[k] + high[k]
            below[k] = max(below[k], row[k] if under else low[k])
            above[k] = min(above[k], high[k] if under else row[k])
            count[k] += under
    best, most = -1, GROUP / 4  # a smaller part would be mostly padding
    for k in range(first.size):
        if above[k] - below[k] >= gap and step * min(count[k], n - count[k]) > most:
            best, most = k, step * min(count[k], n - count[k])
    return (widest, np.nan) if best < 0 else (best, 0.5 * (above[best] + below[best]))


@jit
def _partition(keys: Array, rows: Array, low: int, high: int, pivot: float) -> tuple[int, int]:
    """Rearrange a range into keys under, at and over ``pivot``; return the middle part."""
    for strictly in (True, False):
        first = low
        for i in range(low, high):  # without a branch, which would be mispredicted half the time
            key, row = keys[i], rows[i]
            keys[i], rows[i], keys[low], rows[low] = keys[low], rows[low], key, row
            low += key < pivot if strictly else key == pivot
    return first, low


@jit
def select(keys: Array, rows: Array, count: int) -> None:
    """Move the ``count`` smallest keys, and their rows, to the front."""
    low, high, state = 0, keys.size, 1
    while low < count < high:
        state = (state * 48271) % 2147483647
        first, stop = _partition(keys, rows, low, high, keys[low + state % (high - low)])
        low, high = (low, first) if count <= first else (stop, high)


@jit
def _split_all(Z: Array, gap: float, order: Array, starts: Array) -> int:
    """Rearrange ``order`` and write where each tile starts. Returns the number of tiles."""
    work, keys = np.empty((7, Z.shape[1]), np.float32), np.empty(order.size, np.float32)
    todo, n_tiles = [(0, order.size, 0)], 0
    while todo:
        low, high, in_tile = todo.pop()
        rows, size = order[low:high], high - low
        column, value = _best_split(Z, rows, gap, work) if size > GROUP else (0, np.nan)
        if not in_tile and size <= GROUP * GROUPS and value != value:
            starts[n_tiles], n_tiles, in_tile = low, n_tiles + 1, 1
        if size > GROUP:
            for i in range(size):
                keys[i] = Z[rows[i], column]
            if value == value and not in_tile:
                count = _partition(keys, rows, 0, size, value)[0]
            else:
                unit = GROUP if in_tile else GROUP * GROUPS
                count = unit * ((size + unit - 1) // unit // 2)
                select(keys[:size], rows, count)
            todo.append((low + count, high, in_tile))
            todo.append((low, low + count, in_tile))
    return n_tiles


def leading_columns(X: Rows, scale: float) -> Array:
    """Return the widest columns about their medians, times ``scale``, in float32."""
    sample = to_dense(X[:: max(1, X.shape[0] // 256)])
    columns = np.sort(np.argsort(-sample.std(axis=0), kind="stable")[:_MOST_COLUMNS])
    centre, Z = np.median(sample[:, columns], axis=0), np.empty((X.shape[0], columns.size), "f")

    def fill(rows: slice) -> None:
        part = slice_rows(X, rows)
        part = to_dense(part if columns.size == X.shape[1] else part[:, columns])
        np.clip((part - centre) * scale, -1e15, 1e15, out=Z[rows], casting="same_kind")

    threads.run(fill, threads.spans(X.shape[0], 4096))
    return Z


def spatial_order(X: Rows, scale: float, gap: float) -> tuple[Array, Array]:
    """Return the rows' numbers in order, and the edges of the tiles in that list.

    ``gap`` is a distance that the kernel cannot cross, between rows times ``scale``.
    """
    order, starts = np.arange(X.shape[0]), np.empty(X.shape[0], np.int64)
    count = _split_all(leading_columns(X, scale), max(gap, 1e-3), order, starts)
    return order, np.append(starts[:count], X.shape[0])
