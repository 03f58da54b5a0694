"""Each row's nearest neighbours among the rows of lower rank.

Narrow rows are searched in the tiles of their spatial order, pruned by boxes. Wide ones go through
tiles of K, which GEMM makes. Either way the neighbours are exact, up to float32's rounding.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sketchkern.data.rows import Array, Rows, slice_rows, stack_rows
from sketchkern.kernels.base import Kernel, Measure
from sketchkern.kernels.fused.drive import box_distances
from sketchkern.kernels.fused.order import GROUP, GROUPS, select
from sketchkern.kernels.fused.packed import Order, Panels, pack, unit_of
from sketchkern.kernels.tiles import TILE, KernelTiles
from sketchkern.runtime import native, progress, threads
from sketchkern.runtime.emitter import Emitter
from sketchkern.runtime.jit import jit
from sketchkern.runtime.scratch import scratch

NARROW = 64  # columns
_FAINTEST = 1e-5  # a row less alike than this tells nothing
Best = tuple[Array, Array, Array, Array]
"""For each query: the keys and numbers of its candidates, their count, and the key to beat."""


def _no_candidates(n_queries: int, count: int, bound: float) -> Best:
    shape = n_queries, 2 * count + GROUP
    keys, numbers = scratch("keys", shape, np.float32), scratch("numbers", shape, np.int64)
    return keys, numbers, np.zeros(n_queries, np.int64), np.full(n_queries, bound, np.float32)


@jit
def _trim(best: Best, query: int, count: int) -> None:
    keys, numbers, sizes, bounds = best
    if sizes[query] > count:
        select(keys[query, : sizes[query]], numbers[query], count)
        sizes[query], bounds[query] = count, keys[query, 0]
        for i in range(count):
            bounds[query] = max(bounds[query], keys[query, i])


@jit
def _write(best: Best, count: int, rows: Array, out: Array) -> None:
    for query in range(rows.size):
        _trim(best, query, count)
        for i in range(best[2][query] if rows[query] >= 0 else 0):
            out[rows[query], i] = best[1][query, i]


@jit
def _offer_tile(tile: Array, first: int, ahead: int, count: int, best: Best) -> None:
    """Offer each row of a tile of K its entries up to ``ahead`` past its own place."""
    keys, numbers, sizes, bounds = best
    for q in range(tile.shape[0]):
        for start in range(0, min(tile.shape[1], ahead + q), GROUP):
            run, hits, least = tile[q, start : min(start + GROUP, ahead + q)], 0, -bounds[q]
            for j in range(run.size):
                hits += run[j] > least
            for j in range(run.size if hits else 0):
                keys[q, sizes[q]], numbers[q, sizes[q]] = -run[j], first + start + j
                sizes[q] += run[j] > least
            if sizes[q] >= 2 * count:
                _trim(best, q, count)


@intrinsic(prefer_literal=True)
def _distances(
    context: Any,
    low: Any,
    high: Any,
    columns: Any,
    x: Any,
    used: Any,
    squared: Any,
    out: Any,
    lanes: Any,
) -> Any:
    """Set ``out`` to the distances from x to some boxes or points, over the first ``used`` columns.

    ``low[k]`` and ``high[k]`` are the boxes' ends in column k, ``lanes`` float32 numbers each.
    """

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        e = Emitter(b, native.llvm_type(np.float32, lanes.literal_value))
        low, high, columns, x, out = (
            context.make_array(signature.args[k])(context, b, args[k]).data for k in (0, 1, 2, 3, 6)
        )
        total = cgutils.alloca_once_value(b, e.value(0))
        with cgutils.for_range(b, args[4]) as loop:
            k, value = b.load(b.gep(columns, [loop.index])), e.cast(b.load(b.gep(x, [loop.index])))
            ends = [
                b.load(b.gep(b.bitcast(end, e.real.as_pointer()), [k]), align=1)
                for end in (low, high)
            ]
            gap = e.sub(ends[0], value)
            if lanes.literal_value == GROUPS:
                gap = e.maximum(e.maximum(gap, e.sub(value, ends[1])), 0)
            with b.if_else(args[5]) as (square, absolute):
                with square:
                    b.store(e.fma(gap, gap, b.load(total)), total)
                with absolute:
                    b.store(e.add(e.call("fabs", gap), b.load(total)), total)
        b.store(b.load(total), b.bitcast(out, e.real.as_pointer()), align=1)

    return types.void(low, high, columns, x, types.int64, types.boolean, out, lanes), emit


@jit
def _search_tile(
    P: Panels,
    words: Array,
    ranks: Array,
    rows: Array,
    i: int,
    squared: bool,
    count: int,
    best: Best,
) -> None:
    """Find the neighbours of tile i's rows. ``ranks`` and ``rows`` are by group and lane."""
    keys, numbers, sizes, bounds = best
    width, first = words.shape[1], P.edges[i]
    gaps = np.empty(P.radii.size, np.float32)
    for j in range(gaps.size):
        gaps[j] = box_distances(P.boxes, P.boxes, i, j, squared)[0]
    gaps[i], visited = -1, 0
    columns, shifts, x = (
        np.empty(width, np.int64),
        np.empty(width, np.float32),
        np.empty(width, np.float32),
    )
    low, high = np.empty((width, GROUPS), np.float32), np.empty((width, GROUPS), np.float32)
    near, found, zero = np.empty(GROUPS, np.float32), np.empty(GROUP, np.float32), np.float32(0)
    tiles = np.arange(gaps.size)
    while visited < gaps.size:  # the nearest first, sorted only as far as a selection does it
        batch = min(gaps.size - visited, 1 + visited // 2)
        select(gaps[visited:], tiles[visited:], batch)
        for place in range(visited, visited + batch):
            j, widest, used = tiles[place], zero, 0
            for q in range(bounds.size):
                widest = max(widest, bounds[q])
            if gaps[place] >= widest:
                continue
            for k in range(width):
                shift = P.centres[i, k] - P.centres[j, k]
                if P.varies[i, k] or P.varies[j, k] or shift != 0:
                    columns[used], shifts[used] = k, shift
                    for h in range(GROUPS):
                        low[k, h] = P.group_boxes[j, 0, k, h] - P.centres[j, k]
                        high[k, h] = P.group_boxes[j, 1, k, h] - P.centres[j, k]
                    used += 1
            for q in range(bounds.size):
                if gaps[place] >= bounds[q]:
                    continue
                group, lane = first + q // GROUP, q % GROUP
                for c in range(used):
                    x[c] = words[group, columns[c], lane] + shifts[c]
                _distances(low, high, columns, x, used, squared, near, GROUPS)
                for other in range(P.edges[j], P.edges[j + 1]):
                    if near[other - P.edges[j]] >= bounds[q]:
                        continue
                    _distances(words[other], words[other], columns, x, used, squared, found, GROUP)
                    rank, bound, hits, theirs = ranks[group, lane], bounds[q], 0, ranks[other]
                    for h in range(theirs.size):
                        hits += (found[h] < bound) & (theirs[h] < rank)
                    for h in range(GROUP if hits else 0):
                        keys[q, sizes[q]], numbers[q, sizes[q]] = found[h], rows[other, h]
                        sizes[q] += (found[h] < bound) & (theirs[h] < rank)
                    if sizes[q] >= 2 * count:
                        _trim(best, q, count)
        visited += batch


def _in_boxes(kernel: Kernel, X: Rows, ranks: Array, wanted: Array, out: Array) -> None:
    """``out`` has a row for each of the last rows, which include all that are wanted."""
    order = Order(kernel, X)
    panels, count = pack(kernel, X, order, np.dtype(np.float32)), out.shape[1]
    reach, squared = kernel.reach(_FAINTEST) / unit_of(kernel)[1], kernel.measure == Measure.SQUARED
    placed, rows = np.full(order.rows.size, 2**31 - 1, np.int32), np.full(order.rows.size, -1)
    placed[order.places], rows[order.places] = (
        ranks,
        np.where(wanted, np.arange(len(out) - ranks.size, len(out)), -1),
    )
    tables = panels.words.view(np.float32), placed.reshape(-1, GROUP), order.rows.reshape(-1, GROUP)

    def search(i: int) -> None:
        own = rows[GROUP * order.edges[i] : GROUP * order.edges[i + 1]]
        if own.max() < 0:
            return
        best = _no_candidates(own.size, count, min(reach, 1e30))
        best[3][own < 0] = -1  # nothing beats that
        _search_tile(panels, *tables, i, squared, count, best)
        _write(best, count, own, out)
        progress.advance(int((own >= 0).sum()))

    threads.run(search, range(panels.radii.size))


def _in_tiles(kernel: Kernel, X: Rows, ranks: Array, wanted: Array, out: Array) -> None:
    by_rank, count = np.argsort(ranks), out.shape[1]
    tiles = KernelTiles(kernel, X[by_rank], np.float32)
    panels, rows = tiles.own.panels, np.where(wanted[by_rank], by_rank, -1)

    def search(i: int) -> None:
        best = _no_candidates(len(panels[i]), count, -_FAINTEST)
        for j, span in enumerate(tiles.spans[: i + 1]):
            tile = scratch("tile", (len(panels[i]), len(panels[j])), np.float32)
            tiles.own.tile(panels[i], panels[j], tile)
            _offer_tile(tile, span.start, tiles.spans[i].start - span.start, count, best)
        _write(best, count, rows[tiles.spans[i]], out)
        progress.advance(len(panels[i]))

    threads.run(search, range(len(panels))[::-1])
    out[out >= 0] = by_rank[out[out >= 0]]


def nearest_earlier(kernel: Kernel, X: Rows, ranks: Array, count: int, wanted: Array) -> Array:
    """Return ``count`` row numbers for each row in the mask ``wanted``, and −1 where they run out.

    ``kernel`` is stationary, and ``ranks`` a permutation of the row numbers.
    """
    out = np.full((X.shape[0], count), -1, np.int32)
    with progress.task("Finding neighbours", X.shape[0]):
        (_in_boxes if _is_narrow(kernel, X) else _in_tiles)(kernel, X, ranks, wanted, out)
    return out


def _is_narrow(kernel: Kernel, X: Rows) -> bool:
    return X.shape[1] <= NARROW and kernel.measure.is_distance


def nearest(kernel: Kernel, X: Rows, queries: Rows, count: int) -> Array:
    """Like :func:`nearest_earlier`, for the neighbours of other rows among all of ``X``."""
    n, m = X.shape[0], queries.shape[0]
    if _is_narrow(kernel, X):
        is_query = np.arange(n + m) >= n
        out = np.full((m, count), -1, np.int32)
        _in_boxes(kernel, stack_rows([X, queries]), is_query, is_query, out)
        return out
    tiles, out = KernelTiles(kernel, X, np.float32), np.full((m, count), -1, np.int32)
    tiles.own  # noqa: B018 - pack X once, before the threads need it

    def search(rows: slice) -> None:
        best = _no_candidates(rows.stop - rows.start, count, -_FAINTEST)
        for columns, tile in tiles.stripe(slice_rows(queries, rows)):
            _offer_tile(tile, columns.start, TILE, count, best)
        _write(best, count, np.arange(rows.start, rows.stop), out)

    threads.run(search, threads.even_spans(m, TILE))
    return out
