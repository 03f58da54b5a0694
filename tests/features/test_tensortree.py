import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern.data.rows import as_rows, with_width
from sketchkern.features.tensorsketch import TensorSketchMap
from sketchkern.features.tensortree import TensorTree
from sketchkern.kernels.choice import make_kernel
from sketchkern.runtime.errors import DataError, ModelFileError
from sketchkern.runtime.threads import use_threads
from tests.oracles import kernels


def unit_rows(n, d):
    X = np.random.default_rng(0).normal(0.5, 1, (n, d))
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("degree", "coef0", "size"), [(1, 2.0, 3), (2, 0.0, 1), (3, 0.5, 301), (5, 1.0, 256)]
)
def test_inner_products_are_unbiased(degree, coef0, size):
    kernel, X = make_kernel("poly", 0.7, degree, coef0), as_rows(sp.csr_matrix(unit_rows(4, 6)))
    draws = np.array([(Z := TensorTree(kernel, size, s).transform(X)) @ Z.T for s in range(200)])
    error = abs(draws.mean(axis=0) - (K := kernels.kernel_matrix(kernel, X)))
    assert (error <= 4.5 * draws.std(axis=0) / np.sqrt(len(draws))).all()
    assert size < 100 or error.max() < 0.06 * K.max()


def test_variance_is_linear_in_the_degree():
    degree, size, X = 12, 512, unit_rows(100, 200)
    kernel = make_kernel("poly", 1.0, degree, 0.0)

    def error(make):
        norms = [(make(kernel, size, s).transform(X) ** 2).sum(axis=1) for s in range(4)]
        return np.mean((np.array(norms) - 1) ** 2)

    assert error(TensorTree) < 5 * degree / size < error(TensorSketchMap) / 4


def test_powers_match_the_lower_degrees():
    X = unit_rows(9, 5)
    powers = TensorTree(make_kernel("poly", 0.5, 7, 1.0), 20, 3).powers(X)
    for degree, Z in enumerate(powers, 1):
        alone = TensorTree(make_kernel("poly", 0.5, degree, 1.0), 20, 3).transform(X)
        np.testing.assert_allclose(Z, alone, atol=1e-12)


def test_features_depend_on_the_row_and_the_seed_alone():
    X, tree = kernels.uneven_rows(150, 9), TensorTree(make_kernel("poly", 0.1, 3, 1.0), 50, 1)
    Z = tree.transform(X)
    wide = with_width(as_rows(sp.csr_matrix(X)), 2 * 10**9)
    with use_threads(3):
        np.testing.assert_allclose(pickle.loads(pickle.dumps(tree)).transform(wide), Z, atol=1e-12)
    np.testing.assert_allclose(tree.transform(X[7:8]), Z[7:8], atol=1e-12)
    single = tree.transform(X.astype(np.float32))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, Z, atol=1e-5)


def test_a_saved_seed_keeps_its_meaning():
    Z = TensorTree(make_kernel("poly", 1.0, 3, 1.0), 5, 0).transform(np.array([[1.0, 2.0, 4.0]]))
    np.testing.assert_allclose(Z[0], [-90.625, -7.125, -22.0, 1.375, 34.375], atol=1e-9)


def test_refusals():
    with pytest.raises(ModelFileError, match="a kernel that it fits"):
        TensorTree(make_kernel("rbf"), 8, 0)
    with pytest.raises(DataError, match="overflows"):
        TensorTree(make_kernel("poly", 1.0, 9), 8, 0).transform(np.full((1, 2), 1e4, np.float32))
