"""Kernel canonical correlation analysis."""

from typing import Any, Self

import scipy.sparse as sp
from sklearn.utils.validation import check_array

from sketchkern.data import frames
from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, Rows, as_rows, check_structure, stack_rows, to_dense
from sketchkern.estimators.base import FLOATS, Transformer, encoded_rows, view
from sketchkern.estimators.shared_docs import documented
from sketchkern.methods.models import CCAModel
from sketchkern.methods.pca.cca import fit_cca
from sketchkern.methods.settings import CCASettings
from sketchkern.partitions.arrays import from_block, from_table
from sketchkern.runtime.errors import DataError


def _second_view(y: Any) -> Rows:
    if y is None:
        raise DataError("KernelCCA requires y to be passed, but the target y is None.")
    check_structure(y)
    y = check_array(y, accept_sparse="csr", ensure_2d=False, dtype=FLOATS, input_name="y")
    return as_rows(y if sp.issparse(y) else y.reshape(len(y), -1))


@documented
class KernelCCA(Transformer, CCASettings):
    """Canonical correlations between the leading kernel principal components of two views.

    Each view learns its own scaling, and its own bandwidth unless ``gamma`` is a number.

    Parameters
    ----------
    n_components : int, default=10
        The pairs of variates, which have unit variance.
    {kernel}
    {kspace}
    rank : int, optional
        The principal components kept of each view; by default ``n_components``. This is the
        regulariser: as it nears the number of rows, every correlation goes to 1.
    {common}

    Attributes
    ----------
    correlations_ : ndarray of shape (n_components,)

    Examples
    --------
    >>> import numpy as np
    >>> from sketchkern import KernelCCA
    >>> t = np.linspace(-1, 1, 100)[:, None]
    >>> KernelCCA(1, rank=6, random_state=0).fit(t, t**2).correlations_.round(2)
    array([1.])
    """

    _method, _settings_type, _model_type = fit_cca, CCASettings, CCAModel
    _takes_matrix = False
    correlations_ = view("correlations")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:  # type: ignore[override]
        """Fit to two views of the same rows, of shapes (n_samples, d₁) and (n_samples, d₂)."""
        second = (
            from_table(frames.training_table(y))
            if frames.is_frame(y)
            else from_block(Block(_second_view(y)))
        )
        return self._fit(X, None, None, second)

    def transform(self, X: Any, y: Any = None) -> Any:
        """Return the first view's variates, or with ``y`` those of both as a pair."""
        variates = self._apply(X)
        return variates if y is None else (variates, self.transform_second(y))

    def transform_second(self, y: Any) -> Array:
        """Return the second view's variates."""
        with self._resources():
            second = self._model.second
            if frames.needs_table(y, second.inputs.origin):
                return to_dense(
                    stack_rows(list(map(second.transform, encoded_rows(y, second.inputs))))
                )
            return second.transform(_second_view(y))
