"""Elementary functions that vectorize inside compiled loops, in float32 and float64.

Numba calls libm one value at a time. These are range reduction plus a truncated Taylor series,
emitted as branch-free LLVM code, so fast-math flags of the caller cannot reorder them. Each series
stops where its remainder is below half an ulp on the reduced range.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


class _Emitter:
    """Arithmetic on LLVM values of one floating-point type."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.b = builder
        self.real = value.type
        self.single = isinstance(value.type, ir.FloatType)
        self.integer = ir.IntType(32 if self.single else 64)
        self.mantissa_bits, self.bias = (23, 127) if self.single else (52, 1023)

    def value(self, x: Any) -> Any:
        return self.real(x) if isinstance(x, int | float) else x

    def call(self, name: str, *args: Any) -> Any:
        kind = ir.FunctionType(self.real, [self.real] * len(args))
        full_name = f"llvm.{name}.f{self.integer.width}"
        function = cgutils.get_or_insert_function(self.b.module, kind, full_name)
        return self.b.call(function, [self.value(arg) for arg in args])

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        return self.call("fmuladd", a, b, c)

    def horner(self, x: Any, coefficients: Sequence[float]) -> Any:
        total = self.value(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = self.fma(total, x, coefficient)
        return total

    def nearest(self, x: Any, factor: float) -> tuple[Any, Any]:
        """Round ``x * factor`` to a whole number; return it, and an integer with its low bits."""
        magic = 1.5 * 2.0**self.mantissa_bits
        shifted = self.fma(x, factor, magic)
        return self.b.fsub(shifted, self.real(magic)), self.b.bitcast(shifted, self.integer)


@intrinsic
def exp_negative(context: Any, argument: Any) -> Any:
    """exp(x) for x ≤ 0. Results under e⁻⁶⁰ (float32) or e⁻⁶⁰⁰ are 0, as subnormals slow BLAS."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> Any:
        e, x = _Emitter(b, args[0]), args[0]
        k, bits = e.nearest(x, 1 / math.log(2))
        # ln 2 = 355/512 - 2.12e-4, and k times the first part is exact.
        r = e.fma(k, 2.1219444005469058e-4, e.fma(k, -355 / 512, x))
        series = e.horner(r, [1 / math.factorial(j) for j in range(8 if e.single else 14)])
        exponent = b.shl(b.add(bits, e.integer(e.bias)), e.integer(e.mantissa_bits))
        tiny = b.fcmp_ordered("<", x, e.real(-60 if e.single else -600))
        return b.select(tiny, e.real(0), b.fmul(series, b.bitcast(exponent, e.real)))

    return argument(argument), emit


@intrinsic
def cos_sin_turns(context: Any, argument: Any) -> Any:
    """(cos 2πt, sin 2πt). In turns the range reduction is exact at any magnitude."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> Any:
        e = _Emitter(b, args[0])
        t = b.fsub(args[0], e.call("rint", args[0]))
        quarter, bits = e.nearest(t, 4)
        r = e.fma(quarter, -0.25, t)
        z = b.fmul(r, r)
        terms = [
            (-1) ** (j // 2) * math.tau**j / math.factorial(j)
            for j in range(10 if e.single else 18)
        ]
        cos, sin = e.horner(z, terms[0::2]), b.fmul(r, e.horner(z, terms[1::2]))
        odd = b.trunc(bits, ir.IntType(1))

        def negate_in_second_half(x: Any, quadrant: Any) -> Any:
            sign = b.shl(b.lshr(quadrant, e.integer(1)), e.integer(e.integer.width - 1))
            return b.bitcast(b.xor(b.bitcast(x, e.integer), sign), e.real)

        pair = (
            negate_in_second_half(b.select(odd, sin, cos), b.add(bits, e.integer(1))),
            negate_in_second_half(b.select(odd, cos, sin), bits),
        )
        return context.make_tuple(b, signature.return_type, pair)

    return types.UniTuple(argument, 2)(argument), emit


@intrinsic
def log_positive(context: Any, argument: Any) -> Any:
    """ln x for a positive normal x, through ln m = 2 artanh((m − 1)/(m + 1)) on the mantissa."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> Any:
        e = _Emitter(b, args[0])
        bits, shift = b.bitcast(args[0], e.integer), e.integer(e.mantissa_bits)
        k = b.ashr(b.sub(bits, b.bitcast(e.real(math.sqrt(0.5)), e.integer)), shift)
        m = b.bitcast(b.sub(bits, b.shl(k, shift)), e.real)
        s = b.fdiv(b.fsub(m, e.real(1)), b.fadd(m, e.real(1)))
        series = e.horner(b.fmul(s, s), [2 / (2 * j + 1) for j in range(5 if e.single else 11)])
        return e.fma(b.sitofp(k, e.real), math.log(2), b.fmul(s, series))

    return argument(argument), emit


@intrinsic
def arccos(context: Any, argument: Any) -> Any:
    """arccos c for c in [−1, 1], as four times the arcsine of the quarter angle's sine."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> Any:
        e, c = _Emitter(b, args[0]), args[0]
        size = e.call("fabs", c)
        half_cos = e.call("sqrt", e.fma(size, 0.5, 0.5))
        z = b.fdiv(b.fsub(e.real(1), size), e.fma(half_cos, 4, 4))
        terms = [4 * math.comb(2 * j, j) / 4**j / (2 * j + 1) for j in range(8 if e.single else 18)]
        angle = b.fmul(e.call("sqrt", z), e.horner(z, terms))
        return b.select(b.fcmp_ordered("<", c, e.real(0)), b.fsub(e.real(math.pi), angle), angle)

    return argument(argument), emit
