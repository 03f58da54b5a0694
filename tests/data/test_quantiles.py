import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.stats import rankdata

from sketchkern.data.quantiles import quantile_scaler

RNG = np.random.default_rng(0)
X = np.c_[np.exp(3 * RNG.normal(size=900)), RNG.integers(-2, 3, 900), RNG.random(900) < 0.1]
RANKS = (R := rankdata(X, axis=0) - rankdata(X, axis=0).min(axis=0)) / R.max(axis=0)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(("knots", "gap"), [(1000, 1e-12), (100, 0.011)])
def test_values_become_their_mean_ranks(layout, knots, gap):
    rows = layout(np.c_[X, np.zeros(900), np.full(900, 7.0)])
    scaler = quantile_scaler(rows, knots)
    assert_allclose(scaler.apply(rows), np.c_[RANKS, np.zeros((900, 2))], atol=gap)
    assert_allclose(scaler.apply(layout([[1e300, -9, 0.25, 0, 8]])), [[1, 0, 0.25, 0, 0]])


def test_wide_sparse_rows_stay_sparse():
    rows = sp.hstack([sp.csr_matrix(X[:, 1:]), sp.csr_matrix((900, 5000))], "csr")
    scaled = quantile_scaler(rows).apply(rows)
    assert scaled.nnz == rows.nnz
    zero = RANKS[X[:, 1] == 0, 1][0]
    assert_allclose(scaled[:, :2].toarray(), RANKS[:, 1:] - [zero, 0], atol=1e-12)
