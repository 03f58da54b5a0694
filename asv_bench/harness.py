"""Timing, running commands, and the rows that compare two figures."""

import contextlib
import io
import json
import operator
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from asv_bench.benchmarks.datasets import TINY
from sketchkern.runtime import threads
from sketchkern_cli.main import main

Row = Sequence[str]
SEEDS = range(1 if TINY else 5)

# A child's ru_maxrss starts at its parent's, so the command reports its own high-water mark.
_MEASURED = """
import atexit, re, sys
from sketchkern_cli.main import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
if __name__ == "__main__":
    main(sys.argv[1:])
"""


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result of one call, and its time."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def seconds(work: Callable[[], Any]) -> float:
    """Time one call."""
    return timed(work)[1]


def race(*contenders: Callable[[], Any], rounds: int = 5, warm: bool = True) -> list[float]:
    """Return each contender's median time over rounds in which they take turns.

    With ``warm``, each first runs once untimed. Otherwise the caller warms them on less work.
    """
    for work in contenders if warm and not TINY else ():
        work()
    times = [[seconds(work) for work in contenders] for _ in range(1 if TINY else rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def gemm_over_triangle(X: Any) -> float:
    """Time the products of float32 rows over the triangle of K, in tiles, on all threads."""
    step = 1024

    def stripe(i: int) -> None:
        A, out = X[i : i + step], np.empty((step, step), np.float32)
        for j in range(0, i + 1, step):  # NumPy uses SYRK on the diagonal
            np.matmul(A, X[j : j + step].T, out=out[: len(A), : len(X[j : j + step])])

    return seconds(lambda: threads.run(stripe, range(0, len(X), step)[::-1]))


def _split(words: Iterable[Any]) -> list[str]:
    return [
        part for word in map(str, words) for part in (word.split() if word[0] == "-" else [word])
    ]


def python(*words: Any, **environment: str) -> str:
    """Run a fresh interpreter and return its output. A word that starts with a flag is split."""
    arguments = [sys.executable, *_split(words)]
    done = subprocess.run(arguments, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


def command(*words: Any) -> dict[str, Any]:
    """Run ``sketchkern`` and return its report, with ``wall`` seconds and ``peak`` GB added."""
    start = time.perf_counter()
    if TINY and words[0] != "predict" and "--workers" not in _split(words):  # to save start-ups
        with contextlib.redirect_stdout(printed := io.StringIO()):
            main(_split([*words, "--json"]), standalone_mode=False)
        report, peak = printed.getvalue(), "1"
    else:
        report, peak = python("-c", _MEASURED, *words, "--json").splitlines()
    return json.loads(report) | {
        "wall": time.perf_counter() - start,
        "peak": int(peak) * 1024 / 1e9,
    }


def _three_digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):,g}"


def duration(time_taken: float) -> str:
    """Write seconds to three digits."""
    scale, unit = (1000, "ms") if time_taken < 0.9995 else (1, "s")
    return f"{_three_digits(scale * time_taken)} {unit}"


def _met(figure: float, compare: Callable[[float, float], bool], target: float | None) -> str:
    return "" if target is None else "yes" if compare(figure, target) else "**no**"


def faster(work: str, peer: str, times: Sequence[float], target: float | None) -> Row:
    """The row for a speed ratio; ``times`` are ours and the peer's."""
    ratio = times[1] / times[0]
    wanted = "" if target is None else f"≥ {target:g}×"
    figures = duration(times[0]), f"{peer}: {duration(times[1])}", f"{_three_digits(ratio)}×"
    return work, *figures, wanted, _met(ratio, operator.ge, target)


def at_most(
    work: str,
    figure: float,
    target: float | None,
    form: str = "{:.4g}",
    ours: str = "",
    reference: str = "",
) -> Row:
    """The row for a figure that should be small."""
    wanted = "" if target is None else f"≤ {form.format(target)}"
    return work, ours, reference, form.format(figure), wanted, _met(figure, operator.le, target)
