"""k-Space, streaming and distributed kernel PCA."""

import shutil
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh
from sklearn.decomposition import IncrementalPCA, KernelPCA
from sklearn.kernel_approximation import PolynomialCountSketch, RBFSampler
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, load, path, size, workspace
from asv_bench.harness import (
    SEEDS,
    Row,
    at_most,
    command,
    duration,
    faster,
    fit_in_child,
    race,
    seconds,
)
from sketchkern.kernels.choice import make_kernel
from sketchkern.kernels.operator import KernelMatrix, KernelOperator


def _composed_kspace(X: Any, k: int, gamma: float) -> Any:
    S, T = (
        PolynomialCountSketch(gamma=gamma, degree=3, coef0=1, n_components=s).fit_transform(X)
        for s in (2 * k, 4 * k)
    )
    U = scipy.linalg.qr(S, mode="economic", overwrite_a=True, check_finite=False)[0]
    return U @ scipy.linalg.svd(U.T @ T, full_matrices=False)[0][:, :k]


def kspace() -> Iterator[Row]:
    """k-Space ((γ x·y + 1)³, uncentred, k = 500, m = 2k, r = 4k)"""
    k = size(500)
    for name, gamma in (("a9a", 1.0), ("mnist", 255.0**-2)):
        X = load(name, dense=True)[0]
        ours = sk.KSpacePCA(
            k, "poly", gamma, features="tensorsketch", m=2 * k, r=4 * k, center=False
        ).fit(X[:2000])
        times = race(
            partial(ours.fit_transform, X),
            partial(_composed_kspace, X, k, gamma),
            rounds=1,
            warm=False,
        )
        yield faster(f"V of `{name}`", "PolynomialCountSketch + QR + SVD", times, 3)
    report = command(
        "pcr",
        path("mnist"),
        "--kernel poly --gamma",
        255.0**-2,
        "-k",
        k,
        "-m",
        2 * k,
        "-r",
        4 * k,
        "--no-center",
    )
    yield at_most(
        "`pcr` on all of `mnist`: peak memory",
        report["peak"],
        2,
        "{:.2f} GB",
        duration(report["wall"]),
        "the paper: out of memory",
    )


def _textbook_directions(A: Any, rows: int) -> Any:
    B = A[:0]
    for start in range(0, len(A), rows):
        B = np.vstack([B, A[start : start + rows]])
        if len(B) > rows:
            _, s, Vt = np.linalg.svd(B, full_matrices=False)
            B = np.sqrt(s[:rows, None] ** 2 - s[rows] ** 2) * Vt[:rows]
    return B


def streaming() -> Iterator[Row]:
    """Streaming PCA (first 8,000 rows of `a9a`, γ = 1/16, m = 2048, ℓ = 50, uncentred)"""
    X, m, rows = load("a9a", dense=True)[0][: size(8000)], size(2048), size(50)
    models = [
        sk.StreamingKernelPCA(rows, m, rows, gamma=1 / 16, center=False, random_state=seed)
        for seed in range(3)
    ]
    error = np.mean([sk.kernel_errors(model.fit(X), X).spectral for model in models])
    yield at_most("‖K − YYᵀ‖₂ / n, mean of three seeds", error, 0.025, "{:.4f}")

    def peer() -> None:
        IncrementalPCA(rows, batch_size=200, copy=False).fit(
            RBFSampler(gamma=1 / 16, n_components=m).fit_transform(X)
        )

    Z = sk.FourierFeatures(m, gamma=1 / 16).fit_transform(X)
    for work, ours, name, theirs, target in (
        ("the fit", lambda: models[0].fit(X).eigenvalues_, "RBFSampler + IncrementalPCA", peer, 10),
        (
            "Frequent Directions alone",
            lambda: sk.FrequentDirections(rows).fit(Z).sketch_,
            "SVD of a doubled buffer",
            partial(_textbook_directions, Z, rows),
            12,
        ),
    ):
        # Small SVDs are quicker on one BLAS thread than on the default of all.
        mine, default, tuned = race(ours, theirs, threadpool_limits.wrap(1)(theirs), rounds=3)
        yield faster(work, name, [mine, default], target)
        yield faster(work, "the same on one BLAS thread", [mine, tuned], target)


def repeated(name: str, times: int) -> str:
    """Return a file that holds a training set several times over."""
    with open(target := workspace() / f"{name}-{times}.svm", "wb") as file:
        for _ in range(times):
            with open(path(name), "rb") as source:
                shutil.copyfileobj(source, file)
    return str(target)


def long_stream() -> Iterator[Row]:
    """Streaming PCA on `a9a` repeated: 3.3 million rows against 330,000"""
    words = "--method stream --gamma", 1 / 16, "-s", size(2048)
    command("pca", path("a9a"), *words)
    short, long = (
        command("pca", repeated("a9a", times), *words) for times in ((1, 2) if TINY else (10, 100))
    )
    yield at_most(
        "peak memory",
        long["peak"] / short["peak"],
        1.2,
        "{:.3g}×",
        f"{long['peak']:.2f} GB",
        f"{short['peak']:.2f} GB",
    )
    yield at_most(
        "time",
        long["wall"] / short["wall"],
        11,
        "{:.3g}×",
        duration(long["wall"]),
        duration(short["wall"]),
    )


def insurance_cases() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Yield the paper's two problems on all rows of ``insurance``."""
    X = np.vstack([load("insurance", part, dense=True)[0] for part in ("train", "test")])
    yield (
        "standardised, (x·y/85)⁴",
        scale(X),
        {"kernel": "poly", "degree": 4, "gamma": 1 / 85, "coef0": 0},
    )
    gamma = sk.FourierFeatures(gamma="0.2*median", random_state=0).fit(X).gamma_
    yield "unscaled, Gaussian, σ = 0.2 × median", X, {"kernel": "rbf", "gamma": gamma}


def excess_errors(X: Any, kernel: dict[str, Any], samplings: tuple[str, ...]) -> Any:
    """Return, for each sampling and seed, the squared error over that of batch kernel PCA."""
    K = pairwise_kernels(X, metric=kernel["kernel"], filter_params=True, **kernel)
    best = K.trace() - eigsh(K, 10)[0].sum()
    shares = np.cumsum(1 / np.arange(1, 6) ** 2)  # five partitions under a power law
    parts = np.split(X, (len(X) * shares[:-1] / shares[-1]).astype(int))

    def excess(sampling: str, seed: int) -> float:
        model = sk.DistributedKernelPCA(
            10, size(400), center=False, sampling=sampling, random_state=seed, **kernel
        )
        return (K.trace() - np.square(model.fit(parts).transform(X)).sum()) / best

    return np.array([[excess(sampling, seed) for seed in SEEDS] for sampling in samplings])


def _exact_variance(X: Any, gamma: float, k: int) -> float:
    """Add up the top eigenvalues of the centred Gaussian kernel matrix, which the peer finds."""
    K = KernelOperator(KernelMatrix(make_kernel("rbf", gamma), X), np.float32, 1 << 32)

    def centred(v: Any) -> Any:
        product = K.product(v.reshape(-1, 1) - v.mean())
        return product - product.mean()

    return eigsh(LinearOperator((len(X),) * 2, centred, dtype=float), k, tol=1e-6)[0].sum()


def distributed() -> Iterator[Row]:
    """Distributed PCA (k = 10, 400 adaptive points)"""
    for work, X, kernel in insurance_cases():
        ours, uniform = excess_errors(X, kernel, ("adaptive", "uniform")).mean(axis=1)
        yield at_most(
            f"`insurance` {work}: error over the optimum",
            ours,
            1.02,
            "{:.4f}×",
            reference=f"uniform: {uniform:.4g}×",
        )
    X = load("a9a", dense=True)[0]
    ours = sk.DistributedKernelPCA(10, gamma=1 / 16, random_state=0).fit(X[:2000])
    peer = KernelPCA(10, kernel="rbf", gamma=1 / 16, eigen_solver="arpack", copy_X=False)
    mine, (how, theirs) = seconds(partial(ours.fit, X)), fit_in_child(peer, X)
    share = ours.eigenvalues_.sum() / _exact_variance(X, 1 / 16, 10)
    work = f"`a9a`, γ = 1/16, in process; {share:.1%} of the exact components' variance"
    yield faster(work, f"KernelPCA with ARPACK{how}", [mine, theirs], 10)


def on_workers() -> Iterator[Row]:
    """Distributed PCA on a local Dask cluster"""
    words = "--method distributed --gamma", 1 / 16
    few, many = (
        command("pca", file, *words, "--workers 2") for file in (path("a9a"), repeated("a9a", 10))
    )
    sent = [f"{report['bytes_sent']:,} bytes" for report in (many, few)]
    yield at_most(
        "`a9a` ten times over: bytes sent",
        many["bytes_sent"] / few["bytes_sent"],
        1.2,
        "{:.3g}×",
        *sent,
    )
    file = repeated("a9a", 2 if TINY else 100)
    times = [command("pca", file, *words, "--workers", n, "--threads 1")["wall"] for n in (2, 1)]
    yield faster("`a9a` 100 times over, two one-thread workers", "one worker", times, 1.6)


GROUPS = [kspace, streaming, long_stream, distributed, on_workers]
