"""Avron, Nguyen and Woodruff: Tables 1 and 2."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression, RidgeClassifier
from sklearn.svm import LinearSVC

import sketchkern as sk
from asv_bench.benchmarks.datasets import load, size
from asv_bench.harness import SEEDS, Row
from asv_bench.papers.rows import SPLIT, cannot_run, spread

_SETTINGS = {  # k, m / k, γ, scaling
    "mnist": (500, 2, 255.0**-2, "none"),
    "a9a": (500, 2, 1.0, "none"),
    "cpu_act": (200, 4, 1.0, "minmax"),
    "usps": (200, 4, 1.0, "none"),
}


def _row(name: str, what: str, paper: float | None, found: list[Any]) -> Row:
    y = load(name, "test")[1]
    if name == "cpu_act":
        errors = [100 * np.linalg.norm(values - y) / np.linalg.norm(y) for values in found]
    else:
        errors = [100 * np.mean(labels != y) for labels in found]
    theirs, note = (f"{paper}%", "") if paper else ("out of memory", "not comparable")
    return f"`{name}`, {what}", theirs, spread(errors, 2, "%"), SPLIT if name == "cpu_act" else note


def _linear(name: str, paper: float, svm: bool = False) -> Row:
    (X, y), X_test = load(name, dense=not svm), load(name, "test", dense=True)[0]
    model = LinearRegression() if name == "cpu_act" else RidgeClassifier(1e-6)
    unit, model = _SETTINGS[name][2] ** 0.5, LinearSVC(dual=True, random_state=0) if svm else model
    return _row(
        name, "linear, on the columns", paper, [model.fit(X * unit, y).predict(X_test * unit)]
    )


def _pcr(name: str, sample: int | None, paper: float | None, **more: Any) -> Row:
    (k, ratio, gamma, scaling), (X, y) = _SETTINGS[name], load(name)
    k, kind = size(k), sk.KernelPCR if name == "cpu_act" else sk.KernelPCRClassifier
    sizes = {"m": ratio * k, "r": 2 * ratio * k, "sample_size": sample and size(sample)}
    found = [
        kind(k, "poly", gamma, center=False, scale=scaling, random_state=seed, **sizes, **more)
        .fit(X, y)
        .predict(load(name, "test")[0])
        for seed in (SEEDS[:1] if name == "mnist" and "learner" in more else SEEDS)
    ]
    what = f"sample of {sample:,}" if sample else "all rows"
    what += "" if more.get("pool", True) else ", Algorithm 1 unchanged (`--no-pool`)"
    what += f", {more['features']} basis" if "features" in more else ""
    return _row(name, what, paper, found)


def kspace_regression() -> Iterator[Row]:
    """Table 1: test error of regression on k-Space"""
    yield _linear("mnist", 14)
    yield _pcr("mnist", None, None)
    yield _pcr("mnist", 5000, 7.9)
    yield _pcr("mnist", 5000, 7.9, pool=False)
    for name, linear, whole, sample, sampled in (
        ("cpu_act", 12, 4.3, 2000, 3.6),
        ("a9a", 15.3, 15.2, 5000, 15.2),
        ("usps", 13.1, 7.0, 2000, 7.5),
    ):
        yield from (_linear(name, linear), _pcr(name, None, whole), _pcr(name, sample, sampled))
    yield _pcr("usps", None, 7.0, features="rpcholesky")
    yield cannot_run("CENSUS")


def kspace_svm() -> Iterator[Row]:
    """Table 2: test error of a linear SVM on k-Space"""
    yield from (_linear("mnist", 8.4, True), _pcr("mnist", 5000, 6.1, learner="svm"))
    for name, linear, whole, sample, sampled in (
        ("a9a", 15.0, 15.1, 5000, 15.2),
        ("usps", 8.3, 7.2, 2000, 7.5),
    ):
        yield _linear(name, linear, True)
        yield _pcr(name, None, whole, learner="svm")
        yield _pcr(name, sample, sampled, learner="svm")


GROUPS = [kspace_regression, kspace_svm]
