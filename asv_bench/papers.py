"""``python -m asv_bench.papers [GROUP...]``: the papers' tables beside ours, over five seeds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import sketchkern as sk
from asv_bench.benchmarks.datasets import load, size
from asv_bench.harness import SEEDS, Row, print_tables
from asv_bench.peers.pca import excess_errors, insurance_cases
from asv_bench.peers.sampling import rmse

COLUMNS = ("Row", "Paper", "Ours", "Note")
SPLIT = "not comparable: another split"


def spread(values: Sequence[float], digits: int, unit: str = "") -> str:
    """Write the mean and the standard deviation."""
    return f"{np.mean(values):.{digits}f} ± {np.std(values):.{digits}f}{unit}"


def against(
    row: str, paper: object, values: Sequence[float], digits: int, unit: str = "", note: str = ""
) -> Row:
    """The row for the paper's figure and ours."""
    return row, f"{paper}{unit}", spread(values, digits, unit), note


def cannot_run(row: str) -> Row:
    """The row for what is left out."""
    return row, "", "", "cannot run: the data is not among the sets"


_KSPACE = {  # k, m / k, γ, scaling
    "mnist": (500, 2, 255.0**-2, "none"),
    "a9a": (500, 2, 1.0, "none"),
    "cpu_act": (200, 4, 1.0, "minmax"),
    "usps": (200, 4, 1.0, "none"),
}


def _pcr(name: str, sample: int | None, paper: float, **more: Any) -> Row:
    (k, ratio, gamma, scaling), (X, y), (X_test, y_test) = (
        _KSPACE[name],
        load(name),
        load(name, "test"),
    )
    k, errors = size(k), []
    for seed in SEEDS:
        kind = sk.KernelPCR if name == "cpu_act" else sk.KernelPCRClassifier
        sizes = {"m": ratio * k, "r": 2 * ratio * k, "sample_size": sample and size(sample)}
        model = kind(
            k, "poly", gamma, center=False, scale=scaling, random_state=seed, **sizes, **more
        )
        found = model.fit(X, y).predict(X_test)
        relative = np.linalg.norm(found - y_test) / np.linalg.norm(y_test)
        errors.append(100 * (relative if name == "cpu_act" else np.mean(found != y_test)))
    row = f"`{name}`, " + (f"sample of {sample:,}" if sample else "all rows")
    row += "" if more.get("pool", True) else ", Algorithm 1 unchanged (`--no-pool`)"
    row += f", {more['features']} basis" if "features" in more else ""
    return against(row, paper, errors, 2, "%", SPLIT * (name == "cpu_act"))


def kspace_regression() -> Iterator[Row]:
    """Subspace embeddings, Table 1: test error of regression on k-Space"""
    yield _pcr("mnist", 5000, 7.9)
    yield _pcr("mnist", 5000, 7.9, pool=False)
    row, _, ours, _ = _pcr("mnist", None, 7.9)
    yield row, "out of memory", ours, "not comparable"
    yield _pcr("cpu_act", None, 4.3)
    yield _pcr("cpu_act", 2000, 3.6)
    yield _pcr("a9a", None, 15.2)
    yield _pcr("a9a", 5000, 15.2)
    yield _pcr("usps", None, 7.0)
    yield _pcr("usps", None, 7.0, features="rpcholesky")
    yield _pcr("usps", 2000, 7.5)
    yield cannot_run("CENSUS")


def kspace_svm_mnist() -> Iterator[Row]:
    """Subspace embeddings, Table 2: test error of a linear SVM on k-Space, `mnist`"""
    yield _pcr("mnist", 5000, 6.1, learner="svm")


def kspace_svm() -> Iterator[Row]:
    """Subspace embeddings, Table 2: the other sets"""
    for name, sample, paper in (
        ("a9a", None, 15.1),
        ("a9a", 5000, 15.2),
        ("usps", None, 7.2),
        ("usps", 2000, 7.5),
    ):
        yield _pcr(name, sample, paper, learner="svm")


def sampling() -> Iterator[Row]:
    """Adaptive sampling, Table 1: test RMSE"""
    table = {
        ("wine", 0.05): [
            ("fourier", 5000, 0.736),
            ("leverage", 2000, 0.73),
            ("oblivious", 1024, 0.732),
            ("rownorm", 5000, 0.727),
            ("adaptive", 400, 0.723),
        ],
        ("insurance", 0.001): [
            ("fourier", 2000, 0.231),
            ("leverage", 2000, 0.231),
            ("oblivious", 1024, 0.231),
            ("rownorm", 1500, 0.231),
            ("adaptive", 400, 0.232),
        ],
    }
    for (name, gamma), rows in table.items():
        for features, columns, paper in rows:
            errors = [rmse(name, features, columns, gamma, seed) for seed in SEEDS]
            yield against(
                f"`{name}`, {features}, s = {columns:,}",
                paper,
                errors,
                4,
                "",
                SPLIT * (name == "wine"),
            )
    yield cannot_run("CT location")


def _preconditioned(
    name: str, sigma: float, error: float, runs: Sequence[tuple[int, float, int]]
) -> Iterator[Row]:
    (X, y), test = load(name), load(name, "test")
    for columns, ridge, iterations in runs:
        settings = {
            "features": "fourier",
            "n_components": size(columns),
            "preconditioner_alpha": ridge,
        }
        steps, errors = [], []
        for seed in SEEDS if columns else [0]:
            model = sk.KernelRidgeClassifier(
                0.01, gamma=0.5 / sigma**2, solver="cg", fit_intercept=False, random_state=seed
            )
            model.set_params(**settings if columns else {"features": "none"}).fit(X, y)
            steps.append(model.n_iter_)
            errors.append(100 * (1 - model.score(*test)))
        row = f"`{name}`, " + (f"s = {columns:,}, λp = {ridge}" if columns else "no preconditioner")
        yield against(f"{row}: iterations", iterations, steps, 1)
        yield against(f"{row}: test error", error, errors, 2, "%")


def preconditioning() -> Iterator[Row]:
    """Preconditioned ridge, Tables 1, 2 and 4, with Fourier features: `a9a`"""
    yield from _preconditioned("a9a", 8, 14.99, [(5000, 0.01, 13), (5000, 0.1, 17), (0, 0, 369)])
    yield cannot_run("GISETTE, EPSILON, YEARMSD, the enlarged MNISTs")


def preconditioning_mnist() -> Iterator[Row]:
    """Preconditioned ridge, Tables 1 and 2, with Fourier features: `mnist`"""
    yield from _preconditioned("mnist", 2167.5, 1.33, [(10_000, 0.01, 85), (10_000, 0.1, 37)])


def streaming() -> Iterator[Row]:
    """Streaming PCA, Figures 2 and 3: ‖K − YYᵀ‖₂ / n on 6,000 rows, 50 components, size 1,024"""
    for name, scaling in (("cpu_act", "standard"), ("a9a", "none")):
        X = load(name)[0][: size(6000)]
        for method in ("directions", "rnca", "nystrom"):
            settings = {"method": method, "scale": scaling, "center": False}
            models = (
                sk.StreamingKernelPCA(50, size(1024), 50, random_state=seed, **settings)
                for seed in SEEDS
            )
            errors = [sk.kernel_errors(model.fit(X), X).spectral for model in models]
            yield f"`{name}`, {method}", "", spread(errors, 4), "the paper gives only a plot"


def distributed() -> Iterator[Row]:
    """Distributed PCA, Figures 2 and 3: error over the optimum on `insurance`, five partitions"""
    samplings = "adaptive", "uniform", "uniform-batch"
    for work, X, kernel in insurance_cases():
        for name, errors in zip(samplings, excess_errors(X, kernel, samplings), strict=True):
            yield f"{work}, {name}", "", spread(errors, 4), "the paper gives only a plot"


GROUPS = [
    kspace_regression,
    kspace_svm_mnist,
    kspace_svm,
    sampling,
    preconditioning,
    preconditioning_mnist,
    streaming,
    distributed,
]

if __name__ == "__main__":
    print_tables("The papers' tables beside ours.", GROUPS, COLUMNS)
