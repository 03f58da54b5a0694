"""One thread pool for serial ``nogil`` loops, with BLAS held to one thread inside it."""

import contextvars
import functools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from sketchkern.runtime.checks import check_count

T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 1024
_threads: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


class _Shared:
    """What all callers in one process share. A forked child starts afresh."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(MAX_THREADS, "sketchkern")
        self.lock = threading.Lock()
        self.holders = 0
        self.limiters: list[Any] = []
        self.libraries: Any = None

    def release_blas(self) -> None:
        while self.limiters:
            self.limiters.pop().restore_original_limits()


_shared = _Shared()


def _after_fork() -> None:
    global _shared
    _shared.release_blas()
    _shared = _Shared()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@functools.cache
def _cpu_quota() -> float:
    """Return the container's share of cores, or infinity."""
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(quota) / int(period))
    return math.inf


def thread_count() -> int:
    """Return the threads in force: :func:`use_threads`, ``OMP_NUM_THREADS``, or every core."""
    chosen = _threads.get()
    if chosen is not None:
        return chosen
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = os.environ.get("OMP_NUM_THREADS", "")  # joblib sets this in its workers
    return max(1, int(min(cores or 1, _cpu_quota(), int(wanted) if wanted.isdigit() else math.inf)))


@functools.cache
def _blas_libraries(scipy_loaded: bool) -> Any:
    """Find the loaded BLAS libraries. SciPy brings its own, so look again once it is there."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so the last holder restores it.

    Wrap a loop that alternates small products with pool work too: idle BLAS threads spin for a
    while after each call and would take cores from the pool.
    """
    shared = _shared
    with shared.lock:
        libraries = _blas_libraries("scipy.linalg" in sys.modules)
        if not shared.holders or libraries is not shared.libraries:
            shared.libraries = libraries
            shared.limiters.append(libraries.limit(limits=1))
        shared.holders += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.holders -= 1
            if not shared.holders:
                shared.release_blas()


@contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Run the block on ``count`` threads of the pool and one of BLAS; None keeps the count."""
    count = thread_count() if count is None else count
    token = _threads.set(check_count("The number of threads", count, high=MAX_THREADS))
    try:
        with serial_blas():
            yield
    finally:
        _threads.reset(token)


def run(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Return ``[function(item) for item in items]``, computed on the pool.

    Threads take items in order as they become free, and the caller works too. A call from inside
    ``function`` runs serially, unless there is only one item. If items fail, the error of the
    earliest is raised, after every thread has stopped.
    """
    todo = list(items)
    workers = min(thread_count(), len(todo))
    if workers <= 1:
        return [function(item) for item in todo]
    results: list[Any] = [None] * len(todo)
    failures: dict[int, BaseException] = {}
    turns = iter(range(len(todo)))

    def work() -> None:
        _threads.set(1)
        while not failures and (turn := next(turns, None)) is not None:
            try:
                results[turn] = function(todo[turn])
            except BaseException as error:
                failures[turn if isinstance(error, Exception) else -1] = error

    with serial_blas():
        helpers = [
            _shared.pool.submit(contextvars.copy_context().run, work) for _ in range(workers - 1)
        ]
        try:
            contextvars.copy_context().run(work)
        finally:
            for _ in turns:  # after Ctrl-C, leave the helpers nothing to take
                pass
            wait(helpers)
    if failures:
        raise failures[min(failures)]
    return results


def spans(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into slices of ``size``; the last may be shorter."""
    return [slice(start, min(start + size, length)) for start in range(0, length, max(1, size))]


def even_spans(length: int, largest: int, smallest: int = 1) -> list[slice]:
    """Cut ``range(length)`` into near-equal slices that keep every thread equally busy."""
    workers = thread_count()
    count = workers * max(1, math.ceil(length / (workers * max(1, largest))))
    return spans(length, max(min(smallest, largest), math.ceil(length / count)))
