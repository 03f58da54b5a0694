"""What all estimators share: validation, resources, clusters, and the fitted model."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from sketchkern.data import frames
from sketchkern.data.blocks import Block
from sketchkern.data.origin import Origin
from sketchkern.data.rows import (
    Array,
    Labels,
    Rows,
    as_rows,
    check_structure,
    stack_rows,
    to_dense,
    with_width,
)
from sketchkern.data.tables import Profile, Table
from sketchkern.features.base import FeatureMap
from sketchkern.methods.models import Inputs, Model
from sketchkern.methods.precomputed import on_row_numbers, with_columns
from sketchkern.methods.settings import FeatureSettings, defaults, filled
from sketchkern.partitions.arrays import from_block, from_partitions, from_table, is_partitioned
from sketchkern.partitions.cluster import open_cluster
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import memory, threads
from sketchkern.runtime.errors import DataError, SettingError, SketchkernError, as_parameter, spell

FLOATS = [np.float64, np.float32]


def view(path: str) -> Any:
    """Return a fitted attribute that shows the one at this dotted path from the model."""
    return property(operator.attrgetter(f"_model.{path}"), doc="")


def encoded_rows(X: Any, inputs: Inputs) -> Iterator[Rows]:
    """Yield, block by block, new rows that :func:`frames.needs_table` as a model takes them."""
    table = frames.new_table(X, inputs.origin)
    frames.warn_of_news(Profile.of(table), inputs.origin)
    for rows in frames.encoded(table, inputs.origin, table.dtype):
        yield with_width(rows, inputs.width)


class Estimator(BaseEstimator):
    """A subclass also inherits a settings class, whose fields are its parameters.

    ``_method`` turns a data set and a ``_settings_type`` into a ``_model_type``. Everything learnt
    is in that ``model_``; the other fitted attributes are views of it.
    """

    _method: ClassVar[Callable[..., Model]]
    _settings_type: ClassVar[type]
    _model_type: ClassVar[type[Model]]
    _metered: ClassVar[bool] = False
    _takes_matrix: ClassVar[bool] = True  # whether the kernel may be precomputed
    model_: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.pairwise = True, self._precomputed
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "model_" in vars(self)

    def __sklearn_clone__(self) -> Self:
        """Share a Dask client, which cannot be copied."""
        if getattr(self, "client", None) is None:
            return super().__sklearn_clone__()
        plain = object.__new__(type(self))
        plain.__dict__ = vars(self) | {"client": None}
        return plain.__sklearn_clone__().set_params(client=self.client)

    def __getstate__(self) -> dict[str, Any]:
        """Leave a live Dask client behind."""
        state = dict(super().__getstate__())
        if not isinstance(state.get("client", ""), str):
            state["client"] = None
        return state

    @property
    def _model(self) -> Any:
        check_is_fitted(self)
        return self.model_

    @property
    def _precomputed(self) -> bool:
        kernel = getattr(self, "kernel", None)
        return isinstance(kernel, str) and kernel == "precomputed"

    def _refuse_precomputed(self, user: str) -> None:
        if self._precomputed:
            raise SettingError(
                f"`kernel=precomputed` has no meaning for {user}. Give the rows themselves, and "
                "as `kernel` a name or a callable."
            )

    @property
    def gamma_(self) -> float | Array:
        """The bandwidth that was used: one number, or one for each column."""
        if self._model.kernel is None:
            raise AttributeError("gamma_")
        gamma = self._model.kernel.gamma
        return gamma.copy() if np.ndim(gamma) else float(gamma)

    def _settings(self) -> Any:
        """Return the parameters as plain settings, with a whole number for the seed."""
        seed = getattr(self, "random_state", None)
        if seed is None or seed is np.random or isinstance(seed, np.random.RandomState):
            seed = check_random_state(seed).randint(2**31)
        elif not isinstance(seed, Integral):
            raise SettingError(
                f"`random_state` must be a whole number, a RandomState or None, not {seed!r}."
            )
        given = self.get_params(deep=False) | {"random_state": int(seed)} | self._fixed()
        return filled(self._settings_type, given)

    def _fixed(self) -> dict[str, Any]:
        """Return the settings that this class decides."""
        return {}

    def _own_words(self, name: str, value: str | None) -> str:
        """Mark a setting by this estimator's parameter, or say which estimator has it."""
        own = [n for n in (name, f"{name}s") if n in self._get_param_names()]
        if (
            not own
            and issubclass(self._settings_type, FeatureSettings)
            and name in defaults(FeatureSettings)
        ):
            return f"{as_parameter(name, value)} (as in KernelFeatures)"
        return f"`{(*own, name)[0]}{f'={value}' if value else ''}`"

    def _learn(self, data: Dataset, *arguments: Any) -> None:
        self.model_ = type(self)._method(data, *arguments)

    def _fit(
        self, X: Any, y: Any = None, weight: Array | None = None, *more: Any, **own: Any
    ) -> Self:
        """Call the method on the rows, ``more`` and the settings, with ``own`` changes."""
        with self._training(X, y, weight) as (data, settings):
            self._learn(data, *more, settings.but(**own))
        if self._precomputed:
            self.model_ = with_columns(self.model_, data.n_rows)
        return self

    @contextmanager
    def _training(
        self, X: Any, y: Labels = None, weight: Array | None = None
    ) -> Iterator[tuple[Dataset, Any]]:
        """Yield the data set and the settings of a fit. A given K becomes a kernel on numbers."""
        if not self._takes_matrix:
            self._refuse_precomputed(type(self).__name__)
        if not self._precomputed:
            with self._dataset(X, y, weight) as data:
                settings, own = self._settings(), getattr(self, "landmarks", None)
                if own is not None and data.origin and frames.needs_table(own, data.origin):
                    settings.landmarks = stack_rows(list(encoded_rows(own, Inputs.of(data))))
                yield data, settings
            return
        if is_partitioned(X) or self.scale != "none":
            self._refuse_precomputed("partitions" if is_partitioned(X) else "`scale`")
        settings = self._settings()
        numbers, settings.kernel = on_row_numbers(self._rows(X, reset=True))
        with self._placed(numbers, y, weight) as data:
            yield data, settings

    @contextmanager
    def _resources(self) -> Iterator[None]:
        """Set the threads and the memory budget, and put errors in this estimator's words."""
        try:
            with threads.use_threads(self.n_threads), memory.use_memory(self.memory):
                yield
        except SketchkernError as error:
            error.args = (spell(error.text, self._own_words),)
            raise

    def _rows(self, X: Any, reset: bool = False) -> Rows:
        """Validate one matrix, and record or check its width and column names."""
        if not reset:
            check_is_fitted(self)
            if frames.needs_table(X, (inputs := self.model_.inputs).origin):
                return stack_rows(list(encoded_rows(X, inputs)))
        check_structure(X)
        return as_rows(
            validate_data(
                self, X, reset=reset, accept_sparse="csr", dtype=FLOATS, ensure_all_finite=False
            )
        )

    @contextmanager
    def _dataset(
        self, X: Any, y: Labels = None, weight: Array | None = None, reset: bool = True
    ) -> Iterator[Dataset]:
        """Yield the rows as a data set, on the cluster if there is one, with the resources set."""
        like = None if reset else self._model.inputs.origin
        given, partitioned = X, is_partitioned(X)
        if not partitioned and like and frames.needs_table(X, like):
            X = frames.new_table(X, like)
        elif not partitioned:
            X = frames.training_table(X) if reset and frames.is_frame(X) else self._rows(X, reset)
        with self._placed(X, y, weight, like) as data:
            if data.origin and data.origin.encoding:
                if reset:
                    self._name_features(given, data.origin)
            elif partitioned:
                empty = sp.csr_matrix((1, data.width))
                validate_data(self, empty, reset=reset, skip_check_array=True)
            yield data

    def _name_features(self, X: Any, origin: Origin) -> None:
        """Record all the columns of the training frames, also those that are left out."""
        self.n_features_in_ = origin.n_columns
        self.__dict__.pop("feature_names_in_", None)
        if names := frames.frame_names(X[0] if isinstance(X, list | tuple) else X):
            self.feature_names_in_ = np.array(names, object)

    @contextmanager
    def _placed(
        self, X: Any, y: Labels, weight: Array | None, like: Origin | None = None
    ) -> Iterator[Dataset]:
        """Like :meth:`_dataset`, for valid rows, a table or partitions."""
        partitioned, client = is_partitioned(X), getattr(self, "client", None)
        n_rows = None if partitioned else (X.X if isinstance(X, Table) else X).shape[0]
        for name, values in (("labels", y), ("weights", weight)):
            if values is not None and n_rows not in (None, values.shape[0]):
                raise DataError(
                    f"Found input variables with inconsistent numbers of samples: "
                    f"{n_rows} rows and {values.shape[0]} {name}."
                )
        with self._resources(), open_cluster(client, None, self.n_threads, self.memory) as cluster:
            count = getattr(self, "n_partitions", None)
            if partitioned:
                yield from_partitions(X, y, weight, cluster, self._metered, like)
            elif isinstance(X, Table):
                yield from_table(X, like, y, weight, cluster, count, self._metered)
            else:
                yield from_block(Block(X, y, weight), cluster, count, self._metered)

    def _apply(self, X: Any, features: FeatureMap | None = None) -> Array:
        """Scale new rows and send them through ``features``, by default the model's own map."""
        model = self._model
        with self._resources():
            features = features or model.output()
            if not is_partitioned(X) and frames.needs_table(X, model.inputs.origin):
                blocks = map(model.inputs.scale, encoded_rows(X, model.inputs))
                return to_dense(stack_rows(list(map(features.transform, blocks))))
            if not is_partitioned(X):
                return features.transform(model.inputs.scale(self._rows(X)))
        with self._dataset(X, reset=False) as data:
            return np.concatenate([Z for Z, _ in model.applied(data, features)])


class Transformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """An estimator whose model maps rows to features or components."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return int(self._model.output().n_components)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to ``X`` of shape (n_samples, n_features), or to its partitions; ``y`` is ignored."""
        return self._fit(X)

    def transform(self, X: Any) -> Array:
        """Map rows to features or components.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_components), float32 if ``X`` is
        """
        return self._apply(X)
