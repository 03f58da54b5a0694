import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel

import sketchkern as sk
from sketchkern.data.losses import Link
from sketchkern.data.targets import classification
from sketchkern.methods.logistic import spaces

RNG = np.random.default_rng(0)
X, NEW, WEIGHT = RNG.normal(size=(400, 3)), RNG.normal(size=(50, 3)), RNG.integers(0, 4, 400)
NOISY = np.c_[np.sin(2 * X[:, 0]), X[:, 1] * X[:, 2], np.full(400, 0.5)] + RNG.gumbel(
    0, 0.4, (400, 3)
)


def labels(count):
    return np.array(["a", "b", "c"])[NOISY[:, :count].argmax(axis=1)]


def expected(Z, Z_new, y, C, intercept=True, weight=None):
    peer = LogisticRegression(C=C, fit_intercept=intercept, solver="newton-cg", tol=1e-10)
    return peer.fit(Z, y, weight).predict_proba(Z_new)


def kernel_features(points, gamma):
    values, vectors = np.linalg.eigh(rbf_kernel(points, gamma=gamma))
    basis = vectors[:, values > 1e-11] / np.sqrt(values[values > 1e-11])
    return rbf_kernel(X, points, gamma) @ basis, rbf_kernel(NEW, points, gamma) @ basis


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize(("intercept", "weight"), [(True, None), (False, WEIGHT), (True, WEIGHT)])
@pytest.mark.parametrize("solver", ["exact", "landmarks", "sketch"])
def test_the_model_is_scikit_learns_on_the_same_features(solver, intercept, weight, count):
    own = {"exact": {"n_components": 30}, "landmarks": {"landmarks": X[:300]}}.get(
        solver, {"features": "fourier", "n_components": 60}
    )
    model = sk.KernelLogisticRegression(
        10, gamma=0.7, solver=solver, fit_intercept=intercept, **own
    )
    model.set_params(random_state=0, tol=1e-6, n_partitions=2).fit(X, labels(count), weight)
    Z = kernel_features(own.get("landmarks", X), 0.7)
    if solver == "sketch":
        Z = map(sk.FourierFeatures(60, gamma=0.7, random_state=0).fit(X).transform, (X, NEW))
    assert model.converged_
    assert_allclose(
        model.predict_proba(NEW), expected(*Z, labels(count), 10, intercept, weight), atol=2e-5
    )
    assert_allclose(np.exp(model.predict_log_proba(NEW)), model.predict_proba(NEW))


def test_float32_features_that_are_made_again_in_each_pass(monkeypatch):
    model = sk.KernelLogisticRegression(10, gamma=0.7, landmarks=X[:100])
    wanted = model.fit(X, labels(3)).predict_proba(NEW)
    monkeypatch.setattr(spaces, "_SMALL", 0)
    monkeypatch.setattr("sketchkern.partitions.losses.memory", type("m", (), {"budget": int}))
    assert_allclose(model.fit(X, labels(3)).predict_proba(NEW), wanted, atol=2e-3)


@pytest.mark.parametrize("solver", ["exact", "landmarks"])
@pytest.mark.parametrize("C", [1e4, 1e10])
def test_separable_classes(solver, C):
    y = (X[:, 0] > 0).astype(int) + (X[:, 0] > 1)
    model = sk.KernelLogisticRegression(C, solver=solver, random_state=0).fit(X + 3 * y[:, None], y)
    assert model.converged_
    assert model.score(X + 3 * y[:, None], y) == 1
    assert np.isfinite(model.predict_log_proba(100 * NEW)).all()


def test_a_fit_that_stops_early_says_so():
    with pytest.warns(sk.ConvergenceWarning, match="max_iter"):
        model = sk.KernelLogisticRegression(100, max_iter=2).fit(X, labels(2))
    assert (model.converged_, model.n_iter_) == (False, 2)


def test_label_sets_are_independent_labels():
    model = sk.KernelLogisticRegression(tol=1e-6, gamma=0.5)
    found = model.fit(X, (NOISY > 0.7).astype(int)).predict_proba(NEW)
    assert_allclose(
        found[:, 1], model.fit(X, NOISY[:, 1] > 0.7).predict_proba(NEW)[:, 1], atol=1e-5
    )


def test_too_few_landmarks_are_reported():
    with pytest.warns(sk.SketchkernWarning, match='miss .* solver="exact"'):
        sk.KernelLogisticRegression(gamma=50, n_components=10).fit(X, labels(2))


@pytest.mark.parametrize("link", [Link(), Link(0.01, 1.0), Link(5.0, 30.0)])
@pytest.mark.parametrize("count", [2, 4])
def test_the_likeliest_class_is_the_predicted_one(link, count):
    targets = classification(np.arange(count))
    scores = RNG.normal(size=(300, targets.n_outputs)) * np.logspace(-30, 3, 300)[:, None]
    P = link.probabilities(scores, targets)
    assert np.array_equal(P.argmax(axis=1), targets.class_numbers(scores))
    assert_allclose(P.sum(axis=1), 1)


@pytest.mark.parametrize(
    "model",
    [
        sk.KernelRidgeClassifier(gamma=0.5, tol=1e-9),
        sk.KernelRidgeClassifierCV([1.0], [0.5], n_components=40, random_state=0),
        sk.KernelLogisticRegression(gamma=0.5, tol=1e-8),
    ],
)
def test_class_weights_are_weights_of_rows(model, tmp_path):
    y = labels(3)
    shares = {name: np.mean(y == name) for name in "abc"}
    for given, factors in (
        ({"b": 4}, {"b": 4}),
        ("balanced", {k: 1 / 3 / v for k, v in shares.items()}),
    ):
        weight = [factors.get(name, 1) for name in y]
        wanted = model.set_params(class_weight=None).fit(X, y, weight).decision_function(NEW)
        sk.save(model.set_params(class_weight=given).fit(X, y), tmp_path / "m")
        loaded = sk.load(tmp_path / "m")
        assert loaded.class_weight == given
        assert_allclose(loaded.decision_function(NEW), wanted, atol=1e-5)
    with pytest.raises(sk.SettingError, match="none of the classes"):
        model.set_params(class_weight={"z": 2}).fit(X, y)


@pytest.mark.parametrize("learner", ["ridge", "svm"])
def test_class_weights_on_components(learner):
    model = sk.KernelPCRClassifier(8, learner=learner, random_state=0)
    plain = np.mean(model.fit(X, labels(2)).predict(X) == "b")
    assert (
        np.mean(model.set_params(class_weight={"b": 9}).fit(X, labels(2)).predict(X) == "b")
        > plain + 0.2
    )
