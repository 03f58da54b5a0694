"""Compiled loops of the walk's scores. They take plain arrays that the caller has validated."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.runtime.jit import jit

NEGLIGIBLE = 1e-9  # smaller shares of an amplitude become zero, long before float32 underflows
_BLOCK = 512

Parts = tuple[Array, Array, Array]  # of a CSR or CSC matrix with sorted indices
Depth = tuple[Array, Array, Array, Array]  # each row's amplitude, onward, stopping share, probe


@jit
def running_sums(by_row: Parts, weights: Array, power: int) -> Array:
    """Add up entry^power times its column's ``weights`` along each row, keeping every step."""
    indptr, places, data = by_row
    sums = np.empty((data.size, weights.shape[1]))
    for row in range(indptr.size - 1):
        for k in range(weights.shape[1]):
            total = 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                total += data[entry] ** power * weights[places[entry], k]
                sums[entry, k] = total
    return sums


@jit
def mix_powers(powers: Array, shares: Array, M: Array, rows: Array, out: Array) -> None:
    """Set ``out = M Σ_j shares[j] (the sketch of power j)`` in ``rows``; power 0 is flat."""
    flat = np.float32(out.shape[1] ** -0.5)
    for row in rows:
        target, probe = out[row], M[row]
        for c in range(target.size):
            target[c] = flat * shares[0, row]
        for j in range(1, shares.shape[0]):
            share, source = shares[j, row], powers[row, j - 1]
            if share != 0:
                for c in range(target.size):
                    target[c] += share * source[c]
        for c in range(target.size):
            target[c] *= probe[c]


@jit
def _support(
    by_column: Parts, prefix: Array, start: Array, power: int, rows: Array, values: Array
) -> int:
    """List the rows where ``start`` times the columns in ``prefix`` matters; return how many.

    Their values are those products to the ``power``, scaled so that the largest is 1.
    """
    indptr, indices, data = by_column
    count, largest = 0, 1e-300
    first, last = (indptr[prefix[0]], indptr[prefix[0] + 1]) if prefix.size else (0, start.size)
    for entry in range(first, last):
        row = indices[entry] if prefix.size else entry
        rows[count], values[count] = row, start[row] * (data[entry] if prefix.size else 1.0)
        largest = max(largest, abs(values[count]))
        count += 1 if start[row] else 0
    for column in prefix[1:]:
        entry, last, scale, kept = indptr[column], indptr[column + 1], 1 / largest, 0
        first, full, largest = entry, last - entry == start.size, 1e-300
        for k in range(count):
            if full:
                entry = first + rows[k]
            while entry < last and indices[entry] < rows[k]:
                entry += 1
            if entry < last and indices[entry] == rows[k]:
                rows[kept], values[kept] = rows[k], values[k] * scale * data[entry]
                largest = max(largest, abs(values[kept]))
                kept += 1
        count = kept
    kept, scale = 0, 1 / largest
    for k in range(count):
        value = values[k] * scale
        rows[kept], values[kept] = rows[k], value * value if power == 2 else value
        kept += 1 if abs(value) > NEGLIGIBLE else 0
    return kept


@jit
def _finish(totals: Array, power: int, out: Array) -> None:
    """Add up each line of ``totals``, squared unless its terms were squares already."""
    for line in range(totals.shape[0]):
        score = 0.0
        for c in range(totals.shape[1]):
            total = np.float64(totals[line, c])
            score += total if power == 2 else total * total
        out[line] = score


@jit
def _add_product(left: Array, right: Array, rows: Array, room: Array, totals: Array) -> None:
    """Add ``leftᵀ right[rows]`` to ``totals``."""
    for k in range(rows.size):
        source, target = right[rows[k]], room[k]
        for c in range(target.size):
            target[c] = source[c]
    if totals.size:
        product = np.dot(left[: rows.size].T, room[: rows.size])
        for line in range(totals.shape[0]):
            for c in range(totals.shape[1]):
                totals[line, c] += product[line, c]


@jit
def score_root(
    by_column: Parts, prefixes: Array, depth: Depth, power: int, W: Array, out: Array
) -> None:
    """Score each column of W as the next factor of each prefix and, last, stopping.

    The prefixes share one matrix product, over the rows that matter to any of them.
    """
    start, onward, stopping, probes = depth
    group, fan, width = len(prefixes), W.shape[1], onward.shape[1]
    rows, values = np.empty(start.size, np.int64), np.empty(start.size)
    V, used = np.zeros((group, start.size), np.float32), np.zeros(start.size, np.int64)
    for p in range(group):
        for k in range(_support(by_column, prefixes[p], start, power, rows, values)):
            V[p, rows[k]], used[rows[k]] = values[k], 1
    count = 0
    for row in range(start.size):
        rows[count] = row
        count += used[row]
    going, stays = (
        np.empty((_BLOCK, group * fan), np.float32),
        np.empty((_BLOCK, group), np.float32),
    )
    gone, stayed = np.zeros((group * fan, width), np.float32), np.zeros((group, width), np.float32)
    room = np.empty((_BLOCK, width), np.float32)
    for first in range(0, count, _BLOCK):
        block = rows[first : min(first + _BLOCK, count)]
        for k in range(block.size):
            source = W[block[k]]
            for p in range(group):
                value, target = V[p, block[k]], going[k, p * fan :]
                stays[k, p] = value * stopping[block[k]]
                for c in range(fan):
                    target[c] = value * source[c]
        _add_product(going, onward, block, room, gone)
        _add_product(stays, probes, block, room, stayed)
    for p in range(group):
        _finish(gone[p * fan : (p + 1) * fan], power, out[p])
        _finish(stayed[p : p + 1], power, out[p, fan:])


@jit
def _seek(places: Array, low: int, high: int, place: int) -> int:
    """Return the first entry in ``low:high`` at or past ``place``."""
    if low < high and places[low] >= place:
        return low
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if places[middle] < place else (low, middle)
    return low


@jit
def _run_end(prefixes: Array, first: int) -> int:
    """Return where the run of equal prefixes that starts at ``first`` ends."""
    for p in range(first + 1, len(prefixes)):
        for i in range(prefixes.shape[1]):
            if prefixes[p, i] != prefixes[first, i]:
                return p
    return len(prefixes)


@jit
def score_nodes(
    by_column: Parts,
    prefixes: Array,
    depth: Depth,
    power: int,
    tier: tuple[Parts, Array, Array, Array],
    children: Array,
    out: Array,
) -> None:
    """Score the nodes ``children[p, 0]:children[p, 1]`` as the home of prefix p's next factor.

    A row's sketch of a node is the difference of two running sums, however many non-zeros lie
    between them. Equal prefixes go through their rows together.
    """
    start, onward = depth[0], depth[1]
    (indptr, places, _), sums, edges, owners = tier
    rows, values, run = np.empty(start.size, np.int64), np.empty(start.size), 0
    while run < len(prefixes):
        run_end = _run_end(prefixes, run)
        totals = np.zeros((run_end - run, out.shape[1], onward.shape[1]), np.float32)
        for k in range(_support(by_column, prefixes[run], start, power, rows, values)):
            begin, end, source = indptr[rows[k]], indptr[rows[k] + 1], onward[rows[k]]
            for p in range(run, run_end):
                entry = _seek(places, begin, end, edges[children[p, 0]])
                while entry < end and places[entry] < edges[children[p, 1]]:
                    node = owners[places[entry]]
                    after = _seek(places, entry + 1, end, edges[node + 1])
                    for r in range(sums.shape[1]):
                        part = sums[after - 1, r] - (sums[entry - 1, r] if entry > begin else 0.0)
                        value = np.float32(values[k] * part)
                        line = (node - children[p, 0]) * sums.shape[1] + r
                        for c in range(source.size):
                            totals[p - run, line, c] += value * source[c]
                    entry = after
        for p in range(run, run_end):
            _finish(totals[p - run], power, out[p])
        run = run_end


@jit
def score_columns(
    by_column: Parts, prefixes: Array, depth: Depth, power: int, children: Array, out: Array
) -> None:
    """The same for the columns of a bucket, from their non-zeros."""
    start, onward = depth[0], depth[1]
    indptr, indices, data = by_column
    rows, values, run_end = np.empty(start.size, np.int64), np.empty(start.size), 0
    spread = np.empty(start.size)
    for p in range(len(prefixes)):
        if p == run_end:
            run_end = _run_end(prefixes, p)
            for row in range(spread.size):
                spread[row] = 0
            for k in range(_support(by_column, prefixes[p], start, power, rows, values)):
                spread[rows[k]] = values[k]
        totals = np.zeros((out.shape[1], onward.shape[1]), np.float32)
        for column in range(children[p, 0], children[p, 1]):
            target = totals[column - children[p, 0]]
            for entry in range(indptr[column], indptr[column + 1]):
                if spread[indices[entry]]:
                    part = data[entry] * data[entry] if power == 2 else data[entry]
                    value, source = (
                        np.float32(spread[indices[entry]] * part),
                        onward[indices[entry]],
                    )
                    for c in range(target.size):
                        target[c] += value * source[c]
        _finish(totals, power, out[p])
