import dataclasses
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern.data.rows import as_rows
from sketchkern.features.sampled.fit import fit_sampled
from sketchkern.kernels.choice import make_kernel
from sketchkern.runtime.errors import DataError, ModelFileError
from tests.oracles import kernels, sampling


def fitted(name):
    return fit_sampled(kernels.uneven_rows(90, 40), make_kernel(name, 0.1), 150, "rownorm", 1.0, 0)


@pytest.mark.parametrize("name", ["rbf", "poly"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
def test_new_rows_match_the_formula(name, dtype, form):
    features = pickle.loads(pickle.dumps(fitted(name)))
    X = kernels.uneven_rows(101, 50, seed=1).astype(dtype)
    wanted, rows = sampling.evaluate(features, X), as_rows(form(X))
    Z = features.transform(rows)
    assert Z.dtype == dtype
    np.testing.assert_allclose(Z, wanted, rtol=50 * np.finfo(dtype).eps)
    np.testing.assert_allclose(features.squared_column_norms(rows), (wanted**2).sum(axis=0))


def test_narrower_rows_are_padded_with_zeros():
    features, X = fitted("rbf"), kernels.uneven_rows(5, 3)
    wanted = sampling.evaluate(features, np.pad(X, ((0, 0), (0, 37))))
    np.testing.assert_allclose(features.transform(X), wanted)


def test_overflow_on_new_rows_is_refused():
    with pytest.raises(DataError, match="overflow"):
        fitted("poly").transform(np.full((1, 40), 1e15, np.float32))


@pytest.mark.parametrize(
    ("field", "damage"),
    [
        ("columns", lambda a: a[::-1]),
        ("columns", lambda a: a - 1),
        ("columns", lambda a: a.astype(float)),
        ("centre", lambda a: a[1:]),
        ("offsets", lambda a: a + 1),
        ("offsets", lambda a: np.r_[0, 10**6, a[2:]]),
        ("offsets", lambda a: a[:0]),
        ("factors", lambda a: a + 40),
        ("factors", lambda a: a - 1),
        ("factors", lambda a: a[1:]),
        ("scales", lambda a: a[1:]),
        ("scales", lambda a: a * np.inf),
        ("statistical_dimension", lambda a: np.nan),
        ("kernel", lambda a: make_kernel("laplacian")),
    ],
)
def test_a_damaged_record_is_refused(field, damage):
    features = fitted("rbf")
    with pytest.raises(ModelFileError):
        dataclasses.replace(features, **{field: damage(getattr(features, field))})
