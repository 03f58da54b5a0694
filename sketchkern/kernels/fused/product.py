"""K(X, Y) V and K(Y, Y) V by the fused code."""

import functools
import math

import numpy as np

from sketchkern.data.rows import FLOAT32, FLOAT64, Array, Rows
from sketchkern.kernels.base import Kernel, Measure
from sketchkern.kernels.finish import shape_of
from sketchkern.kernels.fused import drive, emit
from sketchkern.kernels.fused.order import GROUP, GROUPS
from sketchkern.kernels.fused.packed import Order, Panels, pack, unit_of
from sketchkern.kernels.fused.whole import WholeFormat, whole_range
from sketchkern.runtime import progress, threads
from sketchkern.runtime.scratch import aligned_empty

Form = np.dtype | WholeFormat
# Inner products put an error of about eps r into the kernel, for a tile of squared radius r, and
# differences one of eps √r. Past the first radius differences are taken; past the second, float64.
_DIRECT_RADIUS, _FLOAT32_RADIUS = {FLOAT32: 16.0, FLOAT64: 1e3}, 1000.0
_FEWEST_WHOLE = 16  # columns; under this, converting the sums costs more than bytes save
_BATCH = 1 << 35  # multiply-adds for a thread between two chances to interrupt
_NO_STORE = np.empty(0, np.uint8)


def whole_format(kernel: Kernel, X: Rows) -> WholeFormat | None:
    """Return the format in which these rows multiply as whole numbers, if that pays."""
    fits = kernel.measure in (Measure.DOT, Measure.SQUARED) and 1e-25 < kernel.gamma < 1e25
    return WholeFormat.of(X) if fits and X.shape[1] >= _FEWEST_WHOLE else None


class Layout:
    """Rows in spatial order, packed in each form when that is first needed."""

    def __init__(self, kernel: Kernel, X: Rows) -> None:
        self.kernel, self.X, self.order = kernel, X, Order(kernel, X)
        self.panels = functools.cache(functools.partial(pack, kernel, X, self.order))

    @functools.cached_property
    def whole(self) -> WholeFormat | None:
        return whole_format(self.kernel, self.X)

    def form(self, dtype: np.dtype, other: "Layout | None" = None) -> tuple[Form, np.dtype]:
        """Return the quickest form and arithmetic that keep the digits of ``dtype``."""
        dtype, sides = (
            FLOAT64 if self.kernel.wide else dtype,
            [self] if other is None else [self, other],
        )
        if self.whole and (other is None or self.whole.holds(other.X, whole_range(other.X))):
            return self.whole, dtype
        if dtype == FLOAT32 and any(
            side.panels(dtype).radii.max() > _FLOAT32_RADIUS for side in sides
        ):
            dtype = FLOAT64
        return dtype, dtype


class FusedProduct:
    """Products with K(X, Y), or with K(Y, Y) if X is None.

    Entries that are surely under ``cutoff`` may be left out.
    """

    def __init__(
        self,
        Y: Layout,
        X: Layout | None,
        dtype: np.dtype,
        cutoff: float = 0,
    ) -> None:
        kernel, (form, self.dtype) = Y.kernel, Y.form(dtype, X)
        self._triangle, self.bits = X is None, form.bits if isinstance(form, WholeFormat) else 0
        self._Y, self._X = Y, X or Y
        self._B: Panels = Y.panels(form)
        self._A: Panels = self._X.panels(form)
        self._rate = kernel.gamma if self.bits else unit_of(kernel)[1]
        by_choice = kernel.measure == Measure.SQUARED and not self.bits
        self._geometry = (
            kernel.reach(cutoff) / unit_of(kernel)[1],
            kernel.measure == Measure.SQUARED,
            kernel.measure.is_distance and not self.bits,
            math.inf if not by_choice else -1.0 if kernel.sharp else _DIRECT_RADIUS[self.dtype],
        )
        # Tiles are dealt to fixed lanes, so that sums round the same way in every run.
        count = min(threads.thread_count(), self._A.radii.size)
        self._lanes = [(lane, count) for lane in range(count)]
        self._stores, self._tallies = [_NO_STORE] * count, np.zeros((count, 5), np.int64)
        self._complete = False  # whether a product has run to its end, and so has filled the stores

    def keep(self, n_bytes: float) -> int:
        """Make room for as many entries as fit in so many bytes, and return the bytes taken."""
        sizes = np.minimum(self._survey[:, drive.PASSED], n_bytes // len(self._lanes)).astype(int)
        self._stores = [aligned_empty((size,), np.uint8) for size in sizes.tolist()]
        return int(sizes.sum())

    def _code(self, mirrored: bool) -> Array:
        code, shape = np.zeros((3, 2), np.int64), shape_of(self._Y.kernel)
        room = np.array([store.size for store in self._stores])
        needed = {
            emit.COMPUTE: not room.any() or (room < self._survey[:, drive.PASSED]).any(),
            emit.COMPUTE_AND_STORE: room.any() and not self._complete,
            emit.LOAD: self._tallies[:, drive.FILLED].any(),
        }
        self._functions = []  # an address alone would not keep its code alive
        for source in (source for source in needed if needed[source]):
            for direct in np.unique(self._B.radii > self._geometry[3]).tolist():
                variant = (
                    shape,
                    self.dtype,
                    self.bits,
                    direct and source != emit.LOAD,
                    mirrored,
                )
                self._functions.append(emit.compiled(emit.Variant(*variant, source)))
                code[source, int(direct)] = self._functions[-1].address
        return code

    def _run(
        self, code: Array, U: Array, V: Array, tallies: Array, stores: list[Array]
    ) -> tuple[Array, Array]:
        """Return A V and U A, laid out as the vectors are. For a triangle they are one."""
        A, count, lanes = self._A, V.shape[1], range(len(self._lanes))
        AV = np.zeros((len(lanes), A.edges[-1], count, GROUP))
        UA = AV if self._triangle else np.zeros((len(lanes), len(V) if len(U) else 0, count, GROUP))
        work = aligned_empty((len(lanes), emit.work_bytes(A.varies.shape[1], count)), np.uint8)
        args = np.zeros((len(lanes), 64), np.int64)  # wide enough that lanes share no cache line
        args[:, emit.N_VECTORS], args[:, emit.RATE] = count, np.float64(self._rate).view(np.int64)
        args[:, emit.WORK], work[...] = [space.ctypes.data for space in work], 0
        tallies[:, [drive.PASSED, drive.USED, drive.SKIPPED, drive.WORDS]] = 0

        stripe = GROUPS * GROUP * GROUP * len(V) * (A.varies.shape[1] + 10 + 2 * count)
        batches = threads.spans(A.radii.size, _BATCH * len(lanes) // stripe)

        def run(lane: int) -> None:
            """Lanes never wait for each other. Emptying ``batches`` stops them all."""
            tally, sums = tallies[lane].copy(), (AV[lane], UA[lane])
            vectors = U.view(np.uint8), V.view(np.uint8)
            try:
                for stripes in batches:
                    drive.multiply(
                        A, self._B, (stripes.start, stripes.stop), self._lanes[lane],
                        self._triangle, self._geometry, code, args[lane], vectors, sums,
                        stores[lane], tally,
                    )  # fmt: skip
                    progress.advance((stripes.stop - stripes.start) / len(lanes), "tiles")
            except BaseException:
                batches.clear()
                raise
            tallies[lane] = tally

        with progress.task("Kernel tiles", A.radii.size, "tiles"):
            try:
                threads.run(run, lanes)
            finally:
                batches.clear()
        return AV.sum(axis=0), UA[0] if self._triangle else UA.sum(axis=0)

    @functools.cached_property
    def _survey(self) -> Array:
        """The tallies of a product, without doing one."""
        tallies, V = (
            np.zeros_like(self._tallies),
            np.empty((self._B.edges[-1], 0, GROUP), self.dtype),
        )
        self._run(np.zeros((3, 2), np.int64), V[:0], V, tallies, [_NO_STORE] * len(tallies))
        return tallies

    @property
    def entries(self) -> int:
        """How many entries a product makes."""
        return GROUP * GROUP * int(self._survey[:, drive.USED].sum())

    @property
    def words(self) -> float:
        """The words that are multiplied for an entry, on average."""
        return GROUP * GROUP * int(self._survey[:, drive.WORDS].sum()) / max(1, self.entries)

    @property
    def skipped(self) -> bool:
        """Whether the last product left anything out."""
        return bool(self._tallies[:, drive.SKIPPED].any())

    def product(self, V: Array) -> Array:
        """Return the product with a float64 ``V`` of shape (rows of Y, t) and entries up to 1."""
        V, code = self._Y.order.spread(V, self.dtype), self._code(self._triangle)
        sums = self._run(code, V if self._triangle else V[:0], V, self._tallies, self._stores)[0]
        self._complete = True
        return self._X.order.gather(sums)

    def both_ways(self, U: Array, V: Array) -> tuple[Array, Array]:
        """Return K(X, Y) V and K(Y, X) U, from one making of each entry."""
        X, Y = self._X.order, self._Y.order
        vectors = X.spread(U, self.dtype), Y.spread(V, self.dtype)
        AV, UA = self._run(self._code(True), *vectors, self._tallies, self._stores)
        return X.gather(AV), Y.gather(UA)
