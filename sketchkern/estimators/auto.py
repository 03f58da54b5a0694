"""Kernel ridge that chooses everything itself."""

from typing import Any

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.estimators.base import view
from sketchkern.estimators.shared_docs import documented_like
from sketchkern.estimators.supervised import Supervised, WithIntervals, WithProbabilities
from sketchkern.methods.models import AutoModel
from sketchkern.methods.ridge.auto.fit import fit_auto
from sketchkern.methods.settings import AutoSettings, declare


class _Auto(Supervised, AutoSettings):
    _method, _settings_type, _model_type = fit_auto, AutoSettings, AutoModel

    estimated_loss_ = view("estimate")

    @property
    def choices_(self) -> list[dict[str, Any]]:
        return [choice.fields() for choice in self._model.choices]

    @property
    def feature_importances_(self) -> Array:
        found, encoding = self._model.importances, self._model.inputs.origin.encoding
        if found.size == self.n_features_in_:
            return found.copy()
        return np.bincount(encoding.places, found, self.n_features_in_ or 0)


class AutoKernelRidge(WithIntervals, _Auto):
    """Kernel ridge regression that learns its scaling, kernel, metric and ridge from the rows.

    It may average a few models. Ctrl-C ends a fit with a warning, and keeps the best model so far.

    Parameters
    ----------
    time_budget : float or str, default=600
        The seconds that the fit may spend, or a time such as ``"10m"``. It is compared with
        predicted work and never with the clock, so that runs repeat.
    n_models : int, default=3
        The most models in the average.
    scale : str, default="auto"
        Any scaling of :class:`KernelRidge`, to use that in place of a chosen one.
    random_state, n_threads, memory
        As in :class:`KernelRidge`.

    Attributes
    ----------
    choices_ : list of dict
        Each model's share, kernel, metric, scaling, root of the targets, alpha and solver.
    estimated_loss_ : float
        The RMSE to expect on new rows, or for a classifier the error rate.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the change in the predictions when it is shuffled.

    Examples
    --------
    >>> import numpy as np
    >>> from sketchkern import AutoKernelRidge
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> model = AutoKernelRidge(random_state=0).fit(X, np.sin(2 * X[:, 1]))
    >>> model.feature_importances_.round(1).tolist(), model.estimated_loss_ < 0.1
    ([0.0, 1.0, 0.0], True)
    """


@documented_like(AutoKernelRidge)
@declare()
class AutoKernelRidgeClassifier(WithProbabilities, _Auto):
    """:class:`AutoKernelRidge` for class labels.

    Its probabilities are calibrated on held-out scores.

    {sections}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sketchkern import AutoKernelRidgeClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> AutoKernelRidgeClassifier(random_state=0).fit(X, y).predict_proba(X[:1]).round(1).tolist()
    [[1.0, 0.0, 0.0]]
    """
