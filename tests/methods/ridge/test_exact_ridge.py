import logging
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern import (
    ConvergenceWarning,
    KernelRidge,
    MemoryBudgetError,
    ModelFileError,
    SettingError,
    SketchkernWarning,
)
from sketchkern.kernels.choice import make_kernel
from sketchkern.methods.ridge.exact import costs
from sketchkern.methods.ridge.exact.system import System
from tests.oracles.kernels import kernel_matrix
from tests.oracles.ridge import dual_ridge, problem

X, Y = problem(1700)
K = kernel_matrix(make_kernel("rbf", 0.2), X)
WEIGHT = np.random.default_rng(1).integers(0, 4, len(X)).astype(float)


def fit(alpha=0.1, Y=Y, weight=None, **settings):
    return KernelRidge(alpha, **{"gamma": 0.2, "random_state": 0} | settings).fit(X, Y, weight)


def true_residual(model, Y=Y):
    R = Y - K @ model.dual_coef_ - model.alpha * model.dual_coef_
    return (np.linalg.norm(R, axis=0) / np.linalg.norm(Y, axis=0)).max()


@pytest.mark.parametrize("solver", ["direct", "cg"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("weight", [None, WEIGHT], ids=["plain", "weighted"])
def test_it_matches_a_dense_solve(solver, intercept, weight):
    model = fit(weight=weight, solver=solver, fit_intercept=intercept, tol=1e-10)
    c, b = dual_ridge(K, Y, 0.1, intercept, weight)
    assert (model.solver_, model.converged_) == (solver, True)
    np.testing.assert_allclose(model.dual_coef_, c, atol=1e-6)
    np.testing.assert_allclose(model.predict(X[:50]), K[:50] @ c + b, atol=1e-7)


@pytest.mark.parametrize("kernel", ["poly", "linear", "laplacian", "arccos", "inverse-poly"])
def test_every_kernel_on_sparse_float32_rows(kernel):
    rows = sp.csr_matrix((X * (abs(X) > 0.5))[:600], dtype=np.float32)
    model = KernelRidge(0.5, kernel, solver="cg", random_state=0).fit(rows, Y[:600, 0])
    exact = kernel_matrix(model.model_.kernel, rows)
    c, b = dual_ridge(exact, Y[:600, 0], 0.5, True)
    np.testing.assert_allclose(model.predict(rows), exact @ c + b, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({"features": "rpcholesky"}, 8),
        ({"features": "nystrom"}, 25),
        ({"features": "fourier"}, 45),
        ({"features": "fourier", "preconditioner_alpha": 1.0}, 35),
        ({"features": "fourier", "levels": (2048, 1024)}, 40),
        ({"features": "rownorm"}, 40),
    ],
    ids=str,
)
def test_preconditioners_cut_the_iterations(settings, most, seed):
    model = fit(n_components=400, fit_intercept=False, random_state=seed, **settings)
    assert model.n_iter_ <= most
    assert model.residual_ == pytest.approx(true_residual(model), rel=1e-3)
    assert model.residual_ <= 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_a_tensorsketch_gives_the_iterations_of_theorem_1(seed):
    own = {"kernel": "poly", "gamma": 1, "degree": 3, "solver": "cg", "fit_intercept": False}
    model = fit(10, features="tensorsketch", n_components=1024, random_state=seed, **own)
    bound = np.ceil(np.sqrt(3) / 2 * np.log(2 / 1e-5))
    assert model.n_iter_ <= 2 * bound < fit(10, features="none", **own).n_iter_ / 2
    exact = kernel_matrix(model.model_.kernel, X)
    np.testing.assert_allclose(
        model.predict(X), exact @ dual_ridge(exact, Y, 10, False)[0], atol=1e-3
    )


def test_without_a_preconditioner_it_still_converges():
    model = fit(features="none", fit_intercept=False)
    assert model.n_iter_ > 80
    assert true_residual(model) <= 1e-5


def test_many_targets_zero_targets_and_constant_ones():
    targets = np.c_[problem(1700, targets=6)[1], np.zeros(1700), np.full(1700, 7.0)]
    model = fit(Y=targets, solver="cg", tol=1e-8)
    c, b = dual_ridge(K, targets, 0.1, True)
    assert model.converged_
    np.testing.assert_allclose(model.predict(X), K @ c + b, atol=1e-6)


def test_a_small_budget_gives_the_same_model(caplog):
    with caplog.at_level(logging.INFO, "sketchkern"):
        small = fit(solver="cg", memory="6M", tol=1e-8)
    assert "100%" not in caplog.text
    np.testing.assert_allclose(small.dual_coef_, fit(tol=1e-8).dual_coef_, atol=1e-5)
    with pytest.raises(MemoryBudgetError, match="Lower n_components to"):
        fit(n_components=1500, memory="6M")
    with pytest.raises(MemoryBudgetError, match='solver="cg"'):
        fit(solver="direct", memory="6M")


def test_a_poor_preconditioner_is_strengthened(monkeypatch, caplog):
    monkeypatch.setattr(costs.Costs, "first_size", 16)
    with caplog.at_level(logging.INFO, "sketchkern"):
        model = fit(0.01, solver="cg", fit_intercept=False)
    assert "so trying 256" in caplog.text
    assert true_residual(model) <= 1e-5


def test_slow_decay_changes_to_the_direct_solver(monkeypatch, caplog):
    monkeypatch.setattr(costs.Costs, "cg", lambda *_: 0)
    with caplog.at_level(logging.INFO, "sketchkern"):
        model = fit(1e-3, gamma=1.0)
    assert "conjugate gradients" in caplog.text
    assert (model.solver_, model.converged_) == ("direct", True)


@pytest.fixture
def in_float32(monkeypatch):
    monkeypatch.setattr(
        costs.Costs, "confirmed", lambda self, *_: replace(self, dtype=costs.FLOAT32)
    )


@pytest.mark.parametrize("solver", ["direct", "cg"])
@pytest.mark.usefixtures("in_float32")
def test_float32_gives_way_when_alpha_is_too_small_for_it(solver):
    model = fit(1e-7, solver=solver, fit_intercept=False)
    assert model.converged_
    assert true_residual(model) <= 1e-5


def test_a_run_that_does_not_converge_says_so_and_keeps_its_model():
    with pytest.warns(ConvergenceWarning, match=r"residual is .* Raise max_iter"):
        model = fit(features="none", max_iter=15, fit_intercept=False)
    assert (model.converged_, model.n_iter_) == (False, 15)
    assert model.residual_ == pytest.approx(true_residual(model))
    with pytest.warns(ConvergenceWarning, match="Rounding"):
        assert fit(tol=1e-18).residual_ < 1e-11


def test_duplicate_rows_at_a_tiny_alpha():
    rows = np.repeat(X[:20], 5, axis=0)
    model = KernelRidge(1e-16, gamma=1.0).fit(rows, np.repeat(Y[:20, 0], 5))
    np.testing.assert_allclose(model.predict(X[:20]), Y[:20, 0], atol=1e-4)


def test_an_interrupted_solve_resumes(monkeypatch, tmp_path):
    settings = {"features": "fourier", "n_components": 100, "checkpoint": tmp_path / "state"}
    product, calls = System.product, iter(range(10**6))

    def interrupted(*arguments):
        if next(calls) == 25:
            raise KeyboardInterrupt
        return product(*arguments)

    monkeypatch.setattr(System, "product", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit(fit_intercept=False, **settings)
    model = fit(fit_intercept=False, **settings)
    history = model.model_.convergence.history
    assert model.n_iter_ == 25 + history.size
    assert history[0] < 0.1
    assert true_residual(model) <= 1e-5
    with pytest.raises(ModelFileError, match="not a checkpoint of these rows"):
        fit(0.2, fit_intercept=False, **settings)


@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_targets_of_any_size_share_one_solve(solver):
    sizes = np.array([1e-200, 1e90])
    c, b = dual_ridge(K, Y, 0.1, True)
    model = fit(Y=Y * sizes, solver=solver)
    np.testing.assert_allclose(model.predict(X) / sizes, K @ c + b, atol=1e-3)


@pytest.mark.parametrize(("length", "weight"), [(1e-25, 1), (1e20, 1), (1, 1e40), (1, 1e-50)])
def test_rows_and_weights_outside_float32_are_solved_in_float64(length, weight):
    model = KernelRidge(0.1 * weight, gamma=0.2 / length**2, solver="cg", random_state=0)
    model.fit(X * length, Y, np.full(len(X), weight))
    c, b = dual_ridge(K, Y, 0.1, True)
    np.testing.assert_allclose(model.predict(X * length), K @ c + b, atol=1e-3)


def test_a_far_row_that_the_sample_misses_is_not_refused():
    rows = X.copy()
    rows[7] = 1e18
    c, _ = dual_ridge(kernel_matrix(make_kernel("rbf", 0.2), rows), Y, 0.1, True)
    for seed in range(3):
        model = KernelRidge(0.1, gamma=0.2, solver="cg", tol=1e-8, random_state=seed).fit(rows, Y)
        np.testing.assert_allclose(model.dual_coef_, c, atol=1e-4)


def test_an_alpha_outside_float32_gives_the_mean():
    model = fit(1e40, solver="exact", memory="10M")
    np.testing.assert_allclose(model.predict(X[:1])[0], Y.mean(axis=0))


@pytest.mark.usefixtures("in_float32")
def test_the_model_is_kept_if_float64_does_not_fit():
    with (
        pytest.warns(ConvergenceWarning),
        pytest.warns(SketchkernWarning, match="cannot go on in float64.*memory"),
    ):
        model = fit(1e-7, Y[:, 0], solver="cg", n_components=400, memory="9M")
    assert not model.converged_


@pytest.mark.parametrize("features", ["relu", "unknown"])
def test_the_direct_solver_refuses_a_wrong_map_too(features):
    with pytest.raises(SettingError, match="one of"):
        fit(solver="direct", features=features)


@pytest.mark.parametrize("intercept", [False, True])
def test_an_indefinite_kernel_is_solved_directly_or_refused(intercept):
    model = KernelRidge(0.1, "sigmoid", 0.3, coef0=-1, fit_intercept=intercept)
    model.fit(X[:300], Y[:300], WEIGHT[:300])
    exact = kernel_matrix(model.model_.kernel, X[:300])
    c, b = dual_ridge(exact, Y[:300], 0.1, intercept, WEIGHT[:300])
    assert np.linalg.eigvalsh(exact)[0] < -1
    np.testing.assert_allclose(model.predict(X[:300]), exact @ c + b, atol=1e-6)
    for solver in ("cg", "sketch"):
        with pytest.raises(SettingError, match="not positive semi-definite"):
            model.set_params(solver=solver).fit(X, Y)
