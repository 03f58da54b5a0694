"""The components themselves: exact kernel PCA beside scikit-learn's, and the others beside it."""

import pickle
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn import decomposition

import sketchkern as sk
from asv_bench.benchmarks.datasets import SHAPES, TINY, load, path, size, workspace
from asv_bench.harness import SEEDS, Row, at_most, command, duration, faster, python, race

_PEAK = """
import pickle, re, sys
read = lambda key: int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
model, X = pickle.load(open(sys.argv[1], "rb"))
before = read("VmRSS")
model.fit(X)
print((read("VmHWM") - before) * 1024 / 1e9)
"""


def _peak(model: Any, X: Any) -> float:
    (job := workspace() / "job").write_bytes(pickle.dumps((model, X)))
    return float(python("-c", _PEAK, job))


def _correlations(A: Any, B: Any) -> Any:
    A, B = A - A.mean(axis=0), B - B.mean(axis=0)
    return np.abs((A * B).sum(axis=0)) / np.linalg.norm(A, axis=0) / np.linalg.norm(B, axis=0)


def exact_pca() -> Iterator[Row]:
    """Ten exact components of `a9a` (γ = 1/16), beside scikit-learn's quickest solver"""
    whole, own = load("a9a", dense=True)[0], {"kernel": "rbf", "gamma": 1 / 16, "random_state": 0}
    for n in (200,) if TINY else (200, 500, 1000, 3000, 12_000):
        X, ours = whole[:n], sk.KernelPCA(10, **own)
        solvers = ["arpack", "randomized"] + ["dense"] * (n <= 1000)
        peers = [decomposition.KernelPCA(10, eigen_solver=name, **own) for name in solvers]
        fits = (partial(model.fit_transform, X) for model in (ours, *peers))
        seconds, *times = race(
            *fits, rounds=15 if n <= 1000 else 3 if n < 10_000 else 1, warm=n < 10_000
        )
        yield faster(
            f"{n:,} rows", solvers[np.argmin(times)], [seconds, min(times)], 5 if n > 3000 else 1
        )
    gap = np.abs(ours.eigenvalues_ / peers[0].eigenvalues_ - 1).max()
    yield at_most("their eigenvalues' error", gap, 1e-5, "{:.0e}")
    gap = 1 - _correlations(ours.eigenvectors_, peers[0].eigenvectors_).min()
    yield at_most("1 − their least correlation", gap, 1e-4, "{:.0e}")
    a, b = (
        _peak(sk.KernelPCA(10, **own), X),
        _peak(decomposition.KernelPCA(10, eigen_solver="arpack", **own), X),
    )
    yield at_most("memory of the fit", a / b, 0.25, "{:.2f}×", f"{a:.2f} GB", f"arpack: {b:.2f} GB")


def mnist_components() -> Iterator[Row]:
    """50 exact components of all of `mnist` with `--memory 2G` (2.15 GB)"""
    report = command("pca", path("mnist"), "--method exact --memory 2G -k", size(50))
    ours = f"{report['iterations']} products, residuals to {max(report['residuals']):.0e}, "
    ours += duration(report["wall"])
    yield at_most("peak memory", report["peak"], 2.15, "{:.2f} GB", ours)


def _exact(X: Any, kernel: str) -> tuple[Any, Any]:
    model = sk.KernelPCA(10, kernel=kernel, gamma="scale", tol=1e-3, random_state=0)
    return model.fit_transform(X), model.eigenvalues_


def default_pca() -> Iterator[Row]:
    """Default `pca` on 10,000 rows of `mnist`: the worst of five seeds"""
    X = load("mnist")[0][: size(10_000)]
    for kernel in ("rbf", "poly"):
        Z, values = _exact(X, kernel)
        models = [sk.KSpacePCA(kernel=kernel, random_state=seed).fit(X) for seed in SEEDS]
        gap = 1 - min(_correlations(model.transform(X), Z)[:5].min() for model in models)
        yield at_most(f"{kernel}: 1 − the correlation of the first five", gap, 0.01, "{:.4f}")
        gap = max(np.abs(model.eigenvalues_ / values - 1).max() for model in models)
        yield at_most(f"{kernel}: error of ten eigenvalues", gap, 0.02, "{:.2%}")


def stream_accuracy() -> Iterator[Row]:
    """Streaming with defaults on up to 10,000 rows: the worst of five seeds"""
    for name in ("mnist", "usps", "a9a"):
        X = load(name)[0][: size(min(10_000, SHAPES[name][0]))]
        values = _exact(X, "rbf")[1]
        with warnings.catch_warnings(action="ignore"):
            models = [
                sk.StreamingKernelPCA(whiten=True, random_state=seed).fit(X) for seed in SEEDS
            ]
        gap = max(np.abs(model.eigenvalues_ / values - 1).max() for model in models)
        yield at_most(f"`{name}`: error of ten eigenvalues", gap, 0.15, "{:.1%}")
        gap = max(np.abs(model.transform(X).var(axis=0) - 1).max() for model in models)
        yield at_most(f"`{name}`: whitened variances, off 1", gap, 0.1, "{:.1%}")


def denoised() -> dict[str, Any]:
    """Return `usps` test images from 0 to 1: clean, with noise of 0.25, and restored."""
    rng, own = np.random.default_rng(0), {"kernel": "rbf", "gamma": 1e-3, "alpha": 5e-3}
    X, clean = (
        load("usps", part, dense=True)[0][:n] / 2 + 0.5
        for part, n in (("train", 1000), ("test", 500))
    )
    X, noisy = (A + rng.normal(0, 0.25, A.shape) for A in (X, clean))
    images = {"clean": clean, "noisy": noisy}
    for name, kind in (("sketchkern", sk.KernelPCA), ("scikit-learn", decomposition.KernelPCA)):
        model = kind(size(40), fit_inverse_transform=True, **own).fit(X)
        images[name] = model.inverse_transform(model.transform(noisy))
    return images


def denoising() -> Iterator[Row]:
    """Denoising `usps` (1,000 noisy rows, 40 components, γ = 0.001, alpha 0.005): squared error"""
    images = denoised()
    ours, theirs = (np.square(images[name] - images["clean"]).mean() for name in list(images)[2:])
    yield at_most(
        "500 test rows", ours / theirs, 1, "{:.3f}×", f"{ours:.4f}", f"scikit-learn: {theirs:.4f}"
    )


GROUPS = [exact_pca, mnist_components, default_pca, stream_accuracy, denoising]


if __name__ == "__main__":
    from matplotlib.figure import Figure

    figure = Figure((8, 3), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(4), denoised().items(), strict=True):
        axes.imshow(np.hstack(rows[:10].reshape(10, 16, 16)), "gray_r", vmin=0, vmax=1)
        axes.set(xticks=[], yticks=[])
        axes.set_ylabel(title, rotation=0, ha="right", va="center")
    figure.savefig(sys.argv[1], dpi=90, bbox_inches="tight")
