"""Compiled loops of TensorSketch. They take plain arrays that the caller has validated."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.runtime.jit import jit
from sketchkern.sketches.hashing import hash_keys


@jit
def hash_terms(
    indptr: Array,
    indices: Array,
    data: Array,
    scale: float,
    draw: tuple[Array, Array, Array],
    size: int,
) -> tuple[Array, Array, Array]:
    """Return row starts, and each factor's buckets and signed terms, the constant included."""
    families, constant_buckets, constants = draw
    n, degree, first = indptr.size - 1, families.shape[0], indptr[0]
    extra = 1 if constants[0] != 0 else 0
    starts = np.empty(n + 1, np.int64)
    for i in range(n + 1):
        starts[i] = indptr[i] - first + extra * i
    keys, plain = np.zeros(starts[n], np.int32), np.zeros(starts[n], data.dtype)
    for i in range(n):
        source, target = np.uint64(indptr[i]), np.uint64(starts[i])
        for j in range(np.uint64(indptr[i + 1] - indptr[i])):
            keys[target + j], plain[target + j] = indices[source + j], scale * data[source + j]
    buckets = np.empty((degree, starts[n]), np.uint32)
    terms = np.empty((degree, starts[n]), data.dtype)
    for factor in range(degree):
        signed = terms[factor]
        hash_keys(families[factor], keys, size, buckets[factor], signed)
        for j in range(signed.size):
            signed[j] *= plain[j]
        for i in range(n * extra):
            buckets[factor, starts[i + 1] - 1] = constant_buckets[factor]
            signed[starts[i + 1] - 1] = constants[factor]
    return starts, buckets, terms


@jit
def convolve_directly(rows: Array, starts: Array, buckets: Array, terms: Array, out: Array) -> None:
    """Expand the product of the factors term by term."""
    degree, size = terms.shape[0], np.uint32(out.shape[1])
    longest = 1
    for i in rows:
        longest = max(longest, (starts[i + 1] - starts[i]) ** (degree - 1))
    places, products = np.empty(longest, np.uint32), np.empty(longest, out.dtype)
    moved, scaled = np.empty(longest, np.uint32), np.empty(longest, out.dtype)
    sums = np.empty(out.shape[1], out.dtype)
    for i in rows:
        for j in range(sums.size):
            sums[j] = 0
        places[0], products[0], count = 0, 1, 1
        for factor in range(degree):
            filled = 0
            for entry in range(starts[i], starts[i + 1]):
                bucket, term = buckets[factor, entry], terms[factor, entry]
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
    rows: Array, starts: Array, buckets: Array, terms: Array, factor: int, step: int, signal: Array
) -> None:
    """Write a factor's CountSketch of each of ``rows`` into ``signal``, over the last factor's."""
    stride, places, values = np.uint64(step), buckets[factor], terms[factor]
    stale = buckets[max(0, factor - 1)]
    for k in range(rows.size if factor else signal.shape[0]):
        row = signal[k]
        for j in range(0 if factor else row.size):
            row[j] = 0
        if k < rows.size:
            first, stop = np.uint64(starts[rows[k]]), np.uint64(starts[rows[k] + 1])
            for entry in range(first, stop if factor else first):
                row[stride * stale[entry]] = 0
            for entry in range(first, stop):
                row[stride * places[entry]] += values[entry]
