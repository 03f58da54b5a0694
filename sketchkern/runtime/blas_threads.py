"""Holding BLAS to one thread, and giving the user's count back.

A limit binds either the whole process (OpenBLAS on its own threads) or only the thread that set it
(MKL and OpenMP builds, depending on the version of threadpoolctl). The last holder in the process
restores the first kind, and each thread its own of the second.
"""

import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

Counts = dict[str, tuple[Any, int]]
"""By a library's path, its controller and the number of threads to give back."""


class _Process:
    """What all threads share. A forked child starts afresh."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.counts: Counts = {}
        self.is_shared: dict[str, bool] = {}


_process = _Process()


@functools.cache
def _libraries(numpy_loaded: bool, scipy_loaded: bool) -> list[Any]:
    """Find the loaded BLAS libraries. NumPy and SciPy each bring one, so look again after each."""
    controller = ThreadpoolController()
    found = controller.select(user_api="blas").lib_controllers
    if controller.select(threading_layer="openmp"):
        # Such a BLAS obeys the calling thread's OpenMP count, which older threadpoolctl does not
        # report as its own. OpenMP comes first, because limiting BLAS may overwrite that count.
        return controller.select(user_api="openmp").lib_controllers + found
    return found


def _set(library: Any, count: int) -> None:
    """Set a limit from any thread.

    threadpoolctl 3.8 obeys only the first thread that limits OpenBLAS, until that claim is cleared.
    The last holder need not be the first, so no claim is respected and none is left.
    """
    clear = getattr(library, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    library.set_num_threads(count)
    clear(force=False)


def _limit_is_shared(library: Any) -> bool:
    """Limit a library that now has several threads from elsewhere, and see if that is felt here."""
    elsewhere = threading.Thread(target=_set, args=(library, 1))
    elsewhere.start()
    elsewhere.join()
    return library.num_threads == 1


def _limit(process: _Process, own: Counts) -> None:
    for library in _libraries("numpy" in sys.modules, "scipy.linalg" in sys.modules):
        path, count = library.filepath, library.num_threads
        if count in (None, 1):
            continue
        own[path] = library, count
        if path not in process.is_shared:
            process.is_shared[path] = _limit_is_shared(library)
        if process.is_shared[path]:
            process.counts[path] = own.pop(path)
        _set(library, 1)


def _restore(counts: Counts) -> None:
    while counts:
        _, (library, count) = counts.popitem()
        if library.num_threads == 1:  # or else the user has chosen another count since
            _set(library, count)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold the BLAS calls of this thread to one thread each.

    Wrap a loop that alternates small products with pool work too: idle BLAS threads spin for a
    while after each call and would take cores from the pool.
    """
    process, own = _process, Counts()
    with process.lock:
        process.holders += 1
    try:
        with process.lock:
            _limit(process, own)
        yield
    finally:
        with process.lock:
            process.holders -= 1
            _restore(own)
            if not process.holders:
                _restore(process.counts)


def _after_fork() -> None:
    global _process
    _restore(_process.counts)
    _process = _Process()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
