"""The model that chooses everything: its gradients, its choices, and what it says about them."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import sketchkern as sk
from sketchkern.data.blocks import Block
from sketchkern.kernels.stationary import Gaussian, Laplacian, Matern
from sketchkern.methods.diagnostics.ordering import are_amounts
from sketchkern.methods.ridge.auto import search
from sketchkern.methods.ridge.auto.blend import blend_weights
from sketchkern.methods.ridge.auto.metric import Candidate, Metric, Pieces
from sketchkern.methods.ridge.timing import work_rate
from sketchkern.partitions.arrays import from_block
from tests.oracles.kernels import kernel_matrix


def table(n, seed=0, noise=0.1):
    """Two columns of six matter, in other units, and one of them has a long tail."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, 6))
    y = np.sin(2 * Z[:, 1]) + 0.7 * Z[:, 4] + noise * rng.normal(size=n)
    Z[:, 4] = np.exp(Z[:, 4])
    return Z * [1, 100, 0.01, 5, 1, 1000], y


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


@pytest.mark.parametrize(
    ("kernel", "metric"),
    [
        (Gaussian(), "none"),
        (Laplacian(), "diagonal"),
        (Matern(1.0, 0.5), "diagonal"),
        (Matern(1.0, 1.5), "full"),
        (Matern(1.0, 2.5), "full"),
    ],
)
def test_the_gradient_is_that_of_the_settled_models_left_out_error(kernel, metric):
    (X, y), rng = table(40), np.random.default_rng(1)
    weight, Y = rng.uniform(0.5, 2, 40), np.c_[y, y**2]
    learner = Metric(Candidate(kernel, metric, "quantile", True), Block(X, Y, weight), Pieces(X))
    own = {name: v + 0.1 * rng.normal(size=v.shape) for name, v in learner.start.items()}

    def loss(own):
        scaler, kernel, alpha = learner.settled(own)
        A, total = np.pad(kernel_matrix(kernel, scaler.apply(X)), (0, 1), constant_values=1), 0
        A += np.diag(np.append(alpha / weight, -1))
        for i in range(40):
            rest = np.delete(np.arange(41), i)
            c = np.linalg.solve(A[np.ix_(rest, rest)], np.pad(Y, ((0, 1), (0, 0)))[rest])
            total += weight[i] * np.square(A[i, rest] @ c - Y[i]).sum()
        return np.log(total)

    found = learner._by_parameters(own, np.arange(40))
    assert set(found) == (set(own) if metric != "none" else {"size", "ridge"})
    for name, by in found.items():
        step = 1e-5 * rng.normal(size=by.shape)
        change = loss(own | {name: own[name] + step}) - loss(own | {name: own[name] - step})
        assert 2 * np.vdot(by, step) == pytest.approx(change, rel=0.01), name


@pytest.mark.parametrize(("n", "seed"), [(300, 0), (300, 1), (2400, 2), (3300, 3)])
def test_it_nears_the_noise_knows_its_error_and_finds_the_columns(n, seed):
    model = sk.AutoKernelRidge(random_state=seed).fit(*table(n, seed))
    X, y = table(2000, 99)
    assert rmse(model, X, y) < (0.16 if n < 1000 else 0.115)
    assert model.estimated_loss_ == pytest.approx(rmse(model, X, y), rel=0.2 if n < 1000 else 0.1)
    assert_allclose(model.feature_importances_, [0, 0.5, 0, 0, 0.5, 0], atol=0.1)
    low, high = model.predict_interval(X).T
    assert np.mean((low <= y) & (y <= high)) == pytest.approx(0.9, abs=0.05)
    assert sum(choice["share"] for choice in model.choices_) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_mistaken_for_signal(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(150, 30)), rng.normal(size=150)
    assert sk.AutoKernelRidge(random_state=seed).fit(X, y).estimated_loss_ > 0.93 * y.std()


def test_a_full_metric_finds_a_direction_among_the_columns():
    X = np.random.default_rng(0).normal(size=(1500, 8))
    y = np.sin(X.sum(axis=1))
    model = sk.AutoKernelRidge(n_models=1, random_state=0).fit(X[:1000], y[:1000])
    assert model.choices_[0]["metric"] == "full"
    assert rmse(model, X[1000:], y[1000:]) < 0.15


def test_a_seed_gives_one_model_which_saves_and_loads(tmp_path):
    X, y = table(200)
    for name in "12":
        sk.save(model := sk.AutoKernelRidge(random_state=3).fit(X, y), tmp_path / name)
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()
    assert_array_equal(sk.load(tmp_path / "1").predict(X), model.predict(X))


def test_probabilities_are_calibrated_and_importances_go_by_the_frames_columns():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(size=2000), "b": rng.choice(list("pqrs"), 2000)})
    frame["c"] = np.where(rng.random(2000) < 0.2, np.nan, rng.normal(size=2000))
    truth = 1 / (1 + np.exp(-2 * frame.a - 2 * (frame.b == "q"))).to_numpy()
    y = np.where(rng.random(2000) < truth, "yes", "no")
    model = sk.AutoKernelRidgeClassifier(random_state=0).fit(frame[:800], y[:800])
    found = model.predict_proba(frame[800:])
    assert np.abs(found[:, 1] - truth[800:]).mean() < 0.05
    assert_array_equal(model.classes_[found.argmax(axis=1)], model.predict(frame[800:]))
    a, b, c = model.feature_importances_
    assert a > b > 0.05 > c


def test_wide_sparse_rows_stay_sparse():
    rng = np.random.default_rng(0)
    y = rng.integers(3, size=500)
    words = np.c_[
        rng.integers(100, 300_000, (500, 20)), 10 * y[:, None] + rng.integers(10, size=(500, 5))
    ]
    X = sp.csr_matrix((np.ones(words.size), (np.arange(500).repeat(25), words.ravel())))
    model = sk.AutoKernelRidgeClassifier(random_state=0, memory="200M").fit(X[:400], y[:400])
    assert model.score(X[400:], y[400:]) > 0.97
    assert np.argsort(model.feature_importances_)[-10:].max() < 30


@pytest.mark.parametrize("stage", ["learn", "screen", "finish", "_measure"])
def test_ctrl_c_keeps_the_best_model_so_far(stage, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(search.Search, stage, interrupt)
    with pytest.warns(sk.SketchkernWarning, match="Interrupted"):
        model = sk.AutoKernelRidge(random_state=0).fit(*table(300))
    assert rmse(model, *table(500, 1)) < (0.8 if stage == "learn" else 0.2)


def test_an_average_takes_only_models_that_help():
    a, b = np.random.default_rng(0).normal(size=(2, 5000, 1))
    assert_allclose(blend_weights([a, 1.01 * a + 0.3 * b**2, b], np.ones(5000), 3), [0.5, 0, 0.5])
    assert_allclose(blend_weights([a, 0.9 * b], np.ones(5000), 1), [0, 1])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("usually", [False, True])
def test_amounts_are_told_from_codes_by_the_rows(seed, usually):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1200, 4))
    grades = np.clip(np.round(2 * X[:, 0] + rng.normal(size=1200)), -5, 5)
    assert are_amounts(from_block(Block(X, grades)), usually)
    codes = rng.integers(11, size=1200)
    groups = X + 4 * rng.normal(size=(11, 4))[codes]
    assert not are_amounts(from_block(Block(groups, codes.astype(float))), usually)


def test_a_short_time_compares_by_neighbours_alone(monkeypatch):
    sizes, real = [], search.process
    monkeypatch.setattr(search, "process", lambda *a, **k: sizes.append(k["size"]) or real(*a, **k))
    seconds = 5e10 / work_rate(1)
    model = sk.AutoKernelRidge(time_budget=seconds, random_state=0).fit(*table(3200))
    assert set(sizes) == {0}
    assert rmse(model, *table(2000, 1)) == pytest.approx(0.11, abs=0.02)
    assert model.estimated_loss_ == pytest.approx(0.11, abs=0.025)
