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
from sketchkern.methods.ridge.uncertainty import half_widths
from sketchkern.methods.settings import ClassWeights
from sketchkern.methods.weights import check_weights, weigh_classes
from sketchkern.partitions.arrays import is_partitioned, some_rows
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.errors import DataError, warn


def _gathered(values: Any) -> Any:
    """Join the labels of partitions, which are small beside the rows."""
    if isinstance(values, list | tuple) and values and all(getattr(v, "ndim", 0) for v in values):
        return np.concatenate([np.asarray(part) for part in values])
    return values


def _labelled(X: Any, y: Any, weight: Any) -> tuple[Any, Any, Any]:
    """Leave out the rows of data frames whose label is missing."""
    if (y := np.asarray(y)).ndim != 1 or not (missing := frames.missing_labels(y)).any():
        return X, y, weight
    if missing.all():
        raise DataError("No row has a label. Check y.")
    warn(f"Left out {missing.sum():,} of {missing.size:,} rows with a missing label.")
    weight = np.asarray(weight)[~missing] if np.shape(weight) == y.shape else weight
    return some_rows(X, ~missing), np.array(y[~missing].tolist()), weight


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
        first = X[0] if is_partitioned(X) and isinstance(X, list | tuple) else X
        if (
            frames.is_frame(first) or (is_partitioned(X) and frames.frame_names(X))
        ) and not sp.issparse(y):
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
        return X, y, check_weights(weight), described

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


class WithIntervals(Regressor):
    """A regressor that knows its held-out residuals."""

    def predict_interval(self, X: Any, coverage: float = 0.9) -> Array:
        """Return intervals that hold about this share of the targets of rows like those seen.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
        coverage : float, default=0.9

        Returns
        -------
        ndarray of shape (n_samples, 2), or (n_samples, n_targets, 2): the lower and upper ends
        """
        with self._resources():
            half = self._apply(X, half_widths(self._model, coverage))
        ends = self._apply(X)[..., None] + half[..., None] * np.array([-1, 1], half.dtype)
        return ends[:, 0] if self._model.targets.is_vector else ends


class Classifier(ClassifierMixin, Supervised, ClassWeights):
    """Binary, multiclass or multilabel targets, which are learnt as ±1."""

    def _learn(self, data: Dataset, *arguments: Any) -> None:
        super()._learn(weigh_classes(data, arguments[0], self.class_weight), *arguments)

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


class WithProbabilities(Classifier):
    """A classifier whose model has a link."""

    def predict_proba(self, X: Any) -> Array:
        """Return shape (n_samples, n_classes). The likeliest class is the predicted one."""
        return self._model.link.probabilities(self._apply(X), self._model.targets)

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithms of :meth:`predict_proba`, which stay finite where it is 0."""
        return self._model.link.log_probabilities(self._apply(X), self._model.targets)
