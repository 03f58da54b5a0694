"""Tiled Cholesky factorization on the thread pool, with a guard for singular matrices."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array
from sketchkern.linalg import blas
from sketchkern.runtime import progress, threads
from sketchkern.runtime.errors import DataError


@dataclass(frozen=True)
class Triangle:
    """A lower triangle in stripes: ``stripes[i]`` holds rows ``spans[i]`` up to the diagonal."""

    spans: list[slice]
    stripes: list[Array]

    @classmethod
    def empty(cls, spans: list[slice], dtype: DTypeLike) -> "Triangle":
        """Allocate half a square."""
        return cls(spans, [np.empty((s.stop - s.start, s.stop), dtype) for s in spans])

    @classmethod
    def view(cls, A: Array) -> "Triangle":
        """View the lower triangle of a square matrix."""
        spans = threads.spans(len(A), 128 if len(A) < 1500 else 256 if len(A) < 6000 else 512)
        return cls(spans, [A[rows, : rows.stop] for rows in spans])

    def leading(self, size: int) -> "Triangle":
        """View the first rows and columns. Of a Cholesky factor, that is the leading block's."""
        spans = [slice(s.start, min(s.stop, size)) for s in self.spans if s.start < size]
        return Triangle(
            spans,
            [A[: s.stop - s.start, : s.stop] for s, A in zip(spans, self.stripes, strict=False)],
        )

    def weighted_square(self, weights: Array, shift: float) -> "Triangle":
        """Return the lower triangle of ``Lᵀ diag(weights) L + shift I``."""
        out = Triangle.empty(self.spans, self.stripes[0].dtype)
        for rows, stripe in zip(self.spans, self.stripes, strict=True):
            stripe[:, rows] = np.tril(stripe[:, rows])  # a factor leaves its upper part as it was

        def fill(j: int) -> None:
            columns, target = self.spans[j], out.stripes[j]
            for rows, stripe in zip(self.spans[j:], self.stripes[j:], strict=True):
                left = stripe[:, columns] * weights[rows, None].astype(target.dtype)
                blas.gemm(left.T, stripe[:, : columns.stop], target, 1.0, float(rows != columns))
            np.fill_diagonal(target[:, columns], target[:, columns].diagonal() + shift)

        threads.run(fill, range(len(self.spans)))
        return out

    def factorize(self) -> bool:
        """Overwrite the triangle with its Cholesky factor; tell whether there was one."""

        def finish_diagonal(i: int) -> bool:
            rows, stripe = self.spans[i], self.stripes[i]
            blas.syrk(stripe[:, : rows.start], stripe[:, rows], -1.0, 1.0)
            return blas.potrf(stripe[:, rows])

        def eliminate(j: int, i: int) -> bool:
            columns, pivot, stripe = self.spans[j], self.stripes[j], self.stripes[i]
            done = slice(columns.start)
            blas.gemm(stripe[:, done], pivot[:, done].T, stripe[:, columns], -1.0, 1.0)
            _solve_block(pivot[:, columns], stripe[:, columns].T)
            progress.advance(j + 1, "tiles")
            return i > j + 1 or finish_diagonal(i)  # the next pivot, while others still work

        count = len(self.spans)
        with threads.serial_blas(), progress.task("Factorizing", (count**3 - count) / 6, "tiles"):
            return finish_diagonal(0) and all(
                all(threads.run(functools.partial(eliminate, j), range(j + 1, count)))
                for j in range(count - 1)
            )

    def forward(self, B: Array) -> None:
        """Set ``B = L⁻¹ B``."""
        for rows, stripe in zip(self.spans, self.stripes, strict=True):
            blas.gemm(stripe[:, : rows.start], B[: rows.start], B[rows], -1.0, 1.0)
            _solve_block(stripe[:, rows], B[rows])

    def forward_all(self, B: Array) -> None:
        """The same for many columns, on the thread pool."""
        threads.run(lambda span: self.forward(B[:, span]), threads.even_spans(B.shape[1], 512, 8))

    def backward(self, B: Array) -> None:
        """Set ``B = L⁻ᵀ B``."""
        for rows, stripe in zip(self.spans[::-1], self.stripes[::-1], strict=True):
            blas.trsm(stripe[:, rows], B[rows], transpose=True)
            blas.gemm(stripe[:, : rows.start].T, B[rows], B[: rows.start], -1.0, 1.0)

    def solve(self, B: Array) -> Array:
        """Return ``(L Lᵀ)⁻¹ B`` in the dtype of the 2-D ``B``."""
        scale = np.abs(B).max(axis=0, initial=np.finfo(B.dtype).tiny)  # stay in float32's range
        X = np.asfortranarray(B / scale, self.stripes[0].dtype)

        def both(columns: slice) -> None:
            self.forward(X[:, columns])
            self.backward(X[:, columns])

        with threads.serial_blas():
            threads.run(both, threads.even_spans(X.shape[1], 512, 8))
        return X * scale

    def inverse(self) -> Array:
        """Return ``L⁻¹`` as a square matrix."""
        X = np.eye(self.spans[-1].stop, dtype=self.stripes[0].dtype)

        def column(j: int) -> None:
            start = self.spans[j].start
            spans = [slice(rows.start - start, rows.stop - start) for rows in self.spans[j:]]
            trailing = Triangle(spans, [stripe[:, start:] for stripe in self.stripes[j:]])
            trailing.forward(X[start:, self.spans[j]])

        threads.run(column, range(len(self.spans)))
        return X


def _solve_block(L: Array, B: Array) -> None:
    """Set ``B = L⁻¹ B`` by halves, which moves most of the work from TRSM to the faster GEMM."""
    if len(L) <= 64 or B.shape[1] < 32:
        blas.trsm(L, B)
        return
    half = len(L) // 2
    _solve_block(L[:half, :half], B[:half])
    blas.gemm(L[half:, :half], B[:half], B[half:], -1.0, 1.0)
    _solve_block(L[half:, half:], B[half:])


def guarded_cholesky(A: Array, shift: float = 0.0, jitter: float = 0.0) -> Triangle:
    """Factorize ``A + shift I + jitter diag(A)`` for a positive semi-definite ``A``.

    Only the lower triangle of ``A`` is read, and it is left unchanged. Where rounding has made the
    matrix indefinite, ``jitter`` grows tenfold until there is a factor.
    """
    source = Triangle.view(A)
    factor = Triangle.empty(source.spans, A.dtype)
    diagonal = np.maximum(A.diagonal(), 0)
    floor = diagonal.max() or 1.0
    while jitter < 1:
        raised = diagonal + shift + jitter * np.where(diagonal > 0, diagonal, floor)
        for rows, stripe, original in zip(
            source.spans, factor.stripes, source.stripes, strict=True
        ):
            stripe[...] = original
            np.fill_diagonal(stripe[:, rows], raised[rows])
        if factor.factorize():
            return factor
        jitter = max(10 * jitter, 10 * float(np.finfo(A.dtype).eps))
    raise DataError(
        "A Gram matrix could not be factorized, as its entries are too large or too uneven. "
        "Scale the rows with `scale`, or use `dtype=float64`."
    )
