"""himalaya, KeOps and LIBSVM, where they do the same job."""

import contextlib
import importlib.util
import io
import re
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import sketchkern as sk
from asv_bench.benchmarks.datasets import load, path, size, workspace
from asv_bench.harness import Row, command, faster, seconds, timed
from asv_bench.peers.exact import EXACT

GAMMA, ALPHA, TOLERANCE = 1 / 128, 0.01, 1e-3


def _himalaya(X: Any, y: Any) -> Any:
    from himalaya.kernel_ridge import KernelRidge

    # Its docs advise float32. For one alpha, conjugate gradients beat its eigendecomposition.
    options = {"max_iter": 2000, "tol": TOLERANCE}
    model = KernelRidge(ALPHA, "rbf", {"gamma": GAMMA}, "conjugate_gradient", options)
    return model.fit(X.astype(np.float32), y.astype(np.float32)).dual_coef_


def _pykeops(X: Any, y: Any) -> Any:
    with contextlib.redirect_stdout(io.StringIO()):
        from pykeops.numpy import LazyTensor

        X, y = X.astype(np.float32), y.astype(np.float32)
        K = (-GAMMA * LazyTensor(X[:, None]).sqdist(LazyTensor(X[None]))).exp()
        return K.solve(y[:, None], alpha=ALPHA, eps=TOLERANCE)[:, 0]


def other_libraries() -> Iterator[Row]:
    """Other libraries' exact ridge (`a9a`, σ = 8, alpha 0.01, tolerance 1e-3)"""
    ours = sk.KernelRidge(ALPHA, gamma=GAMMA, tol=TOLERANCE, **EXACT)
    X_test, y_test = load("a9a", "test", dense=True)
    for name, solve, n in (("himalaya", _himalaya, 10_000), ("pykeops", _pykeops, 3000)):
        if importlib.util.find_spec(name) is None:
            yield "not run", "", f"{name} is not installed", "", "", ""
            continue
        X, y = (part[: size(n)] for part in load("a9a", dense=True))
        solve(X[:50], y[:50])
        ours.fit(X, y)
        coefficients, theirs = timed(partial(solve, X, y))
        times = seconds(partial(ours.fit, X, y)), theirs
        scores = ours.predict(X_test), ours.model_.scores.features.transform(X_test) @ coefficients
        errors = " against ".join(f"{np.mean(score * y_test < 0):.2%}" for score in scores)
        yield faster(f"first {n:,} rows; error {errors}", name, times, None)


def _libsvm_error(train: str, test: str) -> float:
    model = workspace() / "libsvm.model"
    subprocess.run(["svm-train", "-q", "-m", "8000", train, model], check=True)
    printed = subprocess.check_output(["svm-predict", test, model, workspace() / "out"], text=True)
    return 1 - float(re.findall(r"Accuracy = ([\d.]+)", printed)[0]) / 100


def libsvm() -> Iterator[Row]:
    """What a command-line user would otherwise run: train and score, both with default settings"""
    if not shutil.which("svm-train"):
        yield "not run", "", "LIBSVM's svm-train is not installed", "", "", ""
        return
    for name in ("a9a", "usps"):
        train, test = path(name), path(name, "test")
        error, theirs = timed(partial(_libsvm_error, train, test))
        command("ridge", train, "--test", test)
        report = command("ridge", train, "--test", test)
        yield faster(
            f"`{name}`; error {report['test_error']:.2%} against {error:.2%}",
            "LIBSVM, 8 GB cache",
            [report["wall"], theirs],
            None,
        )


GROUPS = [other_libraries, libsvm]
