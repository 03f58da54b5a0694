"""Floats to short decimal text that reads back exactly, and rows to lines."""

import math

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.io.numbers.decimals import (
    MINUS,
    POINT,
    ZERO,
    U,
    is_single_tie,
    times_power,
    to_float,
)
from sketchkern.runtime.jit import exact_jit

NUMBER_BYTES = 26  # the longest number, and a separator
LF, SPACE, COMMA, COLON = b"\n ,:"
_TENS = np.array([10**power for power in range(19)], np.int64)
_NAN, _INF, _QID = (np.array(list(word), np.uint8) for word in (b"nan", b"inf", b"qid"))


@exact_jit
def _length(number: int) -> int:
    length = 1
    while length < 19 and number >= _TENS[length]:
        length += 1
    return length


@exact_jit
def _put_digits(out: Array, at: int, number: int, length: int) -> int:
    """Write ``length`` digits of a non-negative number, and return their end."""
    rest = U(number)
    for place in range(at + length - 1, at - 1, -1):
        out[U(place)] = U(ZERO) + rest % U(10)
        rest //= U(10)
    return at + length


@exact_jit
def _put_integer(out: Array, at: int, number: int) -> int:
    if number < 0:
        out[at] = MINUS
        at, number = at + 1, -number
    return _put_digits(out, at, number, _length(number))


@exact_jit
def _put_word(out: Array, at: int, word: Array) -> int:
    for i in range(word.size):
        out[at + i] = word[i]
    return at + word.size


@exact_jit
def _short_decimal(value: float, single: bool | np.bool_) -> tuple[int, int]:
    """Return ``digits, power`` such that digits·10^power reads back as the positive ``value``.

    It tries 15 and 16 significant digits, and 17 always do; for float32, 6 to 9. Any shorter form
    is the first of these without its trailing zeros.
    """
    fraction, exponent = math.frexp(value)
    scale = 17 - math.floor((exponent - 1) * 0.30102999566398120)
    high, _, shift = times_power(U(fraction * 2.0**53) << U(11), scale)
    leading = int(np.int64(high >> U(64 - exponent - shift)))  # value·10^scale, of 18 or 19 digits
    length = 19 if leading >= 10**18 else 18
    count, enough = (6, 9) if single else (15, 17)
    while True:
        unit = _TENS[length - count]
        digits, power = (leading + unit // 2) // unit, length - count - scale
        while digits % 10 == 0:
            digits, power = digits // 10, power + 1
        if count == enough:
            return digits, power
        back = to_float(U(digits), power, np.bool_(False))
        if single and not is_single_tie(back):
            back = float(np.float64(np.float32(back)))
        if back == value:
            return digits, power
        count += 1


@exact_jit
def _put_number(out: Array, at: int, value: float, single: bool | np.bool_) -> int:
    if value != value:
        return _put_word(out, at, _NAN)
    if math.copysign(1.0, value) < 0:
        out[at] = MINUS
        at, value = at + 1, -value
    if value == np.inf:
        return _put_word(out, at, _INF)
    if value < (1e7 if single else 1e16) and value == np.int64(value):
        return _put_integer(out, at, int(value))
    digits, power = _short_decimal(value, single)
    length = _length(digits)
    magnitude = length + power - 1
    plain = power < 0 and magnitude >= -4
    places = -power if plain else length - 1
    whole = digits // _TENS[places] if places < length else 0
    at = _put_integer(out, at, whole)
    if places:
        out[at] = POINT
        at = _put_digits(out, at + 1, digits, places)
    if plain:
        return at
    out[at] = 101  # e
    return _put_integer(out, at + 1, magnitude)


@exact_jit
def put_table(out: Array, table: Array, single: bool, separator: int) -> int:
    """Write the rows of a float64 table as lines, and return their length in bytes."""
    at = int(np.int64(0))  # a literal would compile each helper twice
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            if j:
                out[at] = separator
                at += 1
            at = _put_number(out, at, table[i, j], single)
        out[at] = LF
        at += 1
    return at


@exact_jit
def put_svmlight(
    out: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    single: bool,
    base: int,
    label_ptr: Array,
    labels: Array,
    qid: Array,
    first: int,
    last: int,
) -> int:
    """Write CSR rows as svmlight lines, and return their length in bytes.

    Zeros are left out, except that the first row shows the columns ``first`` and ``last`` (-1 for
    neither), which must be empty, and that a line is never left blank. ``qid`` may be empty.
    """
    at = int(np.int64(0))  # a literal would compile each helper twice
    for row in range(indptr.size - 1):
        start = at
        for k in range(label_ptr[row], label_ptr[row + 1]):
            if at > start:
                out[at] = COMMA
                at += 1
            at = _put_number(out, at, labels[k], np.bool_(False))
        if qid.size:
            out[at] = SPACE
            at = _put_word(out, at + 1, _QID)
            out[at] = COLON
            at = _put_integer(out, at + 1, qid[row])
        for k in range(indptr[row] - 1, indptr[row + 1] + 1):
            column, value = -1, 0.0
            if k < indptr[row]:
                column = first if row == 0 else -1
            elif k == indptr[row + 1]:
                column = last if row == 0 else -1
                column = 0 if column < 0 and at == start else column
            elif data[k] != 0:
                column, value = indices[k], data[k]
            if column >= 0:
                out[at] = SPACE
                at = _put_integer(out, at + 1, column + base)
                out[at] = COLON
                at = _put_number(out, at + 1, value, single)
        out[at] = LF
        at += 1
    return at
