"""Batched circular convolution of real signals, with pyFFTW plans and buffers for each thread.

A real signal x is transformed as the m complex numbers x[2j] + i x[2j + 1], and those spectra are
multiplied as they are. In float32 that is over twice as quick as FFTW's own real transforms.
"""

import os
import threading

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.runtime.jit import jit
from sketchkern.runtime.scratch import aligned_empty

_BATCH_BYTES = 1 << 18  # a signal, its spectrum and the running product then stay in L2
_local = threading.local()
# A child forked while pyFFTW holds its planner's lock would hang when it frees the other plans.
_planning = threading.Lock()
if hasattr(os, "register_at_fork"):
    _done = _planning.release
    os.register_at_fork(before=_planning.acquire, after_in_parent=_done, after_in_child=_done)


@jit
def _multiply(
    spectra: Array, twists: Array, count: int, scale: float, products: Array, again: Array
) -> None:
    """Turn each product P into ``scale`` times its convolution with Z; both are interleaved.

    With D[k] = Z[k] − Z̄[m − k], and E likewise for P, that is P Z + t D E for the twists
    t[k] = −(1 + exp(−2πik/m)) / 4. The correction at m − k is the conjugate of that at k.
    ``again`` is ``products``: LLVM will not vectorize a loop that writes both ends of one pointer.
    """
    cos, sin, factor = twists[0], twists[1], spectra.dtype.type(scale)
    m, pairs = spectra.shape[1] // 2, twists.shape[1]
    for row in range(count):
        z, p = spectra[row], products[row]
        p[0], p[1] = factor * (p[0] * z[0] + p[1] * z[1]), factor * (p[0] * z[1] + p[1] * z[0])
        if m % 2 == 0:
            a, b, c, d = p[m], p[m + 1], factor * z[m], factor * z[m + 1]
            p[m], p[m + 1] = a * c - b * d, a * d + b * c
        z_low, z_high, low, high = z[2:], z[2 * (m - pairs) :], p[2:], again[row, 2 * (m - pairs) :]
        for k in range(pairs):
            i, j, one = np.uint64(2 * k), np.uint64(2 * (pairs - 1 - k)), np.uint64(1)
            a, b, c, d = low[i], low[i + one], high[j], high[j + one]
            e, f = factor * z_low[i], factor * z_low[i + one]
            g, h = factor * z_high[j], factor * z_high[j + one]
            u, v = (a - c) * (e - g) - (b + d) * (f + h), (a - c) * (f + h) + (b + d) * (e - g)
            u, v = cos[k] * u - sin[k] * v, cos[k] * v + sin[k] * u
            low[i], low[i + one] = a * e - b * f + u, a * f + b * e + v
            high[j], high[j + one] = c * g - d * h + u, c * h + d * g - v


class Convolver:
    """Convolves up to ``len(signal)`` rows at a time, whose factors come one by one in ``signal``.

    Sample j of a row is ``signal[row, step * j]``, and anything between samples must be zero. For
    an odd length ``step`` is 2, which makes the length even.
    """

    def __init__(self, length: int, dtype: np.dtype) -> None:
        import pyfftw  # slow to import, and very sparse rows never need it

        self.step = 1 + length % 2
        m, pair = length * self.step // 2, np.result_type(dtype, np.complex64)
        rows = int(np.clip(_BATCH_BYTES // (2 * m * dtype.itemsize), 1, 64))
        self.signal, self._spectra, self._products = buffers = [
            aligned_empty((rows, 2 * m), dtype) for _ in range(3)
        ]
        angles = 2 * np.pi / m * np.arange(1, (m + 1) // 2)
        self._twists = np.array([-(1 + np.cos(angles)) / 4, np.sin(angles) / 4], dtype)
        # FFTW_MEASURE would pick another plan, and so other rounding, from run to run.
        options = {"flags": ("FFTW_ESTIMATE",), "threads": 1}
        signal, spectra, products = (buffer.view(pair) for buffer in buffers)
        self.start = pyfftw.FFTW(signal, products, **options).execute
        self.forward = pyfftw.FFTW(signal, spectra, **options).execute
        self.inverse = pyfftw.FFTW(products, signal, direction="FFTW_BACKWARD", **options).execute

    def take_factor(self, number: int, count: int) -> None:
        """Take factor 0, 1, ... of ``count`` rows from ``signal``, which is left as it is."""
        if not number:
            self.start()
            return
        self.forward()
        scale = 2 / self.signal.shape[1] if number == 1 else 1.0  # FFTW does not normalise
        _multiply(self._spectra, self._twists, count, scale, self._products, self._products)

    def result(self, count: int) -> Array:
        """Return the convolution of two factors or more, as a view of ``signal``."""
        self.inverse()
        return self.signal[:count, :: self.step]


def convolver(length: int, dtype: np.dtype) -> Convolver:
    """Return this thread's plans for signals of ``length``."""
    plans = _local.__dict__.setdefault("plans", {})
    if (length, dtype) not in plans:
        with _planning:
            if len(plans) >= 8:
                plans.clear()
            plans[length, dtype] = Convolver(length, dtype)
    return plans[length, dtype]
