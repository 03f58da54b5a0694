"""Ridge regression by one dense solve."""

import numpy as np


def dual_ridge(K, Y, alpha, intercept=False, weight=None):
    """Return (c, b) that minimise Σ w (y − K c − b)² + alpha cᵀK c."""
    n = len(K)
    w = np.ones(n) if weight is None else weight
    A, B = w[:, None] * K + alpha * np.eye(n), (w * Y.T).T
    if not intercept:
        return np.linalg.solve(A, B), 0.0
    bordered = np.block([[A, w[:, None]], [np.ones((1, n)), np.zeros((1, 1))]])
    solution = np.linalg.solve(bordered, np.concatenate([B, np.zeros_like(B[:1])]))
    return solution[:n], solution[n]


def ridge_predictions(K, Y, alpha, intercept=False, weight=None, K_new=None):
    c, b = dual_ridge(K, Y, alpha, intercept, weight)
    return (K if K_new is None else K_new) @ c + b


def problem(n, d=4, targets=2, seed=0):
    """Off-centre rows and smooth, noisy, off-centre targets."""
    rng = np.random.default_rng(seed)
    X = rng.normal(0.5, 1, (n, d))
    Y = 3 + np.sin(X @ rng.normal(size=(d, targets))) + 0.1 * rng.normal(size=(n, targets))
    return X, Y
