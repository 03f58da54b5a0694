import numpy as np
import pytest

from sketchkern import DataError, FourierFeatures, SettingError, StreamingKernelPCA, kernel_errors
from tests.oracles import pca
from tests.oracles.kernels import centred, kernel_matrix

X, _ = pca.blobs(1300)


def make(k=3, m=200, size=30, **settings):
    return StreamingKernelPCA(k, m, size, **{"gamma": 0.1, "random_state": 0} | settings)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("method", ["directions", "rnca"])
@pytest.mark.parametrize("how", ["fit", "partial_fit", "merge"])
def test_it_is_the_pca_of_the_features_on_a_sorted_stream(center, method, how):
    model = make(center=center, method=method)
    first, second = np.split(X, [700])
    if how == "fit":
        model.fit(X)
    elif how == "partial_fit":
        model.partial_fit(first).partial_fit(second)
    else:
        model.fit(first).merge(make(center=center, method=method).fit(second))
    Z = FourierFeatures(200, gamma=0.1, random_state=0).fit_transform(X)
    values, expected = pca.kernel_pca(Z @ Z.T, 3, center)
    low, high = model.eigenvalue_bounds_.T
    assert ((low - 1e-8 <= values) & (values <= high + 1e-8) & (high < low + 0.1)).all()
    np.testing.assert_allclose(model.eigenvalues_, high)
    pca.same_up_to_sign(model.transform(X), expected, 1e-4)
    Z -= center * Z.mean(axis=0)
    np.testing.assert_allclose(
        model.explained_variance_ratio_, model.eigenvalues_ / np.square(Z).sum()
    )
    residuals = np.sqrt(np.square(Z).sum(axis=1) - np.square(expected).sum(axis=1))
    np.testing.assert_allclose(model.score_samples(X), -residuals, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kernel", ["rbf", "laplacian"])
def test_sizes_from_epsilon_meet_it(seed, kernel):
    model = StreamingKernelPCA(40, kernel=kernel, epsilon=0.1, center=False, random_state=seed)
    assert kernel_errors(model.fit(X[::2]), X[::2]).spectral < 0.05
    assert model.model_.state.sketch.buffers.shape[1:] == (80, 1760)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "settings", [{"kernel": "poly"}, {"kernel": "arccos"}, {"method": "nystrom", "m": 800}], ids=str
)
def test_other_maps_and_the_nystrom_baseline(settings, seed):
    model = make(**{"m": 4096, "random_state": seed} | settings)
    for block in np.array_split(X, 3):
        model.partial_fit(block)
    values, _ = pca.kernel_pca(kernel_matrix(model.model_.kernel, X), 3)
    np.testing.assert_allclose(model.eigenvalues_, values, rtol=0.2)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("n", [20, 700])
def test_error_measures_match_their_definitions(center, n):
    model, rows = make(center=center).fit(X), X[:: len(X) // n][:n]
    K, Y = kernel_matrix(model.model_.kernel, rows), model.transform(rows)
    gap = centred(K - Y @ Y.T) if center else K - Y @ Y.T
    errors = kernel_errors(model, rows)
    assert errors.spectral == pytest.approx(np.linalg.norm(gap, 2) / n, rel=1e-4)
    assert errors.frobenius == pytest.approx(np.linalg.norm(gap) / n**2)
    assert errors.relative == pytest.approx(
        np.linalg.norm(gap) / np.linalg.norm(centred(K) if center else K)
    )


def test_whitening_and_fewer_rows_than_components():
    np.testing.assert_allclose(make(whiten=True).fit_transform(X).var(axis=0), 1, rtol=1e-3)
    Y = make(5, whiten=True).fit_transform(X[:3])
    np.testing.assert_allclose(Y.var(axis=0), [1, 1, 0, 0, 0], atol=1e-8)


@pytest.mark.parametrize(
    "other",
    [{"random_state": 1}, {"gamma": 0.2}, {"m": 100}, {"size": 20}, {"center": False},
     {"scale": "standard"}, {"method": "rnca"}],
    ids=str,
)  # fmt: skip
def test_other_feature_maps_are_not_merged(other):
    with pytest.raises(DataError, match="cannot be merged"):
        make().fit(X[:50]).merge(make(**other).fit(X[:50]))


@pytest.mark.parametrize(
    "settings", [{"features": "nystrom"}, {"epsilon": 0.1}, {"size": 2}], ids=str
)
def test_refusals(settings):
    with pytest.raises(SettingError):
        make(**settings).fit(X)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_constant_rows_explain_nothing(dtype):
    model = make().fit(np.tile(X[:1], (1100, 1)).astype(dtype))
    assert not model.eigenvalues_.any()
    assert not model.explained_variance_ratio_.any()
