import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import decomposition
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import KernelCenterer

import sketchkern as sk
from sketchkern.methods.pca import exact

RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(500, 5)) * [3, 2, 1.5, 1, 0.5] + 1, RNG.normal(size=(20, 5))
DIGITS = load_digits().data / 16
QUIET = pytest.mark.filterwarnings("ignore::sketchkern.SketchkernWarning")


@pytest.mark.parametrize("held", [100, 2000])
@pytest.mark.parametrize(
    "settings",
    [
        {"kernel": "rbf", "gamma": 0.05},
        {"kernel": "rbf", "gamma": 3},
        {"kernel": "poly"},
        {"kernel": "poly", "degree": 2, "coef0": -1},
        {"kernel": "sigmoid", "gamma": 0.01},
        {"kernel": "cosine"},
    ],
)
def test_components_are_scikit_learns(settings, held, monkeypatch):
    monkeypatch.setattr(exact, "HELD_ROWS", held)
    ours, theirs = sk.KernelPCA(4, tol=1e-9, **settings), decomposition.KernelPCA(4, **settings)
    Z = theirs.fit_transform(X)
    assert_allclose(ours.fit_transform(X), Z, atol=1e-6 * Z.max())
    assert_allclose(ours.transform(sp.csr_matrix(NEW)), theirs.transform(NEW), atol=1e-6 * Z.max())
    assert_allclose(ours.eigenvalues_, theirs.eigenvalues_, rtol=1e-9)
    assert_allclose(ours.eigenvectors_, theirs.eigenvectors_, atol=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_the_residuals_are_true_in_float32_products(seed):
    rows = np.vstack([np.random.default_rng(seed).normal(size=(2100, 4)), np.full((45, 4), 30.0)])
    model, K = (
        sk.KernelPCA(8, kernel="rbf", gamma=0.3, random_state=seed).fit(rows),
        rbf_kernel(rows, gamma=0.3),
    )
    K, V, values = KernelCenterer().fit_transform(K), model.eigenvectors_, model.eigenvalues_
    residuals = np.linalg.norm(K @ V - V * values, axis=0) / values
    assert residuals.max() < 1.1e-5
    assert_allclose(model.component_residuals_, residuals, atol=2e-6)
    assert_allclose(model.explained_variance_ratio_, values / K.trace(), rtol=1e-5)


def test_a_solve_that_stops_early_says_so():
    with pytest.warns(sk.ConvergenceWarning, match="max_iter"):
        sk.KernelPCA(3, kernel="rbf", max_iter=2).fit(X)


def test_scikit_learns_own_tests(tmp_path):
    """Its randomized solver picks eigenvalues by size, and so fails where ours need not."""
    (tmp_path / "swap.py").write_text(
        "import sklearn.decomposition, sketchkern\n"
        "sklearn.decomposition.KernelPCA = sketchkern.KernelPCA\n"
    )
    words = "-m pytest -q -p swap --pyargs sklearn.decomposition.tests.test_kernel_pca"
    path = os.pathsep.join([str(tmp_path), *sys.path])
    done = subprocess.run(
        [sys.executable, *words.split()], cwd=tmp_path, env=os.environ | {"PYTHONPATH": path},
        capture_output=True, text=True,
    )  # fmt: skip
    failed = [
        line.split("::")[1].split()[0] for line in done.stdout.splitlines() if line[:6] == "FAILED"
    ]
    assert failed == ["test_precomputed_kernel_not_psd[randomized]"], done.stdout


KINDS = [sk.KernelPCA, sk.KSpacePCA, sk.DistributedKernelPCA, sk.StreamingKernelPCA]


@QUIET
@pytest.mark.parametrize("kind", KINDS)
def test_a_share_of_the_variance_or_all_of_it(kind):
    shares = kind(0.6, kernel="rbf", gamma=0.05, random_state=0).fit(X).explained_variance_ratio_
    assert shares[:-1].sum() < 0.6 <= shares.sum()
    assert kind(None, kernel="linear", random_state=0).fit_transform(X).shape == (500, 5)


@QUIET
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shift", [0, 50])
def test_components_past_the_rank_are_zero(kind, dtype, shift):
    rows = (RNG.normal(size=(2100, 3)) + shift).astype(dtype)
    Z = kind(17, kernel="linear", whiten=True, random_state=0).fit(rows).transform(rows)
    assert_allclose(Z[:, :3].var(axis=0), 1, rtol=1e-2)
    assert not Z[:, 3:].any()


@QUIET
@pytest.mark.parametrize("kind", KINDS)
def test_the_inverse_denoises_and_restores_the_mean(kind, tmp_path):
    clean = 100 + DIGITS[:500]
    model = kind(
        25, kernel="rbf", gamma=0.02, fit_inverse_transform=True, alpha=0.01, random_state=0
    )
    sk.save(model.fit(clean[:400]), tmp_path / "m")
    model, noisy = sk.load(tmp_path / "m"), clean[400:] + RNG.normal(0, 0.25, (100, 64))
    assert np.square(model.inverse_transform(model.transform(noisy)) - clean[400:]).mean() < 0.036


@QUIET
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "model",
    [
        sk.KSpacePCA(6, "poly", features="tensorsketch", m=64, r=128, whiten=True),
        sk.KSpacePCA(6, gamma=0.3, m=12, r=24),
        sk.StreamingKernelPCA(6, 256, gamma=0.1),
    ],
)
def test_estimated_residuals_are_near_the_true_ones(model, seed):
    Z = model.set_params(random_state=seed).fit_transform(DIGITS)
    Z *= np.sqrt(model.eigenvalues_ / len(Z)) if model.whiten else 1
    K = (
        rbf_kernel(DIGITS, gamma=model.gamma_)
        if model.kernel == "rbf"
        else (model.gamma_ * DIGITS @ DIGITS.T + 1) ** 3
    )
    U = Z / np.linalg.norm(Z, axis=0)
    true = np.linalg.norm(KernelCenterer().fit_transform(K) @ U - U * model.eigenvalues_, axis=0)
    assert_allclose(model.component_residuals_, true / model.eigenvalues_, rtol=0.3, atol=0.02)


def test_doubtful_components_get_a_warning_and_the_default_none(recwarn):
    sk.KSpacePCA(5, "poly", random_state=0).fit(DIGITS)
    assert not recwarn.list
    with pytest.warns(sk.SketchkernWarning, match='features="nystrom", or use KernelPCA'):
        sk.KSpacePCA(5, "poly", features="tensorsketch", m=32, r=64, random_state=0).fit(DIGITS)


@QUIET
@pytest.mark.parametrize("seed", range(3))
def test_a_streams_eigenvalues_are_unbiased_and_within_their_bounds(seed):
    model = sk.StreamingKernelPCA(8, 512, whiten=True, random_state=seed).fit(DIGITS)
    true = sk.StreamingKernelPCA(8, 512, method="rnca", random_state=seed).fit(DIGITS).eigenvalues_
    low, high = model.eigenvalue_bounds_.T
    assert (low <= true).all() and (true <= high).all() and (low < 0.9 * true).any()  # noqa: PT018
    assert_allclose(model.eigenvalues_, true, rtol=0.02)
    assert_allclose(model.transform(DIGITS).var(axis=0), 1, atol=0.03)


@QUIET
@pytest.mark.parametrize("method", ["directions", "rnca", "nystrom"])
def test_a_streams_signs_hold_through_batches_files_and_merges(method, tmp_path):
    rows = make_blobs([1000, 600, 300, 100], 6, random_state=0)[0]
    model, other = (
        sk.StreamingKernelPCA(3, 64, gamma=0.02, method=method, random_state=0) for _ in "ab"
    )
    last = model.fit(rows[:200]).transform(rows)
    for batch in np.split(rows[200:], 12):
        sk.save(model.merge(other.fit(batch[:50])).partial_fit(batch[50:]), tmp_path / "m")
        model, before = sk.load(tmp_path / "m"), last
        last = model.transform(rows)
        assert (last * before).sum(axis=0).min() > 0


@pytest.mark.parametrize("shape", ["circle", "cube", "grid"])
@pytest.mark.parametrize("k", [2, 3, 10])
@pytest.mark.parametrize("seed", range(3))
def test_no_copy_of_a_repeated_eigenvalue_is_missed(shape, k, seed):
    angles = np.linspace(0, 2 * np.pi, 512, endpoint=False)
    rows = {
        "circle": np.c_[np.cos(angles), np.sin(angles)],
        "cube": np.indices((2,) * 9).reshape(9, -1).T,
        "grid": np.indices((8, 8, 8)).reshape(3, -1).T / 4,
    }[shape]
    model = sk.KernelPCA(k, kernel="rbf", gamma=1, random_state=seed)
    found = model.fit(rows).eigenvalues_
    expected = model.set_params(eigen_solver="dense").fit(rows).eigenvalues_
    np.testing.assert_allclose(found, expected, rtol=1e-8)
