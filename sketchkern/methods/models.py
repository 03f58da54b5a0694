"""The frozen models that methods return and model files hold."""

from dataclasses import field, replace
from typing import Any, Self

import numpy as np

from sketchkern.data.losses import Link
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
    """A regressor or classifier: a map to scores, and what they mean.

    ``link`` makes probabilities of them. ``errors`` are the residuals of some rows that were held
    out, if the model could not work those out itself.
    """

    scores: Linear
    targets: Targets
    link: Link | None = field(default=None, kw_only=True)
    errors: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect(self.scores.n_components == self.targets.n_outputs, "one score for each target")
        if self.errors is not None:
            self.expect_floats("errors", None, self.targets.n_outputs)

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


class Evidence(Record):
    """What deviations need beside a ridge's points or sums: the weight that each point stands for.

    ``weights`` is empty if they are all 1, or the model has sums.
    """

    weights: Array
    intercept: bool

    def __post_init__(self) -> None:
        self.expect_floats("weights", None)
        self.expect(not self.weights.size or self.weights.max() > 0, "a weight")

    @classmethod
    def of(cls, weights: Array | None, intercept: bool) -> "Evidence":
        """Copy the weights, if there are any."""
        return cls(np.array(() if weights is None else weights, np.float64), bool(intercept))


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
    An exact model's scores are K(x, training rows) times the dual coefficients. With a ``link``,
    the loss was logistic. ``target_alphas`` replace ``alpha`` if each target has its own.
    """

    alpha: float
    solver: str
    features: str
    n_components: int
    convergence: Convergence | None
    sums: RidgeSums | None
    n_neighbours: int = field(default=0, kw_only=True)
    shortfall: Shortfall | None = field(default=None, kw_only=True)
    evidence: Evidence | None = field(default=None, kw_only=True)
    target_alphas: tuple[float, ...] = field(default=(), kw_only=True)

    def summary(self) -> dict[str, Any]:
        facts = super().summary() | {"alpha": list(self.target_alphas) or self.alpha}
        facts |= {"solver": self.solver} | ({"loss": "logistic"} if self.link else {})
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
    """A ridge at the best point of a grid. ``losses`` has a row for each gamma.

    They are minus the scores if a ``scoring`` was given.
    """

    gammas: Array
    alphas: Array
    losses: Array
    scoring: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect_floats("gammas", None)
        self.expect_floats("alphas", None)
        self.expect_floats("losses", self.gammas.size, self.alphas.size)
        self.expect(self.losses.size, "a grid")

    def summary(self) -> dict[str, Any]:
        if self.scoring:
            return super().summary() | {
                "scoring": self.scoring,
                "cv_score": -float(self.losses.min()),
            }
        key = "cv_rmse" if self.targets.task == "regress" else "cv_error"
        return super().summary() | {key: float(self.losses.min())}


class Choice(Record):
    """What was chosen for one model of an average, in words. It fits the ``root``-th root of y."""

    share: float
    kernel: str
    metric: str
    scale: str
    root: int
    alpha: float
    solver: str


class AutoModel(Predictor):
    """An average of ridges. ``importances`` has a share for each column that it takes.

    ``estimate`` is the error or RMSE to expect on new rows, if that is known.
    """

    choices: tuple[Choice, ...]
    importances: Array
    estimate: float | None
    interrupted: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect_floats("importances", None)

    def ranked(self, count: int) -> dict[str, float]:
        """Return the names and importances of the columns that matter most."""
        origin, order = self.inputs.origin, np.argsort(-self.importances, kind="stable")[:count]
        places = origin.encoding.places if origin.encoding else ()
        if origin.columns and len(origin.columns) == self.importances.size:
            return {origin.columns[j]: float(self.importances[j]) for j in order}
        numbers = np.take(places, order) if len(places) == self.importances.size else order
        first = 1 if origin.index_base is None else origin.index_base
        return {
            str(n + first): float(self.importances[j]) for n, j in zip(numbers, order, strict=True)
        }

    def summary(self) -> dict[str, Any]:
        facts = {k: v for k, v in super().summary().items() if k != "scale"}
        columns = [{"column": name, "importance": v} for name, v in self.ranked(10).items()]
        facts |= {"models": [choice.fields() for choice in self.choices], "importances": columns}
        key = "estimated_rmse" if self.targets.task == "regress" else "estimated_error"
        return facts | {key: self.estimate}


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


class Components(Model):
    """Any PCA. ``residuals`` are each component's ‖K u − λ u‖ / λ, if those were measured.

    ``inverse`` takes components back to unscaled rows.
    """

    residuals: Array | None = field(default=None, kw_only=True)
    inverse: Linear | None = field(default=None, kw_only=True)

    def expect_components(self, count: int) -> None:
        """Check the residuals and the inverse against the number of components."""
        if self.residuals is not None:
            self.expect_floats("residuals", count)
        self.expect(not self.inverse or self.inverse.width in (None, count), "its own inverse")

    def summary(self) -> dict[str, Any]:
        known = {} if self.residuals is None else {"residuals": self.residuals.tolist()}
        return super().summary() | self.spectrum.summary() | known  # type: ignore[attr-defined]


class PCAModel(Components):
    """Kernel PCA: ``components`` gives projections on unit directions, or whitened ones.

    An exact one has a ``convergence``.
    """

    components: Linear
    spectrum: Spectrum
    center: bool
    whiten: bool
    convergence: Convergence | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect(self.spectrum.eigenvalues.size == self.components.n_components, "eigenvalues")
        self.expect_components(self.components.n_components)

    def output(self) -> FeatureMap:
        return self.components

    def leading(self, count: int) -> Self:
        """Return the model of the first few components."""
        own, spectrum = self.components, self.spectrum
        return replace(
            self,
            components=Linear(own.features, own.matrix[:, :count].copy(), own.offset[:count]),
            spectrum=Spectrum(spectrum.eigenvalues[:count], spectrum.total),
            residuals=None if self.residuals is None else self.residuals[:count],
        )

    def summary(self) -> dict[str, Any]:
        end = self.convergence
        solve = {"iterations": end.iterations, "converged": end.converged} if end else {}
        return super().summary() | solve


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
