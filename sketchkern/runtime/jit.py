"""The one decorator that compiles sketchkern's loops.

Loops are serial and release the GIL; :mod:`sketchkern.runtime.threads` runs them side by side.
Numba's ``parallel=True`` is never used, since it aborts or hangs under Dask's threads and after
``fork``.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, config

from sketchkern.runtime import progress

F = TypeVar("F", bound=Callable[..., Any])

# No "nnan" or "ninf": overflow must stay visible to the checks that report it.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


@functools.cache
def _helper_digest(module: str) -> str:
    """Hash the source of ``module`` and of each module whose compiled helpers it imports."""
    digest = hashlib.sha256(Path(sys.modules[module].__file__ or "").read_bytes())
    homes = {
        value.__module__
        for value in vars(sys.modules[module]).values()
        if type(value).__module__.startswith("numba.")
    }
    for home in sorted(homes - {module}):
        if home.startswith("sketchkern."):
            digest.update(_helper_digest(home).encode())
    return digest.hexdigest()


class _Files(caching.IndexDataCacheFile):
    """Entries that say what they are.

    Numba writes its index first and reuses file names, so after a failed or interrupted write the
    index would point at the code of an older source or of another signature.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, ((self._version, self._source_stamp, key), data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        return entry[1] if entry and entry[0] == (self._version, self._source_stamp, key) else None


class _Cache(caching.FunctionCache):
    """Numba's disk cache, made safe against stale helpers, damaged entries and full disks.

    Numba keys an entry on the function's own file alone, so it would keep running the old body of
    a helper from another file, and would ignore ``NUMBA_BOUNDSCHECK``.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _Files
        self._helpers = _helper_digest(function.__module__)  # now, while the files are what was run

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), self._helpers, bool(config.BOUNDSCHECK)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged entry can raise anything
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            progress.compiling()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def _private_cache_folder() -> str:
    """Return a temporary folder that only this user can write to: cache entries are code."""
    folder = Path(tempfile.gettempdir(), f"sketchkern-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return str(folder)


def _open_cache(function: Callable[..., Any]) -> Any:
    """Cache beside the source, in the home folder, in a temporary folder, or else not at all."""
    with contextlib.suppress(RuntimeError, OSError):
        return _Cache(function)
    before = config.CACHE_DIR
    try:
        config.CACHE_DIR = _private_cache_folder()
        return _Cache(function)
    except (RuntimeError, OSError, AttributeError):
        return caching.NullCache()
    finally:
        config.CACHE_DIR = before


def _compile(function: F, fastmath: set[str] | bool) -> F:
    dispatcher = numba.njit(function, nogil=True, fastmath=fastmath, error_model="numpy")
    if not config.DISABLE_JIT:
        dispatcher._cache = _open_cache(function)
    return cast(F, dispatcher)


def jit(function: F) -> F:
    """Compile a loop whose floating-point sums may be reordered, so that they vectorize."""
    return _compile(function, _FAST_MATH)


def exact_jit(function: F) -> F:
    """Compile a loop whose floating-point operations round exactly as written."""
    return _compile(function, False)
