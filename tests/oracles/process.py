"""The Gaussian process by dense algebra. A wide prior on a constant stands for the intercept."""

import numpy as np


def posterior(K, K_new, diagonal, y, noise, intercept):
    """Return the means and the variances, without noise, at new rows."""
    n = len(K)
    A = np.block([[K + np.diag(noise * np.ones(n)), np.ones((n, 1))], [np.ones((1, n)), 0]])
    size = n + intercept
    B = np.c_[K_new, np.ones(len(K_new))][:, :size]
    weights = np.linalg.solve(A[:size, :size], B.T).T
    return weights[:, :n] @ y, diagonal - (weights * B).sum(axis=1)


def left_out(K, y, noise, intercept, rows):
    """Return the same for each of ``rows``, from a fit to all the others."""
    found = []
    for i in rows:
        rest = np.arange(len(K)) != i
        own = K[np.ix_(rest, rest)], K[[i]][:, rest], K[i, i], y[rest], noise[rest], intercept
        found.append([part[0] for part in posterior(*own)])
    return map(np.array, zip(*found, strict=True))
