"""How far approximate components are from eigenvectors of the exact kernel matrix."""

import numpy as np

from sketchkern.data.rows import Array, Rows
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.linalg.products import multiply
from sketchkern.methods.models import PCAModel
from sketchkern.methods.pca.stream import StreamModel
from sketchkern.runtime import blocking
from sketchkern.runtime.errors import warn

_TRUSTED = 0.1


def sample_size() -> int:
    """Return how many rows to measure on."""
    return int(min(1024, max(64, (blocking.allowance() / 24) ** 0.5)))


def component_residuals(model: PCAModel | StreamModel, X: Rows) -> tuple[Array, Array]:
    """Estimate ‖(K − Z Zᵀ) u‖ / λ for each unit component u, from a uniform sample of scaled rows.

    Z holds all of the components, so this is ‖K u − λ u‖ / λ. The sum over the sample is noisy, and
    its variance is taken out of the square. Also returns a bound that the residual surely exceeds.
    """
    assert model.kernel is not None
    values, m = model.spectrum.eigenvalues, X.shape[0]
    n, Z = max(model.n_rows, m), model.output().transform(X.astype(np.float64))
    Z *= np.sqrt(values / n) if model.whiten else 1
    E = kernel_matrix(model.kernel, X, X, np.float64)
    if model.center:
        Z -= Z.mean(axis=0)
        E -= E.mean(axis=0)
        E -= E.mean(axis=1, keepdims=True)
    unit = float(np.abs(E.diagonal()).max()) or 1.0  # so that no square overflows
    multiply(Z, Z.T, E, -1 / unit, 1 / unit)
    U, own, many = Z * model.spectrum.unit_variance(1), E.diagonal().copy(), (n - 1) / max(m - 1, 1)
    np.fill_diagonal(E, 0)
    squares = np.square(many * multiply(E, U) + own[:, None] * U).sum(axis=0)
    noise = many * (many - 1) * (np.einsum("ij,ij->j", E, E) @ np.square(U))
    scale = unit * model.spectrum.unit_variance(1) ** 2 * np.sqrt(n / m)
    found, sure = (scale * np.sqrt(np.maximum(squares - times * noise, 0)) for times in (1, 2))
    return found, sure


def checked_residuals(model: PCAModel | StreamModel, X: Rows, remedy: str) -> Array:
    """Return the residuals, and warn of components that are not to be trusted."""
    found, sure = component_residuals(model, X)
    if (doubtful := np.flatnonzero(sure > _TRUSTED)).size:
        warn(
            f"{doubtful.size} of the {found.size} components are not those of the exact kernel, "
            f"from number {doubtful[0] + 1} on: the residual reaches {found.max():.2f} of the "
            f"eigenvalue. {remedy}, or use `method=exact`."
        )
    return found
