import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)

from sketchkern import (
    DataError,
    KernelFeatures,
    KernelRidge,
    KernelRidgeClassifier,
    KernelRidgeClassifierCV,
    KernelRidgeCV,
)
from sketchkern.methods.ridge.tune.folds import Folds
from sketchkern.sketches.hashing import derive
from tests.oracles.process import posterior
from tests.oracles.ridge import problem, ridge_predictions

X, Y = problem(203)
GRID = {
    "alphas": [1e-3, 0.1, 10],
    "gammas": [0.01, 0.2, 5],
    "n_components": 40,
    "cv": 4,
    "random_state": 3,
}


def held_out(targets, gamma, alpha, features, intercept=True):
    Z = KernelFeatures(40, gamma=gamma, features=features, random_state=3).fit_transform(X)
    folds, scores = Folds(4, derive(3, "folds")).of(0, len(X)), np.empty(targets.shape)
    for out in folds == np.arange(4)[:, None]:
        K = Z @ Z[~out].T
        scores[out] = ridge_predictions(K[~out], targets[~out], alpha, intercept, K_new=K[out])
    return scores


@pytest.mark.parametrize("features", ["nystrom", "fourier"])
@pytest.mark.parametrize("intercept", [False, True])
def test_losses_are_those_of_refitting_each_fold(features, intercept):
    model = KernelRidgeCV(features=features, fit_intercept=intercept, n_partitions=3, **GRID).fit(
        X, Y
    )
    expected = np.sqrt(
        [
            [np.square(held_out(Y, g, a, features, intercept) - Y).mean() for a in GRID["alphas"]]
            for g in GRID["gammas"]
        ]
    )
    np.testing.assert_allclose(model.cv_losses_, expected, rtol=1e-6)
    row, column = np.unravel_index(expected.argmin(), expected.shape)
    assert model.best_params_ == {"gamma": GRID["gammas"][row], "alpha": GRID["alphas"][column]}
    settings = {
        "features": features,
        "n_components": 40,
        "fit_intercept": intercept,
        "random_state": 3,
    }
    refit = KernelRidge(solver="sketch", **model.best_params_, **settings).fit(X, Y)
    np.testing.assert_allclose(model.predict(X), refit.predict(X), atol=1e-6)


def test_classifiers_are_scored_by_error_rate():
    signs = np.where(Y[:, 0] > 3, 1.0, -1.0)
    model = KernelRidgeClassifierCV(**GRID).fit(X, signs)
    assert model.cv_losses_[1, 1] == pytest.approx(
        (held_out(signs, 0.2, 0.1, "nystrom") * signs < 0).mean()
    )


def test_folds_are_equal_and_do_not_follow_a_period():
    folds = Folds(5, 1).of(0, 5000)
    assert np.bincount(folds).tolist() == [1000] * 5
    assert np.bincount(folds[::5]).min() > 150
    np.testing.assert_array_equal(Folds(5, 1).of(13, 77), folds[13:77])


def test_an_alpha_below_rounding_on_features_of_low_rank_is_least_squares():
    rows, targets = problem(300)
    models = [
        KernelRidgeCV([alpha], kernel="linear", n_components=50, random_state=0).fit(rows, targets)
        for alpha in (1e-300, 1e-6)
    ]
    np.testing.assert_allclose(models[0].model_.losses, models[1].model_.losses, rtol=1e-4)
    np.testing.assert_allclose(models[0].predict(rows), models[1].predict(rows), atol=1e-3)


def test_targets_whose_squares_underflow_are_refused():
    with pytest.raises(DataError, match="too small to square"):
        KernelRidgeCV(**GRID).fit(X, 1e-200 * Y)
    assert KernelRidgeCV(**GRID).fit(X, 1e-100 * Y).alpha_ == KernelRidgeCV(**GRID).fit(X, Y).alpha_


SPLITTERS = [
    None,
    KFold(4, shuffle=True, random_state=0),
    KFold(20),
    GroupKFold(3),
    TimeSeriesSplit(3),
    ShuffleSplit(2, test_size=0.2, train_size=0.5, random_state=0),
]


@pytest.mark.parametrize("cv", SPLITTERS, ids=str)
@pytest.mark.parametrize("solver", ["sketch", "exact", "monomials"])
def test_any_splits_give_the_losses_of_refitting(cv, solver):
    rows, targets, groups = (
        X[:60],
        Y[:60],
        np.arange(60) % 7 if isinstance(cv, GroupKFold) else None,
    )
    weight = np.random.default_rng(0).uniform(0.5, 2, 60)
    K, own = rbf_kernel(rows, gamma=0.2), {"solver": "exact"}
    if solver == "sketch":
        own = {"features": "fourier", "n_components": 30, "random_state": 3}
        Z = KernelFeatures(gamma=0.2, **own).fit_transform(rows)
        K = Z @ Z.T
    elif solver == "monomials":
        K, own = (0.2 * rows @ rows.T + 1) ** 2, {"kernel": "poly", "degree": 2}
    model = KernelRidgeCV([0.01, 1], [0.2], cv=cv, **own).fit(rows, targets, weight, groups)
    for alpha, loss in zip(model.alphas_, model.cv_losses_[0], strict=True):
        errors, weights = [], []
        for a, b in (cv or LeaveOneOut()).split(rows, groups=groups):
            given = K[np.ix_(a, a)], K[np.ix_(b, a)], 0, targets[a], alpha / weight[a], True
            errors += list(np.square(posterior(*given)[0] - targets[b]).mean(axis=1))
            weights += list(weight[b])
        assert loss == pytest.approx(np.sqrt(np.average(errors, weights=weights)), rel=1e-4)


@pytest.mark.parametrize("scoring", ["roc_auc", "balanced_accuracy"])
def test_scores_are_those_of_a_grid_search(scoring):
    y, cv = np.where(Y[:, 0] > 3, "high", "low"), StratifiedKFold(3)
    model = KernelRidgeClassifierCV([0.1, 10], [0.02, 2], cv=cv, scoring=scoring, solver="exact")
    grid = {"alpha": [0.1, 10], "gamma": [0.02, 2]}
    search = GridSearchCV(KernelRidgeClassifier(tol=1e-9), grid, scoring=scoring, cv=cv).fit(X, y)
    np.testing.assert_allclose(
        -model.fit(X, y).cv_losses_.T.ravel(), search.cv_results_["mean_test_score"]
    )
    assert model.best_score_ == pytest.approx(search.best_score_)


@pytest.mark.parametrize("solver", ["sketch", "exact"])
def test_each_target_gets_its_own_alpha(solver):
    both = np.c_[np.sin(X[:, 0]), np.random.default_rng(0).normal(size=len(X))]
    model = KernelRidgeCV([1e-3, 100], [0.1], solver=solver, alpha_per_target=True).fit(X, both)
    assert model.alpha_.tolist() == [1e-3, 100]
    K = rbf_kernel(X, gamma=0.1)
    for j, alpha in enumerate(model.alpha_):
        np.testing.assert_allclose(
            model.predict(X)[:, j], ridge_predictions(K, both[:, j], alpha, True), atol=1e-3
        )


def test_a_grid_widens_unless_it_was_given():
    rows = np.linspace(0, 1, 150)[:, None]
    model = KernelRidgeCV(n_components=80, random_state=0).fit(
        rows, wave := np.sin(100 * rows[:, 0])
    )
    assert 16 / rows.var() < model.gamma_ < model.gammas_.max()
    assert model.cv_losses_.shape == (model.gammas_.size, model.alphas_.size)
    assert model.set_params(gammas=[300, 1000], alphas=[1, 0.1]).fit(
        rows, wave
    ).cv_losses_.shape == (
        2,
        2,
    )
    assert model.set_params(widen=True).fit(rows, wave).alpha_ < 0.1


@pytest.mark.parametrize("solver", ["direct", "cg", "sketch"])
def test_an_array_of_alphas(solver):
    targets, alphas = np.c_[Y, Y[:, 0]], [5, *[0.1] * (Y.shape[1] - 1), 0.3]
    model = KernelRidge(alphas, gamma=0.2, solver=solver).fit(X, targets)
    for j, alpha in enumerate(alphas):
        wanted = ridge_predictions(rbf_kernel(X, gamma=0.2), targets[:, j], alpha, True)
        np.testing.assert_allclose(model.predict(X)[:, j], wanted, atol=1e-3)


def test_no_ridge_interpolates_or_is_least_squares():
    np.testing.assert_allclose(KernelRidge(0, gamma=2).fit(X, Y).predict(X), Y, atol=1e-6)
    ones = np.c_[X, np.ones(len(X))]
    found = KernelRidge(0, "linear").fit(X, Y).predict(X)
    np.testing.assert_allclose(found, ones @ np.linalg.lstsq(ones, Y)[0], atol=1e-8)
