"""Reading a short ``index:value`` pair in a few vector instructions, with no branch on its bytes.

The places of a pair's punctuation tell its *shape*, such as ``999:-9.99``. A table then gives what
each byte must be, and the shuffle that lines up eight digits of the index and of the value. Nothing
here checks bounds, even under ``NUMBA_BOUNDSCHECK``.
"""

import itertools
import struct
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sketchkern.data.rows import Array

PAIR_BYTES = 16  # the most that a pair may take, with the space after it
# Offsets in a shape's record. A value's ninth digit from the end has a place and a weight apart.
_PATTERN, _SLACK, _SHUFFLE, _DIVISOR, _NINTH_PLACE, _NINTH_WEIGHT = 0, 16, 32, 48, 56, 60
_RECORD = 64
_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))


def _shapes() -> tuple[Array, Array]:
    """Return the number of the shape for each mask of non-digits, and the shapes' records."""
    numbers, records = np.zeros(1 << PAIR_BYTES, np.uint16), [bytes(_RECORD)]
    for size, sign, whole, places in itertools.product(
        range(1, 9), ("", "-"), range(1, 10), range(9)
    ):
        shape = f"{'0' * size}:{sign}{'0' * whole}{'.' * (places > 0)}{'0' * places} "
        if len(shape) > PAIR_BYTES or whole + places > 9:
            continue
        digits = [i for i, c in enumerate(shape) if c == "0"]
        index, value = ([size] * 9 + own for own in (digits[:size], digits[size:]))  # ":" reads 0
        slack = bytes(9 * (c == "0") for c in shape).ljust(PAIR_BYTES, b"\xff")
        rest = struct.pack(
            "=dii", float(f"{sign}1e{places}"), value[-9], 10**8 * (value[-9] > size)
        )
        numbers[sum((c != "0") << i for i, c in enumerate(shape))] = len(records)
        pattern = shape.ljust(PAIR_BYTES).encode()
        records.append(pattern + slack + bytes(index[-8:] + value[-8:]) + rest)
    return numbers, np.frombuffer(b"".join(records), np.uint8)


def _load(b: Any, start: Any, offset: Any, kind: Any) -> Any:
    return b.load(b.bitcast(b.gep(start, [offset]), kind.as_pointer()), align=1)


def _above(b: Any, values: Any, limits: Any) -> Any:
    """Compare two vectors of bytes into the bits of an integer."""
    return b.bitcast(b.icmp_unsigned(">", values, limits), ir.IntType(values.type.count))


def _two_numbers(b: Any, digits: Any, shuffle: Any) -> list[Any]:
    """Shuffle the digits, and join neighbours three times. LLVM knows the shuffle's pattern."""
    both = digits
    for i in map(_I32, range(PAIR_BYTES)):
        both = b.insert_element(both, b.extract_element(digits, b.extract_element(shuffle, i)), i)
    for bits, weight in ((8, 10), (16, 100), (32, 10_000)):
        kind = ir.VectorType(ir.IntType(2 * bits), 64 // bits)
        factor, shift = (kind([x] * kind.count) for x in ((weight << bits) + 1, bits))
        both = b.lshr(b.mul(b.bitcast(both, kind), factor), shift)
    return [b.extract_element(both, _I32(i)) for i in range(2)]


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
        window, real = ir.VectorType(_I8, PAIR_BYTES), ir.DoubleType()
        here = _load(b, data, args[1], window)
        blanks = _above(b, window([ord("!")] * PAIR_BYTES), here)
        marks = _above(b, b.sub(here, window([ord("0")] * PAIR_BYTES)), window([9] * PAIR_BYTES))
        key = b.zext(b.and_(marks, b.xor(blanks, b.sub(blanks, _I16(1)))), _I64)
        number = b.zext(_load(b, b.bitcast(numbers, _I16.as_pointer()), key, _I16), _I64)
        record = b.gep(records, [b.mul(number, _I64(_RECORD))])
        digits = b.sub(here, _load(b, record, _I64(_PATTERN), window))
        misfits = _above(b, digits, _load(b, record, _I64(_SLACK), window))
        index, low = _two_numbers(b, digits, _load(b, record, _I64(_SHUFFLE), window))
        index = b.select(b.icmp_unsigned("==", misfits, _I16(0)), index, _I64(0))
        place, weight = (
            b.zext(_load(b, record, _I64(at), _I32), _I64) for at in (_NINTH_PLACE, _NINTH_WEIGHT)
        )
        ninth = b.zext(b.and_(_load(b, data, b.add(args[1], place), _I8), _I8(15)), _I64)
        whole = b.sitofp(b.add(low, b.mul(ninth, weight)), real)
        value = b.fdiv(whole, _load(b, record, _I64(_DIVISOR), real))
        length = b.zext(b.cttz(blanks, ir.IntType(1)(0)), _I64)
        return context.make_tuple(b, signature.return_type, (length, index, value))

    return types.Tuple((types.int64, types.int64, types.float64))(text, types.int64), emit
