"""The oblivious sketch of the Gaussian kernel, and landmarks by ridge leverage."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.metrics.pairwise import rbf_kernel

import sketchkern as sk
from sketchkern.features.leverage import draw, leverage_scores
from sketchkern.kernels.stationary import Gaussian

X = np.random.default_rng(0).normal(size=(12, 4)) * np.linspace(0, 1.5, 12)[:, None]


def oblivious(size, seed=0, gamma=0.2):
    return sk.KernelFeatures(size, gamma=gamma, features="oblivious", random_state=seed)


def test_the_oblivious_sketch_is_unbiased():
    G = np.array([(Z := oblivious(2048, seed).fit_transform(X)) @ Z.T for seed in range(40)])
    errors = G.std(axis=0) / np.sqrt(len(G))
    assert (np.abs(G.mean(axis=0) - rbf_kernel(X, gamma=0.2)) < 4 * errors + 1e-6).all()
    assert np.median(errors) < 0.005


def test_a_rows_oblivious_features_depend_on_no_other_row():
    Z, other = oblivious(50).fit_transform(X), oblivious(50).fit(X[:2] + 1)
    assert_allclose(np.vstack([other.transform(sp.csr_matrix(x)) for x in X]), Z, atol=1e-12)
    with pytest.warns(sk.SketchkernWarning, match="past degree 64"):
        other.transform(X + 10)


@pytest.mark.parametrize("seed", range(3))
def test_leverage_scores_from_all_rows_are_the_exact_ones(seed):
    rows = np.random.default_rng(seed).normal(size=(200, 3))
    K = rbf_kernel(rows, gamma=0.5)
    ridge = np.linalg.eigvalsh(K)[:-10].sum() / 10
    expected = np.linalg.solve(K + ridge * np.eye(200), K).diagonal()
    assert_allclose(leverage_scores(Gaussian(0.5), rows, rows, np.ones(200)), expected, rtol=1e-8)


def test_drawn_rows_have_unbiased_weights():
    rng, totals = np.random.default_rng(0), np.zeros(12)
    for _ in range(8000):
        rows, weight = draw(np.geomspace(0.1, 1, 12), 6, rng)
        totals[rows] += weight / 8000
    assert_allclose(totals, 1, atol=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_leverage_finds_small_groups_that_uniform_landmarks_miss(seed):
    rng = np.random.default_rng(seed)
    rows = 0.1 * rng.normal(size=(3000, 2))
    rows[:30] += np.repeat(5 * np.arange(1, 7), 5)[:, None]
    left = {}
    for name in ("leverage", "nystrom"):
        model = sk.KernelFeatures(100, gamma=1, features=name, random_state=seed).fit(rows)
        left[name] = 1 - np.square(model.transform(rows[:30])).sum(axis=1).mean()
    assert left["leverage"] < 0.02 < 0.3 < left["nystrom"]
