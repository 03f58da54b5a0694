"""Ghashami, Perry and Phillips: Figures 1 to 4."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.preprocessing import minmax_scale, scale

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, load, size
from asv_bench.harness import SEEDS, race, seconds
from asv_bench.results import figure
from sketchkern.kernels.choice import make_kernel
from sketchkern.methods.diagnostics.approximation import ExactKernel

_SPACE, _TRAIN, _TEST = "Space, numbers", "Training time, s", "Time for 1,000 new rows, s"
_SPECTRAL, _FROBENIUS = "‖K − YYᵀ‖₂ / n", "‖K − YYᵀ‖F / n²"


def _random_noisy() -> Any:
    """The paper's A = S D U + F / 10, with a signal in 50 of 1,000 dimensions."""
    rng, n, d, s = np.random.default_rng(0), size(20_000), 1000, 50
    U = np.linalg.qr(rng.normal(size=(d, s)))[0].T
    return rng.normal(size=(n, s)) * (1 - np.arange(s) / d) @ U + rng.normal(size=(n, d)) / 10


def _sets() -> Iterator[tuple[str, Any]]:
    yield "RandomNoisy", _random_noisy()
    if not TINY:
        yield "CPU (cpu_act)", scale(load("cpu_act", dense=True)[0])
        yield "Adult (a9a)", load("a9a", dense=True)[0]
        yield "Forest (covtype)", minmax_scale(load("covtype", dense=True)[0])


def _fit(model: Any, X: Any) -> None:
    model.fit(X).transform(X[:1])  # the components are worked out on first use


@figure((_SPACE, _SPECTRAL), (_SPACE, _FROBENIUS), (_TRAIN, _SPECTRAL), (_TEST, _SPECTRAL))
def streaming() -> Iterator[dict[str, Any]]:
    """Figures 1 to 4: error against space, training time and test time"""
    methods = {
        "Frequent Directions, ℓ = 10": ("directions", 10),
        "Frequent Directions, ℓ = 50": ("directions", 50),
        "RNCA, 50 components": ("rnca", 50),
        "Nyström, 50 components": ("nystrom", 50),
    }
    for name, X in _sets():
        X, width = X[np.random.default_rng(0).permutation(len(X))], X.shape[1]
        new, X = X[: size(1000)], X[size(1000) :]
        gamma = 1 / (width * X.var())
        exact = ExactKernel(make_kernel("rbf", gamma), judged := X[: size(3000)])
        for series, (method, rank) in methods.items():
            kept = rank if method == "directions" else None
            for m in (128,) if TINY else (64, 256, 1024):
                model = sk.StreamingKernelPCA(
                    rank, m, kept, method=method, gamma=gamma, center=False
                )
                _fit(model, new)
                times, errors = [], []
                for seed in SEEDS[: 3 if len(X) < 100_000 else 1]:
                    times.append(seconds(partial(_fit, model.set_params(random_state=seed), X)))
                    errors.append(exact.errors(model.transform(judged)))
                yield {
                    "panel": name,
                    "series": series,
                    _SPACE: m * (width + (kept or m)),
                    _TRAIN: float(np.median(times)),
                    _TEST: race(partial(model.transform, new))[0],
                    _SPECTRAL: float(np.mean([error.spectral for error in errors])),
                    _FROBENIUS: float(np.mean([error.frobenius for error in errors])),
                }


GROUPS = [streaming]
