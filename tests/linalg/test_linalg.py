import itertools
import pickle

import numpy as np
import pytest

from sketchkern.linalg import blas, skinny
from sketchkern.linalg.cg import ConjugateGradients
from sketchkern.linalg.cholesky import Triangle, guarded_cholesky
from sketchkern.linalg.eigen import top_eigenpairs, whitening
from sketchkern.linalg.moments import Accumulator
from sketchkern.linalg.products import add_gram, gram, multiply
from sketchkern.runtime.threads import use_threads


def matrix(m, n, order="C", seed=0):
    """A window of a larger matrix."""
    return np.array(np.random.default_rng(seed).normal(size=(m + 3, n + 2)), order=order)[
        1 : m + 1, :n
    ]


@pytest.mark.parametrize("orders", list(itertools.product("CF", repeat=3)), ids="".join)
@pytest.mark.parametrize(("m", "k", "n"), [(5, 4, 3), (1, 4, 3), (5, 1, 1), (1, 1, 1), (3, 0, 2)])
def test_blas_on_every_layout(orders, m, k, n):
    A, B, C = matrix(m, k, orders[0]), matrix(k, n, orders[1], 1), matrix(m, n, orders[2], 2)
    expected = 2 * A @ B - C
    np.testing.assert_allclose(blas.gemm(A, B, C, 2.0, -1.0), expected)
    G = matrix(m, m, orders[1], 3)
    expected = np.tril(A @ A.T + G)
    blas.syrk(A, G, 1.0, 1.0)
    np.testing.assert_allclose(np.tril(G), expected)
    for transpose in (False, True):
        before = C.copy()
        blas.trmm(G, C, transpose)
        np.testing.assert_allclose(C, (expected.T if transpose else expected) @ before)
        blas.trsm(G, C, transpose)
        np.testing.assert_allclose(C, before)


def test_blas_refuses_what_it_would_misread():
    A = matrix(4, 4)
    with pytest.raises(ValueError, match="cannot multiply"):
        blas.gemm(A, A[:3], A.copy())
    with pytest.raises(ValueError, match="unit stride"):
        blas.gemm(A[::2, ::2], A[:2, :2], np.empty((2, 2)))
    with pytest.raises(TypeError):
        blas.gemm(A, A.astype(np.float32), A.copy())


@pytest.mark.parametrize("count", [1, 2, 5])
def test_threaded_products(count):
    Z, G = matrix(300, 333), np.ones((333, 333))
    with use_threads(count):
        np.testing.assert_allclose(gram(Z), Z.T @ Z, atol=1e-10)
        np.testing.assert_allclose(multiply(Z, Z.T[:, :90]), Z @ Z.T[:, :90], atol=1e-10)
        add_gram(Z.astype(np.float32), G)
    np.testing.assert_allclose(np.tril(G), np.tril(Z.T @ Z + 1), atol=1e-3)


@pytest.mark.parametrize("size", [1, 128, 401])
def test_tiled_cholesky(size):
    A, B = gram(matrix(500, size)), matrix(size, 20)
    factor, shifted = guarded_cholesky(A, 0.5), A + 0.5 * np.eye(size)
    np.testing.assert_allclose(factor.solve(B), np.linalg.solve(shifted, B), atol=1e-12)
    np.testing.assert_allclose(
        factor.inverse() @ np.linalg.cholesky(shifted), np.eye(size), atol=1e-12
    )
    assert not Triangle.view(-A).factorize()


def test_singular_matrices():
    Z = matrix(7, 200)
    Z[:, 3] = 0
    G = Z.T @ Z
    np.testing.assert_allclose(G @ guarded_cholesky(G).solve(G[:, :2]), G[:, :2], atol=1e-9)
    T = whitening(G, 1e-10)
    np.testing.assert_allclose(T @ T.T, np.linalg.pinv(G, 1e-10), atol=1e-12)
    np.testing.assert_allclose(top_eigenpairs(G, 4)[0], np.linalg.svd(Z)[1][:4] ** 2)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-10)])
def test_moments_keep_their_digits_far_from_the_origin(dtype, tolerance):
    A = (1e4 + matrix(400, 7)).astype(dtype)
    weight, halves = np.random.default_rng(0).random(400), []
    for half in np.split(np.arange(400), [150]):
        sums = Accumulator([4, 3], np.dtype(dtype))
        for rows in np.array_split(half, 3):
            sums.shift = sums.shift or np.split(A[rows[0]].astype(float), [4])
            sums.begin(weight[rows])
            pieces = slice(40), slice(40, len(rows))
            sums.add([sums.write(piece, np.hsplit(A[rows][piece], [4])) for piece in pieces])
        halves.append(pickle.loads(pickle.dumps(sums.finish())))
    moments = halves[0].merged(halves[1])
    scatter = np.cov(A.T.astype(float), aweights=weight, ddof=0) * weight.sum()
    np.testing.assert_allclose(np.c_[moments.xx, moments.xy], scatter[:4], atol=100 * tolerance)
    np.testing.assert_allclose(moments.yy, scatter.diagonal()[4:], rtol=tolerance)
    raw = (A.T * weight) @ A
    np.testing.assert_allclose(moments.about(center=False).xy, raw[:4, 4:], rtol=1e-9)


def test_conjugate_gradients_solve_and_estimate_the_condition_number():
    spectrum, guess = np.geomspace(1, 1e4, 60)[:, None], np.geomspace(1, 200, 60)[:, None]
    B, every = matrix(60, 3), np.ones(3, bool)
    cg = ConjugateGradients(B)
    for _ in range(60):
        assert cg.step(every, spectrum * cg.direction(every, cg.residual / guess))
    np.testing.assert_allclose(cg.solution, B / spectrum, atol=1e-8)
    assert cg.condition() == pytest.approx(50, rel=1e-3)
    indefinite = ConjugateGradients(B)
    assert not indefinite.step(every, -indefinite.direction(every, B))


@pytest.mark.parametrize(("m", "n"), [(1, 1), (8, 32), (11, 1043)])
@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize(("stored", "dtype"), [("f4", "f4"), ("f4", "f8"), ("f8", "f8")])
def test_skinny_products(m, n, count, stored, dtype):
    store = matrix(m, n + 3).astype(stored, order="C")
    A, U, V = (
        store[:, :n],
        matrix(count, m, "F", 1).astype(dtype),
        matrix(count, n, "C", 2).astype(dtype),
    )
    found = [
        *skinny.products(store, U, V, n),
        skinny.products(store, U, None, n)[0],
        skinny.products(store, None, V, n)[1],
    ]
    for got, expected in zip(found, [U @ A, V @ A.T] * 2, strict=True):
        np.testing.assert_allclose(got, expected, atol=1e3 * np.finfo(dtype).eps)
