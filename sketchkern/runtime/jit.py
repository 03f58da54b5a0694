"""The decorators that compile sketchkern's loops.

Loops are serial and release the GIL; :mod:`sketchkern.runtime.threads` runs them side by side.
Numba's ``parallel=True`` is never used, since it aborts or hangs under Dask's threads and after
``fork``.

LLVM compiles a loop that writes to arrays twice, as vector and as scalar code, and picks one at run
time by where the arrays lie in memory. If it could reorder the arithmetic, the two would round
differently and so would two runs. Only :func:`sum_jit` allows that.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from sketchkern.runtime import interrupts, progress, selfcheck
from sketchkern.runtime.cache import attach_cache

F = TypeVar("F", bound=Callable[..., Any])

# No "nnan" or "ninf": overflow must stay visible to the checks that report it.
_FUSED = {"contract", "nsz"}
_loops: set[Any] = set()


def _dispatcher(function: Callable[..., Any], fastmath: set[str] | bool) -> Any:
    # Even False must be given, or a helper would take the flags of the first loop to call it.
    dispatcher = numba.njit(function, nogil=True, fastmath=fastmath, error_model="numpy")
    if hasattr(dispatcher, "compile"):  # not under NUMBA_DISABLE_JIT
        attach_cache(dispatcher)
        # LLVM calls back into Python, and an exception there is lost or crashes the interpreter.
        dispatcher.compile = interrupts.held_back()(dispatcher.compile)
    return dispatcher


_check_loop = _dispatcher(selfcheck.evaluate, _FUSED)


@functools.cache
def _check_compiler() -> None:
    selfcheck.verify(_check_loop)


class _BeforeCompiling(event.Listener):
    """Hears of each loop that is not in the cache, so none gets there unless the check passed."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in _loops:
            progress.compiling()
            _check_compiler()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _BeforeCompiling())


def _compile(function: F, fastmath: set[str] | bool) -> F:
    _loops.add(dispatcher := _dispatcher(function, fastmath))
    return cast(F, dispatcher)


def jit(function: F) -> F:
    """Compile a loop whose operations keep their order, though a product and a sum may fuse."""
    return _compile(function, _FUSED)


def exact_jit(function: F) -> F:
    """Compile a loop whose floating-point operations round exactly as written."""
    return _compile(function, False)


def sum_jit(function: F) -> F:
    """Compile a sum that may be reordered, so that it vectorizes. It must write to no array."""
    return _compile(function, _FUSED | {"reassoc"})
