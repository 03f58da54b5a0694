"""An estimate of the statistical dimension tr K(K + αI)⁻¹ from the kernel matrix of a few rows."""

import numpy as np

from sketchkern.data.rows import Rows
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.runtime import memory
from sketchkern.sketches.hashing import generator

_TRUSTED = 0.7  # the share of its rows up to which a subset's dimension is informative


def statistical_dimension(X: Rows, kernel: Kernel, alpha: float, size: int, seed: int) -> float:
    """Estimate from ``size`` random rows; the result is exact if there are no more.

    m rows at the ridge λ have about the dimension D that the whole distribution has at the ridge
    κ = λ / (m − D). The subset therefore gives D as a function of κ, which is continued as a power
    law past what so few rows can show, and read off where κ (n − D) = α.
    """
    n = X.shape[0]
    size = min(size, n)
    memory.require(24 * size**2, "Estimating the statistical dimension", "Lower `n_components`")
    if size < n:
        X = X[np.sort(generator(seed, "dimension").choice(n, size, replace=False))]
    spectrum = np.linalg.eigvalsh(kernel_matrix(kernel, X, X, np.float64))
    spectrum = spectrum[spectrum > 1e-13 * spectrum[-1]]
    if size == n or not spectrum.size:
        return float(np.sum(spectrum / (spectrum + alpha)))

    ridges = max(spectrum[-1], alpha) * np.logspace(3, -15, 145)
    dimensions = (spectrum / (spectrum + ridges[:, None])).sum(axis=1)
    trusted = dimensions <= _TRUSTED * size
    dimensions = np.maximum(dimensions[trusted], 1e-300)
    log_d, log_kappa = np.log(dimensions), np.log(ridges[trusted] / (size - dimensions))
    if not trusted.all():
        half = np.interp(log_d[-1] - np.log(2), log_d, log_kappa)
        further = np.linspace(log_d[-1], np.log(n - 0.5), 64)[1:]
        slope = (log_kappa[-1] - half) / np.log(2)
        log_kappa = np.append(log_kappa, log_kappa[-1] + slope * (further - log_d[-1]))
        log_d = np.append(log_d, further)
    log_alpha = log_kappa + np.log(n - np.exp(log_d))
    return float(np.exp(np.interp(-np.log(alpha), -log_alpha, log_d)))
