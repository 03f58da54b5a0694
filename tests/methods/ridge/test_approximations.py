"""The landmark solver, the choice within a time, and what both say about their accuracy."""

import logging

import numpy as np
import pytest
import scipy.sparse as sp

import sketchkern as sk
from sketchkern.kernels.choice import make_kernel
from sketchkern.methods.ridge import landmarks
from sketchkern.methods.ridge.timing import parse_time, work_rate
from sketchkern.partitions.landmarks import Passes
from tests.oracles.kernels import kernel_matrix
from tests.oracles.ridge import problem

X, Y = problem(2400)
WEIGHT = np.arange(2400) % 3.0


def nystrom_ridge(kernel, points, alpha, intercept=True, weight=None, X=X, Y=Y):
    """Return the fitted values and each row's leverage, by least squares on whitened columns."""
    values, vectors = np.linalg.eigh(kernel_matrix(kernel, points))
    keep = values > 1e-11 * values[-1]
    Z = kernel_matrix(kernel, X, points) @ (vectors[:, keep] / np.sqrt(values[keep]))
    Z, weight = (
        np.c_[Z, np.ones((len(Z), int(intercept)))],
        np.ones(len(Z)) if weight is None else weight,
    )
    inverse = np.linalg.inv(Z.T * weight @ Z + alpha * np.diag(np.arange(Z.shape[1]) < keep.sum()))
    return Z @ (inverse @ (Z.T * weight @ Y)), weight * ((Z @ inverse) * Z).sum(axis=1)


@pytest.mark.parametrize(("kernel", "size"), [("rbf", 1600), ("laplacian", 200), ("poly", 100)])
@pytest.mark.parametrize(
    ("intercept", "weight"), [(True, WEIGHT), (False, None)], ids=["full", "plain"]
)
@pytest.mark.parametrize(("tol", "close"), [(None, 6e-3), (1e-7, 1e-3)])
def test_landmarks_give_the_nystrom_model(kernel, size, intercept, weight, tol, close):
    model = sk.KernelRidge(
        0.3, kernel, 0.3, solver="landmarks", n_components=size, tol=tol, random_state=0
    )
    model.set_params(fit_intercept=intercept, n_partitions=2).fit(X, Y, weight)
    expected = nystrom_ridge(make_kernel(kernel, 0.3), model.X_fit_, 0.3, intercept, weight)[0]
    assert (model.solver_, model.converged_, len(model.X_fit_)) == ("landmarks", True, size)
    assert model.n_iter_ <= (80 if tol else 60)
    assert np.sqrt(np.mean((model.predict(X) - expected) ** 2)) < close


@pytest.mark.filterwarnings("ignore:.*costs accuracy")
@pytest.mark.parametrize("solver", ["auto", "sketch"])
def test_the_users_own_landmarks_are_scaled_like_the_rows(solver):
    own, scaled = np.repeat(X[:30] + 0.1, 2, axis=0), lambda A: (A - X.mean(axis=0)) / X.std(axis=0)
    model = sk.KernelRidge(
        0.1, gamma=0.2, solver=solver, landmarks=sp.csr_matrix(own), scale="standard"
    )
    kernel = make_kernel("rbf", 0.2)
    expected = nystrom_ridge(kernel, scaled(own), 0.1, X=scaled(X))[0]
    np.testing.assert_allclose(model.fit(X, Y).predict(X), expected, atol=6e-3)
    Z = sk.NystromFeatures(gamma=0.2, landmarks=own, scale="standard").fit(X).transform(own)
    np.testing.assert_allclose(Z @ Z.T, kernel_matrix(kernel, scaled(own)), atol=1e-8)
    with pytest.raises(sk.DataError, match="with the 4 columns"):
        model.set_params(landmarks=own[:, :3]).fit(X, Y)


def test_a_landmark_solve_resumes_with_its_preconditioner(monkeypatch, tmp_path):
    model = sk.KernelRidge(0.01, gamma=0.5, solver="landmarks", n_components=300, random_state=0)
    expected, normal, calls = model.fit(X, Y).predict(X), Passes.normal, iter(range(10**6))

    def interrupted(*arguments):
        if next(calls) == 4:
            raise KeyboardInterrupt
        return normal(*arguments)

    monkeypatch.setattr(Passes, "normal", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(checkpoint=tmp_path / "state").fit(X, Y)
    monkeypatch.setattr(landmarks._Preconditioner, "make", None)
    assert np.std(model.fit(X, Y).predict(X) - expected) < 5e-3
    assert model.n_iter_ == 4 + model.model_.convergence.history.size


def test_what_cannot_fit_is_refused_with_what_would():
    with pytest.raises(sk.MemoryBudgetError, match=r"Lower n_components to (\d+)") as refusal:
        sk.KernelRidge(solver="landmarks", n_components=2400, memory="12M").fit(X, Y)
    size = int(str(refusal.value).split(" to ")[1].split()[0])
    assert sk.KernelRidge(solver="landmarks", n_components=size, memory="12M").fit(X, Y).converged_


@pytest.mark.parametrize("alpha", [1.0, 1e-6])
def test_a_sketchs_held_out_losses_are_those_of_leaving_one_out(alpha):
    rows, targets, kernel = X[:250], Y[:250], make_kernel("rbf", 0.5)
    model = sk.KernelRidge(alpha, gamma=0.5, solver="sketch", n_components=40, random_state=0)
    with pytest.warns(sk.SketchkernWarning, match=r'still falls. solver="exact" would take about'):
        model.fit(rows, targets)
    points = model.model_.scores.features.points
    for size, loss in model.held_out_losses_.items():
        fitted, leverage = nystrom_ridge(kernel, points[:size], alpha, X=rows, Y=targets)
        assert loss == pytest.approx(np.sqrt(np.mean(((targets - fitted).T / (1 - leverage)) ** 2)))
    C = kernel_matrix(kernel, rows, points)
    missed = 1 - (C * np.linalg.solve(kernel_matrix(kernel, points), C.T).T).sum() / 250
    assert (list(model.held_out_losses_), model.missed_trace_) == (
        [10, 20, 40],
        pytest.approx(missed),
    )


@pytest.mark.filterwarnings("error::sketchkern.SketchkernWarning")
@pytest.mark.parametrize("features", ["nystrom", "fourier", "rownorm"])
@pytest.mark.parametrize("seed", range(3))
def test_a_sketch_warns_only_while_its_loss_falls(features, seed):
    model = sk.KernelRidge(1, gamma=0.1, solver="sketch", features=features, random_state=seed)
    model.set_params(n_components=1000).fit(X, Y[:, 0] + np.random.default_rng(0).normal(size=2400))
    with pytest.warns(sk.SketchkernWarning, match="still falls"):
        model.set_params(n_components=16, alpha=0.01).fit(X, Y)


def test_a_sketch_that_misses_most_of_the_kernel_warns_though_its_loss_is_flat():
    with pytest.warns(sk.SketchkernWarning, match=r"miss 9\d.\d% of K's trace. solver="):
        sk.KernelRidge(gamma=200, solver="sketch", n_components=16, random_state=0).fit(
            *wavy(3000, 30)
        )


def wavy(n, frequency):
    rng = np.random.default_rng(0)
    rows = rng.random((n, 3))
    return rows, np.sin(frequency * rows).prod(axis=1)


def test_auto_is_exact_within_its_time_and_else_says_what_that_costs(caplog):
    rows, values = wavy(9000, 15)
    model = sk.KernelRidge(0.01, gamma=200, random_state=0, time_budget=2e9 / work_rate(1))
    with caplog.at_level(logging.INFO, "sketchkern"), pytest.warns(sk.SketchkernWarning) as said:
        model.fit(rows, values)
    first, losses = model.predict(rows[:50]), list(model.held_out_losses_.values())
    assert "past time_budget" in caplog.text
    assert losses[0] > losses[1] > losses[2]
    with pytest.warns(sk.SketchkernWarning):
        np.testing.assert_array_equal(model.fit(rows, values).predict(rows[:50]), first)
    enough = int(str(said[-1].message).split("time_budget=")[1].rstrip("."))
    assert model.set_params(time_budget=enough).fit(rows, values).dual_coef_.shape == (9000,)
    assert model.held_out_losses_ == {}


@pytest.mark.filterwarnings("ignore:.*costs accuracy")
@pytest.mark.parametrize(
    ("gamma", "frequency", "noise", "solver"), [(300, 30, 0, "neighbours"), (1, 2, 1, "landmarks")]
)
def test_auto_takes_the_better_approximation(gamma, frequency, noise, solver, monkeypatch):
    monkeypatch.setattr(landmarks, "TYPICAL_STEPS", 4)  # so that so little time buys some
    rows, values = wavy(60_000, frequency)
    values += noise * np.random.default_rng(1).normal(size=values.size)
    model = sk.KernelRidge(0.1, gamma=gamma, random_state=0, time_budget=3e10 / work_rate(1))
    assert model.fit(rows, values).solver_ == solver


@pytest.mark.filterwarnings("ignore:.*costs accuracy")
def test_a_short_time_does_not_try_the_neighbours_of_wide_sparse_rows(caplog):
    rows = sp.random(4000, 20_000, 0.003, "csr", random_state=np.random.default_rng(0))
    model = sk.KernelRidge(gamma=0.05, random_state=0, time_budget=4e8 / work_rate(1))
    with caplog.at_level(logging.INFO, "sketchkern"):
        model.fit(rows, rows @ np.cos(np.arange(20_000)))
    assert "against an exact fit to" in caplog.text
    assert model.solver_ != "neighbours"


@pytest.mark.parametrize(
    ("time", "seconds"), [(600, 600), ("90s", 90), (" 10 M", 600), ("1.5h", 5400)]
)
def test_times(time, seconds):
    assert parse_time(time) == seconds


@pytest.mark.parametrize("time", [0, -1, "soon", "5 years", None, True, float("nan")])
def test_meaningless_times(time):
    with pytest.raises(sk.SettingError, match="such as 10m"):
        sk.KernelRidge(time_budget=time).fit(X, Y)
