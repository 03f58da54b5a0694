"""Streaming kernel PCA, and Frequent Directions on its own."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sketchkern.data.rows import Array
from sketchkern.estimators.base import Transformer, view
from sketchkern.estimators.pca import PCA
from sketchkern.estimators.shared_docs import documented
from sketchkern.methods.pca.fit import fit_stream, with_inverse
from sketchkern.methods.pca.stream import StreamModel, start_directions
from sketchkern.methods.settings import SKETCH_ROWS, StreamSettings, declare
from sketchkern.partitions.dataset import Dataset


class _Stream(Transformer):
    _method, _settings_type, _model_type = fit_stream, StreamSettings, StreamModel
    _takes_matrix = False
    n_samples_seen_ = view("n_rows")

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add rows. Scaling and bandwidth are the first call's, and an inverse is the last's."""
        if not hasattr(self, "model_"):
            return self.fit(X)
        with self._dataset(X, reset=False) as data:
            self.model_ = with_inverse(self.model_.extended(data), data, self._settings())
        return self

    def merge(self, other: Self) -> Self:
        """Add the rows that ``other`` has seen. It must have the same feature map and sizes."""
        check_is_fitted(other)
        with self._resources():
            self.model_ = self._model.merged(other.model_)
        self.n_features_in_ = self.model_.inputs.n_columns
        return self


@documented
class StreamingKernelPCA(PCA, _Stream, StreamSettings):
    """Kernel PCA in one pass: random features, sketched by Frequent Directions.

    Parameters
    ----------
    n_components : int, float or None, default=10
        As in :class:`KSpacePCA`. The first call's rows settle a share.
    n_random_features : int, optional
        The paper's m; by default 2048. For the Nyström baseline, the number of landmarks.
    sketch_size : int, optional
        The paper's ℓ; by default the larger of 50 and twice ``n_components``.
    {kernel}
    features : str, default="auto"
        A data-independent map: ``fourier``, ``tensorsketch``, ``tensortree``, ``oblivious`` or
        ``relu``.
    epsilon : float, optional
        Instead of both sizes: with Fourier features and all ℓ components, ‖K − YYᵀ‖₂ ≤ ε n with
        probability 0.9.
    method : {"directions", "rnca", "nystrom"}, default="directions"
        The paper's algorithm, or its baselines: the features' exact covariance, and batch kernel
        PCA of a reservoir sample.
    center : bool, default=True
        Centre exactly, in the same pass.
    whiten : bool, default=False
    {inverse}
    {cluster}
    {common}

    Attributes
    ----------
    eigenvalues_, explained_variance_ratio_ : ndarray of shape (n_components,)
    error_bound_ : float or None
        No eigenvalue is further than this from that of the random features.
    eigenvalue_bounds_ : ndarray of shape (n_components, 2)
        Between which each of those surely lies.
    component_residuals_ : ndarray of shape (n_components,) or None
        As in :class:`KSpacePCA`. After more rows it is None: call ``component_residuals``.
    n_samples_seen_ : int

    Examples
    --------
    >>> import numpy as np
    >>> from sketchkern import StreamingKernelPCA
    >>> pca = StreamingKernelPCA(5, gamma=0.5, random_state=0)
    >>> for block in np.random.default_rng(0).normal(size=(3, 200, 2)):
    ...     _ = pca.partial_fit(block)
    >>> near, far = pca.score_samples([[0, 0], [9, 9]])
    >>> bool(near > far)
    True
    """

    error_bound_ = view("error_bound")
    eigenvalue_bounds_ = view("eigenvalue_bounds")

    def residuals(self, X: Any) -> Array:
        """Return each row's distance from the components' subspace, in feature space."""
        return self._apply(X, self._model.subspace().residual())[:, 0]

    def score_samples(self, X: Any) -> Array:
        """Return minus :meth:`residuals`: as everywhere in scikit-learn, higher fits better."""
        return -self.residuals(X)


@declare("sketch_size")
class FrequentDirections(_Stream):
    """A deterministic sketch B of the rows A, with ``0 ⪯ AᵀA − BᵀB ⪯ error_bound_ · I``.

    For every k ≤ ℓ, ``error_bound_ ≤ ‖A − A_k‖²_F / (ℓ + 1 − k)``, in any order of the rows and
    after any merges. ``transform`` projects on B's right singular vectors.

    Parameters
    ----------
    sketch_size : int, default=50
        ℓ, the number of rows of B.
    n_threads, memory
        As in :class:`KernelRidge`.

    Attributes
    ----------
    sketch_ : ndarray of shape (sketch_size, n_features)
    components_ : ndarray of shape (sketch_size, n_features)
        Orthonormal rows, then zero ones past the rank.
    error_bound_ : float
        The accumulated shrinkage.
    n_samples_seen_ : int

    Examples
    --------
    >>> from sketchkern import FrequentDirections
    >>> sketch = FrequentDirections(1).partial_fit([[3, 0], [0, 1]]).partial_fit([[4, 0]])
    >>> (sketch.sketch_**2).round(6).tolist(), round(sketch.error_bound_, 6)
    ([[24.0, 0.0]], 1.0)
    """

    sketch_size: int = SKETCH_ROWS
    n_threads: int | None = None
    memory: str | float | None = None

    def _learn(self, data: Dataset, *more: Any) -> None:
        self.model_ = start_directions(data, self.sketch_size).extended(data)

    @property
    def components_(self) -> Array:
        return self._model.subspace().directions.T.astype(self._model.inputs.dtype)

    @property
    def sketch_(self) -> Array:
        values, _ = self._model.state.sketch.spectrum()
        return (np.sqrt(values[:-1, None] - values[-1]) * self.components_).astype(
            self._model.inputs.dtype
        )

    @property
    def error_bound_(self) -> float:
        return float(self._model.error_bound + self._model.state.sketch.spectrum()[0][-1])
