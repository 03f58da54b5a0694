"""What every PCA shares: how many components it keeps, how good they are, and the way back."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from sketchkern.data import targets
from sketchkern.data.blocks import Block
from sketchkern.data.rows import Rows, to_dense
from sketchkern.kernels.base import Measure
from sketchkern.kernels.given import Given
from sketchkern.methods.models import PCAModel, SampledPCAModel
from sketchkern.methods.pca.distributed.pca import distributed_pca
from sketchkern.methods.pca.exact import HELD_ROWS, exact_pca
from sketchkern.methods.pca.kspace import k_space
from sketchkern.methods.pca.residuals import checked_residuals, sample_size
from sketchkern.methods.pca.stream import StreamModel, start_stream
from sketchkern.methods.problem import Problem, pose
from sketchkern.methods.ridge.fit import solve_problem
from sketchkern.methods.settings import (
    MOST_M,
    DistributedSettings,
    ExactPCASettings,
    KSpaceSettings,
    RidgeSettings,
    StreamSettings,
    report_unused,
)
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import memory, progress
from sketchkern.runtime.checks import check_count, check_number
from sketchkern.runtime.errors import SettingError, warn
from sketchkern.sketches.hashing import derive

M = TypeVar("M", bound=PCAModel | StreamModel)
_FIRST_TRY = 32


def wanted_share(n_components: Any) -> float | None:
    """Return the share of the variance that is asked for, 1 for all; or None for a count."""
    if n_components is None:
        return 1.0
    if isinstance(n_components, Real) and not isinstance(n_components, Integral):
        if not 0 < float(n_components) < 1:
            raise SettingError(
                f"`n_components` must be a whole number, or a share of the variance between 0 and "
                f"1; not {n_components!r}."
            )
        return float(n_components)
    check_count("n_components", n_components)
    return None


def enough_components(model: M, share: float | None) -> M:
    """Keep the first components that explain this share, and none that is zero but the first."""
    if share is None:
        return model
    spectrum = model.spectrum
    count = max(1, int(np.count_nonzero(spectrum.eigenvalues)))
    if share < 1 and spectrum.shares.sum() < share and spectrum.eigenvalues[-1]:
        warn(
            f"All {count:,} components that the sketch holds explain {spectrum.shares.sum():.1%}, "
            f"short of `n_components={share:g}`. Ask for less, or use `method=exact`."
        )
    if share < 1:
        count = min(count, 1 + int(np.searchsorted(np.cumsum(spectrum.shares), share)))
    return model.leading(count)  # type: ignore[return-value]


def _grown(fit: Callable[[int], M], n_components: Any, most: int, first: int = _FIRST_TRY) -> M:
    """Fit a number of components, or ever more of them up to ``most`` until they are enough."""
    if (share := wanted_share(n_components)) is None:
        return fit(int(n_components))
    k = min(first, most)
    while (spectrum := (model := fit(k)).spectrum).eigenvalues[-1] and k < most:
        if share < 1 and spectrum.shares.sum() >= share:
            break
        k = min(4 * k, most)
    return enough_components(model, share)


def with_inverse(model: M, data: Dataset, settings: Any) -> M:
    """Add a ridge from the components back to the unscaled rows, if the settings ask for one.

    An exact PCA's has its kernel, as in scikit-learn. Any other's is Gaussian.
    """
    if not settings.fit_inverse_transform:
        report_unused(settings, ["alpha"], "a PCA without `fit_inverse_transform=True`")
        return model
    kernel = model.kernel
    assert kernel is not None
    alpha, row_bytes = check_number("alpha", settings.alpha, zero=True), 160 * data.width
    memory.require(256 * row_bytes, f"An inverse to {data.width:,} columns", "Use fewer columns")
    if (count := int(memory.budget() / row_bytes)) < data.n_rows:
        progress.note(f"Inverse: learnt on {count:,} of the rows, as `memory` allows.")
    X = data.take(data.sample_rows(count, derive(settings.random_state, "inverse"))).X
    Z = model.transform(X.astype(np.float64))
    own = RidgeSettings(alpha, random_state=settings.random_state)
    if isinstance(settings, ExactPCASettings) and kernel.plain is kernel:
        if isinstance(settings.gamma, str) and not isinstance(kernel, Given):
            own.kernel, own.degree, own.coef0 = settings.kernel, settings.degree, settings.coef0
        else:
            own.kernel = kernel
        own.kernel = "rbf" if kernel.measure == Measure.CHI2 else own.kernel
    with progress.quietly():
        rows = from_block(Block(Z, to_dense(X).astype(np.float64)))
        problem = pose(rows, own, indefinite=True, judge=False)
        inverse = solve_problem(problem, targets.regression(data.width, False), own).scores
    return replace(model, inverse=inverse)


def _sample(problem: Problem) -> Rows:
    with problem.data.parts.traffic.round("check"):
        count = problem.data.affordable(sample_size())
        return problem.data.sample(count, derive(problem.seed, "check"))


def fit_exact_pca(data: Dataset, settings: ExactPCASettings) -> PCAModel:
    """Fit exact kernel PCA."""
    problem = pose(data, settings, indefinite=True, judge=(n := data.n_rows) > HELD_ROWS)
    first = n if n <= HELD_ROWS else _FIRST_TRY
    model = _grown(lambda k: exact_pca(problem, k, settings), settings.n_components, n, first)
    return with_inverse(
        enough_components(model, 1 if settings.remove_zero_eig else None), data, settings
    )


def fit_kspace(data: Dataset, settings: KSpaceSettings) -> PCAModel:
    """Fit kernel PCA by k-Space. Landmarks give the truest components, so they are the default."""
    problem = pose(data, settings).for_centring()
    own = settings.but(features="nystrom") if settings.features == "auto" else settings

    def fit(k: int) -> PCAModel:
        return k_space(problem, k, own, lift=own is not settings).model(
            problem, own.center, own.whiten
        )

    most = min(data.n_rows, *(size or MOST_M // 2 for size in (own.m, own.r or own.m)))
    model = _grown(fit, settings.n_components, most)
    remedy = "Raise `m`" if own.features == "nystrom" else "Use `features=nystrom`"
    model = replace(model, residuals=checked_residuals(model, _sample(problem), remedy))
    return with_inverse(model, data, settings)


def fit_distributed(data: Dataset, settings: DistributedSettings) -> SampledPCAModel:
    """Fit distributed kernel PCA."""
    problem = pose(data, settings).for_centring()

    def fit(k: int) -> SampledPCAModel:
        return distributed_pca(problem, settings.but(n_components=k))

    model = _grown(fit, settings.n_components, min(data.n_rows, 4 * _FIRST_TRY))
    residuals = checked_residuals(model, _sample(problem), "Raise `n_adaptive`")
    model = replace(model, residuals=residuals, traffic=tuple(data.parts.traffic.rounds.items()))
    return with_inverse(model, data, settings)


def checked_stream(model: StreamModel, sample: Rows, settings: StreamSettings) -> StreamModel:
    """End a fit, given a uniform sample of its scaled rows."""
    model = enough_components(model, wanted_share(settings.n_components))
    remedy = "Raise `n_random_features`" + " and `sketch_size`" * (model.error_bound is not None)
    return replace(model, residuals=checked_residuals(model, sample, remedy))


def fit_stream(data: Dataset, settings: StreamSettings) -> StreamModel:
    """Sketch each partition in one pass and merge the sketches."""
    problem = pose(data, settings)
    model = checked_stream(
        start_stream(problem, settings).extended(data), _sample(problem), settings
    )
    return with_inverse(model, data, settings)
