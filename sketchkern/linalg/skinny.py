"""Products of a large matrix with a few vectors, from either side or from both in one reading.

GEMM packs the matrix before it multiplies, which for ten vectors costs five times the arithmetic.
The register-blocked kernel here reads the matrix once, in place, and can widen float32 entries to
float64 on the way. It is written as explicit vectors, since LLVM will not vectorize a loop over
this many arrays that might overlap.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sketchkern.data.rows import Array
from sketchkern.runtime.emitter import splat
from sketchkern.runtime.jit import jit
from sketchkern.runtime.native import vector_bits
from sketchkern.runtime.scratch import aligned_empty
from sketchkern.runtime.sums import dot

LEFT, RIGHT = 1, 2
_STEP = 16  # columns in a kernel call are a multiple of this, the widest vector
_CHUNK = 512  # columns at a time, so that the vectors stay in the first-level cache
_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _emit(context: Any, b: Any, signature: Any, args: Any) -> None:
    """Emit the loop over columns for a block of rows and a group of vectors."""
    A, U, V, UA, AV = (context.make_array(signature.args[k])(context, b, args[k]) for k in range(5))
    row, vector, start, stop = args[5:9]
    n_rows, n_vectors, sides = (argument.literal_value for argument in signature.args[9:])
    stored, real = (context.get_value_type(signature.args[k].dtype) for k in (0, 1))
    bits = signature.args[1].dtype.bitwidth
    lanes = vector_bits() // bits
    wide = ir.VectorType(real, lanes)

    def declare(name: str, result: Any, *arguments: Any) -> Any:
        return cgutils.get_or_insert_function(b.module, ir.FunctionType(result, arguments), name)

    fma = declare(f"llvm.fmuladd.v{lanes}f{bits}", wide, wide, wide, wide)
    add_lanes = declare(f"llvm.vector.reduce.fadd.v{lanes}f{bits}", real, real, wide)
    prefetch = declare("llvm.prefetch.p0", ir.VoidType(), cgutils.voidptr_t, _I32, _I32, _I32)

    def at(array: Any, first: Any, down: int, column: Any, kind: Any = real) -> Any:
        offset = b.mul(b.add(first, _I64(down)), b.extract_value(array.shape, 1))
        return b.bitcast(b.gep(array.data, [b.add(offset, column)]), kind.as_pointer())

    cells = [(r, g) for g in range(n_vectors) for r in range(n_rows)]
    sums = {cell: cgutils.alloca_once_value(b, wide(None)) for cell in cells}
    weights = {  # loaded here, as LLVM cannot tell that the loop's stores leave them alone
        (r, g): splat(b, b.load(at(U, vector, g, b.add(row, _I64(r)))), lanes)
        for r, g in (cells if sides & LEFT else ())
    }
    with cgutils.for_range_slice(b, start, stop, _I64(lanes)) as (j, _):
        entries = []
        for r in range(n_rows):
            entry = b.load(at(A, row, r, j, ir.VectorType(stored, lanes)), align=1)
            entries.append(entry if stored == real else b.fpext(entry, wide))
            b.call(prefetch, [at(A, row, r + n_rows, j, ir.IntType(8)), _I32(0), _I32(2), _I32(1)])
        for g in range(n_vectors):
            if sides & RIGHT:
                v = b.load(at(V, vector, g, j, wide), align=1)
                for r, entry in enumerate(entries):
                    b.store(b.call(fma, [entry, v, b.load(sums[r, g])]), sums[r, g])
            if sides & LEFT:
                total = b.load(target := at(UA, vector, g, j, wide), align=1)
                for r, entry in enumerate(entries):
                    total = b.call(fma, [entry, weights[r, g], total])
                b.store(total, target, align=1)
    for r, g in cells if sides & RIGHT else ():
        target = at(AV, vector, g, b.add(row, _I64(r)))
        b.store(
            b.call(add_lanes, [b.load(target), b.load(sums[r, g])], fastmath=("reassoc",)), target
        )


@intrinsic(prefer_literal=True)
def _kernel(
    context: Any, A: Any, U: Any, V: Any, UA: Any, AV: Any,
    row: Any, vector: Any, start: Any, stop: Any, n_rows: Any, n_vectors: Any, sides: Any,
) -> Any:  # fmt: skip
    return types.void(A, U, V, UA, AV, *[types.int64] * 4, n_rows, n_vectors, sides), _emit


@jit
def add_products(A: Array, n: int, sides: int, U: Array, V: Array, UA: Array, AV: Array) -> None:
    """Add ``U A`` to ``UA`` and ``V Aᵀ`` to ``AV``, as ``sides`` says, for n columns of ``A``.

    All arrays are C-ordered, and the vectors' rows may be longer than needed.
    """
    m, count = A.shape[0], max(UA.shape[0], AV.shape[0])
    whole_rows, whole_columns = m - m % 4, n - n % _STEP
    for start in range(0, whole_columns, _CHUNK):
        stop = min(start + _CHUNK, whole_columns)
        for i in range(0, whole_rows, 4):
            for t in range(0, count - 1, 2):
                if sides == LEFT:
                    _kernel(A, U, V, UA, AV, i, t, start, stop, 4, 2, 1)
                elif sides == RIGHT:
                    _kernel(A, U, V, UA, AV, i, t, start, stop, 4, 2, 2)
                else:
                    _kernel(A, U, V, UA, AV, i, t, start, stop, 4, 2, 3)
            if count % 2 and sides & LEFT:
                _kernel(A, U, V, UA, AV, i, count - 1, start, stop, 4, 1, 1)
            if count % 2 and sides & RIGHT:
                _kernel(A, U, V, UA, AV, i, count - 1, start, stop, 4, 1, 2)
    for i in range(m):
        first = whole_columns if i < whole_rows else 0
        for t in range(count if first < n else 0):
            if sides & LEFT:
                weight = U[t, i]
                for j in range(np.uint64(first), np.uint64(n)):
                    UA[t, j] += weight * A[i, j]
            if sides & RIGHT:
                AV[t, i] += dot(A[i, first:n], V[t, first:n])


def products(
    A: Array, U: Array | None, V: Array | None, width: int | None = None
) -> tuple[Array, Array]:
    """Return ``U A`` and ``V Aᵀ`` in the vectors' dtype; a side that is None gives no rows.

    Vectors are the rows of ``U`` and ``V``. Only the first ``width`` columns of the C-ordered ``A``
    are used.
    """
    given = [vectors for vectors in (U, V) if vectors is not None]
    (m, n), count, dtype = A[:, :width].shape, len(given[0]), given[0].dtype
    if not A.flags.c_contiguous or A.itemsize > dtype.itemsize:
        raise ValueError("the matrix must be C-ordered and no wider than the vectors")
    inputs, outputs = [], []
    for vectors, length, other in ((U, m, n), (V, n, m)):
        rows = 0 if vectors is None else count
        inputs.append(aligned_empty((rows, length), dtype))
        outputs.append(aligned_empty((rows, other), dtype))
        outputs[-1][...] = 0
        if vectors is not None:
            inputs[-1][...] = vectors.reshape(count, length)
    add_products(A, n, LEFT * (U is not None) + RIGHT * (V is not None), *inputs, *outputs)
    return outputs[0], outputs[1]
