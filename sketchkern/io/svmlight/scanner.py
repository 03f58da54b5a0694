"""The compiled loops that read svmlight text. Their text always ends with a line end."""

import numpy as np

from sketchkern.data.rows import MAX_WIDTH, Array
from sketchkern.io.numbers.decimals import (
    EXACT_POWERS,
    MINUS,
    POINT,
    ZERO,
    U,
    is_single_tie,
    read_number,
)
from sketchkern.io.svmlight.short_pairs import PAIR_BYTES, read_short_pair
from sketchkern.runtime.jit import exact_jit

MAX_INDEX = MAX_WIDTH - 1
NO_QID = -(2**63)
LF, CR, SPACE, HASH, COMMA, COLON = b"\n\r #,:"

# What is recorded of each row.
ENTRY_END, LABEL_END, LINE, START, QID = range(5)


@exact_jit
def count_marks(text: Array) -> tuple[int, int, int]:
    """Count line-end bytes, colons and commas, which bound the rows, entries and extra labels."""
    ends = colons = commas = 0
    for start in range(0, text.size, 128):  # short runs, counted in bytes, fill the vector lanes
        few_ends = few_colons = few_commas = np.uint8(0)
        for at in range(start, start + 128 if start + 128 < text.size else text.size):
            byte = text[U(at)]
            few_ends = np.uint8(few_ends + ((byte == LF) | (byte == CR)))
            few_colons = np.uint8(few_colons + (byte == COLON))
            few_commas = np.uint8(few_commas + (byte == COMMA))
        ends += int(few_ends)
        colons += int(few_colons)
        commas += int(few_commas)
    return ends, colons, commas


@exact_jit
def _gap(text: Array, at: int) -> int:
    """Return the bytes of the blank at ``at``, 0 where a row ends, and -1 for anything else."""
    byte = text[U(at)]
    if byte == LF or byte == CR or byte == HASH:  # noqa: SIM109
        return 0
    if byte == SPACE or 9 <= byte <= 12 or byte == 0x1A or byte == 0xA0:
        return 1
    if byte < 0xC2 or text[U(at + 1)] < 0x80:
        return -1
    if byte == 0xC2:
        return 2 if text[U(at + 1)] == 0xA0 else -1
    code = np.int64(byte) << 16 | np.int64(text[U(at + 1)]) << 8 | np.int64(text[U(at + 2)])
    # Typographic, narrow and ideographic spaces, and the byte-order mark.
    if 0xE28080 <= code <= 0xE2808B or code == 0xE280AF or code == 0xE38080 or code == 0xEFBBBF:
        return 3
    return -1


@exact_jit
def _read_qid(text: Array, at: int) -> tuple[int, int]:
    """Return the number in ``qid:number`` and its end, or -1 for the end if that is not here."""
    if not (
        text[at] == 113 and text[at + 1] == 105 and text[at + 2] == 100 and text[at + 3] == COLON
    ):
        return 0, -1
    sign = -1 if text[at + 4] == MINUS else 1
    first = at + (5 if sign < 0 else 4)
    qid, end = 0, first
    while U(text[end] - ZERO) <= U(9):
        digit = text[end] - ZERO
        if qid > (2**63 - 1 - digit) // 10:
            return 0, -1
        qid = 10 * qid + digit
        end += 1
    return sign * qid, end if end > first else -1


@exact_jit
def _plain_pairs(
    text: Array,
    at: int,
    slot: int,
    previous: int,
    single: bool,
    indices: Array,
    doubles: Array,
    singles: Array,
) -> tuple[int, int, int, bool]:
    """Store ordinary pairs; return the place, slot and index reached, and if a value was zero.

    An ordinary pair follows one space, ascends, and has a value of at most 15 digits without an
    exponent. Nearly all are, and this small loop keeps its state in registers. Short ones are read
    whole, and the others byte by byte.
    """
    zeros = False
    while text[U(at)] == SPACE:
        while at + PAIR_BYTES < text.size:
            length, index, value = read_short_pair(text, at + 1)
            if index <= previous:
                break
            if single:
                singles[U(slot)] = value
            else:
                doubles[U(slot)] = value
            indices[U(slot)] = index
            at, slot, previous, zeros = at + 1 + length, slot + 1, index, zeros | (value == 0)
        end, index = at + 1, 0
        while U(text[U(end)] - ZERO) <= U(9):
            index = 10 * index + (text[U(end)] - ZERO)
            end += 1
        if text[U(end)] != COLON or end - at > 10 or index <= previous:
            break
        negative = text[U(end + 1)] == MINUS
        end += 1 + negative
        first, digits, places = end, 0, 0
        while U(text[U(end)] - ZERO) <= U(9):
            digits = 10 * digits + (text[U(end)] - ZERO)
            end += 1
        if text[U(end)] == POINT:
            end += 1
            while U(text[U(end)] - ZERO) <= U(9):
                digits = 10 * digits + (text[U(end)] - ZERO)
                places += 1
                end += 1
        if end - first > 15 or not (text[U(end)] == SPACE or text[U(end)] == LF):
            break
        if digits == 0:
            if text[U(end - 1)] != ZERO:  # perhaps no number at all
                break
            zeros = True
        value = float(-digits if negative else digits)
        if places:
            value /= EXACT_POWERS[U(places)]
            if single and is_single_tie(value):
                break
        if single:
            singles[U(slot)] = value
        else:
            doubles[U(slot)] = value
        indices[U(slot)] = index
        at, slot, previous = end, slot + 1, index
    return at, slot, previous, zeros


@exact_jit
def scan(
    text: Array,
    single: bool,
    indices: Array,
    doubles: Array,
    singles: Array,
    labels: Array,
    rows: Array,
    unsettled: Array,
) -> tuple[int, int, int, int, int, int, bool, bool]:
    """Parse lines into arrays sized by :func:`count_marks`, up to the first malformed token.

    Values go to ``singles`` if ``single`` and else to ``doubles``, so one compiled loop serves
    both. A number whose rounding is left to Python gets a row ``slot, start, end, line`` in
    ``unsettled``; the slot of label i is ``~i``.

    Returns
    -------
    The counts of rows, lines and unsettled numbers; the place of the malformed token, or -1; the
    least and greatest index; whether some row does not ascend; and whether some value is zero.
    """
    at = n_rows = n_lines = n_entries = n_labels = n_unsettled = int(np.int64(0))  # not a literal
    lowest, highest, disordered, zeros = MAX_WIDTH, -1, False, False
    bad = -1
    while at < text.size:
        row_start, previous, qid = -1, -1, NO_QID
        while True:
            if text[U(at)] == SPACE:
                at += 1
            start, index = at, 0
            while U(text[U(at)] - ZERO) <= U(9):
                if index <= MAX_INDEX:
                    index = 10 * index + (text[U(at)] - ZERO)
                at += 1

            if text[U(at)] == COLON and at > start and index <= MAX_INDEX:
                first = at + 1
                value, at = read_number(text, first)
                if at < 0 or _gap(text, at) < 0:
                    bad = start
                    break
                if value != value or (single and is_single_tie(value)):
                    unsettled[n_unsettled, 0], unsettled[n_unsettled, 1] = n_entries, first
                    unsettled[n_unsettled, 2], unsettled[n_unsettled, 3] = at, n_lines
                    n_unsettled += 1
                if single:
                    singles[U(n_entries)] = value
                else:
                    doubles[U(n_entries)] = value
                indices[U(n_entries)] = index
                n_entries += 1
                zeros |= value == 0 or (single and np.float32(value) == 0)
                disordered |= index <= previous
                lowest = index if index < lowest else lowest
                row_start = start if row_start < 0 else row_start
                previous = index
                if at - first <= 16:  # after a long number, expect more of them
                    at, n_entries, previous, some_zero = _plain_pairs(
                        text, at, n_entries, index, single, indices, doubles, singles
                    )
                    zeros |= some_zero
                highest = previous if previous > highest else highest
                continue

            at = start
            gap = _gap(text, at)
            if gap == 0:
                break
            if gap > 0:
                at += gap
                continue
            if row_start < 0 and text[U(at)] != 113:  # labels, unless it is the q of qid
                while True:
                    value, end = read_number(text, at)
                    if end < 0:
                        break
                    if value != value:
                        unsettled[n_unsettled, 0], unsettled[n_unsettled, 1] = ~n_labels, at
                        unsettled[n_unsettled, 2], unsettled[n_unsettled, 3] = end, n_lines
                        n_unsettled += 1
                    labels[n_labels] = value
                    n_labels += 1
                    if text[U(end)] != COMMA:
                        break
                    at = end + 1
            elif previous < 0 and qid == NO_QID:
                qid, end = _read_qid(text, at)
            else:
                end = -1
            if end < 0 or _gap(text, end) < 0:
                bad = start
                break
            at = end
            row_start = start if row_start < 0 else row_start

        if bad >= 0:
            break
        if row_start >= 0:
            rows[n_rows, ENTRY_END], rows[n_rows, LABEL_END] = n_entries, n_labels
            rows[n_rows, LINE], rows[n_rows, START], rows[n_rows, QID] = n_lines, row_start, qid
            n_rows += 1
        while text[U(at)] != LF and text[U(at)] != CR:
            at += 1
        at += 2 if text[U(at)] == CR and at + 1 < text.size and text[U(at + 1)] == LF else 1
        n_lines += 1
    return n_rows, n_lines, n_unsettled, bad, lowest, highest, disordered, zeros
