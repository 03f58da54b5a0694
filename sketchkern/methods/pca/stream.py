"""Streaming kernel PCA (Ghashami, Perry and Phillips): one pass, in memory that does not grow."""

import math
from dataclasses import field, replace
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, with_width
from sketchkern.features.base import FeatureMap
from sketchkern.features.choice import Recipe, check_map, default_map, map_class
from sketchkern.features.identity import Identity
from sketchkern.features.linear import Linear
from sketchkern.linalg.eigen import fixed_signs
from sketchkern.methods.accumulate import require_moments
from sketchkern.methods.models import Components, Inputs, Spectrum
from sketchkern.methods.pca.stream_state import (
    CovarianceState,
    DirectionsState,
    Question,
    ReservoirState,
    StreamState,
)
from sketchkern.methods.pca.subspace import Subspace, rescaled
from sketchkern.methods.problem import Problem
from sketchkern.methods.settings import (
    SKETCH_ROWS,
    STREAM_FEATURES,
    STREAM_METHODS,
    StreamSettings,
    report_unused,
)
from sketchkern.partitions.dataset import Dataset, Part, scaled_blocks
from sketchkern.runtime import progress
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import DataError, SettingError, renamed
from sketchkern.sketches.frequent_directions import DirectionSketch
from sketchkern.sketches.hashing import derive


class StreamModel(Components):
    """A kernel PCA that can take more rows. Components are worked out when first asked for.

    If ``compensated``, the shrinkage of Frequent Directions is added back to the eigenvalues. Each
    shrink takes the same from every direction that it keeps, so that is right for those that were
    kept all along. ``seen`` is the last projection that anyone could have seen, whose signs hold.
    """

    state: StreamState
    n_components: int
    center: bool
    whiten: bool
    compensated: bool = field(default=False, kw_only=True)
    seen: Linear | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        state = self.state
        most = state.sketch.size if isinstance(state, DirectionsState) else 1 << 24
        self.expect(1 <= self.n_components <= most, "no more components than sketch rows")
        self.expect_components(self.n_components)

    def _signs(self, found: Subspace) -> Array:
        """At first, each direction's largest coordinate is positive."""
        signs = fixed_signs(found.directions)
        if self.seen is None:
            return signs
        before, now = self.seen.matrix, found.projection().matrix
        if isinstance(self.state, ReservoirState):  # its coordinates change with its rows
            maps, rows = (self.seen, found.projection()), self.state.rows[:256].astype(np.float64)
            before, now = (m.transform(with_width(rows, m.width or rows.shape[1])) for m in maps)
        self.expect(len(before) == len(now), "earlier directions among the same features")
        count = min(before.shape[1], signs.size)
        agreement = np.sign(np.einsum("ij,ij->j", before[:, :count], now[:, :count]))
        signs[:count] = np.where(agreement, agreement, signs[:count])
        return signs

    def _next(self, **changes: Any) -> "StreamModel":
        """Return the model after more rows. Signs that nobody has asked for need not be found."""
        unseen = self.cached("unseen", list[bool]) or not (self.n_rows and self.kernel)
        seen = self.seen if unseen else self.subspace().projection()
        model = replace(self, seen=seen, residuals=None, inverse=None, **changes)
        model.cached("unseen", list[bool]).append(True)
        return model

    def leading(self, count: int) -> "StreamModel":
        """Return the model of the first few components."""
        return replace(self, n_components=count, residuals=None)

    def subspace(self) -> Subspace:
        """Return the directions."""

        def find() -> Subspace:
            facts = self.n_rows, self.inputs.width, np.dtype(self.inputs.dtype)
            found = self.state.subspace(Question(self.n_components, self.center, *facts))
            values, more = found.spectrum.eigenvalues, self.compensated * (self.error_bound or 0)
            spectrum = Spectrum(values + more * (values > 0), found.spectrum.total)
            return replace(
                found, directions=found.directions * self._signs(found), spectrum=spectrum
            )

        self.cached("unseen", list).clear()
        return self.cached("subspace", find)

    def output(self) -> FeatureMap:
        found = self.subspace()
        factors = found.spectrum.unit_variance(self.n_rows) if self.whiten else np.ones(1)
        return self.cached("output", lambda: rescaled(found.projection(), factors))

    @property
    def spectrum(self) -> Spectrum:
        return self.subspace().spectrum

    @property
    def error_bound(self) -> float | None:
        """A certified bound on how far each eigenvalue is from that of the random features."""
        return self.state.sketch.shrinkage if isinstance(self.state, DirectionsState) else None

    @property
    def eigenvalue_bounds(self) -> Array:
        """The least and the most that each eigenvalue of the random features can be."""
        gap, values = self.error_bound or 0.0, self.spectrum.eigenvalues
        return np.maximum(values - gap * self.compensated, 0)[:, None] + np.array([0, gap])

    def summary(self) -> dict[str, Any]:
        if self.error_bound is None:
            return super().summary()
        low = self.eigenvalue_bounds[:, 0].tolist()
        return super().summary() | {"least_eigenvalues": low, "error_bound": self.error_bound}

    def updated(self, block: Block, width: int | None = None) -> "StreamModel":
        """Add unscaled rows. ``width`` is that of the stream so far, if it may be growing."""
        state, n_rows = self.state, self.n_rows
        rows = Block(block.X.astype(self.inputs.dtype, copy=False))
        for part in scaled_blocks([rows], self.inputs.scaler, len(rows)):
            state, n_rows = state.updated(part, n_rows), n_rows + len(part)
        return self._next(
            inputs=replace(self.inputs, width=max(self.inputs.width, width or 0)),
            n_rows=n_rows,
            state=state,
        )

    def extended(self, data: Dataset) -> "StreamModel":
        """Add a data set of unscaled rows. Each later partition is sketched apart, then merged."""
        parts, dtype = data.scaled(self.inputs.scaler).parts, self.inputs.dtype
        with progress.task("Streaming", data.n_rows):
            state = parts.merge(_stream_part, self.state, self.n_rows, dtype)
        return self._next(n_rows=self.n_rows + data.n_rows, state=state)

    def _scaling(self) -> list[Any]:
        scaler = self.inputs.scaler
        return [np.asarray(field).tolist() for field in scaler.fields().values()] if scaler else []

    def merged(self, other: "StreamModel") -> "StreamModel":
        """Join two streams that were given the same feature map, and refuse any others."""
        ours, theirs = self.inputs.origin, other.inputs.origin
        bases = {ours.index_base, theirs.index_base} - {None}
        if len(bases) > 1 or not ours.agrees(theirs):
            raise DataError(
                "The models cannot be merged, as their files have different index bases, column "
                "names or encodings. Give the same columns in the same order, with the same "
                "levels, and `zero_based=True` to both or none."
            )
        differences = {
            "scalings": self._scaling() != other._scaling(),
            "centring": self.center != other.center,
            "dtypes": self.inputs.dtype != other.inputs.dtype,
            f"feature maps: {self.state.identity()}, and {other.state.identity()}": (
                self.state.identity() != other.state.identity()
            ),
        }
        for what, differs in differences.items():
            if differs:
                raise DataError(
                    f"The models cannot be merged, as they have different {what}. Fit each with "
                    "the same `random_state`, sizes and numeric `gamma`, and with `scale` none "
                    "or unit."
                )
        width = max(self.inputs.width, other.inputs.width)
        origin = replace(ours, index_base=next(iter(bases), None))
        inputs = replace(self.inputs, width=width, origin=origin)
        state = self.state.merged(other.state)
        return self._next(inputs=inputs, n_rows=self.n_rows + other.n_rows, state=state)


def sizes_for(epsilon: float) -> tuple[int, int]:
    """Return (m, ℓ) with ‖K − Y Yᵀ‖₂ ≤ ε n at probability 0.9, for Fourier features and k = ℓ.

    The features' error has mean at most n/√m in the Frobenius norm, and by McDiarmid's inequality
    exceeds that by n √(2 ln 10 / m) with probability at most 0.1. It gets three quarters of ε.
    The sketch's error is at most n / (ℓ + 1), and gets the rest. Neither size depends on n.
    """
    if check_number("epsilon", epsilon) >= 1 or epsilon < 1e-4:
        raise SettingError(f"`epsilon` must be from 0.0001 to under 1, not {epsilon}.")
    root = (1 + math.sqrt(2 * math.log(10))) / (0.75 * epsilon)
    return 2 * math.ceil(root**2 / 2), math.ceil(4 / epsilon)


def start_stream(problem: Problem, settings: StreamSettings) -> StreamModel:
    """Return a model of no rows, with the problem's scaling and kernel."""
    method = check_choice("method", settings.method, STREAM_METHODS)
    k = settings.n_components
    if k is None or (isinstance(k, float) and 0 < k < 1):  # all that the sketch holds, for now
        k = SKETCH_ROWS if settings.sketch_size is None else settings.sketch_size
    k = check_count("n_components", k)
    m, size = STREAM_FEATURES, max(SKETCH_ROWS, 2 * k)
    if settings.epsilon is not None:
        if settings.n_random_features is not None or settings.sketch_size is not None:
            raise SettingError("`epsilon` sets both sizes. Give either it or them.")
        m, size = sizes_for(settings.epsilon)
        size = max(size, k)
    if settings.n_random_features is not None:
        m = check_count("n_random_features", settings.n_random_features)
    if settings.sketch_size is not None:
        size = check_count(f"For {k} components, `sketch_size`", settings.sketch_size, k)
    data, kernel, center = problem.data, problem.kernel, bool(settings.center)
    if method != "directions":
        unused = ["sketch_size"] + ["features"] * (method == "nystrom")
        report_unused(settings, unused, f"`method={method}`")
        require_moments(m, k, 3, "`n_random_features`")
    state: StreamState
    if method == "nystrom":
        rows, seed = np.zeros((0, 1), data.dtype), derive(problem.seed, "reservoir")
        state = ReservoirState(kernel, m, seed, rows, np.zeros(0, np.uint64))
    else:
        name = default_map(kernel, settings.features)
        check_map(name, kernel)
        if not map_class(name).oblivious:
            raise SettingError(
                f"A stream needs features that do not depend on the data, "
                f"not {name}. For any kernel there is the Nyström baseline, "
                "`method=nystrom`."
            )
        with renamed("n_components", "n_random_features"):
            features = data.features(Recipe(name, kernel, m, problem.seed))
            if method == "rnca":
                state = CovarianceState(features, None)
            else:
                sketch = DirectionSketch.empty(size, m, data.dtype, center)
                state = DirectionsState(features, sketch)
    return StreamModel(
        problem.inputs, kernel, 0, state, k, center, bool(settings.whiten), compensated=True
    )


def _stream_part(part: Part, state: StreamState, seen: int, dtype: str) -> StreamState | None:
    if part.start == part.stop:
        return None
    state, first_row = state.emptied() if part.start else state, seen + part.start
    for block in part.blocks():
        state = state.updated(Block(block.X.astype(dtype, copy=False)), first_row)
        first_row += len(block)
    return state


def start_directions(data: Dataset, sketch_size: int) -> StreamModel:
    """Return plain Frequent Directions for rows like these: no kernel, scaling or centring."""
    size = check_count("sketch_size", sketch_size)
    sketch = DirectionSketch.empty(size, data.width, data.dtype, center=False)
    state = DirectionsState(Identity(data.width), sketch)
    return StreamModel(Inputs.of(data), None, 0, state, size, False, False)
