"""Running one contender in its own process, under limits of time and memory."""

import contextlib
import importlib.util
import io
import multiprocessing
import signal
import statistics
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import psutil
import scipy.sparse as sp
from numba.core import event

from asv_bench.harness import timed
from asv_bench.races.contenders import Contender
from asv_bench.races.problems import Problem

LIMIT = 30.0  # seconds for one fit and its predictions
_WARMING = 120.0  # the same for imports, compiling and one untimed fit
_MEMORY_SHARE = 0.8


def steps(contender: Contender, problem: Problem, limit: float) -> Iterator[dict[str, Any]]:
    """Turn the dial until a fit would pass the limit. Quick fits get a median of three."""
    settings, before = contender.settings(len(problem.y)), 0.0
    rows = 6000 if contender.dial == "landmarks" else 1600 if contender.dial == "rows" else 300
    small = replace(problem.first(rows), X_test=problem.X_test[:500])
    contender.solve(small, min(settings[0], len(small.y)))
    for setting in settings:
        for _ in range(2):  # a larger size may reach loops that the first fit did not compile
            yield {"next": setting}
            with event.install_recorder("numba:compile") as compiled:
                found, taken = timed(lambda setting=setting: contender.solve(problem, setting))
            if not compiled.buffer:
                break
        if taken < 0.7:
            again = (timed(lambda s=setting: contender.solve(problem, s))[1] for _ in range(2))
            taken = statistics.median([taken, *again])
        loss = problem.loss(found)
        yield {"setting": setting, "seconds": taken, "loss": loss, "tie": problem.tie(loss)}
        if problem.task == "pca" and loss <= problem.tie(0):
            return
        if setting != settings[-1] and taken * max(2, taken / (before or taken)) > limit:
            yield {"end": "time limit"}
            return
        before = taken


def _child(pipe: Any, *arguments: Any) -> None:
    warnings.simplefilter("ignore")
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            for message in steps(*arguments):
                pipe.send(message)
    except Exception as error:
        pipe.send({"end": f"failed: {type(error).__name__}: {str(error)[:80]}"})


def _watch(process: Any, pipe: Any, limit: float) -> Iterator[dict[str, Any]]:
    deadline, watched = time.monotonic() + _WARMING, psutil.Process(process.pid)
    while True:
        if pipe.poll(0.2):
            try:
                message = pipe.recv()
            except EOFError:
                process.join()
                if code := process.exitcode:
                    yield {"end": f"crashed ({signal.Signals(-code).name if code < 0 else code})"}
                return
            deadline = time.monotonic() + limit
            if "next" not in message:
                yield message
        elif time.monotonic() > deadline:
            yield {"end": "time limit"}
            return
        elif watched.memory_info().rss > _MEMORY_SHARE * psutil.virtual_memory().total:
            yield {"end": "out of memory"}
            return


def referee(contender: Contender, problem: Problem, limit: float = LIMIT) -> list[dict[str, Any]]:
    """Return each step's setting, seconds and loss; then, if it stopped short, how it ended."""
    if importlib.util.find_spec(contender.needs) is None:
        return [{"end": "not installed"}]
    if contender.dense and sp.issparse(problem.X):
        return [{"end": "takes no sparse rows"}]
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, contender, problem, limit))
    process.start()
    theirs.close()
    try:
        return list(_watch(process, ours, limit))
    finally:
        process.kill()
        process.join()
