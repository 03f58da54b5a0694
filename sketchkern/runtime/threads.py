"""One thread pool for serial ``nogil`` loops, with BLAS held to one thread inside it."""

import contextvars
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from sketchkern.runtime import machine, siblings
from sketchkern.runtime.blas_threads import serial_blas
from sketchkern.runtime.checks import check_count

T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 1024
_threads: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(MAX_THREADS, "sketchkern")


_pool: ThreadPoolExecutor
_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)  # a child has none of its parent's threads


def thread_count() -> int:
    """Return the threads in force: those of :func:`use_threads`, or this worker's share of cores.

    ``OMP_NUM_THREADS`` lowers the share of a process.
    """
    chosen = _threads.get()
    if chosen is not None:
        return chosen
    cores = min(machine.cores() // siblings.processes(), MAX_THREADS)
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(wanted) if wanted.isdecimal() else cores) // siblings.threads())


@contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Run the block on ``count`` threads of the pool and one of BLAS; None keeps the count."""
    count = thread_count() if count is None else count
    token = _threads.set(check_count("n_threads", count, high=MAX_THREADS))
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

    def assist() -> None:
        with serial_blas():  # the caller's limit may bind only its own thread
            work()

    with serial_blas():
        helpers = [_pool.submit(contextvars.copy_context().run, assist) for _ in range(workers - 1)]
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
