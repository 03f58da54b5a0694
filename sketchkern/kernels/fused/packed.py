"""Rows laid out for the fused product: in spatial order, by tile, group and column."""

import math
from typing import NamedTuple

import numpy as np

from sketchkern.data.rows import Array, Rows, squared_norms, to_dense
from sketchkern.kernels.base import Kernel, Measure
from sketchkern.kernels.fused.order import GROUP, GROUPS, spatial_order
from sketchkern.kernels.fused.whole import WholeFormat
from sketchkern.runtime import blocking, threads
from sketchkern.runtime.jit import jit
from sketchkern.runtime.scratch import aligned_empty

_CENTRED = 300.0  # a wider column keeps its values, as centring would round close ones apart
_GAP_LEVEL = 1e-6  # a gap across which the kernel falls to this is worth a split


class Panels(NamedTuple):
    """The arrays that compiled loops see. Lengths are in the kernel's own unit.

    Attributes
    ----------
    edges : each tile's first group, and then the number of groups
    words : (groups, words, GROUP) floats less their tile's centre, or whole numbers; as bytes
    terms : (3, groups, GROUP) × 8 bytes: whole numbers' left and right terms, and squared lengths
    centres, varies : (tiles, words); whether a word differs among the tile's rows
    boxes : (tiles, 2, columns), the least and the greatest values
    group_boxes : (tiles, 2, columns, GROUPS), the same for each group
    radii : each tile's largest distance from its centre, by the kernel's measure
    """

    edges: Array
    words: Array
    terms: Array
    centres: Array
    varies: Array
    boxes: Array
    group_boxes: Array
    radii: Array


@jit
def _bound(dense: Array, unit: float, first: int, stop: int, panels: Panels) -> None:
    """Fill in the boxes of the tiles ``first:stop`` from their padded rows."""
    low, high = np.empty(dense.shape[1]), np.empty(dense.shape[1])
    for tile in range(first, stop):
        box, groups = panels.boxes[tile], panels.group_boxes[tile]
        for k in range(low.size):
            box[0, k], box[1, k] = np.inf, -np.inf
        for g in range(panels.edges[tile + 1] - panels.edges[tile]):
            top = GROUP * (panels.edges[tile] + g - panels.edges[first])
            for k in range(low.size):
                low[k] = high[k] = dense[top, k]
            for i in range(top + 1, top + GROUP):
                row = dense[i]
                for k in range(row.size):
                    low[k], high[k] = min(low[k], row[k]), max(high[k], row[k])
            for k in range(low.size):
                groups[0, k, g], groups[1, k, g] = unit * low[k], unit * high[k]
                box[0, k], box[1, k] = min(box[0, k], unit * low[k]), max(box[1, k], unit * high[k])


def unit_of(kernel: Kernel) -> tuple[float, float]:
    """Return a power of two by which to multiply rows, and the γ near 1 that goes with it."""
    power = kernel.measure.power
    unit = 2.0 ** math.floor(math.log2(kernel.gamma) / power)
    return unit, kernel.gamma / unit**power


class Order:
    """Rows in tiles of whole groups. A tile's last row is repeated to fill its last group.

    Attributes
    ----------
    edges : as in :class:`Panels`
    rows : the row at each place
    places : the place of each row
    """

    def __init__(self, kernel: Kernel, X: Rows) -> None:
        unit, rate = unit_of(kernel)
        gap = (kernel.reach(_GAP_LEVEL) / rate) ** (1 / kernel.measure.power)
        order, edges = spatial_order(X, unit, gap)
        sizes = np.diff(edges)
        self.edges = np.append(0, np.cumsum(-(-sizes // GROUP)))
        self.places = np.empty_like(order)
        self.places[order] = np.arange(order.size) + np.repeat(
            GROUP * self.edges[:-1] - edges[:-1], sizes
        )
        self.rows = np.repeat(order[edges[1:] - 1], GROUP * np.diff(self.edges))
        self.rows[self.places] = np.arange(order.size)

    def spread(self, V: Array, dtype: np.dtype) -> Array:
        """Return the columns of ``V`` as (groups, vectors, GROUP), with zeros for the padding."""
        out = aligned_empty((self.edges[-1], V.shape[1], GROUP), dtype)
        out[...] = 0
        out[self.places // GROUP, :, self.places % GROUP] = V
        return out

    def gather(self, sums: Array) -> Array:
        """Undo :meth:`spread`."""
        return sums[self.places // GROUP, :, self.places % GROUP]


def pack(kernel: Kernel, X: Rows, order: Order, form: np.dtype | WholeFormat) -> Panels:
    """Lay out rows as floats of a dtype, or as whole numbers."""
    edges, (unit, _), width = order.edges, unit_of(kernel), X.shape[1]
    count, dtype = (form.words(width), np.int32) if isinstance(form, WholeFormat) else (width, form)
    n_tiles, words = edges.size - 1, aligned_empty((edges[-1], count, GROUP), dtype)
    panels = Panels(
        edges,
        words.view(np.uint8),
        np.zeros((3, edges[-1], GROUP)),
        np.zeros((n_tiles, count)),
        np.empty((n_tiles, count), np.bool_),
        np.empty((n_tiles, 2, width)),
        np.zeros((n_tiles, 2, width, GROUPS)),
        np.zeros(n_tiles),
    )

    def fill(tiles: slice) -> None:
        groups, sizes = (
            slice(edges[tiles.start], edges[tiles.stop]),
            np.diff(edges[tiles.start : tiles.stop + 1]),
        )
        rows, firsts = (
            order.rows[GROUP * groups.start : GROUP * groups.stop],
            edges[tiles] - groups.start,
        )
        dense = to_dense(X[rows]).astype(np.float64, copy=False)
        _bound(dense, unit, tiles.start, tiles.stop, panels)
        low, high = panels.boxes[tiles, 0], panels.boxes[tiles, 1]
        panels.terms[2, groups] = squared_norms(dense).reshape(-1, GROUP)
        varies = high > low
        if isinstance(form, WholeFormat):
            for side, term in enumerate(form.terms(dense, kernel.measure != Measure.DOT)):
                panels.terms[side, groups].view(np.int32)[:, :GROUP] = term.reshape(-1, GROUP)
            dense = form.encode(dense)
            varies = np.logical_or.reduceat(varies, np.arange(0, width, 32 // form.bits), axis=1)
        else:
            dense *= unit
            if kernel.measure.is_distance:
                middle = low + (high - low) / 2
                panels.centres[tiles] = np.where(high - low < 2 * _CENTRED, middle, 0)
                dense -= np.repeat(panels.centres[tiles], GROUP * sizes, axis=0)
                with np.errstate(over="ignore"):
                    panels.radii[tiles] = np.maximum.reduceat(squared_norms(dense), GROUP * firsts)
        panels.varies[tiles] = varies
        with np.errstate(over="ignore"):
            words[groups] = dense.reshape(-1, GROUP, count).transpose(0, 2, 1)

    at_once = blocking.block_rows(8 * GROUP * GROUPS * width, 64, usual=1 << 20)
    threads.run(fill, threads.spans(n_tiles, at_once))
    return panels
