import numba
import numpy as np
import pytest
from llvmlite import ir
from numba.extending import intrinsic

from sketchkern.runtime import vecmath
from sketchkern.runtime.emitter import Emitter
from sketchkern.runtime.vecmath import cos_sin_turns, log_positive

pytestmark = [pytest.mark.numerical, pytest.mark.parametrize("dtype", [np.float32, np.float64])]
TAU = 8 * np.arctan(np.longdouble(1))


@intrinsic
def exp2(context, x):
    return x(x), vecmath._lowering(vecmath.emit_exp2)


@intrinsic
def arccos(context, x):
    return x(x), vecmath._lowering(vecmath.emit_arccos)


# More than any of the decorators allow: the emitted code must hold whatever its caller permits.
@numba.njit(fastmath={"contract", "reassoc", "nsz", "arcp"})
def evaluate(x):
    out = np.empty((5, x.size), x.dtype)
    for i in range(x.size):
        out[0, i], out[1, i], out[2, i] = exp2(x[i]), log_positive(x[i]), arccos(x[i])
        out[3, i], out[4, i] = cos_sin_turns(x[i])
    return out


def ulps(got, exact):
    return float((abs(got - exact) / np.spacing(abs(exact).astype(got.dtype))).max())


def test_exp(dtype):
    x = -np.geomspace(1e-9, 85 if dtype == np.float32 else 859, 50_000).astype(dtype)
    assert ulps(evaluate(x)[0], np.exp2(x.astype(np.longdouble))) < 2
    assert evaluate(np.array([0, -900, -1e30], dtype))[0].tolist() == [1, 0, 0]


def test_log(dtype):
    x = np.geomspace(1e-30, 0.99999, 50_000).astype(dtype)
    assert ulps(evaluate(x)[1], np.log(x.astype(np.longdouble))) < 4


def test_arccos(dtype):
    x = np.linspace(-1, 1, 50_001).astype(dtype)
    assert ulps(evaluate(x)[2], np.arccos(x.astype(np.longdouble))) < 4


@pytest.mark.parametrize("size", [1, 1e3, 1e12])
def test_cos_and_sin(dtype, size):
    x = np.random.default_rng(0).uniform(-size, size, 50_000).astype(dtype)
    angle = TAU * (x - np.rint(x)).astype(np.longdouble)
    assert abs(evaluate(x)[3:] - [np.cos(angle), np.sin(angle)]).max() < 1.5 * np.finfo(dtype).eps


def on_vectors(emit, lanes):
    @intrinsic
    def in_place(context, array):
        def lower(context, b, signature, args):
            data = context.make_array(array)(context, b, args[0]).data
            wide = ir.VectorType(context.get_value_type(array.dtype), lanes)
            place = b.bitcast(data, wide.as_pointer())
            result = emit(Emitter(b, wide), b.load(place, align=1))
            b.store(result[1] if isinstance(result, tuple) else result, place, align=1)

        return numba.void(array), lower

    return numba.njit(lambda x: in_place(x), fastmath=True)


@pytest.mark.parametrize(
    ("emit", "low", "high", "plain"),
    [
        (vecmath.emit_exp2, -20, 0, np.exp2),
        (vecmath.emit_log_positive, 0.01, 50, np.log),
        (vecmath.emit_arccos, -1, 1, np.arccos),
        (vecmath.emit_cos_sin_turns, -0.9, 0.8, lambda t: np.sin(TAU * t)),
    ],
)
def test_explicit_vectors_under_every_fast_math_flag(dtype, emit, low, high, plain):
    x = np.linspace(low, high, 16).astype(dtype)
    expected = plain(x.astype(np.longdouble))
    on_vectors(emit, 16)(x)
    assert ulps(x, expected) < 4
