"""Each command gives what the library gives."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sketchkern as sk

SIZES = {"n_rows", "n_features", "nnz", "seconds"}


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("", {}),
        ("--solver cg --tol 1e-9 -s 30", {"solver": "cg", "tol": 1e-9, "n_components": 30}),
        ("--sigma 2 --no-intercept", {"gamma": 1 / 8, "fit_intercept": False}),
        ("--sigma median --scale standard", {"gamma": "median", "scale": "standard"}),
        (
            "--solver sketch --features fourier -s 64 --alpha 0.1",
            {"solver": "sketch", "features": "fourier", "n_components": 64, "alpha": 0.1},
        ),
        (
            "--solver sketch --kernel polynomial --degree 2 --coef0 2 -s 64",
            {"solver": "sketch", "kernel": "poly", "degree": 2, "coef0": 2, "n_components": 64},
        ),
    ],
)
def test_ridge_regression(shell, flags, settings):
    report = shell.json(f"ridge values.svm --test values.svm -o m {flags}")
    expected = sk.KernelRidge(random_state=0, **settings).fit(shell.X, shell.values)
    rmse = np.sqrt(np.mean((expected.predict(shell.X) - shell.values) ** 2))
    assert report["test_rmse"] == pytest.approx(rmse, rel=1e-5)
    assert report.keys() >= SIZES
    assert (report.keys() >= {"iterations", "residual", "converged"}) == ("sketch" not in flags)
    shell.run("predict m test.svm -o out.txt")
    assert_allclose(np.loadtxt("out.txt"), expected.predict(shell.X_test), atol=1e-6)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("ridge", sk.KernelRidgeClassifier()),
        ("pcr -k 12", sk.KernelPCRClassifier(12)),
        ("pcr -k 12 --learner svm -C 3", sk.KernelPCRClassifier(12, learner="svm", C=3)),
        ("tune -s 30", sk.KernelRidgeClassifierCV(n_components=30)),
    ],
    ids=str,
)
def test_classification(shell, line, expected):
    report = shell.json(f"{line} train.svm --test test.svm -o m")
    expected.set_params(random_state=0).fit(shell.X, shell.y)
    assert report["test_error"] == pytest.approx(1 - expected.score(shell.X_test, shell.y_test))
    assert (report["n_rows"], report["n_features"]) == shell.X.shape
    assert report["nnz"] == np.count_nonzero(shell.X)
    assert shell.json("predict m test.svm -o out.txt")["test_error"] == report["test_error"]
    assert_array_equal(np.loadtxt("out.txt"), expected.predict(shell.X_test))
    scores = np.array(shell.run("predict m test.svm --scores").stdout.split(), float)
    assert_allclose(scores, expected.decision_function(shell.X_test), atol=1e-5)
    assert_array_equal(sk.load("m").predict(shell.X_test), np.loadtxt("out.txt"))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("features -s 16", sk.KernelFeatures(16)),
        ("features -s 16 --features fourier", sk.FourierFeatures(16)),
        ("features -s 16 --features nystrom", sk.NystromFeatures(16)),
        ("features -s 16 --kernel poly --degree 2 --gamma 1 --coef0 0", sk.TensorSketch(16)),
        ("pca -k 3", sk.KSpacePCA(3)),
        ("pca -k 3 --no-center --whiten", sk.KSpacePCA(3, center=False, whiten=True)),
        ("pca -k 3 --method distributed --adaptive 20", sk.DistributedKernelPCA(3, 20)),
    ],
    ids=str,
)
def test_features_and_components(shell, line, expected):
    assert shell.json(f"{line} train.svm -o m --embed train.npy").keys() >= SIZES
    expected.set_params(random_state=0).fit(shell.X)
    assert_allclose(np.load("train.npy"), expected.transform(shell.X), atol=1e-6)
    shell.run("transform m test.svm -o test.npy")
    assert_allclose(np.load("test.npy"), expected.transform(shell.X_test), atol=1e-6)
    assert_allclose(sk.load("m").transform(shell.X_test), np.load("test.npy"), atol=1e-9)


def test_transform_writes_by_suffix(shell):
    shell.run("features train.svm -s 8 -o m --dtype float32")
    for name in ("Z.npy", "Z.csv", "Z.svm.gz"):
        shell.run(f"transform m test.svm -o {name}")
    Z, (S, y) = np.load("Z.npy"), sk.load_svmlight("Z.svm.gz", dtype=np.float32)
    assert Z.dtype == np.float32
    assert_array_equal(np.loadtxt("Z.csv", np.float32, delimiter=","), Z)
    assert_array_equal(S.toarray(), Z)
    assert_array_equal(y, shell.y_test)


def test_cca(shell):
    other = np.tanh(shell.X[:, :3])
    np.save("other.npy", other)
    report = shell.json("cca train.svm other.npy -k 2 -o m --embed a.npy --embed-second b.npy")
    expected = sk.KernelCCA(2, random_state=0).fit(shell.X, other)
    assert_allclose(report["correlations"], expected.correlations_, atol=1e-6)
    assert_allclose(np.load("a.npy"), expected.transform(shell.X), atol=1e-6)
    shell.run("transform m other.npy --view b -o again.npy")
    for name in ("b.npy", "again.npy"):
        assert_allclose(np.load(name), sk.load("m").transform_second(other), atol=1e-9)
    assert "same rows" in shell.fails("cca train.svm test.svm")


def test_cluster_and_select(shell):
    shell.run("cluster train.svm --clusters 3 --adaptive 20 --labels labels.txt -o m")
    expected = sk.KernelKMeans(3, n_adaptive=20, random_state=0).fit(shell.X)
    assert_array_equal(np.loadtxt("labels.txt"), expected.labels_)
    assert shell.run("predict m train.svm").stdout == Path("labels.txt").read_text()
    rows = shell.run("select train.svm -k 2 --adaptive 9").stdout.split()
    assert list(map(int, rows)) == sorted(sk.column_subset(shell.X, 2, 9, random_state=0))


@pytest.mark.parametrize(
    "flags",
    [
        "values.svm",
        "train.svm --task regress --scale minmax --seed 5 --no-intercept --features fourier",
        "train.svm --kernel poly --degree 2 --coef0 0.5 --one-based --n-features 6",
        "train.svm --kernel linear",
        "'a b.csv' --label-column 1 --no-header --separator ';'",
    ],
)
def test_the_command_that_tune_prints_gives_its_model(shell, flags):
    np.savetxt("a b.csv", np.c_[shell.values, shell.X], delimiter=";")
    command = shell.run(f"tune {flags} -s 40 -o tuned").stdout.splitlines()[-1]
    shell.run(command.partition("sketchkern ")[2] + " -o again")
    tuned, again = sk.load("tuned").model_, sk.load("again").model_
    X = np.random.default_rng(1).normal(size=(20, tuned.inputs.width))
    assert_allclose(again.transform(X), tuned.transform(X), atol=1e-4)


def test_compare(shell):
    trials = shell.json("compare train.svm -s 8,64 --features fourier --features nystrom")["trials"]
    errors = {(t["features"], t["n_components"]): t["relative_error"] for t in trials}
    assert len(errors) == 4
    assert errors["fourier", 64] < errors["fourier", 8]
    assert min(errors.values()) < errors["fourier", 64] < 0.6
    assert "relative error" in shell.run("compare train.svm -s 8 --features fourier").stdout


def test_example_and_info(shell):
    shell.run("example demo")
    data = shell.json("info demo/digits.train.svm")
    assert (data["n_rows"], data["n_features"], data["labels"]) == (1348, 64, list("0123456789"))
    report = shell.json("ridge demo/digits.train.svm --test demo/digits.test.svm -o m")
    assert report["test_error"] < 0.03
    model = shell.json("info m")
    assert (model["estimator"], model["gamma"]) == ("KernelRidgeClassifier", report["gamma"])


def test_the_same_seed_gives_the_same_file(shell):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        shell.run(f"ridge train.svm --solver sketch -s 16 --seed {seed} -o {name}")
    assert Path("a").read_bytes() == Path("b").read_bytes() != Path("c").read_bytes()
