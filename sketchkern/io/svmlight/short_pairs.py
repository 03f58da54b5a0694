"""Reading a short ``index:value`` pair in a few vector instructions, with no branch on its bytes.

The places of a pair's punctuation tell its *shape*, such as ``999:-9.99``. A table then gives what
each byte must be, and the power of ten that it stands for. Nothing here checks bounds, even under
``NUMBA_BOUNDSCHECK``.
"""

import itertools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sketchkern.data.rows import Array

PAIR_BYTES = 16  # the most that a pair may take, with the space after it
_MOST_DIGITS = 9  # so that the index and the value's digits each fill half a word
_PATTERN, _SLACK, _DIVISOR, _WEIGHTS, _RECORD = 0, 16, 32, 64, 192  # offsets in a shape's record
_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))


def _shapes() -> tuple[Array, Array]:
    """Return the number of the shape for each mask of non-digits, and the shapes' records."""
    numbers, records = np.zeros(1 << PAIR_BYTES, np.uint16), [bytes(_RECORD)]
    counts = range(1, _MOST_DIGITS + 1)
    for size, sign, whole, places in itertools.product(counts, ("", "-"), counts, (0, *counts)):
        shape = f"{'0' * size}:{sign}{'0' * whole}{'.' * (places > 0)}{'0' * places} "
        if len(shape) > PAIR_BYTES or whole + places > _MOST_DIGITS:
            continue
        powers = [10**p for p in range(whole + places)] + [10**p << 32 for p in range(size)]
        weights = np.array([powers.pop() if c == "0" else 0 for c in shape.ljust(PAIR_BYTES)])
        slack = bytes(9 * (c == "0") for c in shape).ljust(PAIR_BYTES, b"\xff")
        divisor = np.float64(f"{sign}1e{places}").tobytes().ljust(_WEIGHTS - _DIVISOR)
        numbers[sum((c != "0") << i for i, c in enumerate(shape))] = len(records)
        pattern = shape.ljust(PAIR_BYTES).encode()
        records.append(pattern + slack + divisor + weights.astype(np.int64).tobytes())
    return numbers, np.frombuffer(b"".join(records), np.uint8)


def _load(b: Any, start: Any, offset: Any, kind: Any) -> Any:
    return b.load(b.bitcast(b.gep(start, [offset]), kind.as_pointer()), align=1)


def _above(b: Any, values: Any, limits: Any) -> Any:
    """Compare two vectors of bytes into the bits of an integer."""
    return b.bitcast(b.icmp_unsigned(">", values, limits), ir.IntType(values.type.count))


@intrinsic
def read_short_pair(context: Any, text: Any, at: Any) -> Any:
    """Return the length, index and correctly rounded value of the pair that starts at ``at``.

    The index is 0 if there is no such shape. ``PAIR_BYTES`` are read in any case. The value can be
    rounded again to float32: at 9 digits it is on a tie, or at least 2⁻⁴⁴ of itself from one.
    """

    def emit(context: Any, b: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, b, args[0]).data
        numbers, records = (
            context.insert_const_bytes(b.module, table.tobytes(), name)
            for table, name in zip(_shapes(), ("shape_numbers", "shape_records"), strict=True)
        )
        window, words = ir.VectorType(_I8, PAIR_BYTES), ir.VectorType(_I64, PAIR_BYTES)
        here = _load(b, data, args[1], window)
        blanks = _above(b, window([ord("!")] * PAIR_BYTES), here)
        marks = _above(b, b.sub(here, window([ord("0")] * PAIR_BYTES)), window([9] * PAIR_BYTES))
        key = b.zext(b.and_(marks, b.xor(blanks, b.sub(blanks, _I16(1)))), _I64)
        number = b.zext(_load(b, b.bitcast(numbers, _I16.as_pointer()), key, _I16), _I64)
        record = b.gep(records, [b.mul(number, _I64(_RECORD))])
        digits = b.sub(here, _load(b, record, _I64(_PATTERN), window))
        misfits = _above(b, digits, _load(b, record, _I64(_SLACK), window))
        add_up = cgutils.get_or_insert_function(
            b.module, ir.FunctionType(_I64, [words]), f"llvm.vector.reduce.add.v{PAIR_BYTES}i64"
        )
        terms = b.mul(b.zext(digits, words), _load(b, record, _I64(_WEIGHTS), words))
        both, real = b.call(add_up, [terms]), ir.DoubleType()
        index = b.select(b.icmp_unsigned("==", misfits, _I16(0)), b.lshr(both, _I64(32)), _I64(0))
        value = b.fdiv(b.sitofp(b.trunc(both, _I32), real), _load(b, record, _I64(_DIVISOR), real))
        length = b.zext(b.cttz(blanks, ir.IntType(1)(0)), _I64)
        return context.make_tuple(b, signature.return_type, (length, index, value))

    return types.Tuple((types.int64, types.int64, types.float64))(text, types.int64), emit
