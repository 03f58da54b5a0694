"""A quick comparison of the emitted functions with NumPy, as this machine compiles them."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from sketchkern.runtime.errors import SketchkernError
from sketchkern.runtime.vecmath import cos_sin_turns, log_positive

_POINTS = 263  # enough for the widest unrolled vectors, with some left for the scalar loop
_ROUNDINGS = 256  # far above the functions' errors and NumPy's, and far below a miscompilation's


def compare(name: str, got: NDArray[Any], right: NDArray[Any]) -> None:
    """Raise unless compiled code agrees with NumPy, wherever the result is in range."""
    limits = np.finfo(got.dtype)
    allowed = _ROUNDINGS * float(limits.eps) * max(1, abs(right).max())
    if abs(right).max() < limits.max and (wrong := ~(abs(got - right) <= allowed)).any():
        raise SketchkernError(
            f"Numba {numba.__version__} compiles {name} wrongly for this processor: in "
            f"{got.dtype} it gives {got[wrong][0]} where NumPy gives {right[wrong][0]}, so "
            "results would be wrong. Install another version of numba and llvmlite, or "
            "choose another target with NUMBA_CPU_NAME (generic, or unset it)."
        )


def evaluate(x: NDArray[Any], out: NDArray[Any]) -> None:
    """Apply each function to its row of ``x``. This is the loop to compile for :func:`verify`."""
    for i in range(x.shape[1]):
        out[0, i] = log_positive(x[0, i])
    for i in range(x.shape[1]):
        out[1, i], out[2, i] = cos_sin_turns(x[1, i])


def verify(compiled: Callable[..., None]) -> None:
    """Check the compiled form of :func:`evaluate`. A kernel's code is checked as it is made."""
    t = np.linspace(-1, 1, _POINTS)
    for dtype in (np.float32, np.float64):
        x, out = np.array([np.exp(30 * t), 9.7 * t], dtype), np.empty((3, _POINTS), dtype)
        compiled(x, out)
        number, turns = x.astype(np.float64)
        angle = math.tau * (turns - np.rint(turns))
        compare("log", out[0], np.log(number))
        compare("cos", out[1], np.cos(angle))
        compare("sin", out[2], np.sin(angle))
