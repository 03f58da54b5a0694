"""The feature map: anything that turns rows into a fixed number of columns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sketchkern.data.rows import Array, Rows, bytes_per_row, slice_rows
from sketchkern.kernels.base import Kernel
from sketchkern.linalg import blas
from sketchkern.runtime import blocking, memory, progress, threads
from sketchkern.runtime.record import Record
from sketchkern.runtime.scratch import scratch
from sketchkern.sketches.hashing import derive


class Supply(NamedTuple):
    """The training rows, as far as a map must know them to say how many it wants."""

    n_rows: int
    landmark_bytes: float
    pass_bytes: float


@dataclass(frozen=True)
class Order:
    """A request for the map called ``name``. ``alpha`` is the ridge with which it will be used."""

    name: str
    kernel: Kernel
    size: int
    seed: int
    alpha: float
    supply: Supply

    def pool(self, count: int) -> tuple[int, int]:
        """Ask for rows to choose from, and say so if they are not all."""
        if count < (n_rows := self.supply.n_rows):
            progress.note(f"Features: {self.name} looks at {count:,} of {n_rows:,} rows.")
        return count, derive(self.seed, "pool")


class FeatureMap(Record):
    """A frozen map from rows to ``n_components`` columns.

    A subclass gives ``n_components``, as a field or a property, and :meth:`fill`. One that users
    ask for by name also says which kernels it :meth:`fits`, and how to :meth:`build` it.

    Attributes
    ----------
    oblivious : whether it is built without looking at any rows
    landmarks : whether it projects on the span of some rows, so that Z Zᵀ never exceeds K
    """

    oblivious = landmarks = False

    @classmethod
    def fits(cls, kernel: Kernel) -> bool:
        """Tell whether its inner products can stand in for this kernel."""
        return False

    @classmethod
    def rows_wanted(cls, order: Order) -> tuple[int, int]:
        """Return the size and the seed of the uniform sample that :meth:`build` is given."""
        return order.size, derive(order.seed, order.name)

    @classmethod
    def build(cls, order: Order, X: Rows) -> "FeatureMap":
        """Make the map. ``X`` is None for an oblivious one."""
        raise NotImplementedError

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

    def prepare_product(self, dtype: np.dtype, n_columns: int) -> None:
        """Like :meth:`prepare`, for :meth:`fill_product` with a matrix of so many columns."""
        self.prepare(dtype)

    def product_rows(self, n_columns: int) -> int:
        """Like :attr:`block_rows`, for the same."""
        return self.block_rows

    def part(self, fraction: float) -> tuple[Array | None, float]:
        """Return the columns that make a smaller map of this kind, and the factor on its ridge.

        None stands for the first columns.
        """
        return None, 1.0

    def fill_product(self, X: Rows, matrix: Array, out: Array) -> None:
        """Set ``out`` to the features times ``matrix``, which has its dtype, on this thread."""
        Z = scratch(type(self).__name__, (X.shape[0], self.n_components), out.dtype)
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


class Oblivious(FeatureMap):
    """A map that is a function of a seed."""

    kernel: Kernel
    n_components: int
    seed: int
    oblivious = True

    def __post_init__(self) -> None:
        self.expect(self.fits(self.kernel), "a kernel that it fits")
        self.expect(1 <= self.n_components < 2**31 and 0 <= self.seed < 2**64, "a size and a seed")

    @classmethod
    def build(cls, order: Order, X: Rows) -> FeatureMap:
        return cls(order.kernel, order.size, derive(order.seed, order.name))

    def part(self, fraction: float) -> tuple[Array | None, float]:
        """Any columns will do once they are scaled up. These keep a cosine with its sine."""
        first = np.arange(max(1, int(self.n_components * fraction) // 2))
        columns = np.union1d(first, self.n_components // 2 + first)
        return (columns, columns.size / self.n_components) if fraction < 1 else (None, 1.0)


class Wrapper(FeatureMap):
    """A map that does something with the features of another."""

    features: FeatureMap

    @property
    def n_components(self) -> int:
        return self.features.n_components

    @property
    def width(self) -> int | None:
        return self.features.width

    @property
    def block_rows(self) -> int:
        return self.features.block_rows

    def prepare(self, dtype: np.dtype) -> None:
        self.features.prepare(self.arithmetic(dtype))

    def part(self, fraction: float) -> tuple[Array | None, float]:
        same = self.n_components == self.features.n_components
        return self.features.part(fraction) if same else (None, 1.0)
