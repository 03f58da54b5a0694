"""The frozen models that methods return and model files hold."""

from dataclasses import field
from typing import Any

import numpy as np

from sketchkern.data.origin import Origin
from sketchkern.data.rows import MAX_WIDTH, Array, Rows
from sketchkern.data.scaling import Scaler
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.features.choice import MOST_COMPONENTS
from sketchkern.features.linear import Linear
from sketchkern.kernels.base import Kernel
from sketchkern.linalg.moments import Moments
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


class Predictor(Model):
    """A regressor or classifier: a map to scores, and what they mean."""

    scores: Linear
    targets: Targets

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect(self.scores.n_components == self.targets.n_outputs, "one score for each target")

    def output(self) -> FeatureMap:
        return self.scores

    def summary(self) -> dict[str, Any]:
        facts = super().summary() | {"task": self.targets.task}
        return facts | (
            {"n_classes": self.targets.classes.size} if self.targets.classes.size else {}
        )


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


class Shortfall(Record):
    """What an approximation costs.

    ``losses`` are held-out errors, or RMSEs, at rising ``sizes``. ``missed`` is the share of K's
    trace outside the landmarks' span, if the model has landmarks.
    """

    sizes: tuple[int, ...]
    losses: tuple[float, ...]
    missed: float | None

    def summary(self) -> dict[str, Any]:
        """Return what there is to report, as JSON values."""
        held_out = {"held_out_sizes": list(self.sizes), "held_out_losses": list(self.losses)}
        return (held_out if self.sizes else {}) | (
            {} if self.missed is None else {"missed_trace": self.missed}
        )


class RidgeSums(Record):
    """All that a sketched ridge keeps of its rows, and so all that it needs to take more."""

    features: FeatureMap
    moments: Moments

    def __post_init__(self) -> None:
        self.expect(self.moments.x_mean.size == self.features.n_components, "matching moments")


class RidgeModel(Predictor):
    """Kernel ridge regression.

    ``features`` and ``n_components`` describe the feature map, which for the solver ``cg`` is the
    preconditioner's, beside its ``n_neighbours``.
    An exact model's scores are K(x, training rows) times the dual coefficients.
    """

    alpha: float
    solver: str
    features: str
    n_components: int
    convergence: Convergence | None
    sums: RidgeSums | None
    n_neighbours: int = field(default=0, kw_only=True)
    shortfall: Shortfall | None = field(default=None, kw_only=True)

    def summary(self) -> dict[str, Any]:
        facts = super().summary() | {"alpha": self.alpha, "solver": self.solver}
        if self.n_components or self.n_neighbours:
            facts |= {"features": self.features, "n_components": self.n_components}
        facts |= {"n_neighbours": self.n_neighbours} if self.n_neighbours else {}
        facts |= self.shortfall.summary() if self.shortfall else {}
        if end := self.convergence:
            facts |= {
                "iterations": end.iterations,
                "residual": end.residual,
                "converged": end.converged,
            }
        return facts

    @property
    def expansion(self) -> Linear:
        """An exact model as K(x, training rows) times the dual coefficients."""
        return self.scores


class PrimalModel(RidgeModel):
    """An exact ridge that predicts from monomials. ``dual`` is the same function through K."""

    dual: Linear

    @property
    def expansion(self) -> Linear:
        return self.dual


class TunedModel(RidgeModel):
    """A sketched ridge at the best point of a grid. ``losses`` has a row for each gamma."""

    gammas: Array
    alphas: Array
    losses: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect_floats("gammas", None)
        self.expect_floats("alphas", None)
        self.expect_floats("losses", self.gammas.size, self.alphas.size)
        self.expect(self.losses.size, "a grid")

    def summary(self) -> dict[str, Any]:
        key = "cv_rmse" if self.targets.task == "regress" else "cv_error"
        return super().summary() | {key: float(self.losses.min())}


class Spectrum(Record):
    """Eigenvalues of the (centred) kernel matrix, descending, and its trace."""

    eigenvalues: Array
    total: float

    def __post_init__(self) -> None:
        self.expect_floats("eigenvalues", None)

    @property
    def shares(self) -> Array:
        """Each component's share of the variance."""
        return self.eigenvalues / (max(self.total, self.eigenvalues.sum()) or 1)

    def unit_variance(self, n_rows: float) -> Array:
        """Return the factor that whitens each component; 0 past the rank."""
        values = self.eigenvalues
        return np.sqrt(np.divide(n_rows, values, out=np.zeros(values.size), where=values > 0))

    def summary(self) -> dict[str, Any]:
        """Return what there is to report, as JSON values."""
        return {
            "n_components": self.eigenvalues.size,
            "explained": float(self.shares.sum()),
            "eigenvalues": self.eigenvalues.tolist(),
        }


class PCAModel(Model):
    """Kernel PCA: ``components`` gives projections on unit directions, or whitened ones."""

    components: Linear
    spectrum: Spectrum
    center: bool
    whiten: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect(self.spectrum.eigenvalues.size == self.components.n_components, "eigenvalues")

    def output(self) -> FeatureMap:
        return self.components

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.spectrum.summary()


class SampledPCAModel(PCAModel):
    """Kernel PCA in the span of some training rows, with the bytes sent in each round."""

    row_numbers: Array
    traffic: tuple[tuple[str, int], ...]

    def summary(self) -> dict[str, Any]:
        sent = {"bytes_sent": sum(n for _, n in self.traffic), "bytes_by_round": dict(self.traffic)}
        return super().summary() | {"n_points": self.row_numbers.size} | sent


class ClusterModel(SampledPCAModel):
    """k-means on principal components. ``inertia`` is measured among the components."""

    centres: Array
    inertia: float
    iterations: int
    converged: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect_floats("centres", None, self.components.n_components)
        self.expect(self.centres.size, "a centre")

    @property
    def objective(self) -> float:
        """The mean squared distance from a training row to its centre, in feature space."""
        outside = max(0.0, self.spectrum.total - float(self.spectrum.eigenvalues.sum()))
        return (self.inertia + outside) / max(1, self.n_rows)

    def summary(self) -> dict[str, Any]:
        facts = {"n_clusters": len(self.centres), "objective": self.objective}
        return (
            super().summary() | facts | {"iterations": self.iterations, "converged": self.converged}
        )


class PCRModel(Predictor):
    """A linear learner on principal components."""

    pca: PCAModel
    learner: str

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect(self.pca.inputs.width == self.inputs.width, "components of its own width")

    def summary(self) -> dict[str, Any]:
        facts = self.pca.spectrum.summary()
        del facts["eigenvalues"]
        return super().summary() | {"learner": self.learner} | facts


class CCAModel(FeatureModel):
    """Canonical variates of the first view, with the second view's model and the correlations."""

    second: FeatureModel
    correlations: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect_floats("correlations", self.features.n_components)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"correlations": self.correlations.tolist()}
