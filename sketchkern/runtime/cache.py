"""The disk cache of compiled loops.

It extends classes that are private to Numba. Whatever goes wrong with them, or with the disk, the
loop is compiled as if there were no cache.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
from numba import config

_DECORATORS = "sketchkern.runtime.jit"


def _sources(module: str, emits: bool, found: set[tuple[str, bool]]) -> None:
    """Collect ``module`` and those that its compiled code comes from.

    These are the homes of the compiled helpers that it imports. A module that emits code, by
    defining an intrinsic or serving one, also draws on its plain functions, classes and modules.
    """
    names = vars(sys.modules[module])
    emits = emits or "intrinsic" in names
    if module == _DECORATORS or (module, emits) in found:
        return
    found.add((module, emits))
    for value in list(names.values()):
        compiled = type(value).__module__.startswith("numba.")
        if compiled or emits:
            home = getattr(value, "__name__" if isinstance(value, ModuleType) else "__module__", "")
            if str(home).startswith("sketchkern.") and home != module:
                _sources(home, not compiled, found)


@functools.cache
def _file_digest(module: str) -> bytes:
    return hashlib.sha256(Path(sys.modules[module].__file__ or "").read_bytes()).digest()


@functools.cache
def _source_digest(module: str) -> str:
    found: set[tuple[str, bool]] = set()
    _sources(module, False, found)
    modules = sorted({_DECORATORS, *(name for name, _ in found)})
    return hashlib.sha256(b"".join(map(_file_digest, modules))).hexdigest()


@functools.cache
def _cache_class() -> Any:
    """Extend Numba's classes, or raise if they lack what is overridden."""
    from numba.core.caching import FunctionCache, IndexDataCacheFile

    save, load, key_of = IndexDataCacheFile.save, IndexDataCacheFile.load, FunctionCache._index_key

    class Files(IndexDataCacheFile):
        """Entries that say what they are.

        Numba writes its index first and reuses file names, so after a failed or interrupted write
        the index would point at the code of an older source or of another signature.
        """

        def save(self, key: Any, data: Any) -> None:
            save(self, key, ((self._version, self._source_stamp, key), data))

        def load(self, key: Any) -> Any:
            entry = load(self, key)
            fits = entry and entry[0] == (self._version, self._source_stamp, key)
            return entry[1] if fits else None

    class Cache(FunctionCache):
        """Entries keyed on all that went into them.

        Numba looks at the function's own file alone, so it would keep running the old body of a
        helper from another file, and would ignore ``NUMBA_BOUNDSCHECK``.
        """

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            self._cache_file.__class__ = Files
            self._sources = _source_digest(function.__module__)  # while the files are what was run

        def _index_key(self, sig: Any, codegen: Any) -> Any:
            more = self._sources, llvmlite.__version__, bool(config.BOUNDSCHECK)
            return key_of(self, sig, codegen), *more

    return Cache


class _Optional:
    """A cache whose failures are misses. Numba's do-nothing cache answers any other request."""

    def __init__(self, cache: Any, no_cache: Any) -> None:
        self._cache, self._no_cache = cache, no_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return self._cache.load_overload(*args, **kwargs)
        except Exception:  # unpickling a damaged entry can raise anything
            with contextlib.suppress(Exception):
                self._cache.flush()
            return None

    def save_overload(self, *args: Any, **kwargs: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*args, **kwargs)


def _private_folder() -> str:
    """Return a temporary folder that only this user can write to: cache entries are code."""
    folder = Path(tempfile.gettempdir(), f"sketchkern-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return str(folder)


def _open(function: Callable[..., Any]) -> Any:
    with contextlib.suppress(RuntimeError, OSError):
        return _cache_class()(function)
    before = config.CACHE_DIR
    try:
        config.CACHE_DIR = _private_folder()
        return _cache_class()(function)
    finally:
        config.CACHE_DIR = before


def attach_cache(dispatcher: Any) -> None:
    """Cache beside the source, in the home folder, in a temporary folder, or else not at all."""
    with contextlib.suppress(Exception):
        dispatcher._cache = _Optional(_open(dispatcher.py_func), dispatcher._cache)


def _object_file(key: str) -> Path:
    name = hashlib.sha256(f"{llvmlite.__version__} {key}".encode()).hexdigest()[:40]
    return Path(_open(_object_file).cache_path, f"emitted-{name}.nbc")


def load_object(key: str) -> bytes | None:
    """Return the machine code that was saved under ``key``, if it is there and whole."""
    with contextlib.suppress(Exception):
        content = _object_file(key).read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


def save_object(key: str, code: bytes) -> None:
    """Keep machine code beside the compiled loops. Its digest shows up a torn write."""
    with contextlib.suppress(Exception):
        _object_file(key).write_bytes(hashlib.sha256(code).digest() + code)
