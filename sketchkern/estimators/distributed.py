"""Distributed kernel PCA, column subset selection and kernel k-means."""

from typing import Any

import numpy as np
from sklearn.base import ClusterMixin

from sketchkern.data.rows import Array
from sketchkern.estimators.base import Transformer, view
from sketchkern.estimators.pca import PCA, HasSpectrum
from sketchkern.estimators.shared_docs import documented
from sketchkern.methods.models import ClusterModel, SampledPCAModel
from sketchkern.methods.pca.distributed.kmeans import CentreDistances, fit_kmeans, nearest_centres
from sketchkern.methods.pca.distributed.pca import select_points
from sketchkern.methods.pca.fit import fit_distributed
from sketchkern.methods.settings import DistributedSettings, KMeansSettings
from sketchkern.partitions.dataset import Dataset


class _Sampled(HasSpectrum, Transformer):
    _metered = True
    point_indices_ = view("row_numbers")

    @property
    def bytes_by_round_(self) -> dict[str, int]:
        return dict(self._model.traffic)

    @property
    def bytes_sent_(self) -> int:
        return sum(self.bytes_by_round_.values())


@documented
class DistributedKernelPCA(PCA, _Sampled, DistributedSettings):
    """Kernel PCA in the span of a few well-chosen rows, with traffic that does not grow with n.

    ``transform`` gives projections on unit components, signed as in :class:`KSpacePCA`.

    Parameters
    ----------
    n_components : int, float or None, default=10
        As in :class:`KSpacePCA`.
    n_adaptive : int, default=400
        The rows drawn by their distance from those drawn by leverage.
    {cluster}
    {kernel}
    center : bool, default=True
    whiten : bool, default=False
    sampling : {"adaptive", "uniform", "uniform-batch"}, default="adaptive"
        The paper's algorithm, or its baselines: uniform rows with the low-rank step, or with batch
        kernel PCA.
    features : str, default="auto"
        The map behind the leverage scores; by default the kernel's data-independent one.
    n_random_features : int, default=2000
    n_leverage : int, optional
        The rows drawn by leverage; by default the larger of 50 and 2 k ln k.
    sketch_size : int, optional
        The rows of each worker's sketch in the low-rank step; by default one for each point.
    exact_gram : bool, default=True
        Send the exact Gram matrix in place of a sketch wherever it is the smaller.
    {inverse}
    {common}

    Attributes
    ----------
    eigenvalues_, explained_variance_ratio_, component_residuals_ : ndarray of shape (n_components,)
    point_indices_ : ndarray of shape (n_points,)
        The numbers of the chosen rows.
    bytes_sent_ : int
        Also by round, in ``bytes_by_round_``. Without a cluster, what one would have sent.

    Examples
    --------
    >>> import numpy as np
    >>> from sketchkern import DistributedKernelPCA
    >>> X = np.random.default_rng(0).normal(size=(1000, 3))
    >>> pca = DistributedKernelPCA(4, random_state=0).fit([X[:900], X[900:]])
    >>> pca.transform(X).shape
    (1000, 4)
    """

    _method, _settings_type, _model_type = fit_distributed, DistributedSettings, SampledPCAModel


def column_subset(
    X: Any,
    n_components: int = DistributedSettings.n_components,
    n_adaptive: int = DistributedSettings.n_adaptive,
    **parameters: Any,
) -> Array:
    """Return the numbers of rows whose span holds a good rank-``n_components`` approximation.

    This is the sampling of :class:`DistributedKernelPCA` alone.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features), or partitions
    n_components : int, default=10
    n_adaptive : int, default=400
    **parameters
        Any other parameters of :class:`DistributedKernelPCA`.

    Returns
    -------
    ndarray of shape (n_points,)

    Examples
    --------
    >>> import numpy as np
    >>> from sketchkern import column_subset
    >>> X = np.zeros((1000, 2))
    >>> X[[7, 500], [0, 1]] = 1
    >>> column_subset(X, 2, kernel="linear", random_state=0).tolist()
    [7, 500]
    """
    estimator = DistributedKernelPCA(n_components, n_adaptive, **parameters)
    with estimator._training(X) as (data, settings):
        return select_points(data, settings).row_numbers


@documented
class KernelKMeans(ClusterMixin, _Sampled, KMeansSettings):
    """k-means on the components of :class:`DistributedKernelPCA`.

    Parameters
    ----------
    n_clusters : int, default=8
    n_components : int, optional
        By default ``n_clusters``.
    n_adaptive : int, default=400
    {kernel}
    sampling : str, default="adaptive"
        As in :class:`DistributedKernelPCA`.
    n_init : int, default=10
        Restarts on a weighted sample, whose best result starts Lloyd's algorithm on all rows.
    max_iter : int, default=100
    tol : float, default=1e-4
        Stop when the centres' squared movement is under this share of the mean variance.
    {cluster}
    {common}

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        Not kept in a model file; ``predict`` gives them again.
    cluster_centers_ : ndarray of shape (n_clusters, n_components)
    inertia_ : float
        The sum of squared distances to the centres, among the components.
    n_iter_, bytes_sent_ : int

    Examples
    --------
    >>> from sketchkern import KernelKMeans
    >>> a, b, c, d = KernelKMeans(2, random_state=0).fit_predict([[0], [0.1], [5], [5.1]])
    >>> bool(a == b != c == d)
    True
    """

    _method, _settings_type, _model_type = fit_kmeans, KMeansSettings, ClusterModel
    cluster_centers_ = view("centres")
    inertia_ = view("inertia")
    n_iter_ = view("iterations")

    def _learn(self, data: Dataset, *arguments: Any) -> None:
        super()._learn(data, *arguments)
        self.labels_ = np.concatenate(list(nearest_centres(self.model_, data)))

    def transform(self, X: Any) -> Array:
        """Return the distance to each centre, of shape (n_samples, n_clusters)."""
        return self._apply(X, CentreDistances(self._model.components, self._model.centres))

    def embed(self, X: Any) -> Array:
        """Return the principal components, of shape (n_samples, n_components)."""
        return self._apply(X)

    def predict(self, X: Any) -> Array:
        """Return each row's nearest centre."""
        return np.asarray(self.transform(X)).argmin(axis=1)

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the sum of squared distances to the nearest centres."""
        return -float(np.square(np.asarray(self.transform(X)).min(axis=1)).sum())

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)
