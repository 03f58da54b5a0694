"""Floating-point arithmetic as LLVM code, on scalars or on vectors, that stays as it is written.

Once a loop is lowered, Numba puts its fast-math flags on every float instruction that has no flag
yet, and on every call that returns a scalar float, ``llvm.fmuladd`` included. Intrinsics are
lowered into their caller, so each instruction here carries a flag of its own.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

_AS_WRITTEN = ("nsz",)  # the flag that permits least: a zero may change its sign
_FUSIBLE = ("contract",)


def splat(b: Any, x: Any, lanes: int) -> Any:
    """Fill a vector with one value."""
    empty, places = ir.VectorType(x.type, lanes)(None), ir.VectorType(ir.IntType(32), lanes)(None)
    return b.shuffle_vector(b.insert_element(empty, x, ir.IntType(32)(0)), empty, places)


class Emitter:
    """Arithmetic on LLVM values of the type ``real``: float, double, or a vector of either.

    Operands may be Python numbers, which fill every lane.
    """

    def __init__(self, builder: Any, real: Any) -> None:
        self.b, self.real = builder, real
        self.lanes = real.count if isinstance(real, ir.VectorType) else None
        self.single = isinstance(real.element if self.lanes else real, ir.FloatType)
        self.width, self.mantissa_bits = (32, 23) if self.single else (64, 52)
        self.integer = self.integers(self.width)

    def integers(self, bits: int) -> Any:
        """Return the integer type with as many lanes as ``real``."""
        return ir.VectorType(ir.IntType(bits), self.lanes) if self.lanes else ir.IntType(bits)

    def value(self, x: Any) -> Any:
        if not isinstance(x, int | float):
            return x
        return self.real([float(x)] * self.lanes if self.lanes else float(x))

    def whole(self, n: int) -> Any:
        return self.integer([n] * self.lanes if self.lanes else n)

    def add(self, a: Any, b: Any) -> Any:
        return self.b.fadd(self.value(a), self.value(b), flags=_AS_WRITTEN)

    def sub(self, a: Any, b: Any) -> Any:
        return self.b.fsub(self.value(a), self.value(b), flags=_AS_WRITTEN)

    def mul(self, a: Any, b: Any) -> Any:
        return self.b.fmul(self.value(a), self.value(b), flags=_AS_WRITTEN)

    def div(self, a: Any, b: Any) -> Any:
        return self.b.fdiv(self.value(a), self.value(b), flags=_AS_WRITTEN)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        """Return a b + c, rounded once where the processor has FMA and twice elsewhere."""
        product = self.b.fmul(self.value(a), self.value(b), flags=_FUSIBLE)
        return self.b.fadd(product, self.value(c), flags=_FUSIBLE)

    def less(self, a: Any, b: Any) -> Any:
        return self.b.fcmp_ordered("<", self.value(a), self.value(b), flags=_AS_WRITTEN)

    def select(self, condition: Any, a: Any, b: Any) -> Any:
        return self.b.select(condition, self.value(a), self.value(b))

    def minimum(self, a: Any, b: Any) -> Any:
        return self.select(self.less(a, b), a, b)

    def maximum(self, a: Any, b: Any) -> Any:
        return self.select(self.less(b, a), a, b)

    def cast(self, x: Any) -> Any:
        """Convert a float, or a vector of floats, of either precision."""
        if self.lanes and not isinstance(x.type, ir.VectorType):
            return splat(self.b, Emitter(self.b, self.real.element).cast(x), self.lanes)
        return (self.b.fptrunc if self.single else self.b.fpext)(x, self.real)

    def call(self, name: str, x: Any) -> Any:
        """Apply one of LLVM's exactly rounded functions, such as ``sqrt``, ``fabs`` or ``rint``."""
        full_name = f"llvm.{name}.{f'v{self.lanes}' if self.lanes else ''}f{self.width}"
        kind = ir.FunctionType(self.real, [self.real])
        return self.b.call(cgutils.get_or_insert_function(self.b.module, kind, full_name), [x])

    def horner(self, x: Any, coefficients: Sequence[float]) -> Any:
        total = self.value(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = self.fma(total, x, coefficient)
        return total

    def nearest(self, x: Any, factor: float) -> tuple[Any, Any]:
        """Round ``x * factor`` to a whole number; return it, and an integer with its low bits."""
        magic = 1.5 * 2.0**self.mantissa_bits
        shifted = self.fma(x, factor, magic)
        return self.sub(shifted, magic), self.b.bitcast(shifted, self.integer)
