"""Kernel PCA, exact and by k-Space, and what every PCA estimator reports."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.utils.validation import check_array

from sketchkern.data.rows import Array, as_rows
from sketchkern.estimators.base import FLOATS, Estimator, Transformer, view
from sketchkern.estimators.shared_docs import documented
from sketchkern.kernels.registry import POLY_DEGREE
from sketchkern.methods.diagnostics.approximation import KernelErrors, model_errors
from sketchkern.methods.models import PCAModel
from sketchkern.methods.pca.exact import training_components
from sketchkern.methods.pca.factorization import LowRankFactorization, factorize
from sketchkern.methods.pca.fit import fit_exact_pca, fit_kspace
from sketchkern.methods.pca.residuals import component_residuals, sample_size
from sketchkern.methods.settings import ExactPCASettings, KSpaceSettings, declare
from sketchkern.runtime.errors import DataError, SettingError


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


class PCA(HasSpectrum, Transformer):
    """A PCA that measures itself, and can go back to the rows."""

    component_residuals_ = view("residuals")

    def _settings(self) -> Any:
        if (settings := super()._settings()).fit_inverse_transform and self._precomputed:
            raise SettingError(
                "Cannot fit_inverse_transform with a precomputed kernel. Give the rows themselves."
            )
        return settings

    def component_residuals(self, X: Any) -> Array:
        """Estimate each component's ‖K u − λ u‖ / λ on rows like the training ones."""
        self._refuse_precomputed("component_residuals")
        model = self._model
        with self._dataset(X, reset=False) as data:
            sample = data.scaled(model.inputs.scaler).sample(data.affordable(sample_size()), 0)
            return component_residuals(model, sample)[0]

    def inverse_transform(self, X: Any) -> Array:
        """Return rows that have about these components; a table's as it is encoded.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        if (inverse := self._model.inverse) is None:
            raise NotFittedError(
                "There is no inverse transform. Fit with fit_inverse_transform=True."
            )
        Z = as_rows(check_array(X, accept_sparse="csr", dtype=FLOATS))
        if Z.shape[1] != self.eigenvalues_.size:
            raise DataError(
                f"X has {Z.shape[1]} components, and the model {self.eigenvalues_.size}."
            )
        with self._resources():
            return inverse.transform(Z)


@documented
@declare()
class KernelPCA(PCA, ExactPCASettings):
    """Exact kernel PCA without K in memory, with the interface of scikit-learn's ``KernelPCA``.

    Parameters
    ----------
    n_components : int or float, optional
        A number of components, or the share of the variance that they must explain. By default,
        all that are not zero.
    kernel : str or callable, default="linear"
        Any kernel of :class:`KernelRidge`. A callable takes two single rows, as in scikit-learn.
    gamma : float, str or array-like of shape (n_features,), optional
        By default 1 / n_features; otherwise as in :class:`KernelRidge`.
    degree : int, default=3
    coef0 : float, default=1
    nu : {0.5, 1.5, 2.5}, default=1.5
    kernel_params : dict, optional
        Keywords for a callable kernel.
    {inverse}
    eigen_solver : {"auto", "dense", "arpack", "randomized"}, default="auto"
        ``dense`` is followed up to 2,000 rows. All others choose between it and block Lanczos.
    tol : float, default=0
        The most that any pair's ‖K u − λ u‖ / λ may be. 0 is 1e-10 up to 2,000 rows, then 1e-5.
    max_iter : int, optional
        The most products with K; by default 300.
    remove_zero_eig : bool, default=False
    iterated_power, copy_X, n_jobs
        Have no effect. The rows are always copied, and ``n_threads`` sets the threads.
    center : bool, default=True
    whiten : bool, default=False
    {cluster}
    {common}

    Attributes
    ----------
    eigenvalues_, explained_variance_ratio_, component_residuals_ : ndarray of shape (n_components,)
    eigenvectors_ : ndarray of shape (n_samples, n_components)
        Zero where the eigenvalue is.
    X_fit_ : array or sparse matrix of shape (n_samples, n_features)
    dual_coef_, X_transformed_fit_ : ndarray
        The coefficients and the points of the inverse, if there is one.
    gamma_ : float
    n_iter_ : int

    Examples
    --------
    >>> from sketchkern import KernelPCA
    >>> KernelPCA().fit_transform([[0, 0], [0, 0], [3, 0]]).round(6).tolist()
    [[-1.0], [-1.0], [2.0]]
    """

    _method, _settings_type, _model_type = fit_exact_pca, ExactPCASettings, PCAModel

    degree: Any = POLY_DEGREE
    kernel_params: dict[str, Any] | None = None
    iterated_power: int | str = "auto"
    copy_X: bool = True
    n_jobs: int | None = None

    n_iter_ = view("convergence.iterations")
    X_fit_ = view("components.features.points")

    def _fixed(self) -> dict[str, Any]:
        """What only scikit-learn's kernels can take goes through them."""
        if callable(self.kernel):
            return {
                "kernel": partial(pairwise_kernels, metric=self.kernel, **self.kernel_params or {})
            }
        if not isinstance(self.kernel, str):
            return {}
        poly, degree = (
            self.kernel in ("poly", "polynomial"),
            POLY_DEGREE if self.degree is None else self.degree,
        )
        if np.array_equal(np.asarray(self.gamma), 0) or (
            poly and (degree % 1 or not degree or self.coef0 < 0)
        ):
            own = {"gamma": self.gamma, "degree": degree, "coef0": self.coef0}
            kernel = partial(pairwise_kernels, metric=self.kernel, filter_params=True, **own)
            return {"kernel": kernel, "gamma": None, "degree": None, "coef0": None}
        return {} if poly or self.degree != POLY_DEGREE else {"degree": None}

    @property
    def _n_features_out(self) -> int:
        values = self._model.spectrum.eigenvalues
        only_nonzero = self.remove_zero_eig or self.n_components is None
        return int(np.count_nonzero(values) if only_nonzero else values.size)

    @property
    def eigenvalues_(self) -> Array:
        """The eigenvalues of the centred kernel matrix, descending; 0 past its rank."""
        return super().eigenvalues_[: self._n_features_out].astype(self._model.inputs.dtype)

    @property
    def eigenvectors_(self) -> Array:
        Z = training_components(self._model)[:, : self._n_features_out]
        return Z / np.maximum(np.linalg.norm(Z, axis=0), np.finfo(Z.dtype).tiny)

    @property
    def gamma_(self) -> Any:
        if "gamma" in self._model.kernel.parameters():
            return super().gamma_
        return 1 / self._model.inputs.n_columns if self.gamma is None else self.gamma

    @property
    def dual_coef_(self) -> Array:
        return self._model.inverse.matrix

    @property
    def X_transformed_fit_(self) -> Array:
        inverse = self._model.inverse.features
        return getattr(inverse, "points", training_components(self._model))

    def transform(self, X: Any) -> Array:
        """Return the components of rows of shape (n_samples, n_features)."""
        return self._apply(X)[:, : self._n_features_out]

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Fit, and return the training rows' components, which the fit has found already."""
        return training_components(self.fit(X)._model)[:, : self._n_features_out]


def kernel_errors(estimator: Estimator, X: Any) -> KernelErrors:
    """Measure a fitted feature map or PCA against the exact kernel matrix of ``X``, in tiles.

    Parameters
    ----------
    estimator : a fitted feature map, or a PCA without whitening
        For a centred PCA, K and Y are centred.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)

    Returns
    -------
    KernelErrors
        With the ``spectral`` error ‖K − YYᵀ‖₂ / n, the ``frobenius`` error ‖K − YYᵀ‖_F / n² and
        the ``relative`` error ‖K − YYᵀ‖_F / ‖K‖_F.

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
class KSpacePCA(PCA, KSpaceSettings):
    """Kernel PCA from two sketches, in one pass and memory that does not grow with the rows.

    ``transform`` gives projections on unit components. Each is signed so that its largest value on
    the first 2,048 training rows is positive.

    Parameters
    ----------
    n_components : int, float or None, default=10
        Components past the rank are zero. A float is a share of the variance, and None is all
        that the sketch holds.
    {kernel}
    {kspace}
    sample_size : int, optional
        Learn the map on this many uniformly drawn rows.
    whiten : bool, default=False
        Scale the components to unit variance.
    {inverse}
    {cluster}
    {common}

    Attributes
    ----------
    eigenvalues_, explained_variance_ratio_ : ndarray of shape (n_components,)
    component_residuals_ : ndarray of shape (n_components,)
        Each one's ‖K u − λ u‖ / λ for the exact K, estimated on a sample. Past 0.1 it warns.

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
