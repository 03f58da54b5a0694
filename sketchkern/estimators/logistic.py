"""Kernel logistic regression."""

from typing import Any, Self

from sketchkern.estimators.base import view
from sketchkern.estimators.shared_docs import documented
from sketchkern.estimators.supervised import WithProbabilities
from sketchkern.methods.logistic.fit import fit_logistic
from sketchkern.methods.models import RidgeModel
from sketchkern.methods.settings import LogisticSettings, declare


@documented
@declare()
class KernelLogisticRegression(WithProbabilities, LogisticSettings):
    """Binary or multinomial logistic regression in a kernel's feature space, by Newton steps.

    Minimises ``C Σ wᵢ log loss + ‖f‖² / 2``, as scikit-learn's ``LogisticRegression`` does.

    Parameters
    ----------
    C : float, default=1
    {kernel}
    solver : {"auto", "exact", "landmarks", "sketch"}, default="auto"
        Fit on all rows' kernel functions, on those of some, or on a feature map. ``auto`` follows
        ``features``, ``n_components`` or ``landmarks`` if one is given. Otherwise it is exact if
        that fits the memory and ``time_budget``, and takes as many landmarks as do if not.
    features : str, default="auto"
        The feature map of ``sketch``; by default ``nystrom``.
    n_components : int or "auto", default="auto"
        The number of landmarks or features. For an exact fit, the preconditioner's.
    tol : float, optional
        Stop when the root of the Newton decrement over the objective is under this; by default
        1e-3, which leaves the objective within a millionth.
    fit_intercept : bool, default=True
    max_iter : int, default=100
        The most Newton steps.
    {class_weight}
    levels, landmarks, time_budget
        As in :class:`KernelRidge`.
    {cluster}
    {common}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    solver_ : "cg" for an exact fit, "landmarks" or "sketch"
    n_iter_ : int
    converged_ : bool
    residual_ : float

    Examples
    --------
    >>> from sketchkern import KernelLogisticRegression
    >>> model = KernelLogisticRegression(C=100).fit([[0], [1], [3], [4]], ["a", "a", "b", "b"])
    >>> model.predict_proba([[2], [4]]).round(1).tolist()
    [[0.5, 0.5], [0.0, 1.0]]
    """

    _method, _settings_type, _model_type = fit_logistic, LogisticSettings, RidgeModel

    solver_ = view("solver")
    n_iter_ = view("convergence.iterations")
    converged_ = view("convergence.converged")
    residual_ = view("convergence.residual")

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to ``X`` of shape (n_samples, n_features), its classes or label sets, and weights."""
        return self._fit(*self._checked(X, y, sample_weight))
