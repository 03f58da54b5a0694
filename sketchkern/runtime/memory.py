"""The memory budget: what a job may allocate, checked before it does."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Real
from pathlib import Path

from sketchkern.runtime.errors import MemoryBudgetError, SettingError

DEFAULT_SHARE = 0.7
_CGROUP = Path("/sys/fs/cgroup")
_budget: ContextVar[int | None] = ContextVar("budget", default=None)


def parse_size(size: str | float) -> int:
    """Return the bytes in a size such as ``4G``, ``512MB`` or ``1e9``. Units are powers of 1024."""
    text = f"{float(size):.0f}" if isinstance(size, Real) else str(size)
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d\d?)?|\.\d+)\s*([kmgt]?)(?:i?b)?\s*", text.lower())
    n_bytes = float(match[1]) * 1024 ** " kmgt".find(match[2] or " ") if match else 0
    if not 1 <= n_bytes < 1e120:
        raise SettingError(f"The memory budget must be a size such as 500M or 4G, not {size!r}.")
    return int(n_bytes)


def format_size(n_bytes: float) -> str:
    """Write a number of bytes as people do."""
    for unit in ("bytes", "KB", "MB", "GB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1024
    return f"{n_bytes:,.1f} TB"


def _field(path: Path, name: str) -> int:
    """Return the number after ``name`` in a table of the kernel's."""
    match = re.search(rf"^{name}:?\s+(\d+)", path.read_text(), re.MULTILINE)
    if match is None:
        raise ValueError(name)
    return int(match[1])


def _container_room() -> Iterator[int]:
    """Yield the room under each control-group limit. File cache can be dropped, so it is room."""
    groups = [(_CGROUP / "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache")]
    own = Path()
    with suppress(OSError, IndexError):
        own = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
    groups += [
        (_CGROUP / part, "memory.max", "memory.current", "file") for part in (own, *own.parents)
    ]
    for folder, limit, used, cache in groups:
        with suppress(OSError, ValueError):
            room = int((folder / limit).read_text()) - int((folder / used).read_text())
            with suppress(OSError, ValueError):  # some sandboxes state a limit but keep no table
                room += _field(folder / "memory.stat", cache)
            yield room


def free_memory() -> int:
    """Return the bytes that this process could still use, container limits included."""
    try:
        free = 1024 * _field(Path("/proc/meminfo"), "MemAvailable")
    except (OSError, ValueError):
        free = 4 << 30
        with suppress(AttributeError, OSError, ValueError):
            free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    return min([free, *_container_room()])


def budget() -> int:
    """Return the budget in force: that of :func:`use_memory`, or a share of what is free."""
    return _budget.get() or int(DEFAULT_SHARE * free_memory())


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
    ``require(size, "The preconditioner", "Lower --components to 9000")``.
    """
    if n_bytes > (allowed := budget()):
        raise MemoryBudgetError(
            f"{what} needs {format_size(n_bytes)} and the budget is {format_size(allowed)}. "
            f"{remedy} or raise --memory."
        )
