"""Batched real FFTs for circular convolution: pyFFTW plans and buffers, one set for each thread."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.runtime.scratch import aligned_empty

_BATCH_BYTES = 1 << 18  # a signal, its spectrum and the running product then stay in L2
_local = threading.local()


@dataclass(frozen=True)
class Convolver:
    """``forward`` maps ``signal`` to ``spectrum``, and ``inverse`` maps ``product`` to ``signal``.

    Neither normalises, so a round trip multiplies by the length. Both may destroy their input.
    """

    signal: Array
    spectrum: Array
    product: Array
    forward: Any
    inverse: Any


def _plan(length: int, dtype: np.dtype) -> Convolver:
    import pyfftw  # slow to import, and very sparse rows never need it

    rows = int(np.clip(_BATCH_BYTES // (length * dtype.itemsize), 1, 64))
    signal = aligned_empty((rows, length), dtype)
    # Spectra are padded to whole cache lines, or FFTW would not use vector loads on later rows.
    used = length // 2 + 1
    spectrum, product = aligned_empty(
        (2, rows, -(-used // 8) * 8), np.result_type(dtype, np.complex64)
    )
    spectrum[...] = product[...] = 0
    # FFTW_MEASURE would pick another plan, and so other rounding, from run to run.
    options = {"flags": ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"), "threads": 1}
    forward = pyfftw.FFTW(signal, spectrum[:, :used], **options)
    inverse = pyfftw.FFTW(product[:, :used], signal, direction="FFTW_BACKWARD", **options)
    return Convolver(signal, spectrum, product, forward.execute, inverse.execute)


def convolver(length: int, dtype: np.dtype) -> Convolver:
    """Return this thread's plans for signals of ``length``."""
    plans = _local.__dict__.setdefault("plans", {})
    if (length, dtype) not in plans:
        if len(plans) >= 8:
            plans.clear()
        plans[length, dtype] = _plan(length, dtype)
    return plans[length, dtype]
