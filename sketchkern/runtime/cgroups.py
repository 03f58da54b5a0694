"""The limits that Linux control groups, version 1 or 2, put on this process."""

import functools
import math
import os
import re
from contextlib import suppress
from pathlib import Path, PurePosixPath

ROOT = Path("/")
_ENDLESS = 1 << 60  # version 1 writes no limit as nearly 2⁶³


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _number(text: str) -> float:
    """Read a limit. ``max``, -1 and a missing file all mean that there is none."""
    return int(text) if text.strip().isdigit() else math.inf


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _groups(root: Path, controller: str) -> list[Path]:
    """Return the folders of this process's group and of each ancestor that is mounted."""
    kind, own = "cgroup2", "/"
    for names, path in re.findall(r"^\d+:([^:]*):(.*)$", _read(root / "proc/self/cgroup"), re.M):
        if controller in names.split(","):  # on a hybrid system, version 1 has this controller
            kind, own = "cgroup", path
        elif not names and kind == "cgroup2":
            own = path
    mounts = re.findall(
        rf"^(?:\S+ ){{3}}(\S+) (\S+) .* - {kind} \S* (\S+)$",
        _read(root / "proc/self/mountinfo"),
        re.M,
    )
    groups: list[Path] = []
    for top, point, options in mounts:
        if kind == "cgroup2" or controller in options.split(","):
            with suppress(ValueError):  # a mount of some other branch
                below = PurePosixPath(own).relative_to(_unescaped(top))
                if ".." not in below.parts:
                    folder = root / _unescaped(point).lstrip("/")
                    groups += [folder / part for part in (below, *below.parents)]
    # Some sandboxes state their limits in the usual place, and list no mount.
    return groups or [root / "sys/fs/cgroup", root / "sys/fs/cgroup" / controller]


def _room(group: Path) -> float:
    if used := _read(group / "memory.current"):
        prefix, limits = "", ["memory.max", "memory.high"]
    else:
        used = _read(group / "memory.usage_in_bytes")
        prefix, limits = "total_", ["memory.limit_in_bytes"]
    table = dict(re.findall(r"^(\w+) (\d+)$", _read(group / "memory.stat"), re.M))
    inherited = table.get("hierarchical_memory_limit", "")  # even from ancestors out of sight
    limit = min(map(_number, [inherited, *(_read(group / name) for name in limits)]))
    # These can be dropped. The totals "file" and "cache" include shared memory, which cannot.
    cache = sum(int(table.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
    return max(0, limit - max(0, int(used or 0) - cache))


@functools.cache
def _limited_groups(root: Path) -> list[Path]:
    """Find them once, since every call of an estimator asks for the room."""
    return [group for group in _groups(root, "memory") if _room(group) < _ENDLESS]


def memory_room() -> float:
    """Return the bytes left under the tightest limit, or infinity."""
    return min(map(_room, _limited_groups(ROOT)), default=math.inf)


def _quota(group: Path) -> float:
    stated = _read(group / "cpu.max").split()
    quota, period = stated or [_read(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
    return math.ceil(int(quota) / int(period)) if _number(quota) < math.inf else math.inf


def cpu_quota() -> float:
    """Return the cores that the tightest quota can keep busy, or infinity."""
    return min(map(_quota, _groups(ROOT, "cpu")))
