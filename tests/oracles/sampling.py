"""Explicit monomial features and their sampling distributions, for small data."""

import itertools
import math
from collections import Counter
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp

from sketchkern.features.sampled.monomials import Monomials
from sketchkern.features.sampled.scores import Scores
from tests.oracles.kernels import dense


def coefficient(kernel, j):
    """The coefficient of (x·y)^j."""
    if kernel.name == "rbf":
        return (2 * kernel.gamma) ** j / math.factorial(j)
    if kernel.name == "inverse-poly":
        return kernel.gamma**j / 2 ** (j + 1)
    if kernel.name == "series":
        return kernel.gamma**j * kernel.coefficients[j]
    return math.comb(kernel.degree, j) * kernel.gamma**j * kernel.coef0 ** (kernel.degree - j)


def lifted(kernel, X, degree):
    """Return the non-zero monomials up to ``degree``, and Φ with one column for each."""
    X = dense(X)
    damping = np.ones(len(X))
    if kernel.name == "rbf":
        X = X - X.mean(axis=0) * ((X != 0).mean(axis=0) > 0.25)
        damping = np.exp(-kernel.gamma * (X**2).sum(axis=1))
    found = {}
    for j in range(degree + 1):
        for monomial in itertools.combinations_with_replacement(range(X.shape[1]), j):
            orders = math.factorial(j) / math.prod(map(math.factorial, Counter(monomial).values()))
            column = math.sqrt(coefficient(kernel, j) * orders) * X[:, monomial].prod(axis=1)
            if column.any():
                found[monomial] = damping * column
    return list(found), np.column_stack(list(found.values()))


def row_norm_shares(A):
    """The share of each column of ``A`` in its squared norm."""
    return (A**2).sum(axis=0) / (A**2).sum()


def inverse_root(K, ridge):
    values, vectors = np.linalg.eigh(K)
    return vectors / np.sqrt(values + ridge) @ vectors.T


def statistical_dimension(K, ridge):
    values = np.linalg.eigvalsh(K)
    return (values / (values + ridge)).sum()


def condition(K, Z, ridge):
    """The condition number of (K + λI)⁻¹ (Z Zᵀ + λI)."""
    root = inverse_root(K, ridge)
    values = np.linalg.eigvalsh(root @ (Z @ Z.T + ridge * np.eye(len(K))) @ root)
    return values[-1] / values[0]


def evaluate(features, X):
    """The features of a ``Monomials`` record, from its fields."""
    X = dense(X).copy()
    X[:, features.columns] -= features.centre
    damping = np.exp(-features.kernel.gamma * (features.kernel.name == "rbf") * (X**2).sum(axis=1))
    Z = np.empty((len(X), features.n_components))
    for m, scale in enumerate(features.scales):
        columns = features.columns[features.factors[features.offsets[m] : features.offsets[m + 1]]]
        Z[:, m] = damping * ((scale * X[:, columns]).prod(axis=1) if columns.size else scale)
    return Z


def word_counts(n, width, seed):
    """Sparse rows of about 100 non-zeros, whose columns are as uneven as the words of a text."""
    rng = np.random.default_rng(seed)
    words = (width ** rng.random(150 * n) ** 0.5).astype(int) - 1
    X = sp.csr_matrix((np.ones(words.size), (np.arange(words.size) // 150, words)), (n, width))
    return X[:, rng.permutation(width)].sorted_indices()


def passes(fit, X):
    """How often ``fit()`` goes through the non-zeros of ``X``, in all rounds.

    That counts every evaluation of monomials, and all of each bucket whose columns are scored.
    """
    read, evaluate, compute = [], Monomials._evaluate, Scores._compute

    def evaluated(features, rows, *more):
        read.append(rows.nnz)
        return evaluate(features, rows, *more)

    def scored(scores, tier, prefixes, children, width):
        if tier == len(scores.columns.edges) - 1:
            read.append(np.diff(scores.columns.by_column[0][children]).sum())
        return compute(scores, tier, prefixes, children, width)

    with patch.object(Monomials, "_evaluate", evaluated), patch.object(Scores, "_compute", scored):
        fit()
    return sum(read) / X.nnz
