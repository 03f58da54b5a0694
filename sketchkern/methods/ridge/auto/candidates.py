"""The kinds of model that are worth trying on some rows."""

import numpy as np

from sketchkern.data.rows import Array, Rows, count_nonzero, squared_norms, to_dense
from sketchkern.data.scaling import may_fill_in
from sketchkern.kernels.stationary import Gaussian, Laplacian, Matern
from sketchkern.methods.ridge.auto.metric import Candidate

NARROW = 200  # columns, up to which each has a curve of its own and all pairs may mix
_WEIGHTED = 4_000_000  # entries of wider rows, up to which each column has a weight of its own
_ROUGH, _MIDDLING, _SMOOTH = (Matern(1.0, nu) for nu in (0.5, 1.5, 2.5))


def _have_one_unit(X: Array) -> bool:
    """Tell columns such as pixels, whose differences in spread mean something."""
    ranges = np.ptp(X, axis=0)
    return bool(ranges.any() and ranges.max() < 1.5 * np.median(ranges[ranges > 0]))


def _root(Y: Array) -> int:
    """Amounts with a long tail, such as prices and counts, are often simpler in their roots."""
    Z = (Y - Y.mean(axis=0)) / np.maximum(np.ptp(Y, axis=0), 1e-300)
    skewed = np.mean(Z**3, axis=0) > 0.7 * np.mean(Z**2, axis=0) ** 1.5
    return 2 if Y.min() >= 0 and skewed.all() else 1


def candidates(X: Rows, Y: Array, n_rows: int, scale: str) -> list[Candidate]:
    """Return them, the likeliest first, given a sample of the rows and targets."""
    (m, width), root = X.shape, _root(Y)
    dense = width <= 5000 and may_fill_in(width, count_nonzero(X) / m)
    plain = "none" if not dense or _have_one_unit(to_dense(X[:2000])) else "standard"
    if width <= NARROW:
        found = [
            Candidate(_MIDDLING, "diagonal", "standard", True),
            Candidate(Laplacian(), "diagonal", "quantile", True, root),
            Candidate(_SMOOTH, "full", "standard", True),
            Candidate(_ROUGH, "full" if n_rows > 2000 else "diagonal", "quantile", True, root),
        ]
        found += [Candidate(Gaussian(), "none", plain)] * (n_rows <= 2000 or plain == "none")
    else:
        short, long = np.quantile(squared_norms(X), [0.05, 0.95])
        scales = ["unit", plain] if long > 9 * short else [plain]
        found = [Candidate(kernel, "none", s) for s in scales for kernel in (Gaussian(), _MIDDLING)]
        found += [Candidate(_MIDDLING, "diagonal", plain)] * (dense and n_rows * width <= _WEIGHTED)
    if scale != "auto":
        found = [own._replace(scale=scale, bent=False) for own in found]
    return list(dict.fromkeys(found))
