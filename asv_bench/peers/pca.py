"""k-Space, streaming and distributed kernel PCA."""

import shutil
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from sklearn.kernel_approximation import PolynomialCountSketch
from threadpoolctl import threadpool_limits

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, load, path, size, workspace
from asv_bench.harness import (
    Row,
    at_most,
    command,
    duration,
    faster,
    race,
    timed,
)
from asv_bench.peers.exact import signs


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
        fits = partial(ours.fit_transform, X), partial(_composed_kspace, X, k, gamma)
        bases, times = zip(*map(timed, fits), strict=True)
        Y = signs(load(name)[1])
        a, b = (np.mean(np.square(Y - V @ np.linalg.lstsq(V, Y)[0])) for V in bases)
        yield faster(
            f"V of `{name}`, which leaves {a:.4f} of the labels against {b:.4f}",
            "PolynomialCountSketch + QR + SVD",
            times,
            3,
        )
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
    """Frequent Directions on Fourier features of 8,000 rows of `a9a` (m = 2048, ℓ = 50)"""
    X, rows = load("a9a", dense=True)[0][: size(8000)], size(50)
    Z = sk.FourierFeatures(size(2048), gamma=1 / 16, random_state=0).fit_transform(X)
    theirs = threadpool_limits.wrap(1)(partial(_textbook_directions, Z, rows))  # its quickest
    sketches = lambda: sk.FrequentDirections(rows).fit(Z).sketch_, theirs
    a, b = (np.linalg.norm(Z.T @ Z - B.T @ B, 2) / len(Z) for B in (make() for make in sketches))
    work = f"‖ZᵀZ − BᵀB‖₂ / n of {a:.4f} against {b:.4f}"
    yield faster(work, "SVD of a doubled buffer", race(*sketches, rounds=3, warm=False), 12)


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


GROUPS = [kspace, streaming, long_stream, on_workers]
