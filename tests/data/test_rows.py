import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sketchkern import DataError, KernelFeatures, KernelRidge
from sketchkern.data.blocks import Block, reblock
from tests.oracles.kernels import uneven_rows

X = uneven_rows(40, 6)


def frozen(A):
    for array in (A.data, A.indices, A.indptr) if sp.issparse(A) else (A,):
        array.flags.writeable = False
    return A


def untidy():
    """Every entry split in two, in descending order, with int64 indices and spare room."""
    A = sp.csr_matrix(X[:, ::-1])
    A.data, A.indptr = np.append(np.repeat(A.data / 2, 2), 9), 2 * A.indptr.astype(np.int64)
    A.indices = np.append(np.repeat(5 - A.indices, 2), 99).astype(np.int64)
    return A


FORMS = {
    "untidy": untidy,
    "fortran": lambda: np.asfortranarray(X),
    "strided": lambda: np.repeat(X, 2, axis=1)[:, ::2],
    "big-endian": lambda: X.astype(">f8"),
    "plain": X.copy,
    "csc": lambda: sp.csc_array(X),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "estimator",
    [
        KernelRidge(scale="maxabs"),
        KernelFeatures(30, "poly", random_state=0),
        KernelFeatures(30, random_state=0),
    ],
    ids=["ridge", "tensorsketch", "fourier"],
)
def test_any_read_only_layout_gives_the_same_result(form, estimator):
    method = "predict" if hasattr(estimator, "predict") else "transform"
    expected = getattr(estimator.fit(X, X[:, 0]), method)(X)
    rows = frozen(FORMS[form]())
    np.testing.assert_allclose(
        getattr(estimator.fit(rows, X[:, 0]), method)(rows), expected, atol=1e-10
    )


@pytest.mark.parametrize(
    ("array", "place", "value"),
    [
        ("indices", 3, 6),
        ("indices", 3, -1),
        ("indptr", 5, 10**6),
        ("indptr", -1, 10**6),
        ("indptr", 0, 1),
    ],
)
@pytest.mark.parametrize("transpose", [False, True])
def test_malformed_matrices_never_reach_a_loop(array, place, value, transpose):
    A = sp.csc_matrix(X.T) if transpose else sp.csr_matrix(X)
    getattr(A, array)[place] = value
    with pytest.raises(DataError, match="sparse matrix"):
        KernelFeatures().fit(A)


def test_a_model_does_not_alias_its_training_rows():
    for solver in ("exact", "sketch"):
        rows = X.copy()
        model = KernelRidge(solver=solver).fit(rows, X[:, 0])
        assert not np.shares_memory(model.model_.scores.features.points, rows)


@given(st.lists(st.integers(1, 9), max_size=8), st.integers(1, 12))
def test_reblocking_keeps_the_rows(lengths, size):
    numbers = np.arange(float(sum(lengths)))
    pieces = np.split(numbers, np.cumsum(lengths)[:-1]) if lengths else []
    blocks = list(reblock((Block(sp.csr_matrix(p[:, None]), p, p) for p in pieces), size))
    assert all(len(block) == size for block in blocks[:-1])
    for column in (lambda b: b.X.toarray()[:, 0], lambda b: b.y, lambda b: b.weight):
        assert [value for block in blocks for value in column(block)] == numbers.tolist()
