"""Avron, Clarkson and Woodruff: Tables 1, 2, 4 and 5, and Figures 1 and 2."""

from collections.abc import Iterator, Sequence
from typing import Any
from unittest.mock import patch

import numpy as np

import sketchkern as sk
from asv_bench.benchmarks.datasets import load, size
from asv_bench.harness import SEEDS, Row, duration, timed
from asv_bench.papers.rows import cannot_run, spread
from asv_bench.results import figure
from sketchkern.features.linear import linear
from sketchkern.methods.ridge.exact.fit import _Solve

_KERNELS = {
    "a9a": {"gamma": 0.5 / 8**2},
    "ijcnn1": {"gamma": 0.5 / 0.3**2},
    "mnist": {"gamma": 0.5 / (8.5 * 255) ** 2},
    "covtype": {"gamma": 0.5 / 0.1**2, "scale": "minmax"},
}
_POLYNOMIAL = {"kernel": "poly", "gamma": 0.01 / 255**2, "degree": 3, "features": "tensorsketch"}
_LOOSE = 1e-2
_MACHINES = "not comparable: the paper has eight machines"


def _model(name: str, **settings: Any) -> Any:
    shared = {"solver": "cg", "features": "fourier", "fit_intercept": False, "random_state": 0}
    return sk.KernelRidgeClassifier(0.01, **shared | _KERNELS[name] | settings)


def _rows(name: str, part: str = "train") -> tuple[Any, Any]:
    """The paper's COVTYPE is class 2 against the rest."""
    X, y = load(name, part)
    return X, (y == 2) if name == "covtype" else y


def _solve(name: str, **settings: Any) -> list[float]:
    """Return iterations and test error at 1e-3, then those of the first iterate within 1e-2."""
    loose, run, (X_test, y_test) = [], _Solve.run, _rows(name, "test")

    def watched(solve: Any, strategy: Any, max_iter: int, tell: Any) -> Any:
        def look(residual: float) -> None:
            if residual <= _LOOSE and not loose:
                loose.extend([solve.iterations, solve.result])

        return run(solve, strategy, max_iter, look)

    with patch.object(_Solve, "run", watched):
        model = _model(name, **settings).fit(*_rows(name))
    fitted = model.model_
    steps, coefficients = loose or (model.n_iter_, fitted.expansion.matrix)
    both = linear(fitted.expansion.features, np.hstack([fitted.expansion.matrix, coefficients]))
    scores = np.hsplit(both.transform(fitted.inputs.scale(X_test)), 2)
    found = (model.classes_[S.argmax(1) if S.shape[1] > 1 else 1 * (S[:, 0] > 0)] for S in scores)
    error, loose_error = (100 * np.mean(labels != y_test) for labels in found)
    return [model.n_iter_, error, steps, loose_error]


def _compare(
    name: str, what: str, paper: Sequence[str], seeds: int = 1, note: str = "", **settings: Any
) -> Iterator[Row]:
    """``paper`` has its figures at 1e-3 and, for Table 5, at 1e-2."""
    runs = np.array([_solve(name, random_state=seed, **settings) for seed in SEEDS[:seeds]]).T
    for theirs, tolerance, (steps, errors) in zip(
        paper, ("", ", to 1e-2"), (runs[:2], runs[2:]), strict=False
    ):
        ours = f"{spread(steps, 1 * (seeds > 1))}; {np.mean(errors):.2f}%"
        yield f"`{name}`, {what}{tolerance}", theirs, ours, note


def _fourier(name: str, columns: int, ridge: float, *paper: str, seeds: int = 1) -> Iterator[Row]:
    settings = {"n_components": size(columns), "preconditioner_alpha": ridge}
    return _compare(name, f"s = {columns:,}, λp = {ridge}", paper, seeds, **settings)


def preconditioning_adult() -> Iterator[Row]:
    """Tables 1, 2, 4 and 5: iterations and test error"""
    yield from _fourier("a9a", 5000, 0.01, "13; 14.99%", "10; 14.99%", seeds=3)
    yield from _fourier("a9a", 5000, 0.1, "17")
    yield from _compare("a9a", "no preconditioner", ["369"], features="none")
    yield cannot_run("GISETTE, EPSILON, YEARMSD, the enlarged MNISTs")


def preconditioning_ijcnn1() -> Iterator[Row]:
    """The same on IJCNN1"""
    yield from _fourier("ijcnn1", 12_500, 0.01, "120; 1.39%", "69; 1.38%")
    yield from _fourier("ijcnn1", 10_000, 0.1, "52")
    yield from _compare("ijcnn1", "no preconditioner", ["764"], features="none")


def preconditioning_mnist() -> Iterator[Row]:
    """The same on MNIST"""
    yield from _fourier("mnist", 10_000, 0.01, "85; 1.33%", "54; 1.37%")
    yield from _fourier("mnist", 10_000, 0.1, "37")


def preconditioning_polynomial() -> Iterator[Row]:
    """The polynomial kernel of Figure 1, preconditioned by TensorSketch"""
    note, own = "the paper gives only a plot", {"preconditioner_alpha": 0.1, **_POLYNOMIAL}
    what = "(0.01 x·y + 1)³, s = 10,000, λp = 0.1"
    yield from _compare("mnist", what, ["", ""], note=note, n_components=size(10_000), **own)


def preconditioning_covtype() -> Iterator[Row]:
    """The same on COVTYPE"""
    note = "not comparable: another split and preconditioner, as its 55,000 features take 100 GB"
    paper = "555; 4.13%", "253; 4.12%"
    rows = _compare("covtype", "default preconditioner", paper, note=note, features="auto")
    found, taken = timed(lambda: list(rows))
    yield from found
    yield "`covtype`: reading, the fit and the test", "6,180 s", duration(taken), _MACHINES


def _point(model: Any, X: Any, y: Any, test: tuple[Any, Any]) -> dict[str, float]:
    taken = timed(lambda: model.fit(X, y))[1]
    return {"Test error, %": 100 * (1 - model.score(*test)), "Training time, s": taken}


@figure(("Features", "Test error, %"), ("Features", "Training time, s"))
def preconditioning_figure_1() -> Iterator[dict[str, Any]]:
    """Figure 1: sketch-and-solve against preconditioning, on 10,000 rows of `mnist`"""
    X, y = (part[: size(10_000)] for part in load("mnist"))
    test = load("mnist", "test")
    for panel, kernel in (("Gaussian, Fourier", {}), ("Polynomial, TensorSketch", _POLYNOMIAL)):
        for series, solver in (("preconditioned", "cg"), ("sketch-and-solve", "sketch")):
            for step, columns in enumerate((500, 500, 1000, 2000, 4000, 8000)):
                model = _model("mnist", solver=solver, n_components=size(columns), **kernel)
                point = _point(model, X if step else X[:2000], y if step else y[:2000], test)
                if step:  # the first warms up
                    yield {"panel": panel, "series": series, "Features": columns, **point}


@figure(("Rows", "Test error, %"), ("Training time, s", "Test error, %"))
def preconditioning_figure_2() -> Iterator[dict[str, Any]]:
    """Figure 2: error against the number of rows and against time"""
    for name, counts in (
        ("mnist", (2000, 4000, 8000, 16_000)),
        ("covtype", (8000, 16_000, 32_000)),
    ):
        (X, y), test = _rows(name), [part[:10_000] for part in _rows(name, "test")]
        order = np.random.default_rng(0).permutation(len(y))
        _model(name, features="auto").fit(X[order[: size(6000)]], y[order[: size(6000)]])
        for n in counts:
            profiles = {
                "4,000": 4000,
                "2.26 √(nd)": 2.26 * (n * X.shape[1]) ** 0.5,
                "0.2 n": 0.2 * n,
            }
            models = {"exact, default preconditioner": _model(name, features="auto")} | {
                f"Fourier, s = {label}": _model(name, solver="sketch", n_components=size(int(s)))
                for label, s in profiles.items()
            }
            for series, model in models.items():
                point = _point(model, X[order[: size(n)]], y[order[: size(n)]], test)
                yield {"panel": name, "series": series, "Rows": n, **point}


GROUPS = [
    preconditioning_adult,
    preconditioning_ijcnn1,
    preconditioning_mnist,
    preconditioning_polynomial,
    preconditioning_covtype,
    preconditioning_figure_1,
    preconditioning_figure_2,
]
