"""Principal component regression and classification."""

from typing import Any

from sketchkern.estimators.base import view
from sketchkern.estimators.pca import HasSpectrum
from sketchkern.estimators.shared_docs import documented, documented_like
from sketchkern.estimators.supervised import Classifier, Regressor, Supervised
from sketchkern.methods.models import PCRModel
from sketchkern.methods.pca.pcr import fit_pcr
from sketchkern.methods.settings import PCRSettings, declare


class _PCR(HasSpectrum, Supervised, PCRSettings):
    _method, _settings_type, _model_type = fit_pcr, PCRSettings, PCRModel
    _spectrum = view("pca.spectrum")


@documented
class KernelPCR(Regressor, _PCR):
    """Linear regression on the kernel principal components that k-Space finds.

    Parameters
    ----------
    n_components : int, default=200
    {kernel}
    {kspace}
    sample_size : int, optional
        Learn the components on this many rows; the regression still uses all.
    learner : {"ridge", "svm"}, default="ridge"
        Least squares, or liblinear's SVM, which holds all rows' components in memory.
    alpha : float, default=0
        The ridge, on the scale of :class:`KernelRidge`.
    C : float, default=1
        The SVM's cost, for whitened components scaled to rows of mean squared length 1.
    fit_intercept : bool, default=True
    {cluster}
    {common}

    Attributes
    ----------
    eigenvalues_, explained_variance_ratio_ : ndarray of shape (n_components,)

    Examples
    --------
    >>> import numpy as np
    >>> from sketchkern import KernelPCR
    >>> X = np.linspace(-1, 1, 50)[:, None]
    >>> KernelPCR(2, "poly", degree=2, random_state=0).fit(X, X[:, 0] ** 2).predict([[2]]).round(3)
    array([4.])
    """


@documented_like(KernelPCR)
@declare()
class KernelPCRClassifier(Classifier, _PCR):
    """:class:`KernelPCR` for class labels.

    {sections}

    Examples
    --------
    >>> from sketchkern import KernelPCRClassifier
    >>> X, y = [[-2], [-1.8], [0], [0.1], [2]], ["out", "out", "in", "in", "out"]
    >>> KernelPCRClassifier(2, "poly", degree=2, random_state=0).fit(X, y).predict([[3]]).tolist()
    ['out']
    """

    def __sklearn_tags__(self) -> Any:
        """With more components than rows and no ridge it interpolates, whatever the weights."""
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True
        return tags
