"""The memory budget: what a job may allocate, checked before it does."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

from sketchkern.runtime import DEFAULT_SHARE, machine, siblings, threads
from sketchkern.runtime.errors import MemoryBudgetError, SettingError

_budget: ContextVar[int | None] = ContextVar("budget", default=None)


def parse_size(size: str | float) -> int:
    """Return the bytes in a size such as ``4G``, ``512MB`` or ``1e9``. Units are powers of 1024."""
    text = f"{float(size):.0f}" if isinstance(size, Real) else str(size)
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d\d?)?|\.\d+)\s*([kmgt]?)(?:i?b)?\s*", text.lower())
    n_bytes = float(match[1]) * 1024 ** " kmgt".find(match[2] or " ") if match else 0
    if not 1 <= n_bytes < 1e120:
        raise SettingError(f"`memory` must be a size such as 500M or 4G, not {size!r}.")
    return int(n_bytes)


def format_size(n_bytes: float) -> str:
    """Write a number of bytes as people do."""
    for unit in ("bytes", "KB", "MB", "GB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1024
    return f"{n_bytes:,.1f} TB"


def free_memory() -> int:
    """Return the bytes that this job could still use. Workers under ``n_jobs`` get equal parts."""
    n_jobs = siblings.threads()
    address_room = machine.address_room(n_jobs * threads.thread_count())
    return int(min(machine.memory_room() / siblings.processes(), address_room) / n_jobs)


def budget() -> int:
    """Return the budget in force: that of :func:`use_memory`, or a share of what is free."""
    return _budget.get() or max(1, int(DEFAULT_SHARE * free_memory()))


@contextmanager
def use_memory(size: str | float | None) -> Iterator[None]:
    """Fix the budget for the block. ``None`` fixes the one now in force."""
    token = _budget.set(budget() if size is None else parse_size(size))
    try:
        yield
    finally:
        _budget.reset(token)


def require(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that needs more than the budget.

    ``what`` is the subject of a sentence and ``remedy`` an imperative, such as
    "Lower `n_components` to 9000".
    """
    if n_bytes > (allowed := budget()):
        raise MemoryBudgetError(
            f"{what} needs {format_size(n_bytes)} and the budget is {format_size(allowed)}. "
            f"{remedy} or raise `memory`."
        )
