"""Randomness as a function of (seed, counter), and k-wise independent hash families.

Saved models hold seeds, not tables, so these functions are part of the model file format and must
never change their output.
"""

import hashlib

import numpy as np

from sketchkern.data.rows import Array, Rows, bytes_per_row, csr_parts, slice_rows
from sketchkern.runtime import blocking, threads
from sketchkern.runtime.jit import jit

PRIME = 2**31 - 1
STEP = np.uint64(0x9E3779B97F4A7C15)
_P = np.uint64(PRIME)


def derive(seed: int, *labels: object) -> int:
    """Return an independent 63-bit seed for the purpose that ``labels`` (words, numbers) name."""
    text = "/".join(str(part) for part in (seed, *labels))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little") >> 1


def generator(seed: int, *labels: object) -> np.random.Generator:
    """Return a NumPy generator for draws whose outcome, not whose seed, is what a model keeps."""
    return np.random.default_rng(derive(seed, *labels))


@jit
def mix(z: np.uint64) -> np.uint64:
    """Scramble 64 bits with SplitMix64's finalizer. ``mix(key + i * STEP)`` is a random stream."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@jit
def _fill_bits(seed: np.uint64, first: np.uint64, out: Array) -> None:
    for i in range(out.size):
        out[i] = mix(seed + (first + np.uint64(i + 1)) * STEP)


def random_bits(seed: int, count: int, first: int = 0) -> Array:
    """Return 64 random bits for each of the counters ``first`` to ``first + count - 1``."""
    out = np.empty(count, np.uint64)
    _fill_bits(np.uint64(seed), np.uint64(first), out)
    return out


def uniforms(seed: int, count: int, first: int = 0) -> Array:
    """Like :func:`random_bits`, as numbers strictly between 0 and 1."""
    return ((random_bits(seed, count, first) >> np.uint64(12)) + 0.5) / 2.0**52


def hash_family(seed: int) -> Array:
    """Draw a bucket polynomial (3 coefficients) and a sign polynomial (4) modulo 2³¹ − 1."""
    return random_bits(seed, 7) % _P


@jit
def _multiply_add(a: np.uint64, x: np.uint64, b: np.uint64) -> np.uint64:
    """Return (a x + b) mod (2³¹ − 1) for residues a, x and b."""
    t = np.uint64(np.uint32(a)) * np.uint64(np.uint32(x)) + b
    t = (t & _P) + (t >> np.uint64(31))
    return min(t, t - _P)


@jit
def hash_keys(family: Array, keys: Array, n_buckets: int, buckets: Array, signs: Array) -> None:
    """Give keys in [0, 2³¹ − 1) 3-wise independent buckets and 4-wise independent ±1 signs."""
    a, b, c, d = family[0], family[1], family[2], family[3]
    e, f, g = family[4], family[5], family[6]
    for i in range(keys.size):
        x = np.uint64(keys[i])
        h = _multiply_add(_multiply_add(a, x, b), x, c)
        buckets[i] = (h * np.uint64(n_buckets)) >> np.uint64(31)
        h = _multiply_add(_multiply_add(_multiply_add(d, x, e), x, f), x, g)
        signs[i] = 1 if h & np.uint64(1) else -1


@jit
def _digest(indptr: Array, indices: Array, bits: Array, seed: np.uint64, out: Array) -> None:
    for i in range(out.size):
        total = seed
        for entry in range(indptr[i], indptr[i + 1]):
            if bits[entry] << np.uint64(1):  # a stored zero is no entry
                total += mix(mix(seed + np.uint64(indices[entry]) * STEP) ^ bits[entry])
        out[i] = mix(total)


def row_digests(X: Rows, seed: int) -> Array:
    """Return 64 random bits for each row, the same for equal rows whether dense or sparse."""
    out = np.empty(X.shape[0], np.uint64)

    def fill(rows: slice) -> None:
        indptr, indices, data = csr_parts(slice_rows(X, rows))
        _digest(
            indptr, indices, data.astype(np.float64).view(np.uint64), np.uint64(seed), out[rows]
        )

    threads.run(fill, threads.spans(len(out), blocking.thread_rows(4 * bytes_per_row(X), 4096)))
    return out
