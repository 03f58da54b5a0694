"""What regressors and classifiers share: validating labels and weights, and predicting."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_array, column_or_1d

from sketchkern.data import frames, targets
from sketchkern.data.rows import Array, Rows, as_rows, to_dense
from sketchkern.data.targets import Targets
from sketchkern.estimators.base import Estimator
from sketchkern.partitions.arrays import is_partitioned
from sketchkern.runtime.errors import DataError, warn


def _gathered(values: Any) -> Any:
    """Join the labels of partitions, which are small beside the rows."""
    if isinstance(values, list | tuple) and values and all(getattr(v, "ndim", 0) for v in values):
        return np.concatenate([np.asarray(part) for part in values])
    return values


def _labelled(X: Any, y: Any, weight: Any) -> tuple[Any, Any, Any]:
    """Leave out the rows of a data frame whose label is missing."""
    if (
        np.asarray(y).ndim != 1
        or len(y) != len(X)
        or not (missing := frames.missing_labels(y)).any()
    ):
        return X, y, weight
    if missing.all():
        raise DataError("No row has a label. Check y.")
    warn(f"Left out {missing.sum():,} of {missing.size:,} rows with a missing label.")
    rows = np.flatnonzero(~missing)
    weight = np.asarray(weight)[rows] if np.ndim(weight) == 1 and len(weight) == len(X) else weight
    return getattr(X, "iloc", X)[rows], np.array(np.asarray(y)[rows].tolist()), weight


class Supervised(Estimator):
    """An estimator that learns from labels."""

    def _labels(self, y: Any, classes: Any = None) -> tuple[Rows, Targets]:
        """Return the labels as blocks carry them, and their description."""
        raise NotImplementedError

    def _checked(
        self, X: Any, y: Any, sample_weight: Any = None, classes: Any = None
    ) -> tuple[Any, Rows, Array | None, Targets]:
        """Return the rows, valid labels and weights, and the labels' description."""
        if y is None:
            raise DataError(
                f"This {type(self).__name__} estimator requires y to be passed, "
                "but the target y is None."
            )
        if is_partitioned(X):
            y, sample_weight = _gathered(y), _gathered(sample_weight)
            tabular = frames.frame_names(X[0] if isinstance(X, list | tuple) else X)
            if tabular and np.ndim(y := np.asarray(y)) == 1 and frames.missing_labels(y).any():
                raise DataError("Some labels are missing. Drop those rows from the partitions.")
        elif frames.is_frame(X):
            X, y, sample_weight = _labelled(X, y, sample_weight)
        y, described = self._labels(y, classes)
        if sample_weight is None:
            return X, y, None, described
        weight = np.asarray(sample_weight, np.float64)
        weight = np.full(y.shape[0], weight) if weight.ndim == 0 else weight
        if weight.shape != y.shape[:1]:
            raise DataError(
                f"sample_weight has shape {weight.shape}; give one weight for each row."
            )
        if not (np.isfinite(weight).all() and (weight >= 0).all() and weight.any()):
            raise DataError("Sample weights must be finite, non-negative and not all zero.")
        return X, y, weight, described

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to ``X`` of shape (n_samples, n_features) and its targets."""
        return self._fit(*self._checked(X, y))

    def predict(self, X: Any) -> Array:
        """Predict values or labels, in blocks.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,), or (n_samples, n_targets) if ``y`` had columns
        """
        return self._model.targets.decode(self._apply(X))

    @property
    def intercept_(self) -> Any:
        """The constant added to the scores."""
        model = self._model
        return model.scores.offset[0] if model.targets.is_vector else model.scores.offset


class Regressor(MultiOutputMixin, RegressorMixin, Supervised):
    """Real targets, one or many."""

    def _labels(self, y: Any, classes: Any = None) -> tuple[Rows, Targets]:
        y = check_array(y, accept_sparse="csr", ensure_2d=False, dtype=np.float64, input_name="y")
        y = to_dense(y)
        return y, targets.regression(y.shape[1] if y.ndim == 2 else 1, flat=y.ndim == 1)


class Classifier(ClassifierMixin, Supervised):
    """Binary, multiclass or multilabel targets, learnt as ±1 by least squares."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def _labels(self, y: Any, classes: Any = None) -> tuple[Rows, Targets]:
        y = check_array(y, accept_sparse="csr", ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(y)
        if type_of_target(y) == "multilabel-indicator":
            return as_rows(sp.csr_matrix(y > 0)), targets.multilabel(y.shape[1])
        y = column_or_1d(y, warn=True)
        return y, targets.classification(np.unique(y if classes is None else classes))

    @property
    def classes_(self) -> Array:
        """The class labels, sorted."""
        return self._model.targets.classes

    def decision_function(self, X: Any) -> Array:
        """Return scores: shape (n_samples,) for two classes, else (n_samples, n_classes)."""
        scores = self._apply(X)
        return scores[:, 0] if self._model.targets.is_vector else scores
