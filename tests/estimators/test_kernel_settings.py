"""Every way to give a kernel, through the estimators and against scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import KernelPCA
from sklearn.gaussian_process.kernels import RBF, Matern, RationalQuadratic
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import pairwise
from sklearn.model_selection import cross_val_predict
from sklearn.utils import get_tags

import sketchkern as sk

X, NEW = np.split(np.random.default_rng(0).random((100, 3)), [80])
y = np.sin(4 * X[:, 0]) + X[:, 1]
GAMMAS = np.array([0.1, 2, 0.5])
GIVEN = RationalQuadratic(0.7)
KERNELS = {
    **{
        f"matern-{nu}": ({"kernel": "matern", "nu": nu, "gamma": 2}, Matern(0.5, nu=nu))
        for nu in (0.5, 1.5, 2.5)
    },
    "rbf-columns": ({"gamma": GAMMAS}, RBF((2 * GAMMAS) ** -0.5)),
    "matern-columns": ({"kernel": "matern", "gamma": [*GAMMAS]}, Matern((2 * GAMMAS) ** -0.5)),
    "laplacian-columns": (
        {"kernel": "laplacian", "gamma": GAMMAS},
        lambda A, B: pairwise.laplacian_kernel(A * GAMMAS, B * GAMMAS, 1),
    ),
    "cosine": ({"kernel": "cosine"}, pairwise.cosine_similarity),
    "chi2": ({"kernel": "chi2", "gamma": 1}, pairwise.chi2_kernel),
    "callable": ({"kernel": GIVEN}, GIVEN),
}
SIGMOID = (
    {"kernel": "sigmoid", "gamma": 0.5, "coef0": -1},
    lambda A, B: pairwise.sigmoid_kernel(A, B, 0.5, -1),
)
# Each takes landmarks alone, so its result depends on nothing but K.
BY_LANDMARKS = [
    sk.KernelRidge(0.1),
    sk.KernelRidge(0.1, solver="cg", n_components=20, tol=1e-10),
    sk.KernelRidge(0.1, solver="sketch", n_components=20),
    sk.KernelRidgeClassifier(0.1),
    sk.KernelRidgeCV(n_components=20),
    sk.KernelRidgeClassifierCV(n_components=20),
    sk.KernelFeatures(20),
    sk.NystromFeatures(20, method="rpcholesky"),
    sk.KSpacePCA(3),
    sk.KernelPCR(5),
    sk.KernelPCRClassifier(5),
    sk.DistributedKernelPCA(3, 10, n_leverage=10),
    sk.KernelKMeans(3),
]


def result(estimator, rows):
    how = next(m for m in ("transform", "decision_function", "predict") if hasattr(estimator, m))
    return getattr(estimator, how)(rows)


def fitted(estimator, kernel, rows):
    labels = y > 1 if hasattr(estimator, "decision_function") else y
    return clone(estimator).set_params(kernel=kernel, random_state=0).fit(rows, labels)


@pytest.mark.filterwarnings("ignore:Singular matrix")  # scikit-learn's, for the sigmoid
@pytest.mark.parametrize("name", [*KERNELS, "sigmoid"])
def test_ridge(name):
    settings, k = KERNELS.get(name, SIGMOID)
    ours = sk.KernelRidge(0.1, fit_intercept=False, **settings).fit(X, y)
    theirs = KernelRidge(0.1, kernel="precomputed").fit(k(X, X), y)
    assert_allclose(ours.predict(NEW), theirs.predict(k(NEW, X)), atol=1e-4)


@pytest.mark.parametrize("name", KERNELS)
def test_pca(name):
    settings, k = KERNELS[name]
    ours = sk.KSpacePCA(2, random_state=0, **settings).fit(X)
    theirs = KernelPCA(2, kernel="precomputed").fit(k(X, X))
    assert_allclose(ours.transform(NEW), theirs.transform(k(NEW, X)), atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["matern-0.5", "matern-2.5", "matern-columns"])
def test_fourier_features(name, seed):
    settings, k = KERNELS[name]
    Z = sk.FourierFeatures(20_000, random_state=seed, **settings).fit_transform(NEW)
    assert_allclose(Z @ Z.T, k(NEW, NEW), atol=0.035)


def test_nu_reaches_the_kernel_of_every_estimator():
    kinds = [getattr(sk, name) for name in sk.__all__ if hasattr(getattr(sk, name), "fit")]
    kinds = [kind for kind in kinds if "kernel" in kind().get_params()]
    assert len(kinds) == 17
    for kind in kinds:
        with pytest.raises(sk.SettingError, match=r"nu must be 0\.5, 1\.5 or 2\.5, not 2"):
            kind(kernel="matern", nu=2).fit(X, y > 1)


def test_one_gamma_a_column_is_kept(tmp_path):
    sk.save(sk.KernelRidge(gamma=pd.Series(GAMMAS)).fit(X, y), tmp_path / "m")
    loaded = sk.load(tmp_path / "m")
    assert_array_equal(loaded.gamma_, GAMMAS)
    assert_allclose(clone(loaded).fit(X, y).predict(NEW), loaded.predict(NEW))
    with pytest.raises(sk.SettingError, match="gamma has 2 values and the rows have 3 columns"):
        sk.KernelRidge(gamma=[1, 2]).fit(X, y)


@pytest.mark.filterwarnings("ignore::sketchkern.SketchkernWarning")
@pytest.mark.parametrize("estimator", BY_LANDMARKS, ids=repr)
def test_a_callable_and_its_matrix_agree(estimator, tmp_path):
    called, given = fitted(estimator, GIVEN, X), fitted(estimator, "precomputed", GIVEN(X))
    expected = result(called, NEW)
    assert_allclose(result(pickle.loads(pickle.dumps(called)), NEW), expected, atol=1e-9)
    sk.save(given, tmp_path / "m")
    for model in (given, sk.load(tmp_path / "m")):
        assert get_tags(model).input_tags.pairwise
        assert_allclose(result(model, GIVEN(NEW, X)), expected, atol=1e-6)
    assert not get_tags(called).input_tags.pairwise
    assert_array_equal(getattr(given, "labels_", 0), getattr(called, "labels_", 0))


@pytest.mark.parametrize(
    "estimator", [sk.StreamingKernelPCA(2, 40, method="nystrom"), sk.KernelCCA(1, rank=4)], ids=repr
)
def test_a_callable_where_no_matrix_will_do(estimator):
    named = fitted(clone(estimator).set_params(gamma=2), "rbf", X)
    assert_allclose(result(fitted(estimator, RBF(0.5), X), NEW), result(named, NEW), atol=1e-5)


def test_a_closure_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    power = 2
    local = sk.KernelRidge(0.1, lambda A, B: (1 + A @ B.T) ** power, solver="cg", tol=1e-9)
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **options) as client:
        remote = clone(local).set_params(client=client, n_partitions=2).fit(X, y)
        given = clone(remote).set_params(kernel="precomputed").fit(local.kernel(X, X), y)
    expected = sk.KernelRidge(0.1, "poly", 1, 2).fit(X, y).predict(NEW)
    assert_allclose(remote.predict(NEW), expected, atol=1e-6)
    assert_allclose(given.predict(local.kernel(NEW, X)), expected, atol=1e-6)


def test_save_says_why_it_cannot_store_a_callable(tmp_path):
    with pytest.raises(sk.SettingError, match="holds no code"):
        sk.save(sk.KernelRidge(kernel=GIVEN).fit(X, y), tmp_path / "m")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("form", [np.asarray, np.float32, sp.csr_matrix])
def test_cross_validation_of_a_matrix(form):
    K, weight = GIVEN(X), {"sample_weight": 1 + X[:, 2]}
    ours = sk.KernelRidge(0.1, "precomputed", fit_intercept=False)
    expected = cross_val_predict(KernelRidge(0.1, kernel="precomputed"), K, y, params=weight)
    assert_allclose(cross_val_predict(ours, form(K), y, params=weight), expected, atol=1e-4)


def test_column_subset_of_a_matrix():
    rows = sk.column_subset(GIVEN(X), 2, 5, kernel="precomputed", random_state=0)
    assert_array_equal(rows, sk.column_subset(X, 2, 5, kernel=GIVEN, random_state=0))


@pytest.mark.parametrize(
    ("estimator", "use", "words"),
    [
        (sk.StreamingKernelPCA(), lambda e, K: e.partial_fit(K), "for StreamingKernelPCA"),
        (sk.KernelCCA(), lambda e, K: e.fit(K, K), "for KernelCCA"),
        (sk.KernelRidge(), lambda e, K: e.partial_fit(K, y), "for partial_fit"),
        (sk.KernelRidge(scale="unit"), lambda e, K: e.fit(K, y), "for scale"),
        (sk.KernelRidge(), lambda e, K: e.fit([K[:9], K[9:]], y), "for partitions"),
        (sk.KernelRidge(), lambda e, K: e.fit(K[:, :9], y), "must be the square matrix"),
        (sk.KernelRidge(), lambda e, K: e.fit(K, y[:9]), "inconsistent numbers"),
        (sk.KernelRidge(), lambda e, K: e.fit(K, y).predict(X), "expecting 80 features"),
        (sk.KSpacePCA(), lambda e, K: e.fit(K).factorize(K), "for factorize"),
        (sk.KSpacePCA(), lambda e, K: sk.kernel_errors(e.fit(K), K), "for kernel_errors"),
        (sk.FourierFeatures(), lambda e, K: e.fit(K), "do not fit the precomputed kernel"),
    ],
)
def test_where_a_matrix_has_no_meaning(estimator, use, words):
    with pytest.raises(ValueError, match=words):
        use(estimator.set_params(kernel="precomputed"), GIVEN(X))
