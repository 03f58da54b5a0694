"""Compiled evaluation of monomials. The loops take plain arrays that the caller has validated.

``LANES`` rows at a time are transposed into a table with one line for each column in use, so that
each factor of a monomial is one vector product. Arithmetic is float64 whatever the rows are.
"""

import math

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.runtime.jit import exact_jit, jit
from sketchkern.runtime.sums import squared_distance, squared_norm

LANES = 32
TILE = 64  # monomials that are transposed back at a time

Terms = tuple[Array, Array, Array]  # offsets, factors, scales
Work = tuple[Array, Array, Array, Array]  # table, which lines are non-zero, squared norms, tile


@exact_jit
def _multiply(terms: Terms, first: int, count: int, work: Work) -> None:
    """Put monomials ``first:first + count`` into the tile.

    The damping comes first and each factor is scaled, which keeps every partial product in range.
    """
    offsets, factors, scales = terms
    table, live, damping, tile = work
    for k in range(count):
        start, stop, scale = offsets[first + k], offsets[first + k + 1], scales[first + k]
        lead = scale if start == stop else 1.0
        for entry in range(start, stop):
            if not live[factors[entry]]:
                lead, stop = 0.0, start
                break
        for lane in range(tile.shape[1]):
            tile[k, lane] = lead * damping[lane]
        for entry in range(start, stop):
            line = factors[entry]
            for lane in range(tile.shape[1]):
                tile[k, lane] *= scale * table[line, lane]


@jit
def _emit(terms: Terms, decay: float, work: Work, n: int, out: Array, sums: Array) -> None:
    """Write the features of the ``n`` loaded rows, or add their squares to a non-empty ``sums``."""
    norms, tile = work[2], work[3]
    for lane in range(LANES):
        norms[lane] = 0.0 if lane >= n else math.exp(-decay * norms[lane]) if decay else 1.0
    for first in range(0, terms[2].size, TILE):
        count = min(TILE, terms[2].size - first)
        _multiply(terms, first, count, work)
        if sums.size:
            for k in range(count):
                sums[first + k] += squared_norm(tile[k])
        else:
            for lane in range(n):
                row = out[lane, first:]
                for k in range(count):
                    row[k] = tile[k, lane]


@jit
def evaluate_dense(
    X: Array,
    columns: Array,
    centre: Array,
    terms: Terms,
    decay: float,
    work: Work,
    out: Array,
    sums: Array,
) -> None:
    """Evaluate dense rows that have all of ``columns``. ``centre`` has their width."""
    table, norms = work[0], work[2]
    for first in range(0, X.shape[0], LANES):
        n = min(LANES, X.shape[0] - first)
        for lane in range(n):
            row = X[first + lane]
            norms[lane] = squared_distance(row, centre) if decay else 0.0
            for line in range(columns.size):
                table[line, lane] = row[columns[line]] - centre[columns[line]]
        _emit(terms, decay, work, n, out[first:], sums)


@jit
def evaluate_sparse(
    rows: tuple[Array, Array, Array],
    columns: Array,
    centre: Array,
    terms: Terms,
    decay: float,
    work: Work,
    out: Array,
    sums: Array,
) -> None:
    """Evaluate CSR rows. ``centre`` goes with ``columns``."""
    indptr, indices, data = rows
    table, live, norms = work[0], work[1], work[2]
    for first in range(0, indptr.size - 1, LANES):
        n = min(LANES, indptr.size - 1 - first)
        for line in range(columns.size):
            live[line] = centre[line] != 0
            if live[line]:
                for lane in range(LANES):
                    table[line, lane] = -centre[line]
        for lane in range(n):
            total, line = 0.0, 0
            for entry in range(indptr[first + lane], indptr[first + lane + 1]):
                column, value, end = indices[entry], np.float64(data[entry]), columns.size
                while line < end and columns[line] < column:
                    middle = (line + end) // 2
                    line, end = (middle + 1, end) if columns[middle] < column else (line, middle)
                if line == columns.size or columns[line] != column:
                    total += value * value
                    continue
                if not live[line]:
                    live[line] = True
                    for other in range(LANES):
                        table[line, other] = 0.0
                table[line, lane] = value - centre[line]
            norms[lane] = total
        for line in range(columns.size if decay else 0):
            if live[line]:
                for lane in range(LANES):
                    norms[lane] += table[line, lane] ** 2
        _emit(terms, decay, work, n, out[first:], sums)
