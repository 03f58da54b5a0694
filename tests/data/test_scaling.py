import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import pdist
from sklearn import preprocessing

from sketchkern import FourierFeatures, KernelRidge
from sketchkern.data.rows import with_width
from tests.oracles.kernels import dense, uneven_rows

X = np.c_[uneven_rows(200, 9), np.full(200, 0.1), np.zeros(200), 1e6 + np.arange(200)]
NEW = np.random.default_rng(1).normal(size=(7, 12))
PEERS = {
    "maxabs": preprocessing.MaxAbsScaler(),
    "minmax": preprocessing.MinMaxScaler(),
    "standard": preprocessing.StandardScaler(),
    "unit": preprocessing.Normalizer(),
}


def fit(X, **settings):
    return KernelRidge(solver="sketch", n_components=4, n_partitions=3, **settings).fit(
        X, np.ones(X.shape[0])
    )


@pytest.mark.parametrize("mode", PEERS)
@pytest.mark.parametrize("container", [np.array, sp.csr_matrix])
def test_scaling_is_scikit_learns(mode, container):
    inputs = fit(container(X), scale=mode).model_.inputs
    np.testing.assert_allclose(
        dense(inputs.scale(container(NEW))), PEERS[mode].fit(X).transform(NEW), atol=1e-9
    )
    assert inputs.scale(container(NEW.astype(np.float32))).dtype == np.float32


@pytest.mark.parametrize("mode", PEERS)
def test_wide_rows_stay_sparse(mode):
    rows = with_width(sp.csr_matrix(X), 2_000_000_000)
    scaled = fit(rows, scale=mode).model_.inputs.scale(rows)
    assert scaled.nnz == rows.nnz
    expected = PEERS[mode].fit_transform(X)
    np.testing.assert_allclose(dense(scaled[:, :9]).std(axis=0), expected[:, :9].std(axis=0))


def test_a_shift_applies_to_a_stream_that_has_grown():
    scaler = fit(X, scale="standard").model_.inputs.scaler
    grown = scaler.apply(sp.csr_matrix(np.c_[NEW, np.ones(7)]))
    np.testing.assert_allclose(dense(grown), np.c_[scaler.apply(NEW), np.ones(7)])


@pytest.mark.parametrize("container", [np.array, sp.csr_matrix])
def test_rules_for_the_bandwidth(container):
    rows = X[:, :9]

    def gamma(**settings):
        return FourierFeatures(2, **settings).fit(container(rows)).gamma_

    assert gamma() == pytest.approx(1 / (9 * rows.var()))
    assert gamma(gamma=None) == gamma(gamma="auto") == 1 / 9
    assert gamma(gamma="0.2*median") == pytest.approx(0.5 / (0.2 * np.median(pdist(rows))) ** 2)
    assert gamma(kernel="laplacian") == pytest.approx(1 / np.median(pdist(rows, "cityblock")))
    assert FourierFeatures(2).fit(container(np.full((5, 2), 0.1))).gamma_ == 1
