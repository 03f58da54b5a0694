"""Kernel ridge regression and classification."""

from typing import Any, Self

import numpy as np
from sklearn.utils.metaestimators import available_if

from sketchkern.data.rows import Array, Rows
from sketchkern.estimators.base import view
from sketchkern.estimators.shared_docs import documented, documented_like
from sketchkern.estimators.supervised import Classifier, Supervised, WithIntervals
from sketchkern.methods.models import RidgeModel
from sketchkern.methods.ridge.fit import fit_ridge, update_ridge
from sketchkern.methods.ridge.uncertainty import deviation
from sketchkern.methods.settings import RidgeSettings, declare
from sketchkern.methods.weights import weigh_classes
from sketchkern.runtime.errors import DataError, SettingError, warn


def _may_sketch(estimator: RidgeSettings) -> bool:
    return estimator.solver in ("auto", "sketch")


class _Ridge(Supervised, RidgeSettings):
    _method, _settings_type, _model_type = fit_ridge, RidgeSettings, RidgeModel
    solver_ = view("solver")

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        sample_weight : array-like of shape (n_samples,), optional
        """
        self._fit(*self._checked(X, y, sample_weight))
        self._expects_more = False
        return self

    def _update(self, X: Any, y: Any, sample_weight: Any, classes: Any = None) -> Self:
        self._refuse_precomputed("partial_fit")
        model = getattr(self, "model_", None)
        if model is not None and model.sums is None:
            warn(
                "This model keeps no sums to add rows to, so partial_fit starts a new one. To "
                'continue a fit, use solver="sketch"; to continue a saved one, use partial_fit.'
            )
            model = None
        X, y, weight, targets = self._checked(X, y, sample_weight, classes)
        if model is not None and (
            targets.task != model.targets.task
            or targets.classes.tolist() != model.targets.classes.tolist()
        ):
            raise DataError("The classes differ from those of the first call to partial_fit.")
        with self._dataset(X, y, weight, reset=model is None) as data:
            data = weigh_classes(data, targets, getattr(self, "class_weight", None))
            self.model_ = update_ridge(model, data, targets, self._settings())
        self._expects_more = True
        return self

    @property
    def _exact(self) -> Any:
        if self._model.convergence is None:
            raise AttributeError("A sketched fit does not have this attribute.")
        return self._model

    @property
    def held_out_losses_(self) -> dict[int, float]:
        found = self._model.shortfall
        return dict(zip(found.sizes, found.losses, strict=True)) if found else {}

    @property
    def missed_trace_(self) -> float | None:
        return self._model.shortfall.missed if self._model.shortfall else None

    @property
    def n_iter_(self) -> int:
        return 1 if self._model.convergence is None else self._exact.convergence.iterations

    @property
    def residual_(self) -> float:
        return self._exact.convergence.residual

    @property
    def converged_(self) -> bool:
        return self._exact.convergence.converged

    @property
    def dual_coef_(self) -> Array:
        matrix = self._exact.expansion.matrix
        return matrix[:, 0] if self._model.targets.is_vector else matrix

    @property
    def X_fit_(self) -> Rows:
        return self._exact.expansion.features.points


@documented
class KernelRidge(WithIntervals, _Ridge):
    """Kernel ridge regression, exact or sketched.

    Minimises ``Σ wᵢ (yᵢ − f(xᵢ) − b)² + alpha ‖f‖²``.

    Parameters
    ----------
    alpha : float or array-like of shape (n_targets,), default=1
        With 0 an exact fit interpolates, by least squares if K is singular.
    {kernel}
    solver : {"auto", "exact", "direct", "cg", "landmarks", "sketch"}, default="auto"
        ``exact`` picks the quicker of ``direct`` (tiled Cholesky) and ``cg`` (preconditioned
        conjugate gradients). ``landmarks`` iterates on up to 50,000 landmarks. ``sketch`` solves on
        a feature map in one pass and O(s²) memory. ``auto`` is exact if that fits the memory and
        ``time_budget``, and otherwise the most accurate approximation that does.
    features : str, default="auto"
        The feature map of the sketch (by default ``nystrom``) or of the preconditioner, which may
        also be ``neighbours`` or ``none``. By default a probe of the rows chooses between
        ``rpcholesky``, ``neighbours`` and both.
    n_components : int or "auto", default="auto"
        The number of features, landmarks or neighbours. By default 2048 for a sketch, as many
        landmarks as ``time_budget`` allows, and the preconditioner that should be quickest.
    tol : float, optional
        The relative residual at which an exact solve stops: 1e-5 for regression and 1e-3 for
        classification. For landmarks it is 0.003 to 0.03, by the size of the problem.
    fit_intercept : bool, default=True
        Fit an unpenalised constant. False gives scikit-learn's model.
    levels : (int,) or (int, int), optional
        Make the map this wide, then compress it by an SRHT, and for two levels a Gaussian map.
    max_iter : int, default=1000
    preconditioner_alpha : float, optional
        The ridge of the preconditioner; by default ``alpha``, plus for landmark maps twice the
        mean of what they leave of K's diagonal.
    checkpoint : path, optional
        An iterative solve saves its state here and resumes from it.
    landmarks : {array-like, sparse matrix} of shape (n_landmarks, n_features), optional
        Your own landmarks, unscaled, for the solvers ``landmarks`` and ``sketch``.
    time_budget : float or str, default=600
        The seconds that the automatic choices may spend, or a time such as ``"10m"``. It is
        compared with predicted work and never with the clock, so that runs repeat.
    uncertainty : bool, default=False
        For a sketch: calibrate intervals on more rows, and keep in a saved model the s×s sums that
        deviations need. Other solvers' models have all that both need.
    {cluster}
    {common}

    Attributes
    ----------
    solver_ : "direct", "cg", "landmarks", "neighbours" or "sketch"
    held_out_losses_ : dict
        For an approximation, its held-out loss by size, at a quarter, a half and all of it.
    missed_trace_ : float or None
        The share of the trace of K that its landmarks miss.
    gamma_ : float or ndarray of shape (n_features,)
    intercept_ : float or ndarray of shape (n_targets,)
    n_iter_ : int
        The iterations of an exact fit; 1 for a sketched one.
    dual_coef_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        Exact fits only, as are ``X_fit_`` (the scaled rows), ``residual_`` and ``converged_``.
        With a precomputed kernel, ``X_fit_`` has the rows' numbers.

    Examples
    --------
    >>> import numpy as np
    >>> from sketchkern import KernelRidge
    >>> X = np.linspace(0, 6, 200)[:, None]
    >>> model = KernelRidge(alpha=1e-3, gamma=1.0).fit(X, np.sin(X[:, 0]))
    >>> model.predict([[np.pi / 2]]).round(2)
    array([1.])
    >>> near, far = model.predict([[3], [30]], return_std=True)[1]
    >>> bool(near < 0.01 and far > 1)
    True
    """

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict values, in blocks.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
        return_std : bool, default=False
            Also return the deviation of the Gaussian process with this kernel and the noise
            ``alpha``, without that noise. It is in the kernel's units, whatever those of ``y``.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets), or a pair of them
        """
        values = super().predict(X)
        if not return_std:
            return values
        with self._resources():
            spread = self._apply(X, deviation(self._model))
        return values, np.repeat(spread, values.size // len(values), axis=1).reshape(values.shape)

    @available_if(_may_sketch)
    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Add rows to a sketched model. Scaling, bandwidth and landmarks come from the first."""
        return self._update(X, y, sample_weight)


@documented_like(KernelRidge)
@declare()
class KernelRidgeClassifier(Classifier, _Ridge):
    """Least-squares classification: :class:`KernelRidge` on ±1 targets.

    ``y`` holds class labels, or is a 0/1 indicator of label sets.

    {sections}

    Examples
    --------
    >>> from sketchkern import KernelRidgeClassifier
    >>> X, y = [[0, 0], [1, 1], [0, 1], [1, 0]], ["even", "even", "odd", "odd"]
    >>> KernelRidgeClassifier(alpha=0.1).fit(X, y).predict([[0.9, 0.1]]).tolist()
    ['odd']
    """

    @available_if(_may_sketch)
    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Add rows to a sketched model. The first call must name all ``classes``."""
        if isinstance(self.class_weight, str):
            raise SettingError("partial_fit cannot balance classes. Give `class_weight` as a dict.")
        if classes is None and hasattr(self, "model_"):
            classes = self.classes_
        elif classes is None and np.ndim(y) < 2:
            raise DataError("classes must be passed on the first call to partial_fit.")
        return self._update(X, y, sample_weight, classes)
