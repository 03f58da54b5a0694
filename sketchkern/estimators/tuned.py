"""Kernel ridge with its bandwidth and alpha chosen by cross-validation."""

from typing import Any, Self

import numpy as np

from sketchkern.data.frames import missing_labels
from sketchkern.estimators.base import view
from sketchkern.estimators.shared_docs import documented, documented_like
from sketchkern.estimators.supervised import Classifier, Regressor, Supervised
from sketchkern.estimators.validation import as_scoring, as_splits
from sketchkern.methods.models import TunedModel
from sketchkern.methods.ridge.tune.search import fit_tuned
from sketchkern.methods.settings import TuneSettings, declare


class _Tuned(Supervised, TuneSettings):
    _method, _settings_type, _model_type = fit_tuned, TuneSettings, TunedModel
    alphas_ = view("alphas")
    gammas_ = view("gammas")
    cv_losses_ = view("losses")

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Search the grid, and fit all rows at its best point.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        sample_weight : array-like of shape (n_samples,), optional
            Counts in the fits and in the held-out losses.
        groups : array-like of shape (n_samples,), optional
            Goes to the splitter. With a number as ``cv``, no group is split among folds.
        """
        X, labels, weight, targets = self._checked(X, y, sample_weight)
        if groups is not None and len(groups) == len(y) > labels.shape[0]:
            groups = np.asarray(groups)[~missing_labels(y)]
        own = {
            "cv": as_splits(self.cv, labels, groups),
            "scoring": as_scoring(self.scoring, targets),
        }
        return self._fit(X, labels, weight, targets, **own)

    @property
    def alpha_(self) -> Any:
        model = self._model
        each = model.target_alphas or (model.alpha,) * model.targets.n_outputs
        return np.array(each) if self.alpha_per_target and not model.targets.flat else model.alpha

    @property
    def best_score_(self) -> float:
        return -float(self.cv_losses_.min())

    @property
    def best_params_(self) -> dict[str, Any]:
        return {"alpha": self.alpha_, "gamma": self.gamma_}


@documented
class KernelRidgeCV(Regressor, _Tuned):
    """Kernel ridge regression at the best point of a grid.

    With a sketch, each bandwidth costs about one fit, whatever the number of alphas and folds.

    Parameters
    ----------
    alphas : sequence of float, default=(1e-4, 1e-3, ..., 100)
    gammas : sequence of float, optional
        By default 1/16, 1/4, 1, 4 and 16 times ``gamma="scale"``.
    kernel, degree, coef0, nu, fit_intercept
        As in :class:`KernelRidge`.
    features : str, default="auto"
        The feature map; by default ``nystrom``.
    n_components : int, default=1000
    cv : int, splitter, iterable of index pairs or None, default=5
        A number of folds, to which each run of so many rows gives one row each. None or ``"loo"``
        leaves out one row at a time. That and many small folds take one factorization.
    solver : {"sketch", "exact"}, default="sketch"
    scoring : str or callable, optional
        A scorer of scikit-learn's, which is shown predictions or decision values. By default the
        RMSE or the error rate, pooled over the folds.
    alpha_per_target : bool, default=False
        Choose one alpha for each target of a regression.
    widen : bool, optional
        Extend the grid while its best point is on an edge. By default, only where you gave none.
    {cluster}
    {common}

    Attributes
    ----------
    alpha_, gamma_ : float
        The best settings, also as ``best_params_``. ``alpha_`` may have one for each target.
    gammas_, alphas_ : ndarray
        The grid as it was searched.
    cv_losses_ : ndarray of shape (n_gammas, n_alphas)
        The held-out RMSE, for a classifier the error rate, or minus the ``scoring``.
    best_score_ : float
        Minus the least of those.

    Examples
    --------
    >>> import numpy as np
    >>> from sketchkern import KernelRidgeCV
    >>> X = np.linspace(0, 6, 200)[:, None]
    >>> KernelRidgeCV(alphas=[0.01, 10], gammas=[1e-3, 1]).fit(X, np.sin(X[:, 0])).best_params_
    {'alpha': 0.01, 'gamma': 1.0}
    """


@documented_like(KernelRidgeCV)
@declare()
class KernelRidgeClassifierCV(Classifier, _Tuned):
    """:class:`KernelRidgeCV` for class labels, by error rate.

    {sections}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sketchkern import KernelRidgeClassifierCV
    >>> KernelRidgeClassifierCV(random_state=0).fit(*load_iris(return_X_y=True)).best_score_ > -0.05
    True
    """
