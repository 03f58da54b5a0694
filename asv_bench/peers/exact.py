"""Exact kernel ridge."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.kernel_ridge import KernelRidge
from sklearn.preprocessing import label_binarize, normalize, scale

import sketchkern as sk
from asv_bench.benchmarks.datasets import SHAPES, load, path, size, workspace
from asv_bench.harness import (
    Row,
    at_most,
    command,
    duration,
    faster,
    gemm_over_triangle,
    race,
    seconds,
)
from sketchkern.runtime import native

EXACT = {"solver": "exact", "fit_intercept": False, "random_state": 0}


def signs(y: Any) -> Any:
    """Return the ±1 targets of least-squares classification."""
    return label_binarize(y, classes=np.unique(y), neg_label=-1).astype(float)


def exact_adult() -> Iterator[Row]:
    """Exact ridge on `a9a` (σ = 8, alpha 0.01, tolerance 1e-3, no intercept)"""
    words = (
        "ridge",
        path("a9a"),
        "--test",
        path("a9a", "test"),
        "--solver exact --sigma 8 --alpha 0.01 --no-intercept",
    )
    runs = {
        "default": (),
        "5,000 Fourier features": ("--features fourier -s", size(5000)),
        "`--memory 1G`": ("--memory", "1G"),
    }
    scores = {}
    for name, more in runs.items():
        report = command(*words, *more, "-o", workspace() / "exact.model")
        scores[name] = sk.load(workspace() / "exact.model").decision_function(
            load("a9a", "test")[0]
        )
        ours = f"{report['test_error']:.2%} error, {duration(report['wall'])}"
        if "--memory" in more:
            gap = np.linalg.norm(scores[name] - scores["default"]) / np.linalg.norm(
                scores["default"]
            )
            yield at_most(
                f"{name}: peak memory",
                report["peak"],
                1.4,
                "{:.2f} GB",
                ours,
                f"scores within {gap:.0e} of the default's",
            )
        else:
            yield at_most(
                f"{name}: iterations", report["iterations"], 20, "{}", ours, "the paper: 14.99%, 13"
            )


def exact_mnist() -> Iterator[Row]:
    """Exact ridge on `mnist` (tolerance 1e-3, no intercept)"""
    X, y = load("mnist")
    model = sk.KernelRidgeClassifier(0.01, gamma=0.5 / 2167.5**2, **EXACT).fit(
        X[: size(12_000)], y[: size(12_000)]
    )
    floor, ours = (
        gemm_over_triangle(X.astype(np.float32).toarray()),
        seconds(partial(model.fit, X, y)),
    )
    error = 1 - model.score(*load("mnist", "test"))
    yield at_most(
        "`mnist`, σ = 2167.5, alpha 0.01: test error",
        error,
        0.014,
        "{:.2%}",
        f"{model.n_iter_} iterations",
        "the paper: 1.33%",
    )
    yield at_most(
        "the same: time",
        ours / floor,
        3 if native.has("avx512vnni") or native.has("avxvnni") or native.has("dotprod") else 5,
        "{:.3g}×",
        duration(ours),
        f"float32 GEMM over K's triangle: {duration(floor)}",
    )


def exact_news() -> Iterator[Row]:
    """Exact ridge on `20news` (tolerance 1e-3, no intercept)"""
    (X, y), (X_test, y_test) = (
        (normalize(X), y) for X, y in (load("20news"), load("20news", "test"))
    )
    kernel = {"kernel": "poly", "degree": 2, "gamma": 1.0, "coef0": 1.0}
    model, peer = (
        sk.KernelRidgeClassifier(0.1, **kernel, **EXACT).fit(X, y),
        KernelRidge(0.1, **kernel),
    )
    times = race(partial(model.fit, X, y), partial(peer.fit, X, signs(y)), rounds=3, warm=False)
    theirs = np.mean(np.unique(y)[peer.predict(X_test).argmax(axis=1)] != y_test)
    errors = f"error {1 - model.score(X_test, y_test):.2%} against {theirs:.2%}"
    yield faster(f"`20news`, unit rows, (x·y + 1)², alpha 0.1; {errors}", "KernelRidge", times, 3)


def exact_everywhere() -> Iterator[Row]:
    """Exact ridge at tolerance 1e-5: the worst of γ = scale × 1, 30 and alpha = 1, 0.01"""
    for name in ("a9a", "mnist", "usps", "wine", "insurance", "cpu_act", "20news"):
        X, y = load(name, dense=name != "20news")
        X = normalize(X) if name == "20news" else X if SHAPES[name][4] else scale(X)
        order = np.random.default_rng(0).permutation(len(y))
        X, Y = X[order], (signs(y) if SHAPES[name][4] else y)[order]
        new = X[-size(150) :]
        for n in (2000, min(SHAPES[name][0] - 198, 7000)):
            rows, targets, races, gaps = X[: size(n)], Y[: size(n)], [], []
            gamma = sk.FourierFeatures(2).fit(rows).gamma_
            for factor, alpha in ((1, 1.0), (1, 0.01), (30, 1.0), (30, 0.01)):
                models = [
                    sk.KernelRidge(alpha, gamma=factor * gamma, tol=1e-5, **EXACT),
                    KernelRidge(alpha, kernel="rbf", gamma=factor * gamma),
                ]
                fits = [partial(model.fit, rows, targets) for model in models]
                races.append(race(*fits, rounds=3 if n == 2000 else 1, warm=n == 2000))
                ours, theirs = (model.predict(new) for model in models)
                gaps.append(np.linalg.norm(ours - theirs) / (np.linalg.norm(theirs) or 1))
            worst = min(races, key=lambda times: times[1] / times[0])
            yield faster(
                f"`{name}`, {n:,} rows; predictions within {max(gaps):.0e}", "KernelRidge", worst, 1
            )


GROUPS = [exact_adult, exact_mnist, exact_news, exact_everywhere]
