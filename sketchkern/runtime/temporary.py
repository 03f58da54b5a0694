"""Temporary files and folders that a later run clears if this one is killed.

Each ``NAME.tmp`` has a ``NAME.lock`` that its owner keeps open and locked, and which the system
releases however the owner ends. Locks on a network's file system may not reach other machines, so
a name says which machine made it, and only that machine clears it.
"""

import hashlib
import os
import platform
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl


def _prefix() -> str:
    """Return how the names of this user on this machine start."""
    owner = platform.node(), os.getuid() if hasattr(os, "getuid") else 0
    return f".sketchkern-{hashlib.sha256(ascii(owner).encode()).hexdigest()[:8]}-"


def _lock_name(path: str) -> str:
    return path.removesuffix(".tmp") + ".lock"


def discard(path: str) -> None:
    """Remove a temporary file or folder and its lock, as far as possible."""
    shutil.rmtree(path, ignore_errors=True)
    for name in (path, _lock_name(path)):
        with suppress(OSError):
            os.unlink(name)


def _break_lock(name: str) -> None:
    """Remove a lock, or raise OSError if it is held. Windows refuses to remove an open file."""
    if sys.platform == "win32":
        os.unlink(name)
        return
    with open(os.open(name, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW), "rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        os.unlink(name)


def _clear_abandoned(folder: str) -> None:
    pattern = re.compile(rf"({re.escape(_prefix())}[0-9a-f]{{16}})\.(?:tmp|lock)")
    with suppress(OSError):  # a folder may be writable and yet not readable
        for stem in {match[1] for match in map(pattern.fullmatch, os.listdir(folder)) if match}:
            path = os.path.join(folder, f"{stem}.tmp")
            with suppress(OSError):
                with suppress(FileNotFoundError):
                    _break_lock(_lock_name(path))
                discard(path)


def _hold(lock: BinaryIO) -> bool:
    """Lock a new file, and tell if it is still there: until now it looked abandoned."""
    if sys.platform != "win32":
        with suppress(OSError):  # where nothing can be locked, nothing is cleared either
            fcntl.flock(lock, fcntl.LOCK_EX)
    return os.path.exists(lock.name)


@contextmanager
def temporary_path(folder: str) -> Iterator[str]:
    """Yield an unused name in ``folder``. Whatever has that name afterwards is removed."""
    _clear_abandoned(folder)
    while True:
        path = os.path.join(folder, f"{_prefix()}{os.urandom(8).hex()}.tmp")
        try:
            with open(_lock_name(path), "xb") as lock:
                if _hold(lock):
                    yield path
                    return
        finally:
            discard(path)
