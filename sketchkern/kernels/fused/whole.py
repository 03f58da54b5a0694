"""Small whole numbers as bits, bytes or half words, which the processor multiplies exactly."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from sketchkern.data.rows import Array, Rows, squared_norms, values
from sketchkern.runtime import native, threads


def _instruction(bits: int) -> str | None:
    """Name the target's dot product of 8-bit or 16-bit numbers into 32-bit sums, if it has one."""
    width, x86 = native.vector_bits(), native.target()[0].startswith("x86")
    if not x86:
        return "aarch64.neon.sdot.v4i32.v16i8" if bits == 8 and native.has("dotprod") else None
    if bits == 8:
        vnni = native.has("avx512vnni" if width == 512 else "avxvnni")
        return f"x86.avx512.vpdpbusd.{width}" if vnni else None
    if width == 128:
        return "x86.sse2.pmadd.wd"
    name = "x86.avx512.pmaddw.d.512" if width == 512 else "x86.avx2.pmadd.wd"
    return name if native.has("avx512bw" if width == 512 else "avx2") else None


def word_cost(bits: int) -> int:
    """Return the work of a word, in float32 multiply-adds. Few x86 count bits in vectors."""
    slow = native.target()[0].startswith("x86") and not native.has("avx512vpopcntdq")
    return 14 if bits == 1 and slow else 1


def left_offset(bits: int) -> int:
    """Return what the left operand is greater by than the stored number: x86 wants it unsigned."""
    return 128 if bits == 8 and "vpdpbusd" in (_instruction(bits) or "") else 0


def emit_dot(b: Any, bits: int, total: Any, left: Any, right: Any) -> Any:
    """Add to each 32-bit lane of ``total`` the products of the numbers packed in that lane."""
    if bits == 1:
        kind, name = ir.FunctionType(left.type, [left.type]), f"llvm.ctpop.v{left.type.count}i32"
        ones = cgutils.get_or_insert_function(b.module, kind, name)
        return b.add(total, b.call(ones, [b.and_(left, right)]))
    name = _instruction(bits) or ""
    parts = ir.VectorType(ir.IntType(bits), total.type.count * 32 // bits)
    kind = total.type if "vpdpbusd" in name else parts
    operands = [total] * (bits == 8) + [b.bitcast(left, kind), b.bitcast(right, kind)]
    signature = ir.FunctionType(total.type, [operand.type for operand in operands])
    result = b.call(cgutils.get_or_insert_function(b.module, signature, f"llvm.{name}"), operands)
    return result if bits == 8 else b.add(total, result)


def whole_range(X: Rows) -> tuple[float, float] | None:
    """Return the least and the greatest value, counting 0, if all are whole numbers."""
    entries = values(X)

    def is_whole(span: slice) -> bool:
        return bool((entries[span] == np.rint(entries[span])).all())

    if is_whole(slice(4096)) and all(threads.run(is_whole, threads.spans(entries.size, 1 << 16))):
        return float(entries.min(initial=0)), float(entries.max(initial=0))
    return None


@dataclass(frozen=True)
class WholeFormat:
    """Values less ``offset``, as signed numbers of so many ``bits``; or zeros and ones, as bits."""

    bits: int
    offset: int

    @classmethod
    def of(cls, X: Rows) -> "WholeFormat | None":
        """Return the narrowest format that holds the rows and that the target multiplies."""
        if (found := whole_range(X)) is None:
            return None
        formats = cls(1, 0), cls(8, 0), cls(8, int(found[0]) + 128), cls(16, 0)
        fitting = (
            f for f in formats if (f.bits == 1 or _instruction(f.bits)) and f.holds(X, found)
        )
        return next(fitting, None)

    def holds(self, X: Rows, found: tuple[float, float] | None) -> bool:
        """Tell whether rows of this range fit, and no distance or product of them overflows."""
        low = self.offset - (1 << self.bits - 1) * (self.bits > 1)
        if found is None or found[0] < low or found[1] >= low + (1 << self.bits):
            return False
        return X.shape[1] * (found[1] - found[0]) ** 2 < 2**29 or squared_norms(X).max() < 2**29

    def words(self, width: int) -> int:
        """Return the 32-bit words of a row."""
        return -(-width * self.bits // 32)

    def encode(self, dense: Array) -> Array:
        """Return rows as words."""
        width = self.words(dense.shape[1]) * 32 // self.bits
        numbers = np.zeros((len(dense), width), np.int16 if self.bits == 16 else np.int8)
        np.subtract(dense, self.offset, out=numbers[:, : dense.shape[1]], casting="unsafe")
        return (np.packbits(numbers, axis=1) if self.bits == 1 else numbers).view(np.int32)

    def terms(self, dense: Array, distance: bool) -> tuple[Array, Array]:
        """Return what each row adds as the left and as the right one of a pair, modulo 2³².

        With the instruction's sum s, x·y = s + left + right and ‖x − y‖² = left + right − 2 s.
        """
        a, b = self.offset - left_offset(self.bits), self.offset  # s = Σ (x − a)(y − b)
        sums = dense.sum(axis=1, dtype=np.float64)
        left, right = b * sums - a * b * dense.shape[1], a * sums
        if distance:
            left, right = (squared_norms(dense) - 2 * term for term in (left, right))
        return left.astype(np.int64).astype(np.int32), right.astype(np.int64).astype(np.int32)
