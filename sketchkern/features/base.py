"""The feature map: anything that turns rows into a fixed number of columns."""

from typing import TYPE_CHECKING

import numpy as np

from sketchkern.data.rows import Array, Rows, bytes_per_row, slice_rows
from sketchkern.linalg import blas
from sketchkern.runtime import blocking, memory, threads
from sketchkern.runtime.record import Record
from sketchkern.runtime.scratch import scratch


class FeatureMap(Record):
    """A frozen map from rows to ``n_components`` columns.

    A subclass gives ``n_components``, as a field or a property, and :meth:`fill`.
    """

    if TYPE_CHECKING:

        @property
        def n_components(self) -> int: ...

    @property
    def width(self) -> int | None:
        """The width that rows must have, or None if any will do."""
        return None

    @property
    def block_rows(self) -> int:
        """How many rows one thread should be given at a time."""
        size = self.n_components
        return blocking.thread_rows(8 * size, int(np.clip((1 << 20) // size, 8, 512)))

    @property
    def held_bytes(self) -> int:
        """The memory of the map's arrays and of the tables that it derives from them."""
        return sum(f.held_bytes for f in self.fields().values() if isinstance(f, FeatureMap))

    def arithmetic(self, dtype: np.dtype) -> np.dtype:
        """Return the dtype in which to work with the features of rows of ``dtype``."""
        return dtype

    def prepare(self, dtype: np.dtype) -> None:
        """Build shared tables for rows of ``dtype``, before the threads would each build them."""

    def fill(self, X: Rows, out: Array) -> None:
        """Write the features of valid rows into the C-ordered ``out``, on this thread.

        ``out`` has the dtype of ``X``. Many threads may call this at once.
        """
        raise NotImplementedError

    def fill_product(self, X: Rows, matrix: Array, out: Array) -> None:
        """Set ``out`` to the features times ``matrix``, which has its dtype, on this thread."""
        Z = scratch(type(self).__name__, (X.shape[0], self.n_components), X.dtype)
        self.fill(X, Z)
        blas.gemm(Z, matrix, out)

    def transform(self, X: Rows, out: Array | None = None) -> Array:
        """Return the features of valid rows, computed on the thread pool."""
        shape = X.shape[0], self.n_components
        if out is None:
            n_bytes = shape[0] * shape[1] * X.dtype.itemsize
            if n_bytes > 1 << 24:
                what = f"A {shape[0]:,} × {shape[1]:,} feature matrix"
                memory.require(
                    n_bytes, what, "Transform fewer rows at a time, lower `n_components`"
                )
        elif out.shape != shape or not out.flags.c_contiguous:
            raise ValueError("the features do not fit their output")
        Z = np.empty(shape, X.dtype) if out is None else out

        def fill(rows: slice) -> None:
            block = slice_rows(X, rows)
            if Z.dtype == X.dtype:
                self.fill(block, Z[rows])
            else:
                self.fill(block.astype(Z.dtype), Z[rows])

        with memory.use_memory(None):  # so that no block asks the system what is free
            self.prepare(Z.dtype)
            size = blocking.thread_rows(bytes_per_row(X), self.block_rows)
            threads.run(fill, threads.even_spans(shape[0], size, 32))
        return Z
