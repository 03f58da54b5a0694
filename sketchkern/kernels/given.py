"""Kernels whose values the user supplies, as a function or as a matrix."""

import pickle
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sketchkern.data.rows import Array, Rows, all_finite, slice_rows, to_dense
from sketchkern.kernels.base import Kernel
from sketchkern.runtime import threads
from sketchkern.runtime.errors import DataError, SettingError


class Given(Kernel):
    """A kernel that is known only by its blocks."""

    def block(self, A: Rows, B: Rows) -> Array:
        """Return K(A, B)."""
        raise NotImplementedError

    def diagonal(self, X: Rows, dtype: DTypeLike = np.float64) -> Array:
        parts = (slice_rows(X, span) for span in threads.spans(X.shape[0], 64))
        return np.concatenate([np.zeros(0), *(self.block(A, A).diagonal() for A in parts)])


class Function(Given):
    """``call(A, B)`` on two blocks of rows. Several threads may call it at once."""

    call: Any

    @property
    def name(self) -> str:
        return "callable"

    def block(self, A: Rows, B: Rows) -> Array:
        K = self.call(A.copy(), B.copy())  # it may write to them
        K, shape = np.asarray(K.toarray() if hasattr(K, "toarray") else K), (A.shape[0], B.shape[0])
        if K.shape != shape or K.dtype.kind not in "biuf":
            raise SettingError(
                f"`kernel` gave {K.dtype} of shape {K.shape} for {shape[0]} and {shape[1]} rows. "
                "It must take two blocks of rows and return the real matrix of all their pairs."
            )
        if not all_finite(K):
            raise DataError("`kernel` gave NaN or infinity. Make it finite for every pair of rows.")
        return K.astype(np.float64, copy=False)

    def __getstate__(self) -> dict[str, Any]:
        """A lambda or a closure goes to workers by value."""
        from joblib import wrap_non_picklable_objects  # type: ignore[import-untyped]

        try:
            pickle.dumps(self.call)
        except (pickle.PicklingError, AttributeError):
            return {"call": wrap_non_picklable_objects(self.call, keep_wrapper=False)}
        return {"call": self.call}


class Precomputed(Kernel):
    """What a fitted model keeps of a given matrix: nothing, as new rows bring their own values."""


class Lookup(Given):
    """``matrix[i, j]`` for rows that each hold just their number. It lives only during a fit."""

    matrix: Rows

    @property
    def name(self) -> str:
        return "precomputed"

    def block(self, A: Rows, B: Rows) -> Array:
        i, j = (to_dense(X)[:, 0].astype(np.intp) for X in (A, B))
        return to_dense(self.matrix[np.ix_(i, j)]).astype(np.float64, copy=False)
