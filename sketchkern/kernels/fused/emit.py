"""The machine code for one pair of tiles, A and B.

A block of a few rows by a few vectors stays in registers from its first multiply-add, through the
kernel's function, to its products with the vectors on both sides. Only the columns that vary in
both tiles enter that loop. The others depend on one row of a pair alone, and are added up first.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from sketchkern.kernels.base import Kernel, Measure
from sketchkern.kernels.finish import kernel_of
from sketchkern.kernels.formula import Term
from sketchkern.kernels.fused import whole
from sketchkern.kernels.fused.order import GROUP, GROUPS
from sketchkern.runtime import native
from sketchkern.runtime.emitter import Emitter, splat
from sketchkern.runtime.native import INDEX

# The function takes one array of int64. These are its entries; most are addresses.
(
    A, B, A_TERMS, B_TERMS, A_NORMS, B_NORMS, A_GROUPS, B_GROUPS, ROW_BYTES,
    COLUMNS, SHIFTS, BOTH_END, A_END, B_START, B_END, PARTNERS,
    U, V, UA, AV, N_VECTORS, RATE, WORK, STORE,
) = range(N_ARGUMENTS := 24)  # fmt: skip
COMPUTE, COMPUTE_AND_STORE, LOAD = range(3)
_LOG2_E = 1 / math.log(2)


class Variant(NamedTuple):
    """What the code is made for.

    Attributes
    ----------
    shape : the kernel, from :func:`~sketchkern.kernels.finish.shape_of`
    bits : of whole numbers, or 0 for floats
    direct : take squared distances from differences, not from inner products
    mirrored : also add U A to UA, beside A V to AV
    """

    shape: tuple[Any, ...]
    dtype: np.dtype
    bits: int
    direct: bool
    mirrored: bool
    source: int


def work_bytes(n_words: int, n_vectors: int) -> int:
    """Return the size of the function's work space."""
    return 8 * GROUP * (GROUPS + 1 + n_words + (GROUPS + 2) * n_vectors)


class _Pair:
    def __init__(self, variant: Variant) -> None:
        self.variant, self.f = variant, native.Function(1)
        self.kernel: Kernel = kernel_of(variant.shape)
        self.b, self.size = self.f.b, variant.dtype.itemsize
        self.word = np.dtype(np.int32) if variant.bits else variant.dtype
        self.lanes = native.vector_bits() // 8 // self.word.itemsize
        # Half of the registers hold the block; the rest are for operands and the function.
        roomy = native.vector_bits() == 512 or not native.target()[0].startswith("x86")
        self.rows = (8 if roomy else 4) * self.word.itemsize // self.size
        self.across = 2
        self.words = native.llvm_type(self.word, self.lanes)
        self.e = Emitter(self.b, native.llvm_type(variant.dtype, self.lanes))
        self.by_products = self.kernel.measure == Measure.SQUARED and not (
            variant.direct or variant.bits
        )
        self.line, self.vector_line = GROUP * self.word.itemsize, GROUP * self.size
        self.args = [self.f.load(self.f.arguments[0], INDEX, (i, 8)) for i in range(N_ARGUMENTS)]
        rate = self.b.bitcast(self.args[RATE], ir.DoubleType())
        self.rate = self.e.cast(self.b.fmul(rate, ir.DoubleType()(-_LOG2_E)))
        # The work space: B's starting sums, A's, the column sums, the row sums, and A's copy.
        self.b_starts, count = self.args[WORK], self.args[N_VECTORS]
        self.a_starts = self.plus(self.b_starts, (GROUPS, 8 * GROUP))
        self.column_sums = self.plus(self.a_starts, (1, 8 * GROUP))
        self.row_sums = self.plus(self.column_sums, (count, 8 * GROUP * GROUPS))
        self.copy = self.plus(self.row_sums, (count, 16 * GROUP))

    def plus(self, address: Any, *terms: tuple[Any, Any]) -> Any:
        for factors in terms:
            address = self.b.add(address, self.b.mul(*map(native.index, factors)))
        return address

    def splat(self, address: Any, dtype: Any, *terms: tuple[Any, int]) -> Any:
        return splat(self.b, self.f.load(address, native.llvm_type(dtype), *terms), self.lanes)

    def term(self, total: Any, x: Any, y: Any) -> Any:
        """Add one word's share of the measure."""
        e, measure = self.e, self.kernel.measure
        if self.variant.bits:
            return whole.emit_dot(self.b, self.variant.bits, total, x, y)
        return measure.emit(e, total, x, y)

    def left(self, x: Any, entry: Any) -> Any:
        """Turn a word of A into the left operand: moved to B's centre, or made unsigned."""
        if self.variant.bits:
            flip = -0x7F7F7F80 if whole.left_offset(self.variant.bits) else 0
            return self.b.xor(x, self.words([flip] * self.lanes))
        shift = self.f.load(self.args[SHIFTS], ir.DoubleType(), (entry, 8))
        return self.e.add(x, self.e.cast(shift)) if self.kernel.measure.is_distance else x

    def start_sums(self, group: Any, of_a: bool, target: Any) -> None:
        """Add up what depends on one group's rows alone. For A, also copy its other words."""
        f, args, size = self.f, self.args, self.word.itemsize
        rows = self.plus(args[A if of_a else B], (group, args[ROW_BYTES]))
        places = range(0, GROUP, self.lanes)

        def column(shared: bool, entry: Any, *sums: Any) -> list[Any]:
            k, new = (f.load(args[COLUMNS], INDEX, (entry, 8)), 1), []
            for place, total in zip(places, sums, strict=True):
                x = f.load(rows, self.words, k, (place, size))
                x = self.left(x, entry) if of_a else x
                if not shared:
                    other = self.splat(args[B if of_a else A], self.word, k)
                    total = self.term(
                        total, *((x, other) if of_a else (self.left(other, entry), x))
                    )
                elif self.by_products:
                    total, x = self.e.fma(x, x, total), self.e.mul(x, self.e.mul(self.rate, -2))
                if shared and of_a:
                    f.store(x, self.copy, (entry, self.line), (place, size))
                new.append(total)
            return new

        own = (args[BOTH_END], args[A_END]) if of_a else (args[B_START], args[B_END])
        sums = f.loop(*own, 1, functools.partial(column, False), [self.words(None)] * len(places))
        if of_a or self.by_products:
            sums = f.loop(0, args[BOTH_END], 1, functools.partial(column, True), sums)
        for place, total in zip(places, sums, strict=True):
            total = self.e.mul(total, self.rate) if self.by_products else total
            f.store(total, target, (place, size))

    def block(self, a_group: Any, top: Any, b_group: Any, left: Any) -> list[Any]:
        """Return the kernel's values for the block at row ``top`` and column ``left``, by row."""
        f, b, e, args, size = self.f, self.b, self.e, self.args, self.word.itemsize
        cells = [(r, c * self.lanes) for r in range(self.rows) for c in range(self.across)]
        a_rows = self.plus(self.copy, (top, size))
        b_rows = self.plus(args[B], (b_group, args[ROW_BYTES]), (left, size))

        def sides(a: Any, b: Any, dtype: Any, r: int, c: int) -> tuple[Any, Any]:
            step, kind = np.dtype(dtype).itemsize, native.llvm_type(dtype, self.lanes)
            return self.splat(a, dtype, (top, step), (r, step)), f.load(
                b, kind, (left, step), (c, step)
            )

        def column(entry: Any, *sums: Any) -> list[Any]:
            k = f.load(args[COLUMNS], INDEX, (entry, 8))
            x = [
                self.splat(a_rows, self.word, (entry, self.line), (r, size))
                for r in range(self.rows)
            ]
            y = {c: f.load(b_rows, self.words, (k, 1), (c, size)) for _, c in cells[: self.across]}
            add = (lambda total, x, y: e.fma(x, y, total)) if self.by_products else self.term
            return [add(total, x[r], y[c]) for total, (r, c) in zip(sums, cells, strict=True)]

        starts, add = (
            self.plus(self.b_starts, (b_group, self.line)),
            b.add if self.variant.bits else e.add,
        )
        sums = [add(*sides(self.a_starts, starts, self.word, *cell)) for cell in cells]
        sums, values = f.loop(0, args[BOTH_END], 1, column, sums), []
        terms, norms = (
            (self.plus(args[a], (a_group, 8 * GROUP)), self.plus(args[a + 1], (b_group, 8 * GROUP)))
            for a in (A_TERMS, A_NORMS)
        )
        for total, cell in zip(sums, cells, strict=True):
            if self.variant.bits:
                own = b.add(*sides(*terms, np.int32, *cell))
                is_dot = self.kernel.measure == Measure.DOT
                total = b.sitofp(
                    b.add(own, total) if is_dot else b.sub(own, b.add(total, total)), e.real
                )
            t = Term(e, total if self.by_products else e.mul(total, self.rate), -1 / _LOG2_E)
            lengths = [Term(e, e.cast(norm)) for norm in sides(*norms, np.float64, *cell)]
            values.append(self.kernel.of_pair(t, *lengths).plain())
        return values

    def use(
        self, values: list[Any], a_group: Any, top: Any, b_group: Any, left: Any, t: Any
    ) -> None:
        """Add the block's products with vector ``t`` to the sums of its rows and of its columns."""
        f, e, args, size, wide = self.f, self.e, self.args, self.size, self.size * self.lanes
        a_line, b_line = (self.plus(t, (group, args[N_VECTORS])) for group in (a_group, b_group))
        places = [((b_line, self.vector_line), (left, size), (c, wide)) for c in range(self.across)]
        v = [f.load(args[V], e.real, *place) for place in places]
        for r in range(self.rows):
            own = (t, self.rows * wide), (r, wide)
            total = f.load(self.row_sums, e.real, *own)
            for c in range(self.across):
                total = e.fma(values[r * self.across + c], v[c], total)
            f.store(total, self.row_sums, *own)
        if self.variant.mirrored:
            sums = [f.load(self.column_sums, e.real, *place) for place in places]
            for r in range(self.rows):
                u = self.splat(
                    args[U], self.variant.dtype, (a_line, self.vector_line), (top, size), (r, size)
                )
                sums = [e.fma(values[r * self.across + c], u, s) for c, s in enumerate(sums)]
            for total, place in zip(sums, places, strict=True):
                f.store(total, self.column_sums, *place)

    def add_wide(self, value: Any, address: Any, *terms: tuple[Any, int]) -> None:
        """Add to float64 sums in memory."""
        wide = Emitter(self.b, native.llvm_type(np.float64, value.type.count))
        self.f.store(
            wide.add(self.f.load(address, wide.real, *terms), wide.cast(value)), address, *terms
        )

    def finish_rows(self, a_group: Any, top: Any, t: Any) -> None:
        """Add up the lanes of each row's sum, all rows in one tree, and clear the sums."""
        f, wide = self.f, self.size * self.lanes
        kind = native.llvm_type(self.variant.dtype, self.rows * self.lanes)
        sums = f.load(self.row_sums, kind, (t, self.rows * wide))
        f.store(kind(None), self.row_sums, (t, self.rows * wide))
        while (count := sums.type.count) > self.rows:
            sums = self.b.fadd(*(f.pick(sums, range(odd, count, 2)) for odd in (0, 1)))
        line = self.plus(t, (a_group, self.args[N_VECTORS]))
        self.add_wide(sums, self.args[AV], (line, 8 * GROUP), (top, 8))

    def emit(self) -> native.Function:
        f, e, args, source, wide = (
            self.f,
            self.e,
            self.args,
            self.variant.source,
            self.size * self.lanes,
        )
        count = self.rows * self.across

        def blocks(a_group: Any, top: Any, b_group: Any, left: Any, store: Any) -> list[Any]:
            if source == LOAD:
                values = [f.load(store, e.real, (i, wide)) for i in range(count)]
                for ahead in range(0, count * wide, 64):
                    f.prefetch(store, 4096 + ahead)
            else:
                values = self.block(a_group, top, b_group, left)
            for i, value in enumerate(values if source == COMPUTE_AND_STORE else ()):
                f.store(value, store, (i, wide))
            f.loop(
                0,
                args[N_VECTORS],
                1,
                functools.partial(self.use, values, a_group, top, b_group, left),
            )
            return [self.plus(store, (count, wide))]

        def rows(a_group: Any, partners: Any, top: Any, store: Any) -> list[Any]:
            def partner(i: Any, store: Any) -> list[Any]:
                body = functools.partial(
                    blocks, a_group, top, f.load(partners, INDEX, (i, 8), (1, 8))
                )
                return f.loop(0, GROUP, self.across * self.lanes, body, [store])

            carried = f.loop(0, f.load(partners, INDEX), 1, partner, [store])
            f.loop(0, args[N_VECTORS], 1, functools.partial(self.finish_rows, a_group, top))
            return carried

        def group(a_group: Any, store: Any) -> list[Any]:
            partners = self.plus(
                args[PARTNERS], (a_group, 8 * (GROUPS + 1))
            )  # a count, then a list

            def if_any(_: Any, store: Any) -> list[Any]:
                if source != LOAD:
                    self.start_sums(a_group, True, self.a_starts)
                return f.loop(
                    0, GROUP, self.rows, functools.partial(rows, a_group, partners), [store]
                )

            return f.loop(0, f.load(partners, INDEX), GROUPS, if_any, [store])

        def finish_columns(i: Any) -> None:
            self.add_wide(f.load(self.column_sums, e.real, (i, self.size)), args[UA], (i, 8))
            f.store(e.real(None), self.column_sums, (i, self.size))

        if source != LOAD:
            f.loop(
                0,
                args[B_GROUPS],
                1,
                lambda g: self.start_sums(g, False, self.plus(self.b_starts, (g, self.line))),
            )
        f.loop(0, args[A_GROUPS], 1, group, [args[STORE]])
        if self.variant.mirrored:
            entries = self.b.mul(args[B_GROUPS], self.b.mul(args[N_VECTORS], INDEX(GROUP)))
            f.loop(0, entries, self.lanes, finish_columns)
        return f


@functools.lru_cache(256)
def compiled(variant: Variant) -> native.Compiled:
    """Return the function. Its work space must start as zeros, and its sums are left so."""
    return _Pair(variant).emit().compile()
