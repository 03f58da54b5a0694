import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.metrics.pairwise import rbf_kernel

from sketchkern.features.process import Dense, Kriging, Nearby
from sketchkern.kernels.choice import make_kernel
from sketchkern.kernels.neighbours.search import nearest
from tests.oracles.process import left_out, posterior

RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(300, 3)), 1.3 * RNG.normal(size=(40, 3))
Y, WEIGHT = np.sin(X[:, :2]) + 3 + 0.1 * RNG.normal(size=(300, 2)), RNG.uniform(0.2, 3, 300)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("rows", [np.arange(0, 300, 30), np.arange(0, 300, 2)])
def test_the_dense_process_is_exact(intercept, rows):
    found = Dense(make_kernel("rbf", 0.4), X, WEIGHT, Y, 0.05, intercept)
    K, noise = rbf_kernel(X, gamma=0.4), 0.05 / WEIGHT
    expected = posterior(K, rbf_kernel(NEW, X, 0.4), 1, Y, noise, intercept)
    assert_allclose(np.c_[found.at(NEW)], np.c_[expected], atol=1e-9)
    expected = tuple(left_out(K, Y, noise, intercept, rows[:10]))
    assert_allclose(np.c_[found.left_out(rows)][:10], np.c_[expected], atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "gamma"), [("rbf", 0.05), ("rbf", 1), ("matern", 0.3), ("poly", 1)]
)
def test_landmarks_and_neighbours_come_close(name, gamma, seed):
    given = make_kernel(name, gamma), X, WEIGHT, Y, 0.05, True
    exact, found = Dense(*given), Nearby(*given, size=60, count=50, seed=seed)
    rows = np.flatnonzero(found.typical(np.arange(300)))
    for ours, theirs in (
        (found.at(NEW), exact.at(NEW)),
        (found.left_out(rows), exact.left_out(rows)),
    ):
        assert np.median(np.abs(ours[0] - theirs[0])) < 0.02
        assert np.median(np.abs(np.sqrt(ours[1] / theirs[1]) - 1)) < 0.03


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_kriging_is_ridge_on_the_nearest_rows(layout):
    found = Kriging(make_kernel("rbf", 0.4), layout(X), WEIGHT, Y, 0.05, 20).transform(layout(NEW))
    for row, values in zip(NEW[:, None], found, strict=True):
        near = np.argsort(np.square(X - row).sum(axis=1))[:20]
        own = rbf_kernel(X[near], gamma=0.4), rbf_kernel(row, X[near], 0.4), 1, Y[near]
        assert_allclose(values, posterior(*own, 0.05 / WEIGHT[near], False)[0][0], atol=1e-8)


@pytest.mark.parametrize("width", [4, 80])
def test_the_neighbours_of_new_rows(width):
    A, B = RNG.normal(size=(1100, width)), RNG.normal(size=(70, width))
    expected = np.argsort(np.square(B[:, None] - A).sum(axis=2), axis=1)[:, :7]
    found = nearest(make_kernel("rbf", 0.1 / width), A, B, 7)
    assert np.array_equal(np.sort(found), np.sort(expected))
