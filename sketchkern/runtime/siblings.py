"""How many workers run side by side under ``n_jobs``.

joblib tells a task that it is in a worker, but not how many others there are, so they are counted.
"""

import functools
import re
import sys
import threading
from contextlib import suppress
from typing import Any

import psutil


def _batch() -> Any:
    """Return an object that stands for joblib's present batch of tasks, or None outside one."""
    find = getattr(sys.modules.get("joblib.parallel"), "get_active_backend", None)
    backend = find()[0] if find else None
    return backend if getattr(backend, "nesting_level", 0) else None


def _command(process: psutil.Process) -> str:
    """Return a command line without the numbers in which the workers of one pool differ."""
    with suppress(psutil.Error):
        return re.sub(r"\d+", "", " ".join(process.cmdline()))
    return ""


@functools.lru_cache(1)
def _like_processes(batch: Any) -> int:
    """Count once for each batch: it is slow, and the next may find the pool resized."""
    own = psutil.Process()
    with suppress(psutil.Error):
        family = psutil.Process(own.ppid()).children()
        return max(1, [_command(process) for process in family].count(_command(own)))
    return 1


def processes() -> int:
    """Return the number of worker processes of which this is one, or 1."""
    if (batch := _batch()) is None:
        return 1
    import multiprocessing

    return _like_processes(batch) if multiprocessing.parent_process() else 1


def _queue(thread: threading.Thread) -> Any:
    """Return the queue from which a thread of a ``ThreadPool`` takes its tasks."""
    return next(iter(getattr(thread, "_args", ())), None)


def threads() -> int:
    """Return the number of worker threads in this process of which this is one, or 1."""
    if _batch() is None:
        return 1
    count, thread = 1, threading.current_thread()
    while parent := getattr(thread, "_parent", None):  # a pool's thread may have started a pool
        count *= max(1, sum(_queue(other) is _queue(thread) for other in threading.enumerate()))
        thread = parent
    return count
