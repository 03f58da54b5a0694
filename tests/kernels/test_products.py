"""Products with K by each engine, form and precision, against the definition."""

import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern.data.rows import as_rows
from sketchkern.kernels import operator
from sketchkern.kernels.choice import make_kernel
from sketchkern.kernels.fused import whole
from sketchkern.kernels.fused.packed import Order
from sketchkern.kernels.fused.product import FusedProduct, Layout
from sketchkern.kernels.operator import KernelMatrix, KernelOperator, cutoff_for
from sketchkern.runtime import threads
from tests.kernels.test_tiles import KERNELS
from tests.oracles import kernels as oracle

F32, F64 = np.dtype(np.float32), np.dtype(np.float64)
PRECISIONS = pytest.mark.parametrize(("dtype", "tolerance"), [(F32, 3e-6), (F64, 1e-12)], ids=str)
RBF = make_kernel("rbf", 0.02)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def assert_product(found, K, V, tolerance):
    assert abs(found - K @ V).max() <= tolerance * (abs(K) @ abs(V)).max()


def entries(kernel, X, Y, dtype):
    """The fused engine's K(X, Y), or its K(Y, Y), entry by entry."""
    product = FusedProduct(Layout(kernel, Y), None if X is None else Layout(kernel, X), dtype)
    return product.product(np.eye(Y.shape[0]))


@pytest.fixture(params=[True, False], ids=["fused", "tiled"])
def engine(request, monkeypatch):
    monkeypatch.setattr(operator, "entry_cost", lambda *_: (1e3, request.param))
    monkeypatch.setattr(operator, "_WORTH_KEEPING", 0)
    monkeypatch.setattr(operator, "_FEWEST_ROWS", 0)


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.describe())
@PRECISIONS
@pytest.mark.parametrize("is_whole", [False, True])
def test_every_kernel(kernel, dtype, tolerance, is_whole):
    X, Y = (oracle.uneven_rows(n, 60, n, is_whole) for n in (45, 301))
    X, Y = (abs(X), abs(Y)) if kernel.name == "chi2" else (X, Y)
    for rows in (X, None):
        K = oracle.kernel_matrix(kernel, Y if rows is None else X, Y)
        found = entries(
            kernel.plain, None if rows is None else kernel.mapped(X), kernel.mapped(Y), dtype
        )
        assert abs(found - K).max() <= tolerance * abs(K).max()


@pytest.mark.parametrize("n", [1, 31, 33, 256, 257, 1101])
@pytest.mark.parametrize(("width", "n_vectors"), [(1, 1), (9, 3), (21, 10)])
@PRECISIONS
@pytest.mark.usefixtures("engine")
def test_ragged_sizes(n, width, n_vectors, dtype, tolerance):
    Y, X, V = normal(n, width), normal(n // 3 + 1, width, seed=1), 1e40 * normal(n, n_vectors)
    matrix = KernelMatrix(RBF, Y)
    assert_product(
        KernelOperator(matrix, dtype).product(V), oracle.kernel_matrix(RBF, Y), V, tolerance
    )
    assert_product(
        matrix.times(as_rows(sp.csr_matrix(X)), V, dtype),
        oracle.kernel_matrix(RBF, X, Y),
        V,
        tolerance,
    )


@pytest.mark.parametrize("cache_bytes", [0, 1 << 20, 1 << 30])
@pytest.mark.parametrize("n_threads", [1, 3])
@PRECISIONS
@pytest.mark.usefixtures("engine")
def test_kept_entries_give_the_same_products(cache_bytes, n_threads, dtype, tolerance):
    X = oracle.uneven_rows(1101, 9)
    with threads.use_threads(n_threads):
        product, K = (
            KernelOperator(KernelMatrix(RBF, X), dtype, cache_bytes),
            oracle.kernel_matrix(RBF, X),
        )
        assert min(cache_bytes / 2, 1101**2) <= product.kept_bytes + (1 << 19) * bool(cache_bytes)
        assert product.kept_bytes <= cache_bytes
        for V in (normal(1101, 1), normal(1101, 10), normal(1101, 1)):
            assert_product(product.product(V), K, V, tolerance)


@PRECISIONS
@pytest.mark.usefixtures("engine")
def test_both_sides_of_a_rectangle(dtype, tolerance):
    X, Y, U, V = normal(1100, 5), normal(333, 5, seed=1), normal(1100, 2), normal(333, 2)
    a, b, K = KernelMatrix(RBF, X), KernelMatrix(RBF, Y), oracle.kernel_matrix(RBF, X, Y)
    ours, theirs, _ = a.both_ways(b, U, V, dtype)
    assert_product(ours, K, V, tolerance)
    assert_product(theirs, K.T, U, tolerance)


@pytest.mark.parametrize("name", ["rbf", "poly"])
@pytest.mark.parametrize(
    ("low", "high"), [(0, 1), (0, 255), (-128, 127), (-3, 200), (0, 256), (-3000, 3000)]
)
@pytest.mark.parametrize("width", [16, 19, 50])
def test_whole_numbers_multiply_exactly(name, low, high, width):
    rng = np.random.default_rng(0)
    X = np.where(
        rng.random((300, width)) < 0.5,
        rng.choice([low, high], (300, width)),
        rng.integers(low, high, (300, width)),
    )
    X[:, 4:9], X[:150, 12:16] = high, low  # constant words
    X, kernel = X.astype(float), make_kernel(name, 1 / (width * (high - low) ** 2), 1)
    layout = Layout(kernel, X)
    if whole._instruction(16) or (whole._instruction(8) and high - low < 256):
        assert FusedProduct(layout, None, F64).bits
    for rows in (None, X[:40], X[:40] + 0.5, 3 * X[:40]):
        K = oracle.kernel_matrix(kernel, X if rows is None else rows, X)
        np.testing.assert_allclose(entries(kernel, rows, X, F64), K, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("name", ["rbf", "laplacian", "matern"])
@PRECISIONS
@pytest.mark.parametrize(
    ("offset", "gap", "spread"),
    [
        (1e4, 0, 1),
        (0, 20, 1),
        (0, 1e3, 1),
        (1, 1, 1e-3),
        (0, 1, 1e-6),
        (1e9, 1e14, 1),
        (0, 0, 1e-30),
    ],
)
def test_far_rows_and_near_duplicates_keep_their_digits(
    name, dtype, tolerance, offset, gap, spread
):
    rng = np.random.default_rng(0)
    X = offset + gap * (rng.random((300, 1)) < 0.03) + spread * rng.normal(size=(300, 6))
    X[150:] = X[:150] + spread * np.geomspace(1e-12, 0.1, 150)[:, None]
    kernel = make_kernel(name, 0.1 / spread ** (1 if name == "laplacian" else 2), nu=0.5)
    K = oracle.kernel_matrix(kernel, X)
    assert abs(entries(kernel, None, X, dtype) - K).max() < tolerance
    assert abs(entries(kernel, X[:70], X, dtype) - K[:70]).max() < tolerance


def clustered(n):
    """Three narrow columns, and indicators whose gaps the kernel cannot cross."""
    rng = np.random.default_rng(n)
    return np.c_[rng.random((n, 3)), np.eye(8)[rng.integers(0, 8, n)]]


@pytest.mark.parametrize("name", ["rbf", "laplacian", "matern"])
@pytest.mark.parametrize("cutoff", [1e-3, 1e-8])
def test_what_is_left_out_is_under_the_cutoff(name, cutoff):
    X, kernel = clustered(2100), make_kernel(name, 60)
    K, matrix = oracle.kernel_matrix(kernel, X), KernelMatrix(kernel, X)
    product = KernelOperator(matrix, F64, 0, cutoff)
    found, skipped = product.checked_product(np.eye(2100))
    assert skipped
    assert product.work()[0] < 0.3 * 2100**2 / 2
    assert abs(found - K).max() < cutoff
    np.testing.assert_allclose(found, found.T, atol=1e-13)
    V, new = normal(2100, 2), clustered(500)
    assert (
        abs(
            matrix.times(new, V, F64, cutoff_for(V, cutoff))
            - oracle.kernel_matrix(kernel, new, X) @ V
        ).max()
        < cutoff
    )


def test_columns_that_are_constant_over_a_tile_cost_nothing():
    assert FusedProduct(Layout(make_kernel("rbf", 60), clustered(4000)), None, F32, 1e-9).words == 3


@pytest.mark.parametrize("X", [np.zeros((700, 2)), clustered(3001), normal(999, 70).round()])
def test_the_order_holds_each_row_once(X):
    order = Order(make_kernel("rbf", 60), X)
    np.testing.assert_array_equal(order.rows[order.places], np.arange(len(X)))
    assert set(np.diff(order.edges).tolist()) <= set(range(1, 9))


def test_wide_and_sparse_rows_keep_gemm():
    wide = normal(100, 2000), as_rows(sp.random(100, 400, 0.01, "csr", random_state=0))
    assert [operator.entry_cost(RBF, X, F32)[1] for X in (normal(100, 50), *wide)] == [
        True,
        False,
        False,
    ]
