"""One worker's piece of a preconditioner M⁻¹ = Gᵀ (λI + W Wᵀ)⁻¹ G, where W = G Z.

Z is a low-rank factor of the weighted kernel matrix, and G is the identity or a sparse inverse
Cholesky factor of what Z leaves of the system. Either may be absent. The piece holds the rows of G
and of W that belong to its worker's own rows.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import Array, Rows
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.neighbours.factor import SparseFactor, sparse_factor
from sketchkern.kernels.neighbours.search import nearest_earlier
from sketchkern.linalg.factor_rows import FactorRows
from sketchkern.sketches.hashing import row_digests


class Distinct:
    """The distinct rows of positive weight, in a random order that every worker agrees on.

    Copies of a row would fill each other's neighbourhoods and tell nothing. But the system splits
    exactly into one on the distinct rows, with their weights added up, and α times the identity.

    Attributes
    ----------
    rows : one row number for each distinct row
    roots : the roots of their total weights
    basis : the matrix Q with orthonormal columns for which D K D = Q (D' K' D') Qᵀ; or None for I
    """

    def __init__(self, X: Rows, roots: Array, seed: int) -> None:
        counted = np.flatnonzero(roots > 0)
        keys = row_digests(X, seed)[counted]
        _, first, ranks = np.unique(keys, return_index=True, return_inverse=True)
        self.ranks, self.basis = np.argsort(first), None
        self.rows, places = counted[first[self.ranks]], np.argsort(self.ranks)[ranks]
        self.roots = np.sqrt(np.bincount(places, roots[counted] ** 2, first.size))
        if first.size < roots.size:
            entries = roots[counted] / self.roots[places], (counted, places)
            self.basis = sp.csr_matrix(entries, shape=(roots.size, first.size))


@dataclass(frozen=True)
class Piece:
    """The piece for rows of which the first ``n_own`` are the worker's, and the rest near them."""

    n_own: int
    alpha: float
    low: FactorRows | None = None
    sparse: SparseFactor | None = None
    basis: Any = None

    @classmethod
    def with_neighbours(
        cls,
        kernel: Kernel,
        X: Rows,
        distinct: Distinct,
        neighbours: Array,
        Z: Array,
        n_own: int,
        alpha: float,
    ) -> "Piece":
        """Regress the worker's own distinct rows on their ``neighbours``, given the factor Z."""
        if distinct.basis is not None:  # the rows of Z for copies are in proportion to their roots
            shares = np.asarray(distinct.basis[distinct.rows].sum(axis=1), Z.dtype)
            X, Z = X[distinct.rows], Z[distinct.rows] / shares
        own, Z = np.flatnonzero(distinct.rows < n_own), np.ascontiguousarray(Z)
        G = sparse_factor(kernel, X, distinct.roots, Z, alpha, own, neighbours[own])
        low = FactorRows(G.times(Z), Z.shape[1]) if Z.shape[1] else None
        return cls(n_own, alpha, low, G, distinct.basis)

    def _whiten(self, R: Array) -> Array:
        R = R if self.basis is None else self.basis.T @ R
        return R if self.sparse is None else self.sparse.times(R)

    def energy(self) -> float:
        """Return ‖W‖²_F."""
        return self.low.energy() if self.low else 0.0

    def gram(self, dtype: np.dtype) -> Array:
        """Return the lower triangle of WᵀW."""
        return self.low.gram(dtype) if self.low else np.zeros((0, 0))

    def down(self, R: Array) -> Array:
        """Return Wᵀ G R."""
        assert self.low is not None
        return self.low.down(self._whiten(R))

    def up(self, R: Array, U: Array | None, ridge: float) -> Array:
        """Return Gᵀ (G R − W U) / λ, with the copies' share."""
        out = self._whiten(R)
        out = (out if self.low is None or U is None else out - self.low.up(U)) / ridge
        out = out if self.sparse is None else self.sparse.transposed_times(out)
        if self.basis is not None:
            out, rest = self.basis @ out, R - self.basis @ (self.basis.T @ R)
            out[: self.n_own] += rest[: self.n_own] / self.alpha
        return out

    def arrays(self) -> dict[str, Array]:
        """Return all that it holds, for a checkpoint."""
        arrays = {} if self.low is None else {"low": self.low.Z}
        if self.sparse is not None:
            arrays |= {"members": self.sparse.members, "weights": self.sparse.weights}
        return arrays

    def restored(self, arrays: dict[str, Array], distinct: Distinct | None) -> "Piece":
        """Undo :meth:`arrays`."""
        low = (
            FactorRows(np.ascontiguousarray(Z), Z.shape[1])
            if (Z := arrays.get("low")) is not None
            else None
        )
        if distinct is None:
            return replace(self, low=low)
        members, weights = arrays["members"], arrays["weights"]
        if (
            members.shape != weights.shape
            or members.min(initial=0) < 0
            or members.max(initial=0) >= distinct.rows.size
        ):
            raise ValueError("the factor does not fit the rows")
        return replace(
            self,
            low=low,
            sparse=SparseFactor(members, weights, distinct.rows.size),
            basis=distinct.basis,
        )


def find_neighbours(kernel: Kernel, X: Rows, distinct: Distinct, n_own: int, count: int) -> Array:
    """Return the neighbours of the distinct rows, by their places among those."""
    X = X if distinct.basis is None else X[distinct.rows]
    return nearest_earlier(kernel, X, distinct.ranks, count, distinct.rows < n_own)
