import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern import (
    DataError,
    KernelFeatures,
    KernelRidge,
    KernelRidgeClassifier,
    MemoryBudgetError,
    SettingError,
    SketchkernWarning,
)
from sketchkern.features.nystrom import KernelColumns
from tests.oracles.ridge import problem, ridge_predictions

X, Y = problem(300)
WEIGHT = np.random.default_rng(1).integers(0, 4, len(X)).astype(float)
CASES = [
    ("rbf", "fourier"), ("laplacian", "fourier"), ("poly", "tensorsketch"), ("poly", "tensortree"),
    ("arccos", "relu"), ("rbf", "nystrom"), ("inverse-poly", "rpcholesky"), ("poly", "rownorm"),
    ("rbf", "adaptive"),
]  # fmt: skip


@pytest.mark.parametrize(("kernel", "features"), CASES)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("weight", [None, WEIGHT], ids=["plain", "weighted"])
def test_it_is_ridge_on_the_features(kernel, features, intercept, weight):
    shared = {"kernel": kernel, "gamma": 0.05, "features": features, "n_components": 40}
    shared |= {"alpha": 0.3, "random_state": 2}
    Z = KernelFeatures(**shared).fit_transform(X)
    expected = ridge_predictions(Z @ Z.T, Y, 0.3, intercept, weight)
    model = KernelRidge(solver="sketch", fit_intercept=intercept, n_partitions=3, **shared)
    np.testing.assert_allclose(model.fit(X, Y, weight).predict(X), expected, atol=1e-6)


@pytest.mark.parametrize(("alpha", "raw"), [(1e-2, True), (1e-7, False)])
def test_nystrom_skips_whitening_only_where_that_is_accurate(alpha, raw):
    shared = {"gamma": 0.02, "features": "nystrom", "n_components": 200, "random_state": 0}
    Z = KernelFeatures(**shared).fit_transform(X)
    model = KernelRidge(alpha, solver="sketch", **shared).fit(X, Y)
    assert isinstance(model.model_.sums.features, KernelColumns) == raw
    np.testing.assert_allclose(
        model.predict(X), ridge_predictions(Z @ Z.T, Y, alpha, True), atol=2e-5
    )


@pytest.mark.parametrize("features", ["fourier", "nystrom"])
def test_scores_past_float32_are_refused(features):
    model = KernelRidge(solver="sketch", features=features, n_components=16).fit(X, 1e60 * Y)
    assert np.isfinite(model.predict(X)).all()
    with pytest.raises(DataError, match="overflow float32"):
        model.predict(X.astype(np.float32))


@pytest.mark.parametrize("features", ["fourier", "nystrom"])
def test_float32_and_sparse_rows_and_large_targets(features):
    model = KernelRidge(solver="sketch", features=features, n_components=64, random_state=0)
    expected = model.fit(X, Y).predict(X)
    single = model.fit(sp.csr_array(X.astype(np.float32)), Y + 1e7).predict(X) - 1e7
    np.testing.assert_allclose(single, expected, atol=2e-3)
    assert model.predict(X.astype(np.float32)).dtype == np.float32


def test_partial_fit_equals_fit():
    model = KernelRidge(
        0.1, gamma=0.2, solver="sketch", features="fourier", n_components=50, random_state=0
    )
    expected = model.fit(X, Y, WEIGHT).predict(X)
    model.fit(X[:7], Y[:7], WEIGHT[:7])
    for rows in np.split(np.arange(7, len(X)), [100, 103]):
        model.partial_fit(X[rows], Y[rows], WEIGHT[rows])
    np.testing.assert_allclose(model.predict(X), expected, atol=1e-9)


def test_partial_fit_of_classes_that_arrive_sorted():
    order = np.argsort(Y[:, 0])
    labels = np.array(["low", "mid", "high"])[np.digitize(Y[order, 0], [2.6, 3.4])]
    settings = {"gamma": 0.3, "features": "fourier", "n_components": 80, "random_state": 0}
    model = KernelRidgeClassifier(**settings)
    with pytest.raises(DataError, match="classes must be passed"):
        model.partial_fit(X, labels)
    for rows in np.split(np.arange(len(X)), 6):
        model.partial_fit(X[order[rows]], labels[rows], ["mid", "high", "low"])
    whole = KernelRidgeClassifier(solver="sketch", **settings).fit(X[order], labels)
    np.testing.assert_allclose(model.decision_function(X), whole.decision_function(X), atol=1e-9)
    with pytest.raises(DataError, match="not one of the model's classes"):
        model.partial_fit(X[:1], ["other"])


def test_partial_fit_after_an_exact_fit_says_that_it_starts_again():
    with pytest.warns(SketchkernWarning, match="starts a new one"):
        assert KernelRidge().fit(X, Y).partial_fit(X[:9], Y[:9]).model_.n_rows == 9


@pytest.mark.parametrize("solver", ["sketch", "exact"])
def test_classification_is_regression_on_signs(solver):
    settings = {"gamma": 0.3, "solver": solver, "random_state": 0}
    sets = (Y > 3).astype(int)
    scores = KernelRidge(**settings).fit(X, 2 * sets - 1).predict(X)
    multilabel = KernelRidgeClassifier(**settings).fit(X, sp.csr_matrix(sets))
    np.testing.assert_array_equal(multilabel.predict(X), scores > 0)
    binary = KernelRidgeClassifier(**settings).fit(X, np.where(sets[:, 0], "yes", "no"))
    np.testing.assert_allclose(binary.decision_function(X), scores[:, 0], atol=1e-7)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"n_components": 0}, SettingError, "components"),
        ({"alpha": -1}, SettingError, "alpha"),
        ({"gamma": -1}, SettingError, "gamma"),
        ({"gamma": "wide"}, SettingError, "gamma"),
        ({"features": "tensorsketch"}, SettingError, "to one of: fourier, oblivious, rownorm"),
        ({"features": "fourier", "levels": (10, 20)}, SettingError, "levels"),
        ({"kernel": "poly", "gamma": 1e9, "degree": 40}, DataError, "scale"),
        (
            {"features": "fourier", "n_components": 10**6},
            MemoryBudgetError,
            "Lower n_components to",
        ),
    ],
)
def test_refusals_name_the_remedy(settings, error, message):
    with pytest.raises(error, match=message):
        KernelRidge(solver="sketch", memory="2G", **settings).fit(X, Y)


@pytest.mark.parametrize("ignored", [1, 40, 150])
@pytest.mark.parametrize("features", ["fourier", "nystrom"])
def test_the_targets_of_rows_without_weight_do_not_matter(features, ignored):
    weight = (np.arange(len(X)) >= ignored) * 1.0
    model = KernelRidge(solver="sketch", features=features, n_components=30, random_state=0)
    model.set_params(n_partitions=3)
    expected = model.fit(X, Y, weight).predict(X)
    model.fit(X, np.where(weight[:, None] > 0, Y, 1e15), weight)
    np.testing.assert_allclose(model.predict(X), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("length", [1, 1e-120])
def test_no_ridge_on_more_landmarks_than_the_rank_is_least_squares(seed, length):
    rows, targets = problem(30, seed=seed)
    rows[::2] = 0
    design = np.c_[rows, np.ones(30)]
    model = KernelRidge(0, "linear", solver="sketch", random_state=0).fit(rows * length, targets)
    expected = design @ np.linalg.lstsq(design, targets)[0]
    np.testing.assert_allclose(model.predict(rows * length), expected, atol=1e-3)


def test_the_widest_level_counts_against_the_budget():
    with pytest.raises(MemoryBudgetError, match="Lower levels"):
        KernelRidge(solver="sketch", n_components=8, levels=(1 << 21,), memory="50M").fit(X, Y)
