"""Exact ridge where K is far from low rank: the neighbours, and the entries left out."""

import logging

import numpy as np
import pytest

from sketchkern import KernelRidge, KernelRidgeClassifier, SettingError
from sketchkern.kernels.choice import make_kernel
from sketchkern.methods.ridge.exact.preconditioners import Preconditioners
from sketchkern.methods.ridge.exact.system import System
from tests.oracles.kernels import kernel_matrix
from tests.oracles.ridge import dual_ridge

rng = np.random.default_rng(0)
X = np.c_[rng.random((3000, 2)), np.eye(3)[rng.integers(0, 3, 3000)]]
y = np.sin(20 * X[:, 0]) + X[:, 2] + 0.1 * rng.normal(size=3000)
KERNEL = make_kernel("rbf", 300.0)
K = kernel_matrix(KERNEL, X)


def fit(X=X, y=y, weight=None, **settings):
    settings = {"alpha": 0.01, "gamma": 300.0, "solver": "cg", "random_state": 0} | settings
    return KernelRidge(**settings).fit(X, y, weight)


@pytest.mark.parametrize("seed", range(3))
def test_neighbours_take_few_steps_and_the_residual_is_a_true_bound(seed):
    model = fit(features="neighbours", n_components=40, fit_intercept=False, random_state=seed)
    c = model.dual_coef_
    residual = np.linalg.norm(y - K @ c - 0.01 * c) / np.linalg.norm(y)
    assert model.n_iter_ <= 12
    assert residual <= model.residual_ <= 1e-5
    assert model.model_.summary()["n_neighbours"] == 40


def test_a_probe_chooses_the_kind(caplog):
    with caplog.at_level(logging.INFO, "sketchkern"):
        narrow, wide = fit(solver="auto"), fit(gamma=1.0, solver="auto")
    assert (narrow.model_.n_neighbours > 0, narrow.n_iter_ <= 30) == (True, True)
    assert (wide.model_.n_neighbours, wide.model_.features, wide.n_iter_ <= 12) == (
        0,
        "rpcholesky",
        True,
    )
    assert "of K matters" in caplog.text


@pytest.mark.parametrize("size", [0, 150])
def test_copies_and_weights_cost_no_steps(size, monkeypatch):
    from sketchkern.methods.ridge.exact.costs import Plan

    monkeypatch.setattr(Preconditioners, "first", lambda self: Plan(size, 30))
    rows = np.r_[np.arange(1000), np.repeat(np.arange(8), 100)]
    weight, targets = np.arange(1800) % 4 * np.geomspace(0.1, 10, 1800), y[:1800]
    model = fit(X[rows], targets, weight, tol=1e-7)
    c, b = dual_ridge(K[np.ix_(rows, rows)], targets, 0.01, True, weight)
    assert model.n_iter_ <= 12
    np.testing.assert_allclose(model.predict(X[2000:]), K[2000:, rows] @ c + b, atol=1e-4)


def test_a_row_far_from_all_still_gets_its_nearest_class():
    model = KernelRidgeClassifier(0.01, gamma=300.0, fit_intercept=False).fit(
        X, X[:, 2:].argmax(axis=1)
    )
    far = X[:200] + np.array([0, 1.0, 0, 0, 0])
    assert (
        model.predict(far[far[:, 1] < 1.9]) == X[:200][far[:, 1] < 1.9, 2:].argmax(axis=1)
    ).mean() > 0.8
    np.testing.assert_allclose(
        model.decision_function(far[far[:, 1] > 1.4]),
        kernel_matrix(KERNEL, far[far[:, 1] > 1.4], X) @ model.dual_coef_,
        rtol=1e-6,
        atol=1e-250,
    )


@pytest.mark.parametrize(("tol", "single"), [(1e-3, True), (1e-10, False)])
def test_predictions_are_as_precise_as_the_solve(tol, single, monkeypatch):
    monkeypatch.setattr("sketchkern.methods.ridge.exact.fit._WORTH_TESTING", 0)
    model = fit(alpha=1.0, tol=tol)
    assert model.model_.scores.features.single == single
    assert abs(model.predict(X) - K @ model.dual_coef_ - model.intercept_).max() < tol / 10


def test_a_checkpoint_holds_the_preconditioner(monkeypatch, tmp_path):
    product, calls = System.product, iter(range(10**6))

    def interrupted(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return product(*arguments)

    whole = fit()
    monkeypatch.setattr(System, "product", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit(checkpoint=tmp_path / "state")
    monkeypatch.setattr(Preconditioners, "make", None)
    resumed = fit(checkpoint=tmp_path / "state")
    assert resumed.n_iter_ == 3 + resumed.model_.convergence.history.size <= whole.n_iter_ + 4
    np.testing.assert_allclose(resumed.predict(X), whole.predict(X), atol=1e-3)
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


def test_only_stationary_kernels_have_neighbours():
    with pytest.raises(SettingError, match="poly kernel has no neighbours"):
        fit(kernel="poly", features="neighbours")
