"""The kernels' flags, against scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import KernelPCA
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.metrics import pairwise

from sketchkern import dump_svmlight

GAMMAS = np.array([0.1, 2, 0.5, 0.2])


@pytest.mark.parametrize(
    ("flags", "k"),
    [
        ("--kernel matern --sigma 2", Matern(2)),
        ("--kernel matern --nu 0.5 --gamma 0.1,2,0.5,0.2", Matern((2 * GAMMAS) ** -0.5, nu=0.5)),
        ("--kernel cosine", pairwise.cosine_similarity),
        ("--kernel chi2 --gamma 1", pairwise.chi2_kernel),
        (
            "--kernel sigmoid --gamma 0.1 --coef0 -1",
            lambda A, B: pairwise.sigmoid_kernel(A, B, 0.1, -1),
        ),
    ],
)
def test_ridge(shell, flags, k):
    X, new = abs(shell.X), abs(shell.X_test)
    dump_svmlight(X, shell.values, "a.svm")
    np.save("new.npy", new)
    assert "Warning" not in shell.run(f"ridge a.svm {flags} --no-intercept -o m").stderr
    expected = k(new, X) @ np.linalg.solve(k(X, X) + np.eye(len(X)), shell.values)
    assert_allclose(np.float64(shell.run("predict m new.npy").stdout.split()), expected, atol=1e-4)


def test_pca_with_one_gamma_a_column(shell):
    report = shell.json("pca train.svm -k 3 --gamma 0.1,2,0.5,0.2")
    theirs = KernelPCA(3, kernel="precomputed").fit(RBF((2 * GAMMAS) ** -0.5)(shell.X))
    assert report["gamma"] == GAMMAS.tolist()
    assert_allclose(report["eigenvalues"], theirs.eigenvalues_, rtol=1e-5)
    for name in "ab":
        shell.run(f"pca train.svm -k 3 --gamma 0.1,2,0.5,0.2 --method stream -o {name}")
    merged = shell.json("merge a b -o c")
    assert_allclose(merged["eigenvalues"], 2 * theirs.eigenvalues_, rtol=0.2)
    shell.run("pca train.svm -k 3 --gamma 0.1,2,0.5,0.3 --method stream -o b")
    assert "different feature maps" in shell.fails("merge a b -o d")


def test_tunes_command_keeps_nu(shell):
    tuned = shell.json("tune values.svm --kernel matern --nu 2.5 -s 30 --test values.svm")
    again = shell.json(tuned["command"].removeprefix("sketchkern "))
    assert again["nu"] == tuned["nu"] == 2.5
    assert again["test_rmse"] == pytest.approx(tuned["test_rmse"])


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("ridge train.svm --kernel matern --nu 2", 1, "--nu must be 0.5, 1.5 or 2.5"),
        ("ridge train.svm --gamma 1,2", 1, "--gamma has 2 values and the rows have 4 columns"),
        ("ridge train.svm --gamma 1,x", 2, "not a list of numbers"),
        ("ridge absent.svm --gamma 1,-2,1,1", 1, "none negative"),
        ("ridge absent.svm --kernel poly --gamma 1,2,1,1", 1, "takes one --gamma"),
        ("pca train.svm --kernel sigmoid", 1, "not positive semi-definite"),
    ],
)
def test_refusals(shell, line, status, words):
    assert words in shell.fails(line, status)


def test_idle_flags(shell):
    assert "The rbf kernel ignores --nu." in shell.run("ridge train.svm --nu 0.5").stderr
    assert "ignores --sigma." in shell.run("ridge train.svm --kernel cosine --sigma 1").stderr
