"""Algorithms 3 and 4 of Balcan, Liang, Song, Woodruff and Xie: the low-rank step, and the whole."""

from dataclasses import replace

from sketchkern.features.nystrom import nystrom
from sketchkern.methods.models import SampledPCAModel
from sketchkern.methods.pca.distributed.sampling import Representatives, representatives
from sketchkern.methods.pca.distributed.scatter import scatter
from sketchkern.methods.pca.signs import leading_signs
from sketchkern.methods.pca.subspace import (
    batch_subspace,
    principal_subspace,
    rescaled,
    total_variance,
)
from sketchkern.methods.problem import Problem, pose
from sketchkern.methods.settings import DistributedSettings
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.checks import check_count
from sketchkern.sketches.hashing import derive


def select_points(data: Dataset, settings: DistributedSettings) -> Representatives:
    """Column subset selection alone: rows whose span holds a good rank-k approximation."""
    return representatives(pose(data, settings), settings)


def distributed_pca(problem: Problem, settings: DistributedSettings) -> SampledPCAModel:
    """Find the best ``n_components`` directions in the span of the representative points."""
    data, kernel, k = problem.data, problem.kernel, settings.n_components
    center, sent = bool(settings.center), data.parts.traffic
    if settings.sketch_size is not None:
        check_count("sketch_size", settings.sketch_size)
    points = representatives(problem, settings)
    with sent.round("low-rank step"):
        if settings.sampling == "uniform-batch":
            found = batch_subspace(kernel, points.rows, data.n_rows, k, center)
        else:
            features = nystrom(kernel, points.rows)
            size = settings.sketch_size or features.n_components
            moments = scatter(data, features, size, settings.exact_gram, derive(problem.seed, "w"))
            found = principal_subspace(features, moments, k, center, data.dtype)
        spectrum = replace(found.spectrum, total=total_variance(data, kernel, found.mean))
    with sent.round("signs"):
        components = found.projection()
        factors = leading_signs(data, components)
    if settings.whiten:
        factors = factors * spectrum.unit_variance(data.n_rows)
    pca = rescaled(components, factors), spectrum, center, bool(settings.whiten)
    traffic = tuple(sent.rounds.items())
    return SampledPCAModel(problem.inputs, kernel, data.n_rows, *pca, points.row_numbers, traffic)
