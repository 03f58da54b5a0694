"""What every model has, and the simplest one."""

from collections.abc import Iterator
from typing import Any

from sketchkern.data.origin import Origin
from sketchkern.data.rows import MAX_WIDTH, Array, Rows
from sketchkern.data.scaling import Scaler
from sketchkern.features.base import FeatureMap
from sketchkern.features.choice import MOST_COMPONENTS
from sketchkern.kernels.base import Kernel
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.record import Record


class Inputs(Record):
    """How new rows are read and scaled, so that they meet the model as the training rows did."""

    width: int
    dtype: str
    origin: Origin
    scaler: Scaler | None

    def __post_init__(self) -> None:
        self.expect(1 <= self.width <= MAX_WIDTH, "a width")
        self.expect(self.dtype in ("float32", "float64"), "a floating-point dtype")
        self.expect(self.scaler is None or self.scaler.shift.size <= self.width, "a fitting shift")

    @classmethod
    def of(cls, data: Dataset, scaler: Scaler | None = None) -> "Inputs":
        """Describe the training rows."""
        return cls(data.width, data.dtype.name, data.origin or Origin(), scaler)

    @property
    def n_columns(self) -> int:
        """The columns of the rows that a user gives, before they are encoded."""
        origin = self.origin
        if origin.encoding is None or (origin.is_plain and origin.encoding.width != self.width):
            return self.width
        return len(origin.encoding.kinds)

    def scale(self, X: Rows) -> Rows:
        """Return valid rows of the model's width, scaled."""
        if X.shape[1] != self.width:
            raise DataError(f"The rows have {X.shape[1]} columns and the model {self.width}.")
        return X if self.scaler is None else self.scaler.apply(X)


class Model(Record):
    """Scaling, then one feature map from rows to features, components or scores."""

    inputs: Inputs
    kernel: Kernel | None
    n_rows: int

    def __post_init__(self) -> None:
        self.expect(self.n_rows >= 0, "a number of rows")
        self.expect(self.output().width in (None, self.inputs.width), "maps of its own width")
        self.expect(1 <= self.output().n_components <= MOST_COMPONENTS, "a sensible size")

    def output(self) -> FeatureMap:
        """Return the map from scaled rows to what the model gives."""
        raise NotImplementedError

    def transform(self, X: Rows) -> Array:
        """Scale valid rows and apply the map."""
        return self.output().transform(self.inputs.scale(X))

    def applied(self, data: Dataset, features: FeatureMap) -> Iterator[tuple[Array, Rows | None]]:
        """Scale a data set, and yield block by block what a map makes of it, with its labels."""
        return data.scaled(self.inputs.scaler).transformed(features)

    def summary(self) -> dict[str, Any]:
        """Return what there is to report, as JSON values."""
        facts: dict[str, Any] = {"n_rows": self.n_rows, "n_features": self.inputs.width}
        facts |= self.kernel.summary() if self.kernel else {}
        return facts | {"scale": self.inputs.scaler.mode if self.inputs.scaler else "none"}


class FeatureModel(Model):
    """A fitted feature map, and the name by which it is asked for."""

    name: str
    features: FeatureMap

    def output(self) -> FeatureMap:
        return self.features

    def summary(self) -> dict[str, Any]:
        facts = {"features": self.name, "n_components": self.features.n_components}
        if hasattr(self.features, "statistical_dimension"):
            facts["statistical_dimension"] = self.features.statistical_dimension
        return super().summary() | facts


class Convergence(Record):
    """How an exact solve ended.

    ``residual`` is the largest ‖y − (K + αI)c‖ / ‖y‖ among the targets, computed in float64.
    ``history`` is the iteration's own estimate of it after each step.
    """

    converged: bool
    residual: float
    tolerance: float
    iterations: int
    history: Array
