"""Compiled loops of the leverage scores. They take plain arrays that the caller has validated."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.runtime.jit import jit
from sketchkern.runtime.sums import squared_norm


@jit
def mix_powers(powers: Array, shares: Array, rows: Array, out: Array) -> None:
    """Set ``out[k] = Σ_j shares[j, k] (the sketch of power j of rows[k])``; power 0 is flat."""
    flat = np.float32(out.shape[1] ** -0.5)
    for k in range(rows.size):
        target = out[k]
        for c in range(target.size):
            target[c] = flat * shares[0, k]
        for j in range(1, shares.shape[0]):
            share, source = shares[j, k], powers[rows[k], j - 1]
            if share != 0:
                for c in range(target.size):
                    target[c] += share * source[c]


@jit
def gather(
    rows: Array,
    values: Array,
    W: Array,
    M: Array,
    suffixes: Array,
    places: Array,
    left: Array,
    right: Array,
) -> None:
    """Set ``left = values W[rows]`` and ``right = M[rows] suffixes[places]``, entry by entry."""
    for k in range(rows.size):
        value, source, target = np.float32(values[rows[k]]), W[rows[k]], left[k]
        for c in range(target.size):
            target[c] = value * source[c]
        probe, suffix, target = M[rows[k]], suffixes[places[k]], right[k]
        for c in range(target.size):
            target[c] = probe[c] * suffix[c]


@jit
def add_rows(rows: Array, values: Array, shares: Array, M: Array, total: Array) -> None:
    """Add ``(values shares)[rows] M[rows]`` to ``total``."""
    for row in rows:
        value, probe = np.float32(values[row] * shares[row]), M[row]
        for c in range(total.size):
            total[c] += value * probe[c]


@jit
def score_columns(
    indptr: Array, rows: Array, data: Array, values: Array, M: Array, suffixes: Array, places: Array
) -> Array:
    """Return ‖Σ_n column[n] values[n] M[n] suffixes[places[n]]‖² for each CSC column."""
    scores, total = np.empty(indptr.size - 1), np.empty(M.shape[1], np.float32)
    for column in range(scores.size):
        touched = False
        for entry in range(indptr[column], indptr[column + 1]):
            row = rows[entry]
            if values[row] != 0:
                if not touched:
                    touched = True
                    for c in range(total.size):
                        total[c] = 0
                value = np.float32(values[row] * data[entry])
                probe, suffix = M[row], suffixes[places[row]]
                for c in range(total.size):
                    total[c] += value * probe[c] * suffix[c]
        scores[column] = squared_norm(total) if touched else 0.0
    return scores
