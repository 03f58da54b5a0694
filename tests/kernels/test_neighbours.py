"""Nearest earlier rows and the sparse inverse Cholesky factor, against brute force."""

import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern.data.rows import as_rows
from sketchkern.kernels.choice import make_kernel
from sketchkern.kernels.neighbours.factor import sparse_factor
from sketchkern.kernels.neighbours.search import nearest_earlier
from tests.oracles.kernels import kernel_matrix, uneven_rows

LAYOUTS = pytest.mark.parametrize("layout", [np.array, lambda X: as_rows(sp.csr_matrix(X))])
NAMES = pytest.mark.parametrize("name", ["rbf", "laplacian", "chi2"])


def brute_force(K, ranks, count):
    """Each row's largest entries among the rows of lower rank, descending, and 0 past them."""
    return -np.sort(-K * (ranks < ranks[:, None]), axis=1)[:, :count]


@NAMES
@LAYOUTS
@pytest.mark.parametrize(
    ("n", "width", "count"), [(1, 2, 3), (700, 3, 40), (1300, 9, 7), (600, 90, 20)]
)
def test_the_neighbours_are_the_nearest_earlier_rows(name, layout, n, width, count):
    X, kernel = abs(uneven_rows(n, width)), make_kernel(name, 0.1)
    ranks, wanted, K = (
        np.random.default_rng(0).permutation(n),
        np.arange(n) % 7 != 3,
        kernel_matrix(kernel, X),
    )
    found = nearest_earlier(kernel, layout(X), ranks, count, wanted)
    assert (found[~wanted] == -1).all()
    assert ((found < 0) | (ranks[found] < ranks[:, None])).all()
    assert all(np.unique(row[row >= 0]).size == (row >= 0).sum() for row in found)
    values = -np.sort(-np.take_along_axis(K, found, axis=1) * (found >= 0), axis=1)
    np.testing.assert_allclose(values[wanted, :n], brute_force(K, ranks, count)[wanted], atol=2e-5)


@NAMES
@LAYOUTS
@pytest.mark.parametrize(("width", "rank"), [(4, 0), (300, 5)])
def test_with_all_earlier_rows_the_factor_is_exact(name, layout, width, rank):
    X, kernel, roots = abs(uneven_rows(50, width)), make_kernel(name, 0.1), np.linspace(0.5, 2, 50)
    A = kernel_matrix(kernel, X) * np.outer(roots, roots)
    Z = np.linalg.cholesky(A + 1e-12 * np.eye(50))[:, :rank].copy()
    earlier = np.where(np.tri(50, k=-1), np.arange(50), -1).astype(np.int32)
    G = sparse_factor(kernel, layout(X), roots, Z, 0.01, np.arange(50), earlier)
    inverse = np.linalg.inv(A - Z @ Z.T + 0.01 * np.eye(50))
    np.testing.assert_allclose(G.transposed_times(G.times(np.eye(50))), inverse, atol=1e-7)
    np.testing.assert_allclose(
        G.transposed_times(G.times(roots[:, None]))[:, 0], inverse @ roots, atol=1e-7
    )
