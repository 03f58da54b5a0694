import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.gaussian_process.kernels import Matern

from sketchkern.data.blocks import Block
from sketchkern.data.rows import as_rows
from sketchkern.features.choice import Recipe
from sketchkern.kernels.choice import make_kernel
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.partitions.arrays import from_block
from sketchkern.runtime.errors import DataError, SettingError
from tests.oracles import kernels as oracle

KERNELS = [
    make_kernel("rbf", 0.02),
    make_kernel("laplacian", 0.05),
    make_kernel("linear"),
    make_kernel("poly", 0.01, 2, 0.0),
    make_kernel("poly", 0.01, 5, 1.5),
    make_kernel("inverse-poly", 0.002),
    make_kernel([0.5, 0, 2, 1], 0.01),
    *(make_kernel("arccos", degree=degree) for degree in range(3)),
    *(make_kernel("matern", 0.02, nu=nu) for nu in (0.5, 1.5, 2.5)),
    *(
        make_kernel(name, np.linspace(0, 0.1, 60))
        for name in ("rbf", "laplacian", "matern", "chi2")
    ),
    make_kernel("cosine"),
    make_kernel("chi2", 0.05),
    make_kernel("sigmoid", 0.02, coef0=-0.5),
]


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.describe())
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-6), (np.float64, 1e-12)])
@pytest.mark.parametrize("whole", [(False, False), (True, True), (False, True)])
def test_tiles_match_the_definition(kernel, dtype, tolerance, whole):
    X = oracle.uneven_rows(70, 60, 1, whole[0]).astype(dtype)
    Y = oracle.uneven_rows(530, 60, 2, whole[1]).astype(dtype)
    X, Y = (abs(X), abs(Y)) if kernel.name == "chi2" else (X, Y)
    expected = oracle.kernel_matrix(kernel, X, Y)
    for left, right in [(X, Y), (sp.csr_matrix(X), sp.csr_matrix(Y)), (X, sp.csr_matrix(Y))]:
        K = kernel_matrix(kernel, left, right)
        assert K.dtype == dtype
        assert abs(K - expected).max() <= tolerance * abs(expected).max()
    np.testing.assert_allclose(
        kernel.diagonal(X), oracle.kernel_matrix(kernel, X).diagonal(), rtol=1e-12
    )


@pytest.mark.parametrize("name", ["rbf", "laplacian"])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(
    ("offset", "gap", "spread"), [(1e4, 0, 1), (0, 1e3, 1), (1, 1, 1e-3), (0, 1, 1e-6)]
)
def test_float32_distances_keep_their_digits(name, sparse, offset, gap, spread):
    rng = np.random.default_rng(0)
    X = offset + gap * rng.integers(0, 2, (80, 1)) + spread * rng.normal(size=(80, 6))
    X = X.astype(np.float32)
    kernel = make_kernel(name, 0.1 / spread ** (2 if name == "rbf" else 1))
    rows = sp.csr_matrix(X) if sparse else X
    assert abs(kernel_matrix(kernel, rows, rows) - oracle.kernel_matrix(kernel, X)).max() < 2e-6


def test_a_huge_index_allocates_nothing_by_width():
    entries = [1.5, 2.0, 3.0], ([0, 1, 1], [2_000_000_000, 5, 2_000_000_000])
    X = as_rows(sp.csr_matrix(entries, shape=(2, 2_000_000_001)))
    np.testing.assert_allclose(kernel_matrix(make_kernel("linear"), X, X), [[2.25, 4.5], [4.5, 13]])


def test_overflow_and_divergence_name_the_remedy():
    X = np.full((3, 4), 1e6, np.float32)
    with pytest.raises(DataError, match=r"overflows.*scale"):
        kernel_matrix(make_kernel("poly", 1.0, 6), X, X)
    with pytest.raises(DataError, match=r"diverges.*gamma"):
        kernel_matrix(make_kernel("inverse-poly", 1.0), X, X)


@pytest.mark.parametrize(
    "arguments",
    [("tanh",), ("poly", [1, 2]), ("rbf", [1, -2]), ("rbf", [[1]]), ("rbf", [0, 0]),
     ("rbf", -1.0), ("poly", 1.0, 0), ("poly", 1.0, 2, -1.0), ("poly", 1.0, 65),
     ("arccos", 1.0, 3), ([1, -1],), ([],), ("rbf", float("nan"))],
)  # fmt: skip
def test_meaningless_kernels_are_refused(arguments):
    with pytest.raises(SettingError):
        make_kernel(*arguments)


@pytest.mark.parametrize("name", ["rbf", "laplacian", "poly", "inverse-poly"])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_tiny_float32_rows_with_a_huge_gamma(name, layout):
    X, length = oracle.uneven_rows(40, 30).astype(np.float32), 2.0**-90
    gamma = 0.002 / length ** (1 if name == "laplacian" else 2)
    rows = as_rows(layout(X * np.float32(length)))
    K = kernel_matrix(make_kernel(name, gamma), rows, rows)
    assert K.dtype == np.float32
    np.testing.assert_allclose(K, oracle.kernel_matrix(make_kernel(name, 0.002), X), rtol=1e-5)


@pytest.mark.parametrize("name", ["rbf", "laplacian"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_a_rare_column_of_huge_values_does_not_drown_the_others(name, dtype, layout):
    X = np.c_[1e14 * (np.arange(100) < 8), oracle.uneven_rows(100, 60)].astype(dtype)
    kernel, rows = make_kernel(name, 0.02), as_rows(layout(X))
    gaps = abs(X[:, None].astype(float) - X) ** (2 if name == "rbf" else 1)
    expected = np.exp(-0.02 * gaps.sum(axis=2))
    np.testing.assert_allclose(kernel_matrix(kernel, X, rows), expected, atol=1e-6)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-6), (np.float64, 1e-13)])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("width", [3, 60])
def test_a_square_root_does_not_magnify_the_rounding_of_close_pairs(
    dtype, tolerance, layout, width
):
    X = oracle.uneven_rows(90, width) * 3
    Y = np.vstack([X * (1 + gap * np.cos(np.arange(width))) for gap in (0, 1e-7, 1e-5, 1e-3, 0.03)])
    kernel, X, Y = make_kernel("matern", 0.02, nu=0.5), X.astype(dtype), Y.astype(dtype)
    K = kernel_matrix(kernel, layout(X), layout(Y))
    assert abs(K - oracle.kernel_matrix(kernel, X, Y)).max() < tolerance


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gamma", [0.3, [0.6, 0.05, 0]], ids=str)
@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
def test_matern_is_scikit_learns_and_has_fourier_features(nu, gamma, seed):
    X, kernel = np.random.default_rng(0).normal(size=(30, 3)), make_kernel("matern", gamma, nu=nu)
    K = Matern(1 / np.sqrt(2 * np.maximum(gamma, 1e-30)), nu=nu)(X)
    np.testing.assert_allclose(kernel_matrix(kernel, X, X), K, atol=1e-12)
    Z = from_block(Block(X)).features(Recipe("fourier", kernel, 80_000, seed)).transform(X)
    assert abs(Z @ Z.T - K).max() < 0.016


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda A, B: 1.0, r"shape \(\)"), (lambda A, B: B @ A.T, r"shape \(3, 2\)"),
     (lambda A, B: np.full((len(A), len(B)), np.nan), "NaN")],
)  # fmt: skip
def test_a_callable_that_gives_no_kernel_matrix(function, message):
    with pytest.raises(ValueError, match=message):
        kernel_matrix(make_kernel(function), np.ones((2, 4)), np.ones((3, 4)))
