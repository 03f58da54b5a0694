import numpy as np
import pytest

from sketchkern import (
    DataError,
    KernelFeatures,
    KernelRidge,
    KernelRidgeClassifierCV,
    KernelRidgeCV,
)
from sketchkern.methods.ridge.tune import Folds
from sketchkern.sketches.hashing import derive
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
