import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sketchkern import DataError, FrequentDirections
from sketchkern.sketches import frequent_directions
from tests.oracles import pca


@st.composite
def streams(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    n, d = draw(st.sampled_from([1, 3, 17, 300, 1300])), draw(st.integers(1, 12))
    kind = draw(st.sampled_from(["plain", "rising", "falling", "ties", "zeros"]))
    A = rng.normal(size=(n, d)) * rng.exponential(size=(n, 1)) * 0.7 ** np.arange(d)
    if kind in ("rising", "falling"):
        A = A[np.argsort(np.linalg.norm(A, axis=1))][:: 1 if kind == "rising" else -1]
    elif kind == "ties":
        A = np.eye(d)[np.arange(n) % d]
    elif kind == "zeros":
        A[rng.random(n) < 0.8] = 0
    return A


@given(streams(), st.integers(1, 8), st.integers(1, 4), st.booleans())
def test_the_deterministic_bound(A, size, pieces, merge):
    first, *rest = [piece for piece in np.array_split(A, pieces) if len(piece)]
    sketch = FrequentDirections(size).fit(first)
    for piece in rest:
        sketch = (
            sketch.merge(FrequentDirections(size).fit(piece))
            if merge
            else sketch.partial_fit(piece)
        )
    gaps = np.linalg.eigvalsh(A.T @ A - sketch.sketch_.T @ sketch.sketch_)
    squares, slack = np.linalg.svd(A)[1] ** 2, 1e-10 * np.square(A).sum()
    assert sketch.sketch_.shape == (size, A.shape[1])
    assert sketch.n_samples_seen_ == len(A)
    assert gaps.min() >= -slack
    assert gaps.max() <= sketch.error_bound_ + slack
    for k in range(size + 1):
        assert sketch.error_bound_ <= squares[k:].sum() / (size + 1 - k) + slack


A = np.random.default_rng(0).normal(size=(2000, 30)) * 0.9 ** np.arange(30)


def test_one_lane_is_the_textbook_algorithm():
    B, shrinkage = pca.frequent_directions(A[:203], 5)
    state = FrequentDirections(5).fit(A[:203]).model_.state.sketch
    buffer = state.buffers[0, : len(B)]
    np.testing.assert_allclose(buffer.T @ buffer, B.T @ B, atol=1e-9)
    assert state.shrinkage == pytest.approx(shrinkage)


def test_blocks_threads_and_questions_change_nothing():
    whole, stream = FrequentDirections(6, n_threads=1).fit(A), FrequentDirections(6, n_threads=3)
    for block in np.array_split(A, 13):
        assert np.isfinite(stream.partial_fit(sp.csr_matrix(block)).sketch_).all()
    np.testing.assert_allclose(stream.sketch_, whole.sketch_, atol=1e-9)


def test_a_failed_eigensolver_is_replaced(monkeypatch):
    expected = FrequentDirections(6).fit(A[:400]).sketch_

    def fail(matrix):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(frequent_directions, "_feed", frequent_directions._feed.py_func)
    monkeypatch.setattr(np.linalg, "eigh", fail)
    np.testing.assert_allclose(FrequentDirections(6).fit(A[:400]).sketch_, expected, atol=1e-9)


def test_overflow_is_refused_and_the_sketch_kept():
    sketch = FrequentDirections(3).fit(A)
    before = sketch.sketch_
    with pytest.raises(DataError, match="overflow"):
        sketch.partial_fit(1e200 * A)
    np.testing.assert_array_equal(sketch.sketch_, before)
