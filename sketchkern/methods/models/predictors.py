"""Regressors and classifiers."""

from dataclasses import field
from typing import Any

import numpy as np

from sketchkern.data.losses import Link
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.features.linear import Linear
from sketchkern.linalg.moments import Moments
from sketchkern.methods.models.base import Convergence, Model
from sketchkern.runtime.record import Record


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
