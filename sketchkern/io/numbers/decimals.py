"""Decimal text to the nearest float.

Short numbers take one exact floating-point operation. Longer ones are multiplied by a 128-bit power
of ten, which settles the rounding unless the product lies next to a tie. The few that are left,
with subnormals and overflows, are handed to Python.
"""

import math
from decimal import Decimal

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.runtime.jit import exact_jit

U = np.uint64  # as an index, it also spares Numba's test for a negative one
PLUS, MINUS, POINT, ZERO = b"+-.0"
MAX_POWER = 342
EXACT_POWERS = np.array([float(10**power) for power in range(23)])


def _power_table() -> tuple[Array, Array]:
    """Return the top 128 bits of each 10^q, truncated, and the place of its leading bit."""
    words, places = [], []
    for power in range(-MAX_POWER, MAX_POWER + 1):
        scaled = 10**power << 1400 if power >= 0 else (1 << 1400) // 10**-power
        words.append(divmod(scaled >> (scaled.bit_length() - 128), 1 << 64))
        places.append(scaled.bit_length() - 1401)
    return np.array(words, np.uint64), np.array(places, np.int64)


_WORDS, _PLACES = _power_table()


@exact_jit
def _high_product(a: np.uint64, b: np.uint64) -> np.uint64:
    """Return the upper 64 bits of a·b."""
    half, mask = U(32), U(0xFFFFFFFF)
    middle = (a >> half) * (b & mask) + (((a & mask) * (b & mask)) >> half)
    other = (a & mask) * (b >> half) + (middle & mask)
    return (a >> half) * (b >> half) + (middle >> half) + (other >> half)


@exact_jit
def times_power(word: np.uint64, power: int) -> tuple[np.uint64, np.uint64, int]:
    """Return ``high, low, e`` with word·10^power = (high + (low + r)/2⁶⁴)·2^e, 0 ≤ r < 2."""
    row = U(power + MAX_POWER)
    carried = _high_product(word, _WORDS[row, 1])
    low = word * _WORDS[row, 0] + carried
    return _high_product(word, _WORDS[row, 0]) + U(low < carried), low, _PLACES[row] + 1


@exact_jit
def to_float(digits: np.uint64, power: int, truncated: bool | np.bool_) -> float:
    """Return the float64 nearest digits·10^power, or NaN if only :func:`exact_value` can tell.

    ``truncated`` says that more digits followed the 19 given.
    """
    if digits == U(0):
        return 0.0
    if digits <= U(1 << 53) and -22 <= power <= 22:
        if power < 0:
            return np.float64(digits) / EXACT_POWERS[U(-power)]
        return np.float64(digits) * EXACT_POWERS[U(power)]
    if not -MAX_POWER <= power <= MAX_POWER:
        return np.nan
    lifted, step = 0, 32
    while step:
        if digits >> U(64 - step) == U(0):
            digits <<= U(step)
            lifted += step
        step >>= 1
    high, low, exponent = times_power(digits, power)
    spare = 11 if high >> U(63) else 10
    past_tie = np.int64(high & U((1 << spare) - 1)) - (1 << (spare - 1))
    exponent += spare - lifted
    if (
        (past_tie == 0 and low == U(0))
        or (past_tie == -1 and low >= U(0xFFFFFFFFFFFFFFFE))
        or (truncated and -2 - (1 << lifted) <= past_tie < 0)
        or not -1074 <= exponent <= 970
    ):
        return np.nan
    return math.ldexp(np.float64(np.int64(high >> U(spare)) + (past_tie >= 0)), exponent)


@exact_jit
def is_single_tie(value: float) -> bool:
    """Tell a float64 that float32 cannot round safely: halfway between two, or too large."""
    rounded = np.float64(np.float32(value))
    mirrored = value + (value - rounded)
    return rounded != value and np.float64(np.float32(mirrored)) == mirrored


@exact_jit
def read_number(text: Array, start: int) -> tuple[float, int]:
    """Return the number at ``start``, as :func:`to_float` does, and its end; -1 if there is none.

    A line end must follow somewhere in ``text``.
    """
    at = start
    negative = text[U(at)] == MINUS
    if negative or text[U(at)] == PLUS:
        at += 1
    elif text[U(at)] == 0xE2 and text[U(at + 1)] == 0x88 and text[U(at + 2)] == 0x92:  # U+2212
        negative = True
        at += 3
    digits, power, seen, fraction, truncated = U(0), 0, 0, 0, False
    while True:
        digit = text[U(at)] - ZERO
        if U(digit) <= U(9):
            seen += 1
            if digits < U(10**18):
                digits = digits * U(10) + U(digit)
                power -= fraction
            else:
                truncated |= digit != 0
                power += 1 - fraction
        elif digit == POINT - ZERO and not fraction:
            fraction = 1
        else:
            break
        at += 1
    if not seen:
        return 0.0, -1
    if text[U(at)] | 32 == 101:  # e or E
        sign = -1 if text[U(at + 1)] == MINUS else 1
        at += 2 if sign < 0 or text[U(at + 1)] == PLUS else 1
        first, exponent = at, 0
        while U(text[U(at)] - ZERO) <= U(9):
            if exponent < 1 << 40:
                exponent = 10 * exponent + text[U(at)] - ZERO
            at += 1
        if at == first:
            return 0.0, -1
        power += sign * exponent
    value = to_float(digits, power, truncated)
    return -value if negative else value, at


def exact_value(token: bytes, single: bool) -> float:
    """Round a number that :func:`read_number` accepted. Overflow gives infinity."""
    text = token.decode().replace("\N{MINUS SIGN}", "-")
    value = float(text)
    if not single or value == 0 or math.isinf(value):
        return value
    # Rounding to an odd float64 first makes the second rounding come out as a single one would.
    exact, nearest = Decimal(text), Decimal.from_float(value)
    if exact != nearest and value / math.ulp(value) % 2 == 0:
        value = math.nextafter(value, math.inf if exact > nearest else -math.inf)
    with np.errstate(over="ignore"):
        return float(np.float32(value))
