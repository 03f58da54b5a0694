"""Inputs on which plain arithmetic would give a wrong answer without a word."""

import itertools
import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import sketchkern as sk
from sketchkern.kernels.choice import make_kernel
from tests.oracles.kernels import kernel_matrix
from tests.oracles.ridge import dual_ridge, problem

pytestmark = pytest.mark.filterwarnings("error::sketchkern.SketchkernWarning")


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def rational_ridge(X, y, new, degree):
    """Predict by ridge with alpha 1 and the kernel (x·y + 1)^degree, without any rounding."""
    powers = [p for p in itertools.product(range(degree + 1), repeat=2) if sum(p) <= degree]
    weights = [math.comb(degree, i) * math.comb(degree - i, j) for i, j in powers]

    def lift(rows):
        return np.array([[Fraction(a) ** i * Fraction(b) ** j for i, j in powers] for a, b in rows])

    Z = lift(X.tolist())
    A = np.c_[Z.T @ Z + np.diag([Fraction(1, w) for w in weights]), Z.T @ [*map(Fraction, y)]]
    for i in range(len(A)):
        A[i] /= A[i, i]
        A -= np.outer(A[:, i] * (np.arange(len(A)) != i), A[i])
    return (lift(new.tolist()) @ A[:, -1]).astype(float)


@pytest.mark.parametrize("solver", ["auto", "direct", "sketch"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("low", "high", "degree"), [(0, 1000, 3), (1990, 2020, 3), (0, 100, 5)])
def test_a_polynomial_kernel_on_unscaled_columns(solver, dtype, low, high, degree):
    X = np.random.default_rng(0).uniform(low, high, (140, 2)).astype(dtype)
    U = (X - low) / (high - low)
    y = 100 * U[:, 0].astype(float) ** 2 * U[:, 1] + 0.05 * normal(140)
    model = sk.KernelRidge(1, "poly", 1, degree, solver=solver, fit_intercept=False)
    found = model.fit(X[:120], y[:120]).predict(X[120:])
    assert found.dtype == dtype
    np.testing.assert_allclose(found, rational_ridge(X[:120], y[:120], X[120:], degree), atol=1e-4)


@pytest.mark.parametrize("kernel", [("linear",), ("poly", 0.3, 2, 0), ([1, 0, 2], 0.5)], ids=str)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("layout", [np.array, sp.csr_matrix])
def test_monomials_give_the_dual_model(kernel, intercept, layout, tmp_path):
    (X, Y), weight = problem(300), np.arange(300) % 3
    sk.save(
        sk.KernelRidge(0.5, *kernel, fit_intercept=intercept).fit(layout(X), Y, weight),
        tmp_path / "model",
    )
    model, K = sk.load(tmp_path / "model"), kernel_matrix(make_kernel(*kernel), X)
    c, b = dual_ridge(K, Y, 0.5, intercept, weight)
    assert (model.model_.features, model.converged_) == ("monomials", True)
    assert model.X_fit_.shape == X.shape
    np.testing.assert_allclose(model.dual_coef_, c, atol=1e-8)
    np.testing.assert_allclose(model.predict(X), K @ c + b, atol=1e-8)


def test_tuning_and_streaming_use_the_monomials_too():
    X = np.random.default_rng(0).uniform(1000, 1100, (600, 2))
    y = 1e-4 * (X[:, 0] - 1000) ** 2 * (X[:, 1] - 1000) + 0.05 * normal(600)
    tuned = sk.KernelRidgeCV(gammas=[1], kernel="poly").fit(X[:500], y[:500])
    stream = sk.KernelRidge(1e-4, "poly", 1)
    for rows in np.split(np.arange(500), 5):
        stream.partial_fit(X[rows], y[rows])
    assert tuned.cv_losses_.min() < 0.06
    assert max(rmse(model.predict(X[500:]), y[500:]) for model in (tuned, stream)) < 0.06


@pytest.mark.parametrize("scale", ["standard", "minmax", "maxabs"])
@pytest.mark.parametrize(
    ("a", "b", "later", "dtype"),
    [(0.3, 0.1 + 0.2, 0.3000001, "d"), (0, 0.1 + 0.2 - 0.3, 1e-9, "d"), (0, 5.55112e-17, 1e-9, "d"),
     (1e20, 1e20 + 5e4, 1e20 + 1e6, "d"), (0.3, 0.30000004, 0.30001, "f")],
)  # fmt: skip
def test_round_off_is_not_scaled_up(scale, a, b, later, dtype):
    X = np.c_[normal(300, 2), np.where(np.arange(300) % 2, a, b)].astype(dtype)
    X[250:, 2] = later
    model = sk.KernelRidge(1e-3, gamma=0.5, scale=scale).fit(X[:250], X[:250, 0])
    without = sk.KernelRidge(1e-3, gamma=0.5, scale=scale).fit(X[:250, :2], X[:250, 0])
    np.testing.assert_allclose(model.predict(X[250:]), without.predict(X[250:, :2]), atol=1e-3)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1.6e-19), (1.7e12, 1), (0, 1e-100)])
def test_small_but_real_variation_is_scaled_up(origin, unit):
    X = normal(300, 2)
    model = sk.KernelRidge(1e-3, scale="standard").fit(X * [unit, 1] + [origin, 0], X[:, 0])
    assert model.score(X * [unit, 1] + [origin, 0], X[:, 0]) > 0.99


@pytest.mark.parametrize("kind", [sk.KernelRidge, sk.KSpacePCA, sk.FourierFeatures])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian"])
@pytest.mark.parametrize(("gamma", "fault"), [(1, "identity"), (1e-10, "constant")])
def test_a_useless_bandwidth_gets_one_that_works(kind, kernel, gamma, fault):
    X = 100 * normal(200, 20)
    with pytest.warns(sk.SketchkernWarning, match=fault) as said:
        kind(kernel=kernel, gamma=gamma).fit(X, X[:, 0])
    better = float(str(said[0].message).split("gamma=")[1].rstrip("."))
    assert sk.KernelRidge(0.01, kernel, better).fit(X[:150], X[:150, 0]).score(X, X[:, 0]) > 0.9


def test_bandwidths_that_only_look_useless_on_a_few_rows():
    line = np.linspace(0, 1, 4000)[:, None]
    sk.FourierFeatures(8, gamma=1).fit(line)  # the first rows are all alike
    sk.FourierFeatures(8, gamma=1e7).fit(np.random.default_rng(0).permutation(line))
    sk.FourierFeatures(8, gamma=1).fit(np.ones((100, 2)))  # no bandwidth would help


@pytest.mark.parametrize("features", ["nystrom", "fourier", "rownorm"])
@pytest.mark.parametrize(("gamma", "alpha"), [(0.01, 1e-5), (0.01, 1e-8), (1e-3, 1e-10)])
def test_a_float32_sketch_is_as_good_as_a_float64_one(features, gamma, alpha):
    X = normal(2200, 5).astype(np.float32)
    y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2]
    model = sk.KernelRidge(alpha, "rbf", gamma, solver="sketch", features=features, random_state=0)
    warnings.filterwarnings("ignore", "The approximation costs")
    single, double = (
        model.set_params(n_components=200)
        .fit(X[:2000].astype(t), y[:2000])
        .predict(X[2000:].astype(t))
        for t in "fd"
    )
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, double, atol=1e-3)


@pytest.mark.parametrize("kind", [sk.KSpacePCA, sk.DistributedKernelPCA])
def test_float32_components_far_from_the_origin(kind):
    X = (normal(400, 3) + 1e4).astype(np.float32)
    pca = kind(3, kernel="poly", features="nystrom", random_state=0).fit(X)
    assert pca.explained_variance_ratio_.sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("kind", [sk.KSpacePCA, sk.DistributedKernelPCA, sk.StreamingKernelPCA])
@pytest.mark.parametrize("kernel", ["rbf", "poly", "arccos"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_constant_rows_have_nothing_to_explain(kind, kernel, dtype):
    pca = kind(3, kernel=kernel, random_state=0).fit(np.full((300, 3), 0.1, dtype))
    assert not pca.explained_variance_ratio_.any()


@pytest.mark.parametrize("degree", [0, 1])
def test_arccos_on_tiny_rows(degree):
    X = normal(50, 3)
    with warnings.catch_warnings(action="ignore"):
        Z = sk.NystromFeatures(50, "arccos", degree=degree).fit_transform(X * 1e-90)
    K = kernel_matrix(make_kernel("arccos", degree=degree), X)
    np.testing.assert_allclose(Z @ Z.T / 1e-180**degree, K, atol=1e-6)


def test_underflow_is_never_silent():
    X = normal(50, 3)
    for rows, kernel in [(X * 1e-170, "rbf"), ((X * 1e-25).astype("f"), "linear")]:
        with pytest.warns(sk.SketchkernWarning, match='underflows.*scale="maxabs"'):
            sk.KSpacePCA(2, kernel).fit(rows)
    for scale in ("standard", "unit"):
        with pytest.raises(sk.DataError, match="maxabs"):
            sk.KernelRidge(scale=scale).fit(X * 1e-200, X[:, 0])
    with pytest.raises(sk.DataError, match="underflow float32"):
        sk.KernelRidge().fit(X, 1e-60 * X[:, 0]).predict(X.astype("f"))


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (sk.KernelRidge(solver="sketch", tol=0.1), "tol"),
        (sk.KernelRidge(solver="sketch", max_iter=5), "max_iter"),
        (sk.KernelRidge(solver="direct", features="fourier"), "features"),
        (sk.KernelRidge(features="none", n_components=9), "n_components"),
        (sk.KernelPCR(2, C=3), "C"),
        (sk.KernelFeatures(alpha=3), "alpha"),
        (sk.StreamingKernelPCA(1, 800, 9, method="rnca"), "sketch_size"),
        (sk.DistributedKernelPCA(2, sampling="uniform", n_random_features=9), "n_random_features"),
    ],
    ids=str,
)
def test_an_unused_setting_is_reported(model, name):
    with pytest.warns(sk.SketchkernWarning, match=f"^{name} is not used") as said:
        model.fit(normal(40, 2), normal(40))
    assert said[0].message.settings[0] == name
