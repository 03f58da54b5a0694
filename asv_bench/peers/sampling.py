"""Adaptive sampling of features."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.preprocessing import maxabs_scale, scale

import sketchkern as sk
from asv_bench.benchmarks.datasets import load, path, size, workspace
from asv_bench.harness import SEEDS, Row, at_most, command, duration, faster, race

METHODS = ("rownorm", "adaptive")


def conditions(
    X: Any, names: tuple[str, ...], columns: int, alpha: float, **kernel: Any
) -> list[float]:
    """Return each map's median condition number of (K + αI)⁻¹(ZZᵀ + αI)."""
    K = pairwise_kernels(X, metric=kernel["kernel"], filter_params=True, **kernel)
    values, vectors = np.linalg.eigh(K)
    ridge, medians = alpha / (np.maximum(values, 0) + alpha), []
    for name in names:
        found = []
        for seed in SEEDS:
            features = sk.KernelFeatures(
                size(columns), features=name, alpha=alpha, random_state=seed, **kernel
            )
            B = np.sqrt(ridge / alpha)[:, None] * (vectors.T @ features.fit_transform(X))
            found.append(_extreme_ratio(ridge, B))
        medians.append(float(np.median(found)))
    return medians


def _extreme_ratio(diagonal: Any, B: Any) -> float:
    """Return the condition number of diag + B Bᵀ, by Lanczos on it and on its inverse."""
    scaled = B / diagonal[:, None]
    core = scipy.linalg.cho_factor(np.eye(B.shape[1]) + B.T @ scaled)
    products = (
        lambda v: diagonal * v + B @ (B.T @ v),
        lambda v: v / diagonal - scaled @ scipy.linalg.cho_solve(core, scaled.T @ v),
    )
    operators = (LinearOperator((len(B),) * 2, product, dtype=float) for product in products)
    return float(np.prod([eigsh(operator, 1, tol=1e-5)[0] for operator in operators]))


def rmse(name: str, features: str, columns: int, gamma: float, seed: int) -> float:
    """Return the test RMSE of a ridge on standardised rows; with no ``columns``, an exact one."""
    model = sk.KernelRidge(
        gamma=gamma,
        solver="sketch" if columns else "exact",
        features=features,
        n_components=size(columns) or "auto",
        scale="standard",
        random_state=seed,
    )
    X_test, y_test = load(name, "test")
    return float(np.sqrt(np.mean((model.fit(*load(name)).predict(X_test) - y_test) ** 2)))


def sampling_accuracy() -> Iterator[Row]:
    """Sampled features (`wine` standardised, γ = 0.05, alpha 1, s = 400; median of five seeds)"""
    X = load("wine", dense=True)[0]
    *found, fourier = conditions(
        scale(X), (*METHODS, "fourier"), 400, 1.0, kernel="rbf", gamma=0.05
    )
    exact = rmse("wine", "auto", 0, 0.05, 0)
    for method, condition in zip(METHODS, found, strict=True):
        yield at_most(
            f"{method}: condition", condition, 7.5, "{:.3g}", reference=f"Fourier: {fourier:.3g}"
        )
        error = np.median([rmse("wine", method, 400, 0.05, seed) for seed in SEEDS])
        yield at_most(
            f"{method}: test RMSE", error, 0.692, "{:.3f}", reference=f"exact: {exact:.3f}"
        )
    error = np.median([rmse("insurance", "adaptive", 400, 0.001, seed) for seed in SEEDS])
    yield at_most(
        "adaptive on `insurance`, γ = 0.001: test RMSE",
        error,
        0.233,
        "{:.4f}",
        reference="the paper: 0.232",
    )

    rng, n = np.random.default_rng(0), size(1500)
    heavy = np.c_[rng.normal(size=(n, 3)) @ rng.normal(size=(3, 30)), rng.random((n, 10)) < 0.005]
    for work, rows, degree, alpha in (
        ("1,500 rows of `wine`, maxabs, (x·y + 1)³, alpha 0.1", maxabs_scale(X)[:n], 3, 0.1),
        ("three heavy directions and ten rare features, (x·y + 1)², alpha 10", heavy, 2, 10.0),
    ):
        plain, adaptive = conditions(
            rows, METHODS, 150, alpha, kernel="poly", degree=degree, gamma=1.0
        )
        yield at_most(
            f"adaptive condition at 150 columns: {work}",
            adaptive,
            plain / 2,
            "{:,.1f}",
            reference=f"row norm: {plain:,.1f}",
        )


def sampling_speed() -> Iterator[Row]:
    """Sampled features: speed and memory"""

    def ridge(name: str, features: str, columns: int) -> Any:
        X, y = load(name, dense=True)
        gamma = 0.05 if name == "wine" else 0.001
        settings = {"features": features, "n_components": size(columns), "random_state": 0}
        return partial(sk.KernelRidge(gamma=gamma, solver="sketch", **settings).fit, scale(X), y)

    for name, columns in (("wine", 400), ("wine", 2000), ("usps", 2000)):
        times = race(ridge(name, "rownorm", columns), ridge(name, "fourier", columns), rounds=11)
        yield faster(
            f"row-norm ridge, `{name}`, {columns:,} columns", "our Fourier ridge", times, 1
        )
    error, columns = np.median([rmse("wine", "rownorm", 400, 0.05, seed) for seed in SEEDS]), 400
    while columns < 6400 and error < np.median(
        [rmse("wine", "fourier", columns, 0.05, seed) for seed in SEEDS]
    ):
        columns += columns // 4
    times = race(ridge("wine", "rownorm", 400), ridge("wine", "fourier", columns), rounds=11)
    work = f"row-norm ridge, `wine`, 400 columns, at equal RMSE ({error:.3f})"
    yield faster(work, f"our Fourier ridge, {columns:,} columns", times, None)
    adaptive = ridge("wine", "adaptive", 400)
    times = race(
        adaptive, partial(KernelRidge(kernel="rbf", gamma=0.05).fit, *adaptive.args), rounds=3
    )
    yield faster("adaptive ridge, `wine`, 400 columns", "exact KernelRidge", times, 3)
    few = scale(load("wine", dense=True)[0])[:30]
    for kernel in ("rbf", "poly"):
        (taken,) = race(partial(sk.SampledFeatures(kernel=kernel, random_state=0).fit, few))
        yield at_most(f"adaptive features of 30 rows, {kernel}", taken, 0.1, "{:.3f} s")

    news, quarter = load("20news")[0], workspace() / "quarter.svm"
    sk.dump_svmlight(news[::4], None, quarter)
    for method in METHODS:
        words = (
            "--features",
            method,
            "--kernel poly --degree 2 --gamma 1 --scale unit -s",
            size(1000),
        )
        command("features", quarter, *words)
        part, whole = (command("features", file, *words) for file in (quarter, path("20news")))
        growth = f"{duration(part['wall'])} on {part['nnz'] / whole['nnz']:.0%} of the non-zeros"
        yield at_most(
            f"{method}, `20news`, degree 2, 1,000 columns: peak memory",
            whole["peak"],
            4,
            "{:.2f} GB",
            duration(whole["wall"]),
            growth,
        )


GROUPS = [sampling_accuracy, sampling_speed]
