import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.metrics.pairwise import rbf_kernel

import sketchkern as sk
from sketchkern.methods.ridge import uncertainty
from tests.oracles.process import posterior

pytestmark = pytest.mark.filterwarnings("ignore::sketchkern.SketchkernWarning")
FAR = np.full((1, 3), 40.0)


def rows(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, 50 * (np.sin(X[:, 0]) + X[:, 1] * X[:, 2] / 3 + 0.2 * rng.standard_t(5, n))


X, y = rows(400, 0)
NEW = rows(60, 1)[0]


@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_deviations_are_scikit_learns(solver):
    model = sk.KernelRidge(0.02, gamma=0.5, fit_intercept=False, solver=solver).fit(X, y)
    expected = GaussianProcessRegressor(RBF(1.0), alpha=0.02, optimizer=None).fit(X, y)
    assert_allclose(model.predict(NEW, True)[1], expected.predict(NEW, True)[1], atol=1e-8)


def test_weights_and_the_intercept_count(tmp_path):
    weight = np.random.default_rng(0).integers(0, 4, len(X))
    model = sk.KernelRidge(0.1, gamma=0.5).fit(X, np.c_[y, -y], weight)
    sk.save(model, tmp_path / "m")
    A, noise = X[weight > 0], 0.1 / weight[weight > 0]
    _, expected = posterior(
        rbf_kernel(A, gamma=0.5), rbf_kernel(NEW, A, 0.5), 1, noise, noise, True
    )
    values, spread = sk.load(tmp_path / "m").predict(NEW, return_std=True)
    assert values.shape == spread.shape == (60, 2)
    assert_allclose(spread[:, 1], np.sqrt(expected), atol=1e-8)


@pytest.mark.parametrize(
    ("settings", "gap"),
    [
        ({"solver": "exact"}, 0.02),
        ({"solver": "sketch", "n_components": 200}, 0.03),
        ({"solver": "sketch", "features": "fourier", "n_components": 600}, 0.1),
        ({"solver": "landmarks", "n_components": 200}, 0.3),
    ],
)
def test_approximate_deviations_are_near_and_grow_far_away(settings, gap, monkeypatch):
    expected = sk.KernelRidge(0.1, gamma=0.1).fit(X, y).predict(NEW, True)[1]
    monkeypatch.setattr(uncertainty, "_DENSE_ROWS", 100)
    model = sk.KernelRidge(0.1, gamma=0.1, random_state=0, **settings).fit(X, y)
    assert np.median(np.abs(model.predict(NEW, True)[1] / expected - 1)) < gap
    assert model.predict(FAR, True)[1] > 0.9


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "settings",
    [
        {"gamma": 0.3},
        {"gamma": 30, "alpha": 1e-3},
        {"kernel": "linear"},
        {"solver": "cg", "kernel": "matern", "alpha": 0.01, "dense": 100},
        {"solver": "sketch", "n_components": 300, "alpha": 1e-3, "uncertainty": True},
        {"solver": "landmarks", "n_components": 200, "alpha": 0.01},
    ],
)
def test_intervals_cover_whatever_the_kernel(settings, seed, monkeypatch):
    settings = dict(settings)
    monkeypatch.setattr(uncertainty, "_DENSE_ROWS", settings.pop("dense", 5000))
    model = sk.KernelRidge(random_state=seed, **settings).fit(*rows(1400, seed))
    new, truth = rows(3000, 9)
    low, high = model.predict_interval(new).T
    assert 0.875 < np.mean((low <= truth) & (truth <= high)) < 0.925
    assert_allclose((low + high) / 2, model.predict(new), atol=1e-6)


def test_a_saved_model_says_what_it_lacks(tmp_path):
    model = sk.KernelRidge(solver="sketch", n_components=50).fit(X, y)
    sk.save(model, path := tmp_path / "m")
    with pytest.raises(sk.ModelFileError, match="uncertainty=True"):
        sk.load(path).predict(NEW, return_std=True)
    assert_allclose(sk.load(path).predict_interval(NEW), model.predict_interval(NEW))
    sk.save(model.set_params(uncertainty=True).fit(X, y), path)
    assert_allclose(sk.load(path).predict(NEW, True), model.predict(NEW, True))
    with pytest.raises(sk.SettingError, match=r"such as 0\.9"):
        model.predict_interval(NEW, 90)


@pytest.mark.parametrize("seed", range(2))
def test_an_exact_fit_corrects_deviations_that_run_high(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    A, new, weight = rng.random((2500, 8)), rng.random((100, 8)), rng.uniform(0.5, 2, 2500)
    model = sk.KernelRidge(0.01, gamma=1)
    expected = model.fit(A, A[:, 0], weight).predict(new, True)[1]
    for name, value in {"_DENSE_ROWS": 100, "_LANDMARKS": 64, "_NEIGHBOURS": 32}.items():
        monkeypatch.setattr(uncertainty, name, value)
    assert np.median(model.fit(A, A[:, 0], weight).predict(new, True)[1] / expected) < 1.05
    assert np.median(model.predict(new, True)[1] / expected) > 0.95
    monkeypatch.setattr(uncertainty, "_LEAST_FREEDOM", np.inf)
    assert np.median(model.fit(A, A[:, 0], weight).predict(new, True)[1] / expected) > 1.2
