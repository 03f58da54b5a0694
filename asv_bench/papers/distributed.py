"""Balcan, Liang, Song, Woodruff and Xie: Figures 2 to 6 and 8, and uneven partitions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.preprocessing import minmax_scale, normalize, scale

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, load, size
from asv_bench.harness import SEEDS, Row, timed
from asv_bench.papers.rows import spread
from asv_bench.results import figure, table

_SAMPLINGS = {"adaptive": "adaptive", "uniform": "uniform, low-rank step"}
_SAMPLINGS["uniform-batch"] = "uniform, batch PCA"
_SENT, _TIME, _EXCESS = "Sent, MB", "Time, s", "Error over the optimum, less 1"
_OBJECTIVE = "Mean squared distance to the centre"


def _case(name: str, kernel: str) -> tuple[Any, dict[str, Any]]:
    """Return the rows and the paper's kernel: degree 4, σ = 0.2 × the median, or arccos of 2."""
    X = load(name, dense=name != "20news")[0][: size(50_000 if name == "covtype" else 12_000)]
    if name == "20news":
        X = X if kernel == "arccos" else normalize(X)
    elif name == "insurance":
        X = np.vstack([X, load(name, "test", dense=True)[0]])
        X = scale(X) if kernel == "poly" else X
    elif name == "covtype":
        X = minmax_scale(X)
    if kernel == "rbf":
        return X, {
            "kernel": kernel,
            "gamma": sk.FourierFeatures(2, gamma="0.2*median", random_state=0).fit(X).gamma_,
        }
    if kernel == "arccos":
        return X, {"kernel": kernel, "degree": 2}
    return X, {
        "kernel": kernel,
        "degree": 4,
        "gamma": 1 if name == "20news" else 1 / X.shape[1],
        "coef0": 0,
    }


def _parts(X: Any, exponent: float = 2) -> list[Any]:
    """Cut five partitions whose sizes follow a power law, as the paper does."""
    ends = np.cumsum(np.arange(1.0, 6) ** -exponent)
    ends = (X.shape[0] * ends / ends[-1]).round().astype(int)
    return [X[start:stop] for start, stop in zip([0, *ends], ends, strict=False)]


def _optimum(X: Any, kernel: dict[str, Any], center: bool = False) -> tuple[float, float]:
    """Return tr K, and what the ten exact components leave of it."""
    exact = sk.KernelPCA(10, center=center, tol=1e-4, random_state=0, **kernel).fit(X)
    trace = exact.eigenvalues_[0] / exact.explained_variance_ratio_[0]
    return trace, trace - exact.eigenvalues_.sum()


def _excess(model: Any, X: Any, trace: float, best: float) -> float:
    return float((trace - np.square(model.transform(X)).sum()) / best - 1)


def _curves(name: str, kernel: str, make: Any, judge: Any, label: str) -> Iterator[dict[str, Any]]:
    X, settings = _case(name, kernel)
    parts, judged = _parts(X), judge(X, settings)
    for sampling, series in _SAMPLINGS.items():
        model = make(sampling=sampling, **settings)
        model.set_params(n_adaptive=8).fit(X[:500])
        for count in (50,) if TINY else (50, 150, 400):
            runs = []
            for seed in SEEDS[:3]:
                model.set_params(n_adaptive=size(count), random_state=seed)
                taken = timed(partial(model.fit, parts))[1]
                runs.append((model.bytes_sent_ / 1e6, taken, judged(model)))
            means = dict(zip((_SENT, _TIME, label), np.mean(runs, axis=0).tolist(), strict=True))
            yield {"panel": f"{name}, {kernel}", "series": series, **means}


def _pca(*cases: tuple[str, str]) -> Iterator[dict[str, Any]]:
    def judge(X: Any, kernel: dict[str, Any]) -> Any:
        trace, best = _optimum(X, kernel)
        return lambda model: max(_excess(model, X, trace, best), 1e-7)

    for case in cases[:1] if TINY else cases:
        yield from _curves(
            *case, partial(sk.DistributedKernelPCA, 10, center=False), judge, _EXCESS
        )


@figure((_SENT, _EXCESS), (_TIME, _EXCESS))
def distributed() -> Iterator[dict[str, Any]]:
    """Figures 2 to 5: error against communication and against time"""
    yield from _pca(
        ("insurance", "poly"), ("insurance", "rbf"), ("covtype", "poly"), ("covtype", "rbf")
    )


@figure((_SENT, _EXCESS), (_TIME, _EXCESS))
def distributed_sparse() -> Iterator[dict[str, Any]]:
    """Figures 4 and 6: sparse rows, and the arc-cosine kernel"""
    yield from _pca(("usps", "arccos"), ("20news", "arccos"), ("20news", "poly"))


@figure((_SENT, _OBJECTIVE))
def distributed_kmeans() -> Iterator[dict[str, Any]]:
    """Figure 8: k-means on the components, judged in feature space"""

    def judge(X: Any, kernel: dict[str, Any]) -> Any:
        trace = _optimum(X, kernel, center=True)[0]
        return lambda model: (trace - np.square(model.embed(X)).sum() + model.inertia_) / X.shape[0]

    for case in (("insurance", "poly"), ("cpu_act", "rbf"), ("20news", "poly"))[: 1 if TINY else 3]:
        yield from _curves(*case, partial(sk.KernelKMeans, 10), judge, _OBJECTIVE)


@table("Partitions", "Largest", *_SAMPLINGS.values())
def distributed_partitions() -> Iterator[Row]:
    """Uneven partitions: error over the optimum (`insurance`, poly, 100 adaptive points)"""
    X, kernel = _case("insurance", "poly")
    optimum, by_length = _optimum(X, kernel), X[np.argsort(np.square(X).sum(axis=1))]
    for name, parts in (
        ("equal", _parts(X, 0)),
        ("power law", _parts(X)),
        ("power law, the longest rows in the smallest", _parts(by_length)),
    ):
        make = partial(sk.DistributedKernelPCA, 10, size(100), center=False, **kernel)
        errors = (
            [1 + _excess(make(sampling=how, random_state=s).fit(parts), X, *optimum) for s in SEEDS]
            for how in _SAMPLINGS
        )
        yield name, f"{len(parts[0]) / len(X):.0%}", *(spread(found, 4) for found in errors)


GROUPS = [distributed, distributed_sparse, distributed_kmeans, distributed_partitions]
