"""A ridge's deviations and intervals. Nothing is worked out until one is asked for."""

import math
from dataclasses import replace

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, Rows, squared_norms
from sketchkern.data.targets import regression
from sketchkern.features.base import FeatureMap, Wrapper
from sketchkern.features.nystrom import KernelColumns, Nystrom, nystrom
from sketchkern.features.process import Nearby, Process, process, sharpened
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.given import Precomputed
from sketchkern.linalg.cholesky import Triangle
from sketchkern.methods.models import Predictor, RidgeModel
from sketchkern.methods.problem import pose
from sketchkern.methods.ridge.fit import solve_problem
from sketchkern.methods.ridge.shortfall import HELD_ROWS
from sketchkern.methods.ridge.sketched import ridge_scores
from sketchkern.methods.settings import RidgeSettings
from sketchkern.partitions.arrays import from_block
from sketchkern.runtime import blocking, progress
from sketchkern.runtime.checks import check_number
from sketchkern.runtime.errors import ModelFileError, SettingError, warn
from sketchkern.sketches.hashing import generator

_DENSE_ROWS, _LANDMARKS, _NEIGHBOURS = 5000, 768, 96
_CHECKED, _LEAST_FREEDOM, _EXACT = 1500, 400, ("direct", "cg")


def _held(given: Process, count: int) -> Array:
    rows = generator(0, "held out").permutation(given.noise.size)
    return np.sort(rows[given.typical(rows)][:count])


def _true_power(given: Nearby) -> float:
    """Return the ``power`` at which some rows' left-out variances give the true mean leverage.

    That is the trace of the hat matrix over n, which a rough exact fit to random signs measures
    (Hutchinson). A fit with few degrees of freedom is left to its landmarks.
    """
    variances = given.left_out(rows := _held(given, _CHECKED))[1]
    priors, n = given.kernel.diagonal(given.X[rows]), given.noise.size

    def leverages(power: float) -> Array:
        return 1 - 1 / (1 + sharpened(variances, priors, power) / given.noise[rows])

    if (freedom := n * min(mean := float(leverages(1).mean()), 1 - mean)) < _LEAST_FREEDOM:
        return 1.0
    count = math.ceil(4 * _LEAST_FREEDOM / freedom)
    Y = generator(0, "leverage").choice([-1.0, 1.0], (n, count)) / given.roots
    data = from_block(Block(given.X, Y, given.roots[:, 0] ** 2))
    own = RidgeSettings(given.alpha, given.kernel, solver="cg", tol=0.1 * math.sqrt(freedom / n))
    own.random_state, own.fit_intercept = 0, given.intercept
    with progress.quietly():
        fit = solve_problem(pose(data, own, judge=False), regression(count, False), own)
    true = 1 - given.alpha * np.mean(Y * fit.expansion.matrix)
    most = true + leverages(1).std() / math.sqrt(rows.size)
    return next((p for p in np.arange(1, 2, 0.004) if leverages(p).mean() <= most), 2.0)


class _Deviation(FeatureMap):
    n_components = 1

    def variances(self, X: Rows) -> Array:
        raise NotImplementedError

    def fill(self, X: Rows, out: Array) -> None:
        out[:, 0] = np.sqrt(self.variances(X.astype(np.float64, copy=False)))


class _OfPoints(_Deviation):
    """That of the process given the model's points. An ``exact`` fit can afford to check it."""

    kernel: Kernel
    points: Rows
    weights: Array
    alpha: float
    intercept: bool
    exact: bool

    @property
    def process(self) -> Process:
        def build() -> Process:
            rows = np.flatnonzero(self.weights > 0)
            given = self.points[rows], self.weights[rows], np.empty((rows.size, 0))
            sizes = {"dense": _DENSE_ROWS, "size": _LANDMARKS, "count": _NEIGHBOURS}
            with progress.task("Preparing deviations"):
                found = process(self.kernel, *given, self.alpha, self.intercept, **sizes)
                if self.exact and isinstance(found, Nearby):
                    found.power = _true_power(found)
            return found

        return self.cached("process", build)

    @property
    def block_rows(self) -> int:
        return blocking.thread_rows(8 * min(self.weights.size, _DENSE_ROWS), 8192)

    def prepare(self, dtype: np.dtype) -> None:
        self.process  # noqa: B018

    def variances(self, X: Rows) -> Array:
        return self.process.at(X)[1]


class _OfSums(_Deviation):
    """That of Bayesian regression on the features, and the prior's in what landmarks miss."""

    features: FeatureMap
    factor: Triangle
    mean: Array
    alpha: float
    level: float

    def prepare(self, dtype: np.dtype) -> None:
        (self._landmarks or self.features).prepare(np.dtype(np.float64))

    @property
    def _landmarks(self) -> Nystrom | None:
        own = self.features
        if isinstance(own, KernelColumns):
            return self.cached("map", lambda: nystrom(own.kernel, own.points.astype(np.float64)))
        return own if isinstance(own, Nystrom) else None

    def variances(self, X: Rows) -> Array:
        self.factor.forward((Z := self.features.transform(X) - self.mean).T)
        variances = self.alpha * (squared_norms(Z) + self.level)
        if landmarks := self._landmarks:
            missed = landmarks.columns.kernel.diagonal(X) - squared_norms(landmarks.transform(X))
            variances += np.maximum(missed, 0)
        return variances


def _require_regression(model: Predictor, what: str) -> None:
    if model.targets.task != "regress":
        raise SettingError(
            f"{what} are those of a regression. A classifier may have probabilities."
        )


def deviation(model: Predictor) -> FeatureMap:
    """Return the map from scaled rows to the deviation of the process, without its noise."""
    _require_regression(model, "Deviations")
    if isinstance(model.kernel, Precomputed):
        raise SettingError("Deviations need k(x, x), which `kernel=precomputed` does not give.")
    if not (isinstance(model, RidgeModel) and model.kernel and (known := model.evidence)):
        instead = "" if model.errors is None else " It does have intervals, for any `coverage`."
        raise ModelFileError(
            "This model lacks what deviations need. Fit it again as a plain ridge, with one "
            f"positive `alpha` and a positive semi-definite `kernel`.{instead}"
        )
    kernel = model.kernel

    def build() -> FeatureMap:
        if model.solver != "sketch":
            points = model.expansion.features.points  # type: ignore[attr-defined]
            weights = known.weights if known.weights.size else np.ones(points.shape[0])
            model.expect(weights.size == points.shape[0] and model.alpha > 0, "weights and alpha")
            exact = model.solver in _EXACT
            return _OfPoints(kernel, points, weights, model.alpha, known.intercept, exact)
        if (sums := model.sums) is None:
            raise ModelFileError(
                "This sketched model was saved without the sums that deviations need. Fit it "
                "again with `uncertainty=True`."
            )
        factor, level = ridge_scores(sums, model.alpha, known.intercept)[1], 1 / sums.moments.weight
        mean = sums.moments.x_mean * known.intercept
        return _OfSums(sums.features, factor, mean, model.alpha, level * known.intercept)

    return model.cached("deviation", build)


class _Widths(Wrapper):
    """Half of each target's interval: ``factors`` times the deviation with the ``noise``.

    With ``beside``, the deviation itself follows.
    """

    factors: Array
    noise: float
    beside: bool = False

    @property
    def n_components(self) -> int:
        return self.factors.size + self.beside

    def fill(self, X: Rows, out: Array) -> None:
        spread, t = self.features.transform(X), self.factors.size
        out[:, :t], out[:, t:] = self.factors * np.hypot(spread, math.sqrt(self.noise)), spread


class _Constant(FeatureMap):
    values: Array

    @property
    def n_components(self) -> int:
        return self.values.size

    def fill(self, X: Rows, out: Array) -> None:
        out[...] = self.values


def _conformal(errors: Array, coverage: float) -> Array:
    rank = math.ceil((len(errors) + 1) * coverage)
    if rank > len(errors):
        warn(
            f"{len(errors):,} held-out rows vouch for no more than "
            f"{len(errors) / (len(errors) + 1):.2%}. Lower `coverage`, or fit on more rows."
        )
    return np.sort(np.abs(errors), axis=0)[min(rank, len(errors)) - 1]


def half_widths(model: Predictor, coverage: float) -> FeatureMap:
    """Return the map from scaled rows to half of the interval about each score.

    An exact model's grow with its deviation. An approximation's are the same for all rows.
    """
    _require_regression(model, "Intervals")
    if not check_number("coverage", coverage) < 1:
        raise SettingError(f"`coverage` must be a share under 1, such as 0.9; not {coverage!r}.")
    if model.errors is not None and len(model.errors):
        return _Constant(_conformal(model.errors, coverage))
    if not (isinstance(model, RidgeModel) and model.solver in _EXACT and model.evidence):
        raise ModelFileError(
            "This model has no held-out residuals to calibrate intervals on. Fit it again as a "
            "plain ridge with one positive `alpha`, and `solver=exact` or `solver=sketch`."
        )
    own = deviation(model)
    assert isinstance(own, _OfPoints)
    given = own.process
    noise = model.alpha / float(np.square(given.roots).mean())

    def standardised() -> Array:
        """A left-out residual is the dual coefficient times the variance with the noise."""
        variances = given.left_out(rows := _held(given, HELD_ROWS))[1]
        factors = (variances + given.noise[rows]) / np.sqrt(variances + noise)
        return model.expansion.matrix[own.weights > 0][rows] * factors[:, None]

    return _Widths(own, _conformal(model.cached("errors", standardised), coverage), noise)


def error_bars(model: Predictor, coverage: float | None, std: bool) -> list[FeatureMap]:
    """Return maps to any half-widths and then any deviation, which is worked out only once."""
    maps = [] if coverage is None else [half_widths(model, coverage)]
    if std and maps and isinstance(maps[0], _Widths):
        return [replace(maps[0], beside=True)]
    return maps + ([deviation(model)] if std else [])
