"""Compiled loops of TensorSketch. They take plain arrays that the caller has validated."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.runtime.jit import jit

Entries = tuple[Array, Array, Array]
"""CSR rows whose indices are places in a :data:`Table`."""
Table = tuple[Array, Array]
"""Each factor's bucket and weight for each place. The last is the constant's, and may weigh 0."""


@jit
def convolve_directly(rows: Array, entries: Entries, table: Table, out: Array) -> None:
    """Expand the product of the factors term by term."""
    (indptr, keys, data), (buckets, weights) = entries, table
    degree, size, last = len(weights), np.uint32(out.shape[1]), np.uint32(weights.shape[1] - 1)
    longest, extra = 1, int(weights[0, last] != 0)
    for i in rows:
        longest = max(longest, (indptr[i + 1] - indptr[i] + extra) ** (degree - 1))
    places, products = np.empty(longest, np.uint32), np.empty(longest, out.dtype)
    moved, scaled = np.empty(longest, np.uint32), np.empty(longest, out.dtype)
    sums = np.empty(out.shape[1], out.dtype)
    for i in rows:
        for j in range(sums.size):
            sums[j] = 0
        places[0], products[0], count = 0, 1, 1
        for factor in range(degree):
            filled = 0
            for entry in range(indptr[i], indptr[i + 1] + extra):
                own = entry < indptr[i + 1]
                key = np.uint32(keys[entry]) if own else last
                bucket = buckets[factor, key]
                term = out.dtype.type(weights[factor, key] * (data[entry] if own else 1))
                new_places, new_products = moved[filled:], scaled[filled:]
                for j in range(count):
                    place = np.uint32(places[j] + bucket)
                    new_places[j] = min(place, np.uint32(place - size))
                    new_products[j] = products[j] * term
                if factor < degree - 1:
                    filled += count
                else:
                    for j in range(count):
                        sums[moved[j]] += scaled[j]
            places, moved, products, scaled, count = moved, places, scaled, products, filled
        row = out[i]
        for j in range(sums.size):
            row[j] = sums[j]


@jit
def scatter(
    rows: Array, entries: Entries, buckets: Array, weights: Array, step: int, signal: Array
) -> None:
    """Write one factor's CountSketch of each of ``rows`` into ``signal``."""
    (indptr, keys, data), stride, real = entries, np.uint64(step), signal.dtype.type
    for k in range(signal.shape[0]):
        row = signal[k]
        for j in range(row.size):
            row[j] = 0
        if k < rows.size:
            for entry in range(np.uint64(indptr[rows[k]]), np.uint64(indptr[rows[k] + 1])):
                key = np.uint32(keys[entry])
                row[stride * buckets[key]] += real(weights[key] * data[entry])
            row[stride * buckets[-1]] += real(weights[-1])
