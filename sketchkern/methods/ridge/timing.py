"""Work as time. The rate is fixed for each kind of processor, so that choices repeat."""

import math
import re
from numbers import Real
from typing import Any

from sketchkern.runtime import native, threads
from sketchkern.runtime.errors import SettingError

_RATES = {512: 4e10, 256: 2.8e10, 128: 1e10}  # float32 multiply-adds a second on one core
_UNITS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_time(time: Any) -> float:
    """Return the seconds in a time such as ``600``, ``90s``, ``10m`` or ``1.5h``."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*", str(time).lower())
    seconds = float(match[1]) * _UNITS.get(match[2], 0) if match else 0
    seconds = float(time) if isinstance(time, Real) and not isinstance(time, bool) else seconds
    if not seconds > 0:
        raise SettingError(f"`time_budget` must be seconds or a time such as 10m, not {time!r}.")
    return seconds


def work_rate(n_workers: int) -> float:
    """Return the work done in a second. A cluster counts as one core a worker, if that is more."""
    return _RATES[native.vector_bits()] * max(threads.thread_count(), n_workers)


def work_in(time: Any, n_workers: int) -> float:
    """Return the work that a ``time_budget`` allows."""
    return parse_time(time) * work_rate(n_workers)


def seconds_for(work: float, n_workers: int) -> int:
    """Return the time of some work, rounded up to two digits."""
    seconds = max(1.0, work / work_rate(n_workers))
    unit = 10 ** max(0, math.floor(math.log10(seconds)) - 1)
    return math.ceil(seconds / unit) * unit


def format_work(work: float, n_workers: int) -> str:
    """Say how long some work should take."""
    seconds = seconds_for(work, n_workers)
    if seconds < 100:
        return f"about {seconds} s"
    return f"about {seconds / 60:.0f} min" if seconds < 6000 else f"about {seconds / 3600:,.1f} h"
