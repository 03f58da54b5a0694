"""Kernel ridge with its bandwidth and alpha chosen by cross-validation."""

from sketchkern.estimators.base import view
from sketchkern.estimators.shared_docs import documented
from sketchkern.estimators.supervised import Classifier, Regressor, Supervised
from sketchkern.methods.models import TunedModel
from sketchkern.methods.ridge.tune import fit_tuned
from sketchkern.methods.settings import TuneSettings


class _Tuned(Supervised, TuneSettings):
    _method, _settings_type, _model_type = fit_tuned, TuneSettings, TunedModel
    alpha_ = view("alpha")
    gammas_ = view("gammas")
    cv_losses_ = view("losses")

    @property
    def best_params_(self) -> dict[str, float]:
        return {"alpha": self.alpha_, "gamma": self.gamma_}


@documented
class KernelRidgeCV(Regressor, _Tuned):
    """Sketched kernel ridge regression at the best point of a grid.

    Each bandwidth costs about one fit, whatever the number of alphas and folds.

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
    cv : int, default=5
        The number of folds. Each run of ``cv`` rows gives one row to each.
    {cluster}
    {common}

    Attributes
    ----------
    alpha_, gamma_ : float
        The best settings, also as ``best_params_``.
    gammas_ : ndarray of shape (n_gammas,)
    cv_losses_ : ndarray of shape (n_gammas, n_alphas)
        The held-out RMSE, or for a classifier the error rate.

    Examples
    --------
    >>> import numpy as np
    >>> from sketchkern import KernelRidgeCV
    >>> X = np.linspace(0, 6, 200)[:, None]
    >>> KernelRidgeCV(alphas=[0.01, 10], gammas=[1e-3, 1]).fit(X, np.sin(X[:, 0])).best_params_
    {'alpha': 0.01, 'gamma': 1.0}
    """


class KernelRidgeClassifierCV(Classifier, _Tuned):
    """:class:`KernelRidgeCV` for class labels, choosing by error rate."""
