"""The cores, memory and address space that the system allows this process."""

import functools
import math
import os
import sys

import psutil

from sketchkern.runtime import cgroups

# Address space that is mapped but mostly never touched, so that only ulimit counts it.
THREAD_SPACE = 128 << 20  # a stack, an arena of malloc's, and BLAS buffers
LATE_SPACE = 256 << 20  # libraries that load, and code that is compiled, after a job has started


def _ulimits() -> dict[str, int]:
    """Return ``ulimit -v`` and ``-d``, by psutil's name for what each counts."""
    if sys.platform != "linux":  # elsewhere they are absent, or do not count the same things
        return {}
    import resource

    kinds = {"vms": resource.RLIMIT_AS, "data": resource.RLIMIT_DATA}
    limits = {name: resource.getrlimit(kind)[0] for name, kind in kinds.items()}
    return {name: limit for name, limit in limits.items() if limit != resource.RLIM_INFINITY}


@functools.cache
def _cpu_quota() -> float:
    return cgroups.cpu_quota()


def cores() -> int:
    """Return how many threads can run at once, in at most a quarter of the address space."""
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    elif hasattr(psutil.Process, "cpu_affinity"):
        count = len(psutil.Process().cpu_affinity())
    else:
        count = os.cpu_count() or 1
    fitting = [limit // (4 * THREAD_SPACE) for limit in _ulimits().values()]
    return max(1, int(min(count, _cpu_quota(), *fitting)))


def memory_room() -> float:
    """Return the bytes that this process and its neighbours could still fill without swapping."""
    try:
        free = psutil.virtual_memory().available
    except OSError:  # Linux without /proc
        free = os.sysconf("SC_AVPHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(free, cgroups.memory_room())


def address_room(n_threads: int) -> float:
    """Return the bytes that ``ulimit`` leaves this process for arrays, or infinity."""
    if not (limits := _ulimits()):
        return math.inf
    used = psutil.Process().memory_info()
    room = max(0, min(limit - getattr(used, name) for name, limit in limits.items()))
    # An earlier job may have mapped the reserve already, so it never takes everything.
    return max(room - LATE_SPACE - n_threads * THREAD_SPACE, room // 4)
