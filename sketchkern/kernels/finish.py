"""The loop that turns a tile of inner products into kernel values, emitted for each kernel."""

import functools
from typing import Any

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.kernels.base import Kernel, Measure
from sketchkern.kernels.formula import Term
from sketchkern.runtime import native, selfcheck
from sketchkern.runtime.emitter import Emitter

FLOAT32_GAMMA = 1e25  # past this, the products that matter underflow float32, and soon γ overflows


def shape_of(kernel: Kernel) -> tuple[Any, ...]:
    """Return all that compiled code depends on: the class, and the parameters but γ."""
    return type(kernel), *((k, v) for k, v in kernel.fields().items() if k != "gamma")


def kernel_of(shape: tuple[Any, ...]) -> Kernel:
    """Return the kernel of this shape with γ = 1."""
    return shape[0](**dict(shape[1:]))


@functools.lru_cache(256)
def _compile(shape: tuple[Any, ...], *dtypes: np.dtype) -> native.Compiled:
    kernel, (dot_type, norm_type, real, out_type) = kernel_of(shape), dtypes
    f = native.Function(8)
    dots, m, n, a_norms, b_norms, gamma, out, stride = f.arguments
    b, lanes = f.b, native.vector_bits() // 8 // real.itemsize
    rate = f.load(gamma, native.llvm_type(np.float64))

    def entries(i: Any, a_norm: Any, count: int | None, j: Any) -> None:
        wide, e = (
            Emitter(b, native.llvm_type(t, count))
            for t in (np.promote_types(norm_type, dot_type), real)
        )
        place = (b.mul(i, n), dot_type.itemsize), (j, dot_type.itemsize)
        t = wide.cast(f.load(dots, native.llvm_type(dot_type, count), *place))
        norms = a_norm, f.load(b_norms, native.llvm_type(norm_type, count), (j, norm_type.itemsize))
        if kernel.measure != Measure.DOT:  # in this order both differences are exact for close rows
            t = wide.maximum(wide.add(*(wide.sub(wide.cast(norm), t) for norm in norms)), 0)
        terms = [Term(e, x) for x in (e.mul(e.cast(t), e.cast(rate)), *map(e.cast, norms))]
        value = Emitter(b, native.llvm_type(out_type, count)).cast(kernel.of_pair(*terms).plain())
        f.store(value, out, (b.mul(i, stride), 1), (j, out_type.itemsize))

    def row(i: Any) -> None:
        a_norm = f.load(a_norms, native.llvm_type(norm_type), (i, norm_type.itemsize))
        whole = b.and_(n, native.INDEX(-lanes))
        f.loop(0, whole, lanes, functools.partial(entries, i, a_norm, lanes))
        f.loop(whole, n, 1, functools.partial(entries, i, a_norm, None))

    f.loop(0, m, 1, row)
    compiled = f.compile()
    t, norms = np.linspace(-0.9, 0.9, 35).astype(dot_type), np.ones(35, norm_type)
    compiled(t, 1, 35, norms, norms, np.ones(1), got := np.empty(35, out_type), 0)
    t = t.astype(float) if kernel.measure == Measure.DOT else 2 - 2 * t.astype(float)
    with np.errstate(over="ignore"):
        selfcheck.compare(f"the {kernel.name} kernel", got, kernel.of_pair(t, 1.0, 1.0))
    return compiled


def finish(kernel: Kernel, dots: Array, a_norms: Array, b_norms: Array, out: Array) -> None:
    """Write the kernel of a C-ordered tile into ``out``, whose rows may be longer."""
    if out.shape != dots.shape or out.strides[1] != out.itemsize:
        raise ValueError("the tile does not fit its output")
    wide = kernel.wide or not 1 / FLOAT32_GAMMA < kernel.gamma < FLOAT32_GAMMA
    real = np.dtype(np.float64) if wide else out.dtype
    loop = _compile(shape_of(kernel), dots.dtype, a_norms.dtype, real, out.dtype)
    loop(dots, *dots.shape, a_norms, b_norms, np.array([kernel.gamma], float), out, out.strides[0])
