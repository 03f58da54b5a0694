"""Woodruff and Zandieh: Table 1, the passes over the data, and the scores against exact ones."""

from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.preprocessing import maxabs_scale, normalize, scale

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, load, size
from asv_bench.harness import SEEDS, Row, duration, timed
from asv_bench.papers.rows import SPLIT, cannot_run, spread
from asv_bench.results import table
from sketchkern.features.sampled import leverage, recursion
from sketchkern.features.sampled.columns import Columns
from sketchkern.features.sampled.fit import METHODS, fit_sampled
from sketchkern.features.sampled.lifting import Lifting
from sketchkern.features.sampled.walk import Walk
from sketchkern.kernels.choice import make_kernel
from tests.oracles import sampling as oracle

_METHODS = "fourier", "leverage", "oblivious", "rownorm", "adaptive"
_TABLE = {  # each method's columns and RMSE in the paper
    "wine": ((5000, 0.736), (2000, 0.730), (1024, 0.732), (5000, 0.727), (400, 0.723)),
    "insurance": ((2000, 0.231), (2000, 0.231), (1024, 0.231), (1500, 0.231), (400, 0.232)),
    "covtype": ((1000, 1.00), (500, 1.03), (320, 1.05), (1000, 1.08), (500, 1.05)),
}


def _table_1(name: str, seeds: range, **settings: Any) -> Iterator[Row]:
    (X, y), (X_test, y_test) = load(name), load(name, "test")
    for features, (columns, paper) in zip(_METHODS, _TABLE[name], strict=True):
        model = sk.KernelRidge(solver="sketch", features=features, n_components=size(columns))
        model.set_params(**settings).fit(X[: size(1000)], y[: size(1000)])
        runs = [
            timed(lambda s=seed, m=model: m.set_params(random_state=s).fit(X, y).predict(X_test))
            for seed in seeds
        ]
        errors = [np.sqrt(np.mean((found - y_test) ** 2)) for found, _ in runs]
        ours = f"{spread(errors, 4)} in {duration(np.median([taken for _, taken in runs]))}"
        yield (
            f"`{name}`, {features}, s = {columns:,}",
            str(paper),
            ours,
            SPLIT * (name != "insurance"),
        )


def sampling() -> Iterator[Row]:
    """Table 1: test RMSE"""
    yield from _table_1("wine", SEEDS, gamma=0.05, scale="standard")
    yield from _table_1("insurance", SEEDS, gamma=0.001, scale="standard")
    yield cannot_run("CT location")


def sampling_forest() -> Iterator[Row]:
    """Table 1, FOREST: test RMSE of the class number"""
    X, y = load("covtype")
    some = np.random.default_rng(0).permutation(len(y))[: size(30_000)]
    search = sk.KernelRidgeCV(features="fourier", n_components=size(1000), scale="minmax")
    best = search.set_params(random_state=0).fit(X[some], y[some]).best_params_
    yield f"γ = {best['gamma']:.3g} and alpha {best['alpha']:g}, by cross-validation", "", "", ""
    yield from _table_1("covtype", SEEDS[:2], scale="minmax", **best)


@table("Rows", "s = 125", "250", "500", "1,000")
def sampling_passes() -> Iterator[Row]:
    """Passes over the non-zeros, in all rounds of adaptive sampling of (x·y + 1)² at alpha 1"""
    news, kernel = normalize(load("20news")[0]), make_kernel("poly", 1.0, 2, 1.0)
    for name, share in (("as it runs", 0.25), ("with the descent forced in every round", np.inf)):
        with patch.object(recursion, "_FAIR_SHARE", share):
            fits = (
                partial(fit_sampled, news, kernel, size(s), "adaptive", 1.0, 0)
                for s in (125, 250, 500, 1000)
            )
            yield f"`20news`, unit rows, {name}", *(f"{oracle.passes(f, news):.1f}" for f in fits)


def _small_cases() -> Iterator[tuple[str, Any, Any, float]]:
    wine, pixels = load("wine", dense=True)[0][: size(1500)], load("usps", dense=True)[0]
    yield "`wine`, maxabs, (x·y + 1)³, alpha 0.1", maxabs_scale(wine), ("poly", 1.0, 3, 1.0), 0.1
    yield "three columns of `wine`, Gaussian, alpha 0.1", scale(wine[:, 8:]), ("rbf", 0.1), 0.1
    if not TINY:
        yield (
            "144 pixels of `usps`, (x·y/144 + 1)², alpha 0.1",
            pixels[:600, 56:200],
            ("poly", 1 / 144, 2, 1.0),
            0.1,
        )


@table("Case", "Monomials", "Leverage that gets under a quarter of its share", "Typical factor off")
def sampling_scores() -> Iterator[Row]:
    """Definition 3.1: the descent's probabilities against exact leverage, at worst"""
    for name, X, settings, alpha in _small_cases():
        lifting, found = Lifting(X, kernel := make_kernel(*settings)), []
        monomials, Phi = oracle.lifted(kernel, X, min(lifting.degree, 20))
        root = oracle.inverse_root(Phi @ Phi.T, alpha)
        shares = oracle.row_norm_shares(root @ Phi)
        for seed in SEEDS:
            rng = np.random.default_rng(seed)
            sketches = leverage.Sketches(lifting, Columns(lifting, 1000), seed)
            walk = Walk(sketches.scores(root @ rng.standard_normal((len(X), leverage.WIDTH))))
            counts = walk.draw(10**12, rng)
            ratios = np.array([counts.get(monomial, 0.1) for monomial in monomials]) / 1e12 / shares
            found.append((shares[ratios < 0.25].sum(), np.exp(shares @ np.abs(np.log(ratios)))))
        short, factor = np.max(found, axis=0)
        yield name, f"{len(monomials):,}", f"{short:.2%}", f"{factor:.2f}"


@table("Case", "Exact", *METHODS)
def sampling_dimension() -> Iterator[Row]:
    """The statistical dimension that 400 columns report (standardised, Gaussian, alpha 1)"""
    for name, gamma in (("wine", 0.05), ("cpu_act", 0.01), ("insurance", 0.001)):
        X, kernel = scale(load(name, dense=True)[0][: size(3000)]), make_kernel("rbf", gamma)
        exact = oracle.statistical_dimension(pairwise_kernels(X, metric="rbf", gamma=gamma), 1.0)
        found = (
            [fit_sampled(X, kernel, size(400), method, 1.0, s).statistical_dimension for s in SEEDS]
            for method in METHODS
        )
        yield f"3,000 rows of `{name}`, γ = {gamma}", f"{exact:.0f}", *(spread(f, 0) for f in found)


GROUPS = [sampling, sampling_forest, sampling_passes, sampling_scores, sampling_dimension]
