"""Principal components, and the models that are built on them."""

from dataclasses import field, replace
from typing import Any, Self

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.features.base import FeatureMap
from sketchkern.features.linear import Linear
from sketchkern.methods.models.base import Convergence, FeatureModel, Model
from sketchkern.methods.models.predictors import (
    Predictor,
)
from sketchkern.runtime.record import Record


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
