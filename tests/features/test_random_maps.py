import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from sketchkern.data.rows import as_rows, with_width
from sketchkern.features import tensorsketch
from sketchkern.features.compressed import compress
from sketchkern.features.fourier import Fourier
from sketchkern.features.relu import Relu
from sketchkern.features.tensorsketch import TensorSketchMap
from sketchkern.kernels.choice import make_kernel
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.threads import use_threads
from sketchkern.sketches import projection
from tests.oracles import kernels, sketches

RBF, LAPLACIAN = make_kernel("rbf", 0.1), make_kernel("laplacian", 0.2)
MAPS = {
    "fourier": (RBF, Fourier),
    "cauchy": (LAPLACIAN, Fourier),
    "tensorsketch": (make_kernel("poly", 0.1, 3, 2.0), TensorSketchMap),
    "homogeneous": (make_kernel("poly", 0.3, 2, 0.0), TensorSketchMap),
    "countsketch": (make_kernel("linear"), TensorSketchMap),
    **{f"relu{n}": (make_kernel("arccos", degree=n), Relu) for n in range(3)},
    "srht": (RBF, lambda k, s, seed: compress(Fourier(k, 3 * s, seed), s, None, seed)),
    "levels": (RBF, lambda k, s, seed: compress(Fourier(k, 3 * s, seed), 2 * s, s, seed)),
}


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("size", [1, 300])
def test_inner_products_are_unbiased(name, size):
    kernel, make = MAPS[name]
    X = kernels.uneven_rows(5, 4)
    draws = np.array([(Z := make(kernel, size, s).transform(X)) @ Z.T for s in range(300)])
    error = abs(draws.mean(axis=0) - (K := kernels.kernel_matrix(kernel, X)))
    assert (error <= 5 * draws.std(axis=0) / np.sqrt(len(draws)) + 0.005 * K.max()).all()
    assert size == 1 or error.max() < 0.04 * K.max()


@pytest.mark.parametrize("name", MAPS)
def test_features_depend_on_the_seed_and_the_row_alone(name):
    kernel, make = MAPS[name]
    X, features = kernels.uneven_rows(700, 90), make(kernel, 601, 7)
    Z = features.transform(X)
    with use_threads(1):
        others = [
            features.transform(sp.csr_matrix(X)),
            features.transform(with_width(sp.csr_matrix(X), 2_000_000_000)),
            np.vstack([features.transform(X[i : i + 77]) for i in range(0, len(X), 77)]),
            pickle.loads(pickle.dumps(features)).transform(X),
        ]
    for other in others:
        np.testing.assert_allclose(other, Z, atol=1e-9 * abs(Z).max())
    single = features.transform(X.astype(np.float32))
    assert single.dtype == np.float32
    assert np.quantile(abs(single - Z), 0.99) < 1e-4 * abs(Z).max()
    assert not np.allclose(make(kernel, 601, 8).transform(X), Z)


@pytest.mark.parametrize(("degree", "coef0"), [(1, 1.0), (2, 0.0), (3, 0.7), (4, 1.0)])
@pytest.mark.parametrize("size", [1, 2, 7, 30, 64])
@pytest.mark.parametrize("direct_cost", [1e-4, 5.0, 1e9], ids=["direct", "mixed", "fft"])
def test_tensorsketch_is_the_countsketch_of_the_tensor_power(
    monkeypatch, degree, coef0, size, direct_cost
):
    monkeypatch.setattr(tensorsketch, "_DIRECT_COST", direct_cost)
    kernel, X = make_kernel("poly", 0.4, degree, coef0), kernels.uneven_rows(90, 5)
    expected = sketches.tensorsketch(kernel, size, 3, X)
    np.testing.assert_allclose(TensorSketchMap(kernel, size, 3).transform(X), expected, atol=1e-11)


@pytest.mark.parametrize("kernel", [RBF, LAPLACIAN])
@pytest.mark.parametrize("step", [1, 200_000_000])
def test_fourier_features_match_their_formula(kernel, step):
    X, columns = 0.1 * kernels.uneven_rows(20, 9), step * np.arange(9)
    W = sketches.projection_matrix(5, columns.tolist(), 260, kernel is LAPLACIAN)
    phases = X @ W * (kernel.gamma if kernel is LAPLACIAN else np.sqrt(2 * kernel.gamma))
    rows = sp.csr_matrix(X)
    rows = as_rows(sp.csr_matrix((rows.data, columns[rows.indices], rows.indptr)))
    expected = np.sqrt(2 / 520) * np.c_[np.cos(phases), np.sin(phases)]
    np.testing.assert_allclose(Fourier(kernel, 520, 5).transform(rows), expected, atol=1e-5)


def test_the_direct_path_declines_rows_that_need_large_work_arrays(monkeypatch):
    monkeypatch.setattr(tensorsketch, "_DIRECT_COST", 1e-9)
    features, X = TensorSketchMap(make_kernel("poly", 1.0, 21), 64, 0), np.array([[0.5], [0.0]])
    by_fft, convolve = [], tensorsketch._convolve_by_fft
    monkeypatch.setattr(
        tensorsketch, "_convolve_by_fft", lambda *a: (by_fft.extend(a[0]), convolve(*a))
    )
    Z = features.transform(X)
    assert by_fft == [0]
    monkeypatch.setattr(tensorsketch, "_MOST_PARTIAL", 1 << 21)
    np.testing.assert_allclose(features.transform(X), Z, atol=1e-9)
    assert by_fft == [0]


@pytest.mark.parametrize(("size", "n_columns"), [(2, 2), (601, 4000)])
def test_weights_for_wide_rows_stay_within_their_limit(monkeypatch, size, n_columns):
    columns = np.linspace(0, 100_000, n_columns).astype(np.int32)
    X = as_rows(sp.csr_matrix((np.full(n_columns, 0.01), columns, [0, n_columns])))
    expected = Fourier(RBF, size, 0).transform(X)
    monkeypatch.setattr(projection, "_TABLE_BYTES", 1 << 20)
    monkeypatch.setattr(projection, "scratch", lambda name, shape, dtype: np.empty(shape, dtype))
    Fourier(RBF, size, 0).transform(X)  # compile before tracing
    tracemalloc.start()
    try:
        Z = Fourier(RBF, size, 0).transform(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 << 20
    np.testing.assert_allclose(Z, expected, atol=1e-12)


@pytest.mark.parametrize(("value", "gamma"), [(-3e38, 1.0), (1.0, 1e80)])
def test_fourier_phases_that_overflow_are_refused(value, gamma):
    with pytest.raises(DataError, match="overflow float32"):
        Fourier(make_kernel("rbf", gamma), 8, 0).transform(np.full((2, 3), value, np.float32))


def _explicit_cubes(X):
    return np.einsum("na,nb,nc->nabc", X, X, X).reshape(len(X), -1)


def test_tensorsketch_embeds_a_subspace_as_its_theorem_says():
    k, size, X = 3, 2048, np.random.default_rng(0).normal(size=(3, 6))
    whiten = np.linalg.inv(np.linalg.cholesky(_explicit_cubes(X) @ _explicit_cubes(X).T))
    maps = (TensorSketchMap(make_kernel("poly", 1.0, 3, 0.0), size, seed) for seed in range(200))
    bases = [whiten @ features.transform(X) for features in maps]
    squares = np.array([np.square(U @ U.T - np.eye(k)).sum() for U in bases])
    bound = k**2 * (2 + 3**3) / size  # on the mean square; Markov's inequality gives the theorem
    assert k**2 / size / 2 < squares.mean() < bound / 2


@pytest.mark.parametrize("levels", [(None, None), (1024, None), (2048, 1024)])
@pytest.mark.parametrize("seed", range(3))
def test_compressed_sketches_condition_the_ridge_within_3(levels, seed):
    X, kernel = np.random.default_rng(0).normal(size=(200, 3)), make_kernel("poly", 0.5, 2, 1.0)
    Z = compress(TensorSketchMap(kernel, 4096, seed), *levels, seed).transform(X)
    ridge = np.eye(len(X))
    values = scipy.linalg.eigvalsh(Z @ Z.T + ridge, kernels.kernel_matrix(kernel, X) + ridge)
    assert 1 / 2 <= values[0] <= values[-1] <= 3 / 2
