import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern import NystromFeatures
from sketchkern.features.rpcholesky import PivotedCholesky
from sketchkern.kernels.choice import make_kernel
from sketchkern.kernels.registry import KERNELS
from tests.oracles.kernels import kernel_matrix, uneven_rows

X = uneven_rows(600, 12)


@pytest.mark.parametrize("kernel", [name for name in KERNELS if name != "sigmoid"])
@pytest.mark.parametrize("method", ["uniform", "rpcholesky"])
def test_features_are_the_projection_on_the_landmarks(kernel, method):
    rows = np.abs(X) if kernel == "chi2" else X
    model = NystromFeatures(30, kernel, method=method, random_state=0).fit(sp.csr_matrix(rows))
    C = kernel_matrix(model.model_.kernel, rows, model.components_)
    expected = (
        C @ np.linalg.pinv(kernel_matrix(model.model_.kernel, model.components_), 1e-11) @ C.T
    )
    Z = model.transform(rows)
    assert Z.shape == (600, 30)
    np.testing.assert_allclose(Z @ Z.T, expected, atol=1e-6 * expected.max())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_grown_factor_is_the_nystrom_approximation_on_its_pivots(dtype):
    kernel, scale = make_kernel("rbf", 0.3), np.random.default_rng(0).integers(0, 3, 600) ** 0.5
    K = scale[:, None] * kernel_matrix(kernel, X) * scale
    factor = PivotedCholesky(kernel, X, dtype, 0, scale)
    for rank in (10, 300):
        factor.grow(rank)
        Z, pivots = factor.factor, factor.pivots
        assert len(set(pivots)) == rank
        expected = K[:, pivots] @ np.linalg.solve(K[np.ix_(pivots, pivots)], K[pivots])
        np.testing.assert_allclose(Z @ Z.T, expected, atol=3e3 * np.finfo(dtype).eps)
        np.testing.assert_allclose(
            factor.residual, (K - expected).diagonal(), atol=3e3 * np.finfo(dtype).eps
        )


def test_pivots_have_the_distribution_of_the_sequential_algorithm():
    kernel, rows = make_kernel("poly", 1.0, 2, 1.0), np.array([[0.0], [1.0], [1.1], [-0.7]])
    K, counts = kernel_matrix(kernel, rows), np.zeros((4, 4))
    for seed in range(1500):
        factor = PivotedCholesky(kernel, rows, np.float64, seed)
        factor.grow(2)
        counts[tuple(factor.pivots)] += 1
    left = K.diagonal() - K**2 / K.diagonal()[:, None]
    expected = K.diagonal()[:, None] / K.trace() * left / left.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(counts / 1500, expected, atol=0.025)


def test_it_stops_at_the_rank():
    factor = PivotedCholesky(make_kernel("linear"), X, np.float64, 0)
    factor.grow(100)
    assert factor.pivots.size == 12
