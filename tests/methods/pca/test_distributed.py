import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

from sketchkern import DistributedKernelPCA, KernelKMeans, SketchkernWarning, column_subset
from sketchkern.data.blocks import Block
from sketchkern.methods.pca.distributed import sampling
from sketchkern.partitions.arrays import from_block
from tests.oracles import pca
from tests.oracles.kernels import kernel_matrix, uneven_rows

X, LABELS = pca.blobs(900)
HEAVY = np.random.default_rng(0).standard_t(2, (900, 8))


def excess(model, rows):
    """The squared error of the model's subspace over the best possible."""
    K = kernel_matrix(model.model_.kernel, rows)
    total = K.trace() - model.center * K.sum() / len(K)
    best = total - pca.kernel_pca(K, model.n_components, model.center)[0].sum()
    return (total - np.square(model.transform(rows)).sum()) / best


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kernel", ["rbf", "poly", "arccos", "laplacian", "inverse-poly"])
@pytest.mark.parametrize("center", [False, True])
def test_the_error_is_near_the_optimum(kernel, center, seed):
    model = DistributedKernelPCA(4, 100, 3, kernel=kernel, center=center, random_state=seed).fit(X)
    assert 1 - 1e-9 <= excess(model, X) < 1.02
    np.testing.assert_allclose(
        np.square(model.transform(X)).sum(axis=0), model.eigenvalues_, rtol=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_beats_the_uniform_baselines_on_heavy_tails(seed):
    def fit(**settings):
        model = DistributedKernelPCA(
            5, 30, 4, kernel="poly", center=False, random_state=seed, **settings
        )
        return excess(model.fit(HEAVY), HEAVY)

    assert fit() < 1.01
    assert fit(exact_gram=False, sketch_size=2000) < 1.1
    assert fit(sampling="uniform-batch") >= fit(sampling="uniform") > 2


@pytest.mark.parametrize("exact_gram", [True, False])
def test_leverage_scores(exact_gram):
    E = HEAVY * 10.0 ** np.arange(-3, 1, 0.5)
    E = np.c_[E, np.random.default_rng(1).normal(size=(900, 12)), E[:, 0]]
    basis = sampling.leverage_basis(from_block(Block(E), count=12), exact_gram, 0)
    exact = np.square(np.linalg.svd(E, full_matrices=False)[0][:, :20]).sum(axis=1)
    np.testing.assert_allclose(
        sampling.leverage_scores(E, basis), exact, rtol=1e-4 if exact_gram else 0.5
    )


def first_column(rows, _):
    return rows[:, 0]


def test_draws_follow_the_scores():
    scores = np.array([0.5, 0, 0.3, 0.15, 0.05])
    parts = from_block(Block(scores[:, None]), count=3).parts
    draws = [
        sampling.weighted_sample(parts, first_column, None, 1, seed)[0] for seed in range(3000)
    ]
    np.testing.assert_allclose(np.bincount(draws) / 3000, scores, atol=0.025)
    assert sampling.weighted_sample(parts, first_column, None, 9, 0).tolist() == [0, 2, 3, 4]


def test_unequal_sorted_and_empty_partitions_change_nothing():
    whole = DistributedKernelPCA(4, 50, random_state=0).fit(X)
    parts = np.split(X, [0, 700, 700, 880, 899, 900])
    cut = DistributedKernelPCA(4, 50, random_state=0).fit([sp.csr_matrix(part) for part in parts])
    np.testing.assert_array_equal(cut.point_indices_, whole.point_indices_)
    np.testing.assert_allclose(cut.transform(parts), whole.transform(X), atol=1e-7)
    np.testing.assert_array_equal(column_subset(X, 4, 50, random_state=0), whole.point_indices_)


def test_duplicates_and_a_singular_kernel():
    rows = np.repeat(X[::300], 100, axis=0)
    for kernel in ("rbf", "linear"):
        model = DistributedKernelPCA(5, kernel=kernel, random_state=0).fit(rows)
        values, _ = pca.kernel_pca(kernel_matrix(model.model_.kernel, rows), 5)
        np.testing.assert_allclose(model.eigenvalues_, values, atol=1e-6)
    assert not DistributedKernelPCA(2, kernel="linear").fit_transform(np.zeros((9, 2))).any()


def test_traffic_does_not_grow_with_rows_or_width():
    def sent(n, width):
        rows = sp.csr_matrix(uneven_rows(n, 30))
        rows.resize(n, width)
        parts = [rows[: n // 3], rows[n // 3 :]]
        model = DistributedKernelPCA(5, 60, gamma=0.1, random_state=0).fit(parts)
        assert {"leverage scores", "adaptive sampling", "low-rank step"} <= set(
            model.bytes_by_round_
        )
        return model.bytes_sent_

    assert 2 * 8 * 110 * 111 / 2 < sent(800, 30) < 500_000
    assert sent(8000, 10**9) < 1.05 * sent(800, 30)


@pytest.mark.parametrize("seed", range(3))
def test_kmeans_finds_the_groups_and_a_tiny_one(seed):
    rows, labels = pca.blobs(6000, seed)
    rows[:3], labels[:3] = rows[:3] + 300, 4
    model = KernelKMeans(5, kernel="linear", n_partitions=3, random_state=seed).fit(rows)
    assert adjusted_rand_score(labels, model.labels_) > 0.995
    np.testing.assert_array_equal(model.predict(rows), model.labels_)
    means = np.array([rows[model.labels_ == c].mean(axis=0) for c in range(5)])
    assert model.model_.objective == pytest.approx(
        np.square(rows - means[model.labels_]).sum() / 6000
    )
    assert model.score(rows) == pytest.approx(-model.inertia_)


def test_kmeans_says_when_clusters_are_empty():
    with pytest.warns(SketchkernWarning, match="Only 2 of the 4"):
        KernelKMeans(4, random_state=0).fit(np.repeat(X[::450], 10, axis=0))
