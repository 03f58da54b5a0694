"""Kernels from their definitions, in float64."""

import numpy as np
import scipy.sparse as sp


def dense(X):
    return np.asarray(X.toarray() if sp.issparse(X) else X, dtype=np.float64)


def kernel_matrix(kernel, X, Y=None):
    X = dense(X)
    Y = X if Y is None else dense(Y)
    if hasattr(kernel, "matrix"):
        return kernel_matrix(kernel.plain, X @ kernel.matrix, Y @ kernel.matrix)
    if kernel.name in ("rbf", "laplacian", "matern"):
        power = 1 if kernel.name == "laplacian" else 2
        t = np.array([(kernel.gamma * abs(x - Y) ** power).sum(axis=1) for x in X])
        if kernel.name != "matern":
            return np.exp(-t)
        u = np.sqrt(2 * kernel.plain.nu) * np.sqrt(2 * t)
        return {0.5: 1, 1.5: 1 + u, 2.5: 1 + u + u**2 / 3}[kernel.plain.nu] * np.exp(-u)
    if kernel.name == "chi2":
        terms = ((x - Y) ** 2 / np.where(x + Y > 0, x + Y, 1) for x in X)
        return np.exp(-np.array([(kernel.gamma * term).sum(axis=1) for term in terms]))
    if kernel.name == "cosine":
        X, Y = (A / np.maximum(np.linalg.norm(A, axis=1, keepdims=True), 1e-300) for A in (X, Y))
        return X @ Y.T
    t = kernel.gamma * (X @ Y.T)
    if kernel.name == "arccos":
        size = np.outer(np.linalg.norm(X, axis=1), np.linalg.norm(Y, axis=1))
        cos = np.clip(t / np.where(size > 0, size, 1), -1, 1)
        angle = np.arccos(np.where(abs(cos) > 1 - 1e-14, np.sign(cos), cos))
        J = [
            np.pi - angle,
            np.sin(angle) + (np.pi - angle) * np.cos(angle),
            3 * np.sin(angle) * np.cos(angle) + (np.pi - angle) * (1 + 2 * np.cos(angle) ** 2),
        ][kernel.degree]
        return (size > 0) * size**kernel.degree * J / np.pi
    if kernel.name == "inverse-poly":
        return 1 / (2 - t)
    if kernel.name == "sigmoid":
        return np.tanh(t + kernel.coef0)
    if kernel.name == "series":
        return sum(a * t**j for j, a in enumerate(kernel.coefficients))
    return (t + kernel.coef0) ** kernel.degree


def centred(K):
    return K - K.mean(axis=0) - K.mean(axis=1)[:, None] + K.mean()


def uneven_rows(n, d, seed=0, whole=False):
    """Rows with a few full columns, a tail of rare ones and one empty row."""
    rng = np.random.default_rng(seed)
    X = rng.integers(-4, 9, (n, d)).astype(float) if whole else rng.normal(0.3, 1, (n, d))
    X *= rng.random((n, d)) < np.minimum(1, 2 / np.arange(1, d + 1))
    X[n // 2] = 0
    return X
