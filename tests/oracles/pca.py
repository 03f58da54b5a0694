"""Kernel PCA and Frequent Directions as textbooks give them."""

import numpy as np

from tests.oracles.kernels import centred


def kernel_pca(K, k, center=True):
    """Return the top eigenvalues and the training rows' projections."""
    values, vectors = np.linalg.eigh(centred(K) if center else K)
    values, vectors = values[::-1][:k], vectors[:, ::-1][:, :k]
    return values, vectors * np.sqrt(np.maximum(values, 0))


def k_space(ZS, ZT, k, pool=False):
    """Algorithm 1 on explicit sketches: return V and the squared singular values."""
    U = np.linalg.qr(ZS)[0]
    if pool:
        both = np.c_[np.sqrt(ZS.shape[1]) * ZS, np.sqrt(ZT.shape[1]) * ZT]
        U = U @ np.linalg.svd(U.T @ both)[0][:, :k]
    W, singular, _ = np.linalg.svd(U.T @ ZT, full_matrices=False)
    return U @ W[:, :k], singular[:k] ** 2


def frequent_directions(A, size):
    """Return the buffer and the total shrinkage, shrinking by SVD at twice ``size`` rows."""
    B, shrinkage = np.zeros((0, A.shape[1])), 0.0
    for row in A:
        if len(B) == 2 * size:
            _, s, Vt = np.linalg.svd(B, full_matrices=False)
            shrinkage += s[size] ** 2
            B = np.sqrt(s[:size, None] ** 2 - s[size] ** 2) * Vt[:size]
        B = np.vstack([B, row])
    return B, shrinkage


def same_up_to_sign(A, B, atol):
    np.testing.assert_allclose(A * np.sign((A * B).sum(axis=0)), B, atol=atol)


def blobs(n, seed=0):
    """Off-centre rows in four uneven groups, with distinct leading eigenvalues."""
    rng = np.random.default_rng(seed)
    labels = np.sort(rng.choice(4, n, p=[0.5, 0.3, 0.15, 0.05]))
    centres = 2 + np.array([[0, 0, 0], [3, 0, 0], [0, 4, 0], [0, 0, 5]])
    return centres[labels] + 0.4 * rng.normal(size=(n, 3)), labels
