"""Kernel PCA by k-Space, and what every PCA estimator reports."""

from typing import Any

from sketchkern.data.rows import Array
from sketchkern.estimators.base import Estimator, Transformer, view
from sketchkern.estimators.shared_docs import documented
from sketchkern.methods.diagnostics.approximation import KernelErrors, model_errors
from sketchkern.methods.models import PCAModel
from sketchkern.methods.pca.factorization import LowRankFactorization, factorize
from sketchkern.methods.pca.kspace import fit_kspace
from sketchkern.methods.settings import KSpaceSettings


class HasSpectrum(Estimator):
    """The fitted attributes of a PCA."""

    _spectrum = view("spectrum")

    @property
    def eigenvalues_(self) -> Array:
        """Estimated eigenvalues of the (centred) kernel matrix, descending; 0 past its rank."""
        return self._spectrum.eigenvalues

    @property
    def explained_variance_ratio_(self) -> Array:
        """Each eigenvalue's share of the trace."""
        return self._spectrum.shares


def kernel_errors(estimator: Estimator, X: Any) -> KernelErrors:
    """Measure a fitted feature map or PCA against the exact kernel matrix of ``X``, in tiles.

    Returns the ``spectral`` error ‖K − YYᵀ‖₂ / n, the ``frobenius`` error ‖K − YYᵀ‖_F / n² and the
    ``relative`` error ‖K − YYᵀ‖_F / ‖K‖_F. For a centred PCA, K and Y are centred.

    Examples
    --------
    >>> from sketchkern import NystromFeatures, kernel_errors
    >>> X = [[0, 1], [2, 3], [1, 1]]
    >>> kernel_errors(NystromFeatures().fit(X), X).relative < 1e-9
    True
    """
    estimator._refuse_precomputed("kernel_errors")
    with estimator._resources():
        return model_errors(estimator._model, estimator._rows(X))


@documented
class KSpacePCA(HasSpectrum, Transformer, KSpaceSettings):
    """Kernel PCA from two sketches, in one pass and memory that does not grow with the rows.

    ``transform`` gives projections on unit components. Each is signed so that its largest value on
    the first 2,048 training rows is positive.

    Parameters
    ----------
    n_components : int, default=10
        Components past the rank are zero.
    {kernel}
    {kspace}
    sample_size : int, optional
        Learn the map on this many uniformly drawn rows.
    whiten : bool, default=False
        Scale the components to unit variance.
    {cluster}
    {common}

    Attributes
    ----------
    eigenvalues_, explained_variance_ratio_ : ndarray of shape (n_components,)

    Examples
    --------
    >>> from sketchkern import KSpacePCA
    >>> KSpacePCA(1, kernel="linear").fit_transform([[0, 0], [0, 0], [3, 0]]).round(6).tolist()
    [[-1.0], [-1.0], [2.0]]
    """

    _method, _settings_type, _model_type = fit_kspace, KSpaceSettings, PCAModel

    def factorize(self, X: Any, n_points: int | None = None) -> LowRankFactorization:
        """Return φ(X) ≈ V U φ(R), for R made of up to ``n_points`` rows (by default 20 k)."""
        self._refuse_precomputed("factorize")
        model = self._model
        with self._dataset(X, reset=False) as data:
            return factorize(model, data, n_points, self._settings().random_state)
