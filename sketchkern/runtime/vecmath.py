"""Elementary functions that vectorize inside compiled loops, in float32 and float64.

Numba calls libm one value at a time. These are range reduction plus a short polynomial,
emitted as branch-free LLVM code. Each series stops where its remainder is below half an ulp on the
reduced range. Loops call the intrinsics; other emitted code calls ``emit_*``, also on vectors.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.polynomial import chebyshev

from sketchkern.runtime import native
from sketchkern.runtime.emitter import Emitter


@functools.cache
def _exp2_terms(degree: int, half: float = 0.5) -> list[float]:
    """Return a polynomial for 2^f on ±``half`` that is 1 at 0: Taylor's, Chebyshev-economised."""
    taylor = [(math.log(2) * half) ** j / math.factorial(j) for j in range(1, degree + 6)]
    short = chebyshev.cheb2poly(chebyshev.poly2cheb(taylor)[:degree])
    return [1.0, *(float(term) / half ** (j + 1) for j, term in enumerate(short))]


def _exp2_by_table(e: Emitter, x: Any) -> Any:
    """Two registers hold the sixteenths of an octave, which saves five terms of the series."""
    b, (k, bits) = e.b, e.nearest(x, 16)
    steps = (2 ** (np.arange(16) / 16)).view(np.int64) - (np.arange(16) << 48)
    low, high = (e.integer(half.tolist()) for half in np.split(steps, 2))
    kind = ir.FunctionType(e.integer, [e.integer] * 3)
    pick = cgutils.get_or_insert_function(b.module, kind, "llvm.x86.avx512.vpermi2var.q.512")
    scale = b.bitcast(b.add(b.call(pick, [low, bits, high]), b.shl(bits, e.whole(48))), e.real)
    return e.mul(scale, e.horner(e.fma(k, -1 / 16, x), _exp2_terms(6, 1 / 32)))


def emit_exp2(e: Emitter, x: Any) -> Any:
    """2^x. Results under 2⁻⁸⁶ (float32) or 2⁻⁸⁶⁰ are 0, as subnormals slow all that follows."""
    if not e.single and e.lanes == 8 and native.has("avx512f"):
        return e.select(e.less(x, -860), 0, _exp2_by_table(e, x))
    b, (k, bits) = e.b, e.nearest(x, 1)
    series = e.horner(e.sub(x, k), _exp2_terms(6 if e.single else 11))
    scaled = b.add(b.bitcast(series, e.integer), b.shl(bits, e.whole(e.mantissa_bits)))
    return e.select(e.less(x, -86 if e.single else -860), 0, b.bitcast(scaled, e.real))


def emit_cos_sin_turns(e: Emitter, x: Any) -> tuple[Any, Any]:
    b = e.b
    t = e.sub(x, e.call("rint", x))
    quarter, bits = e.nearest(t, 4)
    r = e.fma(quarter, -0.25, t)
    z = e.mul(r, r)
    terms = [
        (-1) ** (j // 2) * math.tau**j / math.factorial(j) for j in range(10 if e.single else 18)
    ]
    cos, sin = e.horner(z, terms[0::2]), e.mul(r, e.horner(z, terms[1::2]))
    odd = b.trunc(bits, e.integers(1))

    def negate_in_second_half(value: Any, quadrant: Any) -> Any:
        sign = b.shl(b.lshr(quadrant, e.whole(1)), e.whole(e.width - 1))
        return b.bitcast(b.xor(b.bitcast(value, e.integer), sign), e.real)

    return (
        negate_in_second_half(b.select(odd, sin, cos), b.add(bits, e.whole(1))),
        negate_in_second_half(b.select(odd, cos, sin), bits),
    )


def emit_log_positive(e: Emitter, x: Any) -> Any:
    b = e.b
    bits, shift = b.bitcast(x, e.integer), e.whole(e.mantissa_bits)
    k = b.ashr(b.sub(bits, b.bitcast(e.value(math.sqrt(0.5)), e.integer)), shift)
    m = b.bitcast(b.sub(bits, b.shl(k, shift)), e.real)
    s = e.div(e.sub(m, 1), e.add(m, 1))
    series = e.horner(e.mul(s, s), [2 / (2 * j + 1) for j in range(5 if e.single else 11)])
    return e.fma(b.sitofp(k, e.real), math.log(2), e.mul(s, series))


def emit_arccos(e: Emitter, c: Any) -> Any:
    """Four times the arcsine of the quarter angle's sine."""
    size = e.call("fabs", c)
    half_cos = e.call("sqrt", e.fma(size, 0.5, 0.5))
    z = e.div(e.sub(1, size), e.fma(half_cos, 4, 4))
    terms = [4 * math.comb(2 * j, j) / 4**j / (2 * j + 1) for j in range(8 if e.single else 18)]
    angle = e.mul(e.call("sqrt", z), e.horner(z, terms))
    return e.b.select(e.less(c, 0), e.sub(math.pi, angle), angle)


def _lowering(emit: Callable[[Emitter, Any], Any]) -> Callable[..., Any]:
    def lower(context: Any, b: Any, signature: Any, args: Any) -> Any:
        result = emit(Emitter(b, args[0].type), args[0])
        several = isinstance(result, tuple)
        return context.make_tuple(b, signature.return_type, result) if several else result

    return lower


@intrinsic
def cos_sin_turns(context: Any, argument: Any) -> Any:
    """(cos 2πt, sin 2πt). In turns the range reduction is exact at any magnitude."""
    return types.UniTuple(argument, 2)(argument), _lowering(emit_cos_sin_turns)


@intrinsic
def log_positive(context: Any, argument: Any) -> Any:
    """ln x for a positive normal x, through ln m = 2 artanh((m − 1)/(m + 1)) on the mantissa."""
    return argument(argument), _lowering(emit_log_positive)
