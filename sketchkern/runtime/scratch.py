"""Per-thread work arrays, so that a hot loop neither allocates nor faults in new pages."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sketchkern.runtime import blocking

_KEPT_BYTES = 32 << 20
_local = threading.local()


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Allocate on a cache line, so that no full-width vector load or store straddles two."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(n_bytes + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % 64)


def scratch(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return an uninitialised C-ordered array, valid until this thread asks for ``name`` again."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = getattr(_local, name, None)
    if buffer is None or buffer.size < n_bytes:
        buffer = aligned_empty((n_bytes,), np.uint8)
        if n_bytes <= blocking.allowance(_KEPT_BYTES, 2):
            setattr(_local, name, buffer)
    return np.ndarray(shape, dtype, buffer)
