"""Float32 Nyström ridge gives the float64 model, by the quick way or by declining it."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import sketchkern as sk
from sketchkern.methods.ridge import deflation


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("gamma", "alpha", "quick"), [(0.004, 0.05, True), (0.05, 1.0, True), (0.05, 0.002, False)]
)
def test_it_is_the_nystrom_model(seed, gamma, alpha, quick, monkeypatch):
    rng, used, restored = np.random.default_rng(seed), [], deflation._Deflated.restored
    monkeypatch.setattr(deflation._Deflated, "restored", lambda *a: used.append(1) or restored(*a))
    X = (rng.random((3000, 30)) < 0.3).astype(np.float32)
    y, weight = X[:, 0] * X[:, 1] + rng.normal(0, 0.3, 3000), rng.uniform(0.5, 2, 3000)
    points = X[rng.integers(0, 1500, 520)]  # with copies, also among the first few
    points[1] = points[0]
    model = sk.KernelRidge(alpha, gamma=gamma, solver="sketch", landmarks=points)
    model.fit(X[:2500], y[:2500], weight[:2500])
    distinct = np.unique(points, axis=0)
    values, vectors = np.linalg.eigh(np.exp(-gamma * cdist(distinct, distinct, "sqeuclidean")))
    Z = np.exp(-gamma * cdist(X, distinct, "sqeuclidean")) @ (vectors / np.sqrt(values))
    Z = np.c_[np.ones(3000), Z]
    A, penalty = Z[:2500].T * weight[:2500], np.diag(np.r_[0, np.full(len(values), alpha)])
    expected = Z[2500:] @ np.linalg.solve(A @ Z[:2500] + penalty, A @ y[:2500])
    assert bool(used) == quick
    np.testing.assert_allclose(model.predict(X[2500:]), expected, atol=1e-3)
