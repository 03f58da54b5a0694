import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.decomposition import KernelPCA
from sklearn.svm import LinearSVC

from sketchkern import DataError, KernelCCA, KernelPCR, KernelPCRClassifier, KSpacePCA, SettingError
from sketchkern.features.tensorsketch import TensorSketchMap
from sketchkern.sketches.hashing import derive
from tests.oracles import pca
from tests.oracles.kernels import kernel_matrix
from tests.oracles.ridge import problem, ridge_predictions

X, LABELS = pca.blobs(600)
NEW = pca.blobs(50, 1)[0]


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("pool", [False, True])
def test_it_is_algorithm_1(center, seed, pool):
    rows = problem(500, 12)[0]
    model = KSpacePCA(
        5, "poly", m=20, r=60, pool=pool, center=center, random_state=seed, n_partitions=3
    ).set_params(features="tensorsketch")
    Y, kernel = model.fit_transform(rows), model.model_.kernel
    S, T = (
        TensorSketchMap(kernel, size, derive(derive(seed, label), "tensorsketch")).transform(rows)
        for size, label in [(20, "S"), (60, "T")]
    )
    V, values = pca.k_space(S - center * S.mean(axis=0), T - center * T.mean(axis=0), 5, pool)
    np.testing.assert_allclose(model.eigenvalues_, values, rtol=1e-9)
    pca.same_up_to_sign(Y, V * np.sqrt(values), 1e-8)


@pytest.mark.parametrize("kernel", ["rbf", "poly"])
def test_off_centre_rows_match_scikit_learn_with_signs(kernel):
    exact = KernelPCA(4, kernel=kernel, gamma=0.1, eigen_solver="dense").fit(X)
    model = KSpacePCA(4, kernel, 0.1, features="nystrom", m=600, random_state=0).fit(
        sp.csr_matrix(X)
    )
    expected = exact.transform(NEW)
    np.testing.assert_allclose(model.transform(NEW), expected, atol=1e-5 * abs(expected).max())
    np.testing.assert_allclose(model.eigenvalues_, exact.eigenvalues_, rtol=1e-6)
    K = kernel_matrix(model.model_.kernel, X)
    shares = exact.eigenvalues_ / (K.trace() - K.sum() / len(K))
    np.testing.assert_allclose(model.explained_variance_ratio_, shares, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "settings",
    [{"kernel": "poly"}, {"kernel": "arccos"}, {"features": "fourier"}, {"features": "rpcholesky"},
     {"features": "rownorm"}, {"kernel": "inverse-poly"}, {"sample_size": 400}],
    ids=str,
)  # fmt: skip
def test_every_basis_is_near_the_best_subspace(settings, seed):
    model = KSpacePCA(3, random_state=seed, **settings).fit(X.astype(np.float32))
    values, best = pca.kernel_pca(kernel_matrix(model.model_.kernel, X), 3)
    V = np.linalg.qr(model.transform(X))[0]
    assert np.square(V.T @ best).sum() > 0.99 * values.sum()
    assert model.eigenvalues_.sum() == pytest.approx(values.sum(), rel=0.15)


def test_whitened_components_are_uncorrelated_with_unit_variance():
    Y = KSpacePCA(4, whiten=True, random_state=0).fit_transform(X)
    np.testing.assert_allclose(Y.T @ Y / len(Y), np.eye(4), atol=1e-7)
    np.testing.assert_allclose(Y.mean(axis=0), 0, atol=1e-7)


@pytest.mark.parametrize("kernel", ["poly", "rbf"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("distinct", [1, 3])
def test_components_past_the_rank_are_zero(kernel, dtype, distinct):
    rows = np.repeat(X[::200][:distinct], 40, axis=0).astype(dtype)
    model = KSpacePCA(6, kernel, 0.1, whiten=True, random_state=0).fit(rows)
    Y = model.transform(rows)
    assert (model.eigenvalues_ > 0).sum() == distinct - 1
    np.testing.assert_allclose(Y.var(axis=0), np.arange(6) < distinct - 1, atol=1e-3)
    assert np.isfinite(model.transform(NEW)).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("center", [False, True])
def test_the_factorization_is_near_the_best_of_its_rank(seed, center):
    model = KSpacePCA(5, "poly", 0.1, center=center, random_state=seed).fit(X)
    f, K = model.factorize(X, 300), kernel_matrix(model.model_.kernel, X)
    np.testing.assert_array_equal(f.R, X[f.row_numbers])
    np.testing.assert_allclose(f.V.T @ f.V, np.eye(5 + center), atol=1e-10)
    left = np.eye(len(X))
    left[:, f.row_numbers] -= f.V @ f.U
    best = K.trace() - center * K.sum() / len(K) - pca.kernel_pca(K, 5, center)[0].sum()
    assert best <= np.trace(left @ K @ left.T) <= 1.1 * best
    expected = kernel_matrix(f.kernel, NEW, f.R) @ f.U.T @ f.V.T
    np.testing.assert_allclose(f.evaluate(NEW), expected, rtol=1e-9)


@pytest.mark.parametrize("sample_size", [None, 200])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_pcr_is_ridge_on_the_components(sample_size, center, intercept):
    rows, Y = problem(400)
    shared = {
        "n_components": 12,
        "features": "nystrom",
        "m": 40,
        "sample_size": sample_size,
        "center": center,
        "random_state": 1,
    }
    Z = KSpacePCA(**shared).fit_transform(rows)
    model = KernelPCR(alpha=2.0, fit_intercept=intercept, **shared).fit(rows, Y)
    np.testing.assert_allclose(
        model.predict(rows), ridge_predictions(Z @ Z.T, Y, 2.0, intercept), atol=1e-6
    )


def test_the_svm_is_liblinear_on_the_whitened_components():
    Z = KSpacePCA(8, whiten=True, random_state=0).fit_transform(X) / np.sqrt(8)
    expected = LinearSVC(C=0.5, dual=False).fit(Z, LABELS).decision_function(Z)
    model = KernelPCRClassifier(8, learner="svm", C=0.5, random_state=0).fit(X, LABELS)
    np.testing.assert_allclose(model.decision_function(X), expected, atol=1e-3)
    rows, Y = problem(400)
    assert (
        KernelPCR(100, learner="svm", random_state=0).fit(rows, Y + 1e3).score(rows, Y + 1e3) > 0.8
    )


@pytest.mark.parametrize("seed", range(3))
def test_cca_is_that_of_the_principal_components(seed):
    A, B = problem(300, 3, 2, seed)
    model = KernelCCA(3, gamma=0.3, rank=8, random_state=seed).fit(A, sp.csr_matrix(B))
    bases = [
        np.linalg.qr(pca.kernel_pca(kernel_matrix(model.model_.kernel, view), 8)[1])[0]
        for view in (A, B)
    ]
    expected = np.linalg.svd(bases[0].T @ bases[1])[1][:3]
    np.testing.assert_allclose(model.correlations_, expected, atol=1e-6)
    U, V = model.transform(A, B)
    np.testing.assert_allclose(U.T @ V / 300, np.diag(expected), atol=1e-6)
    np.testing.assert_allclose(V.T @ V / 300, np.eye(3), atol=1e-6)


def test_refusals():
    with pytest.raises(DataError, match="first has 600 and the second 50"):
        KernelCCA().fit(X, NEW)
    with pytest.raises(SettingError, match=r"^m must"):
        KSpacePCA(10, m=5).fit(X)


@pytest.mark.parametrize("center", [False, True])
def test_the_factorization_keeps_the_components_in_order(center):
    model = KSpacePCA(4, center=center, random_state=0)
    Z = model.fit_transform(X)
    V = model.factorize(X).V
    np.testing.assert_allclose(V[:, center:], Z / np.linalg.norm(Z, axis=0), atol=1e-7)


def test_the_svm_takes_tiny_and_constant_targets():
    rows, Y = problem(200)
    model = KernelPCR(10, learner="svm", random_state=0)
    expected = model.fit(rows, Y).predict(rows)
    np.testing.assert_allclose(model.fit(rows, Y * 2.0**-700).predict(rows) * 2.0**700, expected)
    model.set_params(fit_intercept=False, center=False).fit(rows, np.full(200, 2.0))
    assert model.intercept_ == 0
    assert np.median(model.predict(rows)) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(("m", "r"), [(20, 60), (30, 30), (40, 15)])
@pytest.mark.parametrize("features", ["nystrom", "rpcholesky"])
def test_shared_landmarks_give_algorithm_1_on_their_features(features, m, r, center):
    rows, y = problem(500, 12)[:2]
    settings = {"features": features, "center": center, "random_state": 1, "n_partitions": 2}
    model = KSpacePCA(5, m=m, r=r, **settings).fit(rows)
    whole = KSpacePCA(5, m=max(m, r), r=max(m, r), **settings).fit(rows).model_
    points, kernel = whole.components.features.points, whole.kernel
    L = np.linalg.cholesky(kernel_matrix(kernel, points))
    Z = np.linalg.solve(L, kernel_matrix(kernel, points, rows)).T
    Z -= center * Z.mean(axis=0)
    V, values = pca.k_space(Z[:, :m], Z[:, :r], 5, False)
    np.testing.assert_allclose(model.eigenvalues_, values, rtol=1e-7)
    pca.same_up_to_sign(model.transform(rows), V * np.sqrt(values), 1e-6)
    design = np.c_[V, np.ones(len(V))]
    fitted = KernelPCR(5, m=m, r=r, **settings).fit(rows, y).predict(rows)
    np.testing.assert_allclose(fitted, design @ np.linalg.lstsq(design, y)[0], atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_first_landmarks_come_from_all_over_sorted_rows(seed):
    rows = np.arange(1000.0)[:, None]
    model = KSpacePCA(2, m=40, r=400, random_state=seed).fit(rows).model_
    assert abs(model.components.features.points.mean() - 500) < 150
