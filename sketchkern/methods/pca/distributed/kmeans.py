"""Spectral clustering as in section 6.6 of the paper: kernel PCA, then distributed k-means."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sketchkern.data.rows import Array, Rows, squared_norms, to_dense
from sketchkern.features.base import Wrapper
from sketchkern.linalg.products import multiply
from sketchkern.methods.models import ClusterModel
from sketchkern.methods.pca.distributed.pca import distributed_pca
from sketchkern.methods.pca.distributed.sampling import embedded_rows, weighted_sample
from sketchkern.methods.problem import pose
from sketchkern.methods.settings import DistributedSettings, KMeansSettings, filled
from sketchkern.partitions.dataset import Dataset, Part
from sketchkern.runtime import blocking, progress, threads
from sketchkern.runtime.checks import check_count, check_number
from sketchkern.runtime.errors import ConvergenceWarning, DataError, warn
from sketchkern.sketches.hashing import derive

_SEEDING_ROWS = 2000


def centre_distances(Y: Array, centres: Array) -> Array:
    """Return the squared distance from each row of components to each centre."""
    Y = Y.astype(np.float64, copy=False)
    dots = multiply(Y, np.ascontiguousarray(centres.T, np.float64))
    return np.maximum(squared_norms(Y)[:, None] - 2 * dots + squared_norms(centres), 0)


class CentreDistances(Wrapper):
    """x ↦ the distances from its components to each centre."""

    centres: Array

    @property
    def n_components(self) -> int:
        return len(self.centres)

    def fill(self, X: Rows, out: Array) -> None:
        out[...] = np.sqrt(centre_distances(self.features.transform(X), self.centres))


def nearest_centres(model: ClusterModel, data: Dataset) -> Iterator[Array]:
    """Yield the cluster of each unscaled row, block by block."""
    distances = CentreDistances(model.components, model.centres)
    for block, _ in model.applied(data, distances):
        yield block.argmin(axis=1)


def _nearest_distance(Y: Array, centres: Array) -> Array:
    runs = threads.spans(len(Y), blocking.block_rows(8 * len(centres)))
    return np.concatenate([centre_distances(Y[rows], centres).min(axis=1) for rows in runs])


def _assign(part: Part, centres: Array) -> Array:
    """Return for each centre its rows' sum, their count and their squared distances."""
    totals = np.zeros((len(centres), centres.shape[1] + 2))
    for block in part.blocks(extra=8 * len(centres)):
        distances = centre_distances(to_dense(block.X), centres)
        labels = distances.argmin(axis=1)
        nearest = distances[np.arange(len(block)), labels]
        for j, column in enumerate((*block.X.T, None, nearest)):
            totals[:, j] += np.bincount(labels, column, len(centres))
    return totals


def _weighted_kmeans(Y: Array, weight: Array | None, settings: KMeansSettings, seed: int) -> Array:
    from sklearn.cluster import KMeans

    with warnings.catch_warnings(action="ignore"):  # empty clusters are reported at the end
        search = KMeans(settings.n_clusters, n_init=settings.n_init, random_state=seed % 2**32)
        return search.fit(Y.astype(np.float64), sample_weight=weight).cluster_centers_


def _first_centres(data: Dataset, settings: KMeansSettings, seed: int) -> Array:
    """Cluster a uniform sample; then again with far rows added, to find small clusters."""
    count = max(_SEEDING_ROWS, 20 * settings.n_clusters)
    rows = np.array(data.sample_rows(count, seed))
    Y = to_dense(data.take(rows).X)
    centres = _weighted_kmeans(Y, None, settings, seed)
    if count >= data.n_rows:
        return centres
    inertia = data.parts.add(_assign, centres)[:, -1].sum()
    far = weighted_sample(data.parts, _nearest_distance, centres, count, seed)
    far = np.setdiff1d(far, rows)
    Y = np.vstack([Y, to_dense(data.take(far).X)]) if far.size else Y
    chance = count / data.n_rows + count * _nearest_distance(Y, centres) / (inertia or 1)
    return _weighted_kmeans(Y, 1 / np.minimum(chance, 1), settings, seed)


def fit_kmeans(data: Dataset, settings: KMeansSettings) -> ClusterModel:
    """Run Lloyd's algorithm on the workers' components; a round sends only centres and sums."""
    count = check_count("n_clusters", settings.n_clusters)
    check_count("n_init", settings.n_init)
    check_count("max_iter", settings.max_iter)
    check_number("tol", settings.tol, zero=True)
    if data.n_rows < count:
        raise DataError(
            f"{count} clusters need as many rows, and n_samples={data.n_rows}. Use fewer."
        )
    problem, sent = pose(data, settings).for_centring(), data.parts.traffic
    k = count if settings.n_components is None else settings.n_components
    sampling = filled(DistributedSettings, vars(settings) | {"n_components": k})
    pca = distributed_pca(problem, sampling)

    with sent.round("k-means"), progress.task("Clustering", None, "iterations"):
        points = embedded_rows(problem.data, pca.components)
        centres = _first_centres(points, settings, derive(problem.seed, "centres"))
        enough = settings.tol * pca.spectrum.eigenvalues.mean() / data.n_rows
        totals, iterations, converged = points.parts.add(_assign, centres), 0, False
        while iterations < settings.max_iter and not converged:
            sizes = totals[:, -2:-1]
            moved = np.where(sizes > 0, totals[:, :-2] / np.maximum(sizes, 1), centres)
            converged = bool(np.square(moved - centres).sum() <= enough)
            centres, iterations = moved, iterations + 1
            totals = points.parts.add(_assign, centres)
            progress.advance(1, "iterations")
    if (found := np.count_nonzero(totals[:, -2])) < count:
        warn(
            f"Only {found} of the {count} clusters have rows. Ask for fewer, or raise "
            "`n_components`."
        )
    if not converged:
        warn(
            f"k-means still moved after {iterations} iterations. Raise `max_iter`.",
            ConvergenceWarning,
        )
    pca = replace(pca, traffic=tuple(sent.rounds.items()))
    return ClusterModel(
        **pca.fields(),
        centres=centres,
        inertia=float(totals[:, -1].sum()),
        iterations=iterations,
        converged=converged,
    )
