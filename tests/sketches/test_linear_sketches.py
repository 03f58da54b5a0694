import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.stats

from sketchkern import CountSketch
from sketchkern.sketches import countsketch
from sketchkern.sketches.hashing import derive, random_bits
from sketchkern.sketches.projection import RandomProjection
from sketchkern.sketches.srht import SRHT, walsh_hadamard
from tests.oracles import sketches
from tests.oracles.kernels import uneven_rows

KEYS = np.array([0, 1, 2, 3, 65_536, 2**31 - 2], np.int32)


def test_the_generator_is_splitmix64():
    assert random_bits(0, 1)[0] == 0xE220A8397B1DCDAF
    assert random_bits(2**63 + 5, 4, first=2).tolist() == sketches.stream(2**63 + 5, 6)[2:]


def test_hashes_are_the_polynomials():
    for seed, size in itertools.product(range(50), [1, 7, 2**31 - 1]):
        found = zip(*countsketch.buckets_and_signs(seed, KEYS, size), strict=True)
        assert list(found) == [sketches.bucket_and_sign(seed, int(key), size) for key in KEYS]


def test_three_buckets_and_four_signs_are_independent():
    draws = [countsketch.buckets_and_signs(derive(0, i), KEYS[:4], 3) for i in range(5000)]
    buckets, signs = map(np.array, zip(*draws, strict=True))
    for cells in (buckets[:, :3] @ [1, 3, 9], (signs > 0) @ [1, 2, 4, 8]):
        assert scipy.stats.chisquare(np.bincount(cells)).pvalue > 1e-3


@pytest.mark.parametrize("container", [np.array, sp.csr_matrix])
def test_countsketch_of_columns_and_of_rows(container):
    X, out = uneven_rows(40, 25), np.empty((40, 6))
    countsketch.sketch_columns(container(X), 3, out)
    np.testing.assert_allclose(out, X @ sketches.countsketch_matrix(3, range(25), 6))
    rows = sp.csr_matrix(countsketch.sketch_rows(container(X), 3, 6, 100)).toarray()
    np.testing.assert_allclose(rows, sketches.countsketch_matrix(3, range(100, 140), 6).T @ X)
    sketch = CountSketch(6, random_state=0).fit(X)
    halves = sketch.sketch_rows(X[:15]) + sketch.sketch_rows(X[15:], 15)
    np.testing.assert_allclose(halves, sketch.sketch_rows(X))


@pytest.mark.parametrize("length", [1, 2, 32, 64, 2048])
def test_walsh_hadamard(length):
    Z = np.random.default_rng(0).normal(size=(3, length))
    np.testing.assert_allclose(walsh_hadamard(Z), Z @ scipy.linalg.hadamard(length), atol=1e-10)


def test_a_full_srht_is_an_isometry():
    S = SRHT(64, 64, 1).apply(np.eye(64))
    np.testing.assert_allclose(S @ S.T, np.eye(64), atol=1e-12)


@pytest.mark.parametrize(("cauchy", "law"), [(False, "norm"), (True, "cauchy")])
@pytest.mark.parametrize("seed", range(3))
def test_projection_weights_have_their_distribution(cauchy, law, seed):
    W = np.empty((300, 301))
    RandomProjection(301, seed, cauchy).apply(np.eye(300), W)
    assert scipy.stats.kstest(W.ravel() * np.sqrt(301), law).pvalue > 1e-3
    for a, b in [(W[1:], W[:-1]), (W[:, 1:], W[:, :-1])]:
        assert abs(scipy.stats.spearmanr(abs(a).ravel(), abs(b).ravel())[0]) < 0.015
