"""``python -m asv_bench.papers [GROUP...]``: the papers' tables beside ours, over five seeds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import sketchkern as sk
from asv_bench.benchmarks.datasets import load, size
from asv_bench.harness import SEEDS, Row, print_tables
from asv_bench.peers.pca import excess_errors, insurance_cases
from asv_bench.peers.sampling import rmse

COLUMNS = ("Row", "Paper", "Ours", "Target", "Verdict")


def spread(values: Sequence[float], digits: int, unit: str = "") -> str:
    """Write the mean and the standard deviation."""
    return f"{np.mean(values):.{digits}f} ± {np.std(values):.{digits}f}{unit}"


def against(
    row: str,
    paper: float,
    values: Sequence[float],
    digits: int,
    unit: str = "",
    target: float | None = None,
) -> Row:
    """The row for a figure that should be small. The paper's is met to the digits that it gives."""
    given = len(str(paper).partition(".")[2])
    verdicts = [
        "as good as the paper"
        if round(np.mean(values), given) <= paper
        else "**worse than the paper**"
    ]
    if target is not None:
        verdicts.append("target met" if np.mean(values) <= target else "**target missed**")
    wanted = "" if target is None else f"≤ {target}{unit}"
    return row, f"{paper}{unit}", spread(values, digits, unit), wanted, "; ".join(verdicts)


def cannot_run(row: str, reason: str = "the data is not among the sets") -> Row:
    """The row for what is left out."""
    return row, "", "", "", f"cannot run: {reason}"


_KSPACE = {  # k, m / k, γ, scaling
    "mnist": (500, 2, 255.0**-2, "none"),
    "a9a": (500, 2, 1.0, "none"),
    "cpu_act": (200, 4, 1.0, "minmax"),
    "usps": (200, 4, 1.0, "none"),
}


def _pcr(
    name: str, sample: int | None, paper: float, target: float | None = None, **more: Any
) -> Row:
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
    return against(
        row + (f", {more['features']} basis" if "features" in more else ""),
        paper,
        errors,
        2,
        "%",
        target,
    )


def kspace_regression() -> Iterator[Row]:
    """Subspace embeddings, Table 1: test error of regression on k-Space"""
    yield _pcr("mnist", 5000, 7.9, 7.9)
    yield _pcr("mnist", 5000, 7.9, 7.9, pool=False)
    row, _, *rest = _pcr("mnist", None, 7.9, 7.9)
    yield row, "out of memory", *rest
    yield _pcr("cpu_act", None, 4.3, 4.3)
    yield _pcr("cpu_act", 2000, 3.6)
    yield _pcr("a9a", None, 15.2, 15.4)
    yield _pcr("a9a", 5000, 15.2)
    yield _pcr("usps", None, 7.0, 9.0)
    yield _pcr("usps", None, 7.0, 7.3, features="rpcholesky")
    yield _pcr("usps", 2000, 7.5)
    yield cannot_run("CENSUS")


def kspace_svm_mnist() -> Iterator[Row]:
    """Subspace embeddings, Table 2: test error of a linear SVM on k-Space, `mnist`"""
    yield _pcr("mnist", 5000, 6.1, 6.5, learner="svm")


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
    """Adaptive sampling, Table 1: test RMSE (our split of `wine` is not the paper's)"""
    table = {
        ("wine", 0.05): [
            ("fourier", 5000, 0.736),
            ("nystrom", 2000, 0.73),
            ("rownorm", 5000, 0.727),
            ("adaptive", 400, 0.723),
        ],
        ("insurance", 0.001): [
            ("fourier", 2000, 0.231),
            ("nystrom", 2000, 0.231),
            ("rownorm", 1500, 0.231),
            ("adaptive", 400, 0.232),
        ],
    }
    for (name, gamma), rows in table.items():
        for features, columns, paper in rows:
            errors = [rmse(name, features, columns, gamma, seed) for seed in SEEDS]
            yield against(f"`{name}`, {features}, s = {columns:,}", paper, errors, 4)
    yield cannot_run("Oblivious", "the tensor tree is offered for polynomial kernels only")
    yield cannot_run("CT location, Forest")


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
    yield cannot_run("GISETTE, IJCNN1, EPSILON, COVTYPE, YEARMSD, the enlarged MNISTs")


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
            yield f"`{name}`, {method}", "", spread(errors, 4), "", "the paper gives only a plot"


def distributed() -> Iterator[Row]:
    """Distributed PCA, Figures 2 and 3: error over the optimum on `insurance`, five partitions"""
    samplings = "adaptive", "uniform", "uniform-batch"
    for work, X, kernel in insurance_cases():
        for name, errors in zip(samplings, excess_errors(X, kernel, samplings), strict=True):
            yield f"{work}, {name}", "", spread(errors, 4), "", "the paper gives only a plot"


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
