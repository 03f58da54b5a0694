"""Logistic regression, deviations and intervals, beside scikit-learn and GPyTorch."""

import importlib.util
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, load, size
from asv_bench.harness import Row, at_most, duration, faster, timed
from sketchkern.features.process import Dense

# γ and alpha, on standardised rows.
PROCESSES = {"kin40k": (0.125, 0.01), "pol": (0.15, 0.1)}
REGRESSIONS = ("wine", "insurance", "cpu_act", "kin40k", "pol", "elevators", "flights")


def _logistic(name: str, gamma: float, count: int, target: float | None) -> Iterator[Row]:
    (X, y), (X_test, y_test) = load(name, dense=True), load(name, "test", dense=True)
    ours = sk.KernelLogisticRegression(10, gamma=gamma, n_components=size(count), random_state=0)
    nystroem = Nystroem(gamma=gamma, n_components=size(count), random_state=0)
    theirs = make_pipeline(nystroem, LogisticRegression(C=10, tol=1e-5, max_iter=10_000))
    ours.fit(X[: size(9000)], y[: size(9000)])
    times = [timed(partial(model.fit, X, y))[1] for model in (ours, theirs)]
    a, b = (log_loss(y_test, m.predict_proba(X_test), labels=m.classes_) for m in (ours, theirs))
    work = f"`{name}`, {count:,} landmarks; log loss {a:.4f} against {b:.4f}"
    yield faster(
        work, f"Nystroem + LogisticRegression, {theirs[-1].n_iter_[0]} steps", times, target
    )


def logistic() -> Iterator[Row]:
    """Logistic regression (C = 10)"""
    yield from _logistic("a9a", 1 / 128, 2000, 5)


def multinomial() -> Iterator[Row]:
    """Multinomial logistic regression (C = 10, σ = 2167.5)"""
    yield from _logistic("mnist", 0.5 / 2167.5**2, 5000, None)


def _standardised(name: str) -> tuple[Any, ...]:
    (X, y), (X_test, y_test) = load(name, dense=True), load(name, "test", dense=True)
    scaler = StandardScaler().fit(X)
    return scaler.transform(X), y, scaler.transform(X_test), y_test


def _exact_deviations(X: Any, new: Any, gamma: float, alpha: float) -> Any:
    """Solve for each new row's column of K, to a residual of 1e-7."""
    columns = np.exp(-gamma * np.square(X[:, None] - new).sum(axis=2))
    model = sk.KernelRidge(alpha, gamma=gamma, fit_intercept=False, solver="exact", tol=1e-7)
    return np.sqrt(1 - model.fit(X, columns).predict(new).diagonal())


def deviations() -> Iterator[Row]:
    """Deviations of the test rows, without an intercept"""
    for name, (gamma, alpha) in PROCESSES.items():
        X, y, X_test, _ = _standardised(name)
        make, few = (
            partial(sk.KernelRidge, alpha, gamma=gamma, fit_intercept=False),
            slice(size(3000)),
        )
        peer = GaussianProcessRegressor(RBF((2 * gamma) ** -0.5), alpha=alpha, optimizer=None)
        a, b = (m.fit(X[few], y[few]).predict(X_test, return_std=True)[1] for m in (make(), peer))
        yield at_most(
            f"`{name}`, 3,000 rows: largest gap to scikit-learn's", abs(a - b).max(), 1e-6, "{:.0e}"
        )
        make(solver="cg").fit(X[: size(6000)], y[: size(6000)]).predict(X_test[:9], True)
        model, fitting = timed(partial(make().fit, X, y))
        (_, found), taken = timed(partial(model.predict, X_test, True))
        shown = duration(taken), f"the fit: {duration(fitting)}"
        yield at_most("all rows: time", taken / fitting, 2, "{:.2f}×", *shown)
        ratio = np.median(found[:32]) / np.median(_exact_deviations(X, X_test[:32], gamma, alpha))
        yield at_most("their median, off the exact one of 32 rows", abs(ratio - 1), 0.1, "{:.1%}")


def _gpytorch(X: Any, y: Any, new: Any, gamma: float, alpha: float, rank: int | None) -> Any:
    """Return means and deviations: by Lanczos of this ``rank``, or else by Cholesky."""
    import gpytorch
    import torch

    class Process(gpytorch.models.ExactGP):
        def forward(self, rows: Any) -> Any:
            return gpytorch.distributions.MultivariateNormal(0 * rows[:, 0], self.kernel(rows))

    X, y, new = (torch.tensor(A, dtype=torch.float32) for A in (X, y, new))
    model = Process(X, y, gpytorch.likelihoods.GaussianLikelihood()).eval()
    model.kernel = gpytorch.kernels.RBFKernel().eval()
    model.kernel.lengthscale, model.likelihood.noise = (2 * gamma) ** -0.5, alpha
    own = gpytorch.settings
    with (
        torch.no_grad(),
        own.fast_pred_var(bool(rank)),
        own.max_root_decomposition_size(rank or 1),
        own.max_cholesky_size(800 if rank else len(X)),
    ):
        found = model(new)
        return found.mean.numpy(), found.stddev.numpy()


def gpytorch() -> Iterator[Row]:
    """Fit, means and deviations of `pol`, beside GPyTorch in float32"""
    if TINY or not importlib.util.find_spec("gpytorch"):
        return
    (X, y, X_test, _), (gamma, alpha) = _standardised("pol"), PROCESSES["pol"]
    make = partial(sk.KernelRidge, alpha, gamma=gamma, fit_intercept=False)
    make().fit(X[:6000], y[:6000]).predict(X_test[:9], True)
    (_, ours), seconds = timed(lambda: make().fit(X, y).predict(X_test, True))
    kernel = make().fit(X[:9], y[:9]).model_.kernel
    exact = np.sqrt(Dense(kernel, X, np.ones(len(X)), X[:, :0], alpha, False).at(X_test[:300])[1])
    for name, rank in (("LOVE of rank 100", 100), ("Cholesky", None)):
        (_, theirs), taken = timed(partial(_gpytorch, X, y, X_test, gamma, alpha, rank))
        a, b = (np.median(np.abs(found[:300] / exact - 1)) for found in (ours, theirs))
        yield faster(
            f"median error of a deviation {a:.1%} against {b:.1%}", name, [seconds, taken], None
        )


def intervals() -> Iterator[Row]:
    """The share of test rows inside 90% intervals (standardised, default γ and alpha)"""
    for name in REGRESSIONS[:1] if TINY else REGRESSIONS:
        X, y, X_test, y_test = _standardised(name)
        with warnings.catch_warnings(action="ignore"):
            model = sk.KernelRidge(random_state=0, time_budget=30).fit(X, y)
        low, high = model.predict_interval(X_test).T
        share = float(np.mean((low <= y_test) & (y_test <= high)))
        yield at_most(
            f"`{name}`: gap to 90%",
            abs(share - 0.9),
            0.02,
            "{:.1%}",
            f"{share:.1%}, {model.solver_}",
        )


GROUPS = [logistic, multinomial, deviations, gpytorch, intervals]
