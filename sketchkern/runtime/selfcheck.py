"""A quick comparison of the emitted functions with NumPy, as this machine compiles them."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from sketchkern.runtime.errors import SketchkernError
from sketchkern.runtime.vecmath import arccos, cos_sin_turns, exp_negative, log_positive

_POINTS = 263  # enough for the widest unrolled vectors, with some left for the scalar loop
_ROUNDINGS = 64  # far above the functions' errors and NumPy's, and far below a miscompilation's


def evaluate(x: NDArray[Any], out: NDArray[Any]) -> None:
    """Apply each function to its row of ``x``. This is the loop to compile for :func:`verify`."""
    for i in range(x.shape[1]):
        out[0, i] = exp_negative(x[0, i])
    for i in range(x.shape[1]):
        out[1, i] = log_positive(x[1, i])
    for i in range(x.shape[1]):
        out[2, i] = arccos(x[2, i])
    for i in range(x.shape[1]):
        out[3, i], out[4, i] = cos_sin_turns(x[3, i])


def verify(compiled: Callable[..., None]) -> None:
    """Raise unless the compiled form of :func:`evaluate` agrees with NumPy in both precisions."""
    t = np.linspace(-1, 1, _POINTS)
    for dtype in (np.float32, np.float64):
        x = np.array([-50 * t * t, np.exp(30 * t), t, 9.7 * t], dtype)
        power, number, cosine, turns = x.astype(np.float64)
        angle = math.tau * (turns - np.rint(turns))
        expected = {
            "exp": np.exp(power),
            "log": np.log(number),
            "arccos": np.arccos(cosine),
            "cos": np.cos(angle),
            "sin": np.sin(angle),
        }
        out = np.empty((len(expected), _POINTS), dtype)
        compiled(x, out)
        for got, (name, right) in zip(out, expected.items(), strict=True):
            size = right if name == "exp" else np.maximum(abs(right), 1)
            wrong = ~(abs(got - right) <= _ROUNDINGS * float(np.finfo(dtype).eps) * size)
            if wrong.any():
                raise SketchkernError(
                    f"Numba {numba.__version__} compiles {name} wrongly for this processor: in "
                    f"{x.dtype} it gives {got[wrong][0]} where NumPy gives {right[wrong][0]}, so "
                    "results would be wrong. Install another version of numba and llvmlite, or "
                    "choose another target with NUMBA_CPU_NAME (generic, or unset it)."
                )
