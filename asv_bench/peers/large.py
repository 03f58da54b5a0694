"""Ridge on the largest sets and at every bandwidth, against floors and our other solvers."""

import math
import signal
import threading
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, load, path, size, workspace
from asv_bench.engine import covtype_floor
from asv_bench.harness import Row, at_most, command, duration, faster, seconds
from sketchkern.partitions.loopback import loopback_client


def _ending(report: dict) -> str:
    return f"{report['iterations']} iterations, {duration(report['wall'])}"


def covtype() -> Iterator[Row]:
    """`covtype`, whole commands (minmax, σ = 0.1, alpha 0.01, no intercept)"""
    files = {part: workspace() / f"covtype-2.{part}.svm" for part in ("train", "test")}
    for part, file in files.items():
        X, y = load("covtype", part)
        sk.dump_svmlight(X, np.where(y == 2, 1, -1), file)
    flags = "--scale minmax --sigma 0.1 --alpha 0.01 --no-intercept"
    floor = covtype_floor()
    two = command("ridge", files["train"], "--test", files["test"], flags)
    yield at_most(
        "class 2 against the rest: test error",
        two["test_error"],
        0.035,
        "{:.2%}",
        "",
        "the paper: 4.13%",
    )
    yield at_most("true residual", two["residual"], 1e-3, "{:.1e}")
    reference = f"float32 GEMM over K's triangle: {duration(floor)}"
    yield at_most("time", two["wall"] / floor, 5, "{:.2f}×", _ending(two), reference)
    yield at_most("peak memory", two["peak"], 8, "{:.2f} GB")
    all_ = command("ridge", path("covtype"), "--test", path("covtype", "test"), flags)
    yield at_most(
        "all seven classes: test error",
        all_["test_error"],
        None,
        "{:.2%}",
        f"{_ending(all_)}, {all_['peak']:.1f} GB",
    )


def ijcnn1() -> Iterator[Row]:
    """`ijcnn1`, the whole command (σ = 0.3, alpha 0.01, no intercept)"""
    words = "ridge", path("ijcnn1"), "--test", path("ijcnn1", "test")
    report = command(*words, "--sigma 0.3 --alpha 0.01 --no-intercept")
    yield at_most(
        "test error", round(report["test_error"], 4), 0.0139, "{:.2%}", "", "the paper: 1.39%"
    )
    yield at_most("iterations", report["iterations"], 45, "{}", duration(report["wall"]))


def flights() -> Iterator[Row]:
    """`flights`, whole commands (standardised, γ = 0.5, alpha 0.1)"""
    words = "ridge", path("flights"), "--test", path("flights", "test")
    run = partial(command, *words, "--scale standard --gamma 0.5 --alpha 0.1")
    ours, sketch = (run(f"--solver {solver} -s", size(8192)) for solver in ("landmarks", "sketch"))
    rmse = ours["test_rmse"], sketch["test_rmse"]
    yield faster("8,192 landmarks", "`--solver sketch`", [ours["wall"], sketch["wall"]], 5)
    yield at_most(
        "their RMSE",
        rmse[0] / rmse[1],
        1.005,
        "{:.4f}×",
        f"{rmse[0]:.2f}",
        f"the sketch: {rmse[1]:.2f}",
    )
    for name, report in (
        ("20,000 landmarks", run("--solver landmarks -s", size(20_000))),
        ("the exact model, to 1e-3", run("--solver exact --tol 1e-3")),
    ):
        yield at_most(
            f"{name}: RMSE",
            report["test_rmse"],
            None,
            "{:.2f}",
            f"{report['solver']}, {_ending(report)}",
        )


def _fit(model: Any, X: Any, y: Any, limit: float = 3600) -> float:
    """Time a fit. It is infinite if the fit does not converge, or is stopped at ``limit``."""
    timer = threading.Timer(limit, signal.raise_signal, [signal.SIGINT])
    timer.daemon = True
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        timer.start()
        with warnings.catch_warnings(action="ignore"):
            taken = seconds(partial(model.fit, X, y))
        timer.cancel()
        timer.join()
    except KeyboardInterrupt:
        return math.inf
    return taken if model.converged_ else math.inf


def bandwidths() -> Iterator[Row]:
    """The automatic choice over the quickest of our exact solvers (alpha 1)"""
    others = {
        "pivots": {"solver": "cg", "features": "rpcholesky"},
        "neighbours": {"solver": "cg", "features": "neighbours"},
        "direct": {"solver": "direct"},
    }
    for name in ("usps", "a9a", "kin40k", "ijcnn1"):
        X, y = load(name)
        kind = sk.KernelRidge if name == "kin40k" else sk.KernelRidgeClassifier
        scale = 1 / (X.shape[1] * X.toarray().var())
        for settings in others.values():  # to compile
            _fit(kind(gamma=scale, max_iter=1, **settings), X[:3000], y[:3000])
        for factor in (1,) if TINY else (1 / 16, 1, 4, 16, 64, 256):
            make = partial(kind, gamma=factor * scale, random_state=0)
            times = {"auto": _fit(model := make(), X, y)}
            for other, settings in others.items():  # each is stopped once it has lost
                if not TINY and (other != "direct" or len(y) < 10_000):
                    times[other] = _fit(make(**settings), X, y, min(600, *times.values()))
            best, found = min(times, key=times.__getitem__), model.model_
            plan = f"{found.n_components} pivots, {found.n_neighbours} neighbours"
            plan = "direct" if found.solver == "direct" else f"{plan}, {model.n_iter_} iterations"
            said = f"{plan}: {duration(times['auto'])}", f"{best}: {duration(times[best])}"
            ratio = times["auto"] / times[best]
            yield at_most(f"`{name}`, {factor:g} × scale", ratio, 1.5, "{:.2f}×", *said)


def _peak() -> float:
    with open("/proc/self/status") as status:
        return (
            next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
        )


def sharding() -> Iterator[Row]:
    """A worker's peak memory above an idle one's: two steps of exact ridge on all of `covtype`"""
    for count in (2,) if TINY else (1, 2, 4, 8):
        with loopback_client(count) as (client, _):
            flags = "--scale minmax --sigma 0.1 --alpha 0.01 --task regress --memory 4G"
            flags += f" --scheduler {client.scheduler.address}"
            command("ridge", path("ijcnn1"), flags, "--features neighbours -s 8 --max-iter 1")
            idle = max(client.run(_peak).values())
            command("ridge", path("covtype"), flags, "--features neighbours -s 30 --max-iter 2")
            yield at_most(
                f"{count} worker{'s' * (count > 1)}",
                max(client.run(_peak).values()) - idle,
                None,
                "{:.2f} GB",
            )


GROUPS = [covtype, ijcnn1, flights, bandwidths, sharding]
