"""Hashes and sketches in Python integers and explicit matrices."""

import itertools

import numpy as np

from sketchkern.sketches.hashing import derive

PRIME, MASK, STEP = 2**31 - 1, 2**64 - 1, 0x9E3779B97F4A7C15


def mix(z):
    z &= MASK
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


def stream(seed, count):
    return [mix(seed + (i + 1) * STEP) for i in range(count)]


def bucket_and_sign(seed, key, size):
    a, b, c, d, e, f, g = (bits % PRIME for bits in stream(seed, 7))
    sign = (d * key**3 + e * key**2 + f * key + g) % PRIME
    return (a * key**2 + b * key + c) % PRIME * size >> 31, 1 if sign & 1 else -1


def countsketch_matrix(seed, keys, size):
    S = np.zeros((len(keys), size))
    for row, key in enumerate(keys):
        bucket, sign = bucket_and_sign(seed, key, size)
        S[row, bucket] = sign
    return S


def projection_matrix(seed, columns, size, cauchy=False):
    W = np.empty((len(columns), size + 1))
    for (row, column), pair in itertools.product(enumerate(columns), range((size + 1) // 2)):
        bits = mix(mix(seed + (column + 1) * STEP) + pair * STEP)
        u, v = ((bits >> 41) + 0.5) / 2**23, ((bits & 0x7FFFFF) + 0.5) / 2**23
        turn = np.array([np.cos(2 * np.pi * v), np.sin(2 * np.pi * v)])
        pair_values = (
            np.tan(2 * np.pi * np.array([v, u])) if cauchy else np.sqrt(-2 * np.log(u)) * turn
        )
        W[row, 2 * pair : 2 * pair + 2] = pair_values
    return W[:, :size]


def tensorsketch(kernel, size, seed, X):
    """Hash every entry of the explicit tensor power."""
    lifted = np.c_[np.sqrt(kernel.gamma) * X, np.full(len(X), np.sqrt(kernel.coef0))]
    factors = [
        [bucket_and_sign(derive(seed, "factor", j), key, size) for key in range(X.shape[1])]
        + [((bits >> 1) % size, 1 - 2 * (bits & 1))]
        for j, bits in enumerate(stream(derive(seed, "constant"), kernel.degree))
    ]
    Z = np.zeros((len(X), size))
    for keys in itertools.product(range(lifted.shape[1]), repeat=kernel.degree):
        buckets, signs = zip(*(factors[j][key] for j, key in enumerate(keys)), strict=True)
        Z[:, sum(buckets) % size] += np.prod(signs) * lifted[:, keys].prod(axis=1)
    return Z
