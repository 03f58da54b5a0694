import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern.data.rows import as_rows
from sketchkern.features.sampled import recursion
from sketchkern.features.sampled.dimension import statistical_dimension
from sketchkern.features.sampled.fit import METHODS, fit_sampled
from sketchkern.kernels.choice import make_kernel
from sketchkern.runtime.errors import DataError, MemoryBudgetError, SettingError, SketchkernWarning
from sketchkern.runtime.memory import use_memory
from sketchkern.runtime.threads import use_threads
from tests.oracles import kernels, sampling

KERNELS = {
    "rbf": make_kernel("rbf", 0.1),
    "poly": make_kernel("poly", 0.3, 3, 2.0),
    "homogeneous": make_kernel("poly", 0.3, 2, 0.0),
    "linear": make_kernel("linear"),
    "inverse-poly": make_kernel("inverse-poly", 0.02),
    "series": make_kernel([0, 1, 0, 0.5, 0], 0.3),
}
each_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture
def always_walk(monkeypatch):
    """Take the sketched descent even where row norms would do."""
    monkeypatch.setattr(recursion, "_FAIR_SHARE", np.inf)


@pytest.mark.parametrize("method", [*METHODS, "walk"])
@pytest.mark.parametrize("name", ["rbf", "poly"])
def test_the_kernel_estimate_is_unbiased(method, name, monkeypatch):
    monkeypatch.setattr(recursion, "_FAIR_SHARE", np.inf if method == "walk" else 0)
    method = method.replace("walk", "adaptive")
    monkeypatch.setattr(recursion, "_PILOT_SIZES", (8, 8))
    X, kernel = kernels.uneven_rows(6, 4), KERNELS[name]
    maps = [fit_sampled(X, kernel, 8, method, 1.0, seed) for seed in range(100)]
    assert {features.n_components for features in maps} == {8}
    draws = np.array([(Z := features.transform(X)) @ Z.T for features in maps])
    error = abs(draws.mean(axis=0) - (K := kernels.kernel_matrix(kernel, X)))
    assert (error <= 4.5 * draws.std(axis=0) / 10 + 1e-3 * K.max()).all()
    assert np.trace(draws.mean(axis=0)) == pytest.approx(np.trace(K), rel=0.07)


@each_method
@pytest.mark.parametrize("name", KERNELS)
def test_an_exhausted_space_reproduces_the_kernel(method, name):
    X, kernel = kernels.uneven_rows(20, 2), KERNELS[name]
    features = fit_sampled(X, kernel, 500, method, 0.1, 0)
    Z, K = features.transform(X), kernels.kernel_matrix(kernel, X)
    assert features.n_components < 500
    np.testing.assert_allclose(Z @ Z.T, K, atol=1e-9 * K.max())
    assert features.statistical_dimension == pytest.approx(sampling.statistical_dimension(K, 0.1))


@pytest.mark.parametrize("seed", range(3))
def test_adaptive_beats_row_norm_under_heavy_directions(seed):
    rng = np.random.default_rng(seed)
    X = np.hstack([rng.normal(0, 30, (300, 1)) + rng.normal(0, 0.01, (300, 15)), np.eye(300, 4)])
    X[:, 15:] *= 0.3
    kernel = make_kernel("poly", 1.0, 2, 1.0)
    K = kernels.kernel_matrix(kernel, X)
    adaptive, rownorm = (
        sampling.condition(K, fit_sampled(X, kernel, 60, method, 100.0, seed).transform(X), 100.0)
        for method in METHODS
    )
    assert adaptive < 8 < rownorm / 2


@each_method
@pytest.mark.parametrize("width", [6, 400])
def test_the_map_ignores_the_container_the_width_and_the_threads(method, width, always_walk):
    X = kernels.uneven_rows(200, width, whole=True)
    kernel, S = make_kernel("rbf", 0.002), sp.csr_matrix(X)
    with use_threads(1):
        Z = fit_sampled(X, kernel, 40, method, 0.1, 5).transform(X)
    wide = as_rows(sp.csr_matrix((S.data, S.indices, S.indptr), shape=(200, 2 * 10**9)))
    with use_threads(3):
        for rows in (wide, wide.astype(np.float32)):
            features = fit_sampled(rows, kernel, 40, method, 0.1, 5)
            np.testing.assert_allclose(features.transform(wide), Z, atol=1e-7)
    assert not np.allclose(fit_sampled(X, kernel, 40, method, 0.1, 6).transform(X), Z)


@each_method
def test_columns_at_the_end_of_a_huge_width(method):
    X, kernel = sp.csr_matrix(kernels.uneven_rows(15, 3)), KERNELS["poly"]
    far = as_rows(sp.csr_matrix((X.data, X.indices + (2**31 - 4), X.indptr), shape=(15, 2**31 - 1)))
    Z = fit_sampled(far, kernel, 99, method, 1.0, 0).transform(far)
    np.testing.assert_allclose(Z @ Z.T, kernels.kernel_matrix(kernel, X), atol=1e-9)


@each_method
@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("sparse", [False, True])
def test_tiny_inputs(method, name, sparse, always_walk):
    for X in (np.ones((1, 1)), np.zeros((3, 2)), np.array([[1.0, -2, 0]]), np.eye(3, 1)):
        rows = as_rows(sp.csr_matrix(X)) if sparse else X
        assert fit_sampled(rows, KERNELS[name], 1, method, 1.0, 0).transform(rows).shape[1] == 1
        Z = fit_sampled(rows, KERNELS[name], 100, method, 1.0, 0).transform(rows)
        np.testing.assert_allclose(Z @ Z.T, kernels.kernel_matrix(KERNELS[name], X), atol=1e-9)


@each_method
def test_the_gaussian_is_centred(method):
    X = np.random.default_rng(0).normal(0, 1, (40, 3))
    near, far = (
        fit_sampled(R, KERNELS["rbf"], 30, method, 1, 0).transform(R) for R in (X, X + 1e5)
    )
    np.testing.assert_allclose(far, near, atol=1e-5)


@each_method
@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_weights_stay_in_range_at_a_high_degree(method, unit):
    X = unit * np.r_[np.linspace(-1, 1, 20), -17, 17][:, None]
    kernel = make_kernel("rbf", 0.5 / unit**2)
    features = fit_sampled(X, kernel, 600, method, 1.0, 0)
    assert np.diff(features.offsets).max() > 350
    Z = features.transform(X)
    np.testing.assert_allclose(Z @ Z.T, kernels.kernel_matrix(kernel, X), atol=1e-8)
    assert not features.transform(1e6 * X[-1:]).any()


def test_a_large_radius_is_reported_with_its_remedy():
    X = np.random.default_rng(0).normal(0, 1, (200, 4))
    with pytest.raises(DataError, match=r"radius.*gamma.*fourier"):
        fit_sampled(X, make_kernel("rbf", 100.0), 10, "rownorm", 1.0, 0)
    with pytest.warns(SketchkernWarning, match="a typical row"):
        fit_sampled(X, make_kernel("rbf", 5.0), 10, "rownorm", 1.0, 0)
    with pytest.raises(DataError, match=r"diverges.*scale=.unit"):
        fit_sampled(X, make_kernel("inverse-poly", 1.0), 10, "adaptive", 1.0, 0)
    X[0] = 100
    for method in METHODS:
        with pytest.warns(SketchkernWarning, match="1 of 200 rows"):
            fit_sampled(X, make_kernel("rbf", 0.1), 10, method, 1.0, 0)


def test_bad_settings_and_small_budgets_are_refused():
    X = kernels.uneven_rows(2000, 4)
    with pytest.raises(SettingError, match="nystrom"):
        fit_sampled(X, make_kernel("laplacian"), 10, "rownorm", 1.0, 0)
    with pytest.raises(SettingError, match="method"):
        fit_sampled(X, KERNELS["rbf"], 10, "uniform", 1.0, 0)
    with use_memory("2M"):
        with pytest.raises(MemoryBudgetError, match="rownorm"):
            fit_sampled(X, KERNELS["rbf"], 10, "adaptive", 1.0, 0)
        with pytest.raises(MemoryBudgetError, match="n_components"):
            fit_sampled(X, KERNELS["rbf"], 10**8, "rownorm", 1.0, 0)


@pytest.mark.parametrize(("gamma", "alpha"), [(0.02, 1.0), (0.1, 1.0), (0.3, 0.3), (99.0, 1.0)])
def test_the_statistical_dimension_is_estimated_from_a_subset(gamma, alpha):
    X, kernel = np.random.default_rng(0).normal(0, 1, (800, 6)), make_kernel("rbf", gamma)
    truth = sampling.statistical_dimension(kernels.kernel_matrix(kernel, X), alpha)
    for seed in range(3):
        assert statistical_dimension(X, kernel, alpha, 200, seed) == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize("seed", range(2))
def test_eight_times_the_columns_take_under_twice_the_passes(seed, always_walk):
    X, kernel = as_rows(sampling.word_counts(300, 20_000, seed)), make_kernel("poly", 0.01, 2, 1.0)
    few, many = (
        sampling.passes(lambda s=s: fit_sampled(X, kernel, s, "adaptive", 1.0, seed), X)
        for s in (125, 1000)
    )
    assert 5 < few < 20
    assert many < 2 * few


@pytest.mark.parametrize("seed", range(3))
def test_row_norms_stand_in_only_where_they_meet_definition_3_1(seed, monkeypatch):
    walks, walk = [], recursion.Walk
    monkeypatch.setattr(recursion, "Walk", lambda scores: walks.append(1) or walk(scores))
    X, kernel = kernels.uneven_rows(200, 6) + 9, make_kernel("poly", 0.1, 4, 2.0)
    Phi, walked = sampling.lifted(kernel, X, 4)[1], []
    norms = (Phi**2).sum(axis=0)
    for alpha in (1e-2, 1e9):
        walks.clear()
        fit_sampled(X, kernel, 64, "adaptive", alpha, seed)
        walked.append(bool(walks))
    assert walked == [True, False]
    leverage = sampling.row_norm_shares(sampling.inverse_root(Phi @ Phi.T, 1e9) @ Phi)
    assert (norms / norms.sum() >= leverage / 4).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_statistical_dimension_counts_outliers_that_few_rows_miss(seed):
    rng, kernel = np.random.default_rng(seed), make_kernel("poly", 1.0, 2, 0.0)
    X = np.hstack([rng.normal(size=(1500, 2)), np.zeros((1500, 40))])
    X[:40] = 5 * np.eye(42)[2:]
    truth = sampling.statistical_dimension(kernels.kernel_matrix(kernel, X), 1.0)
    found = fit_sampled(X, kernel, 128, "adaptive", 1.0, seed).statistical_dimension
    assert found == pytest.approx(truth, rel=0.05)
