"""What the text of a cell means: nothing, a number, a date, or the name of a level."""

import html
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from sketchkern.data.rows import Array

_SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
MISSING = frozenset({"", "?", "na", "n/a", "<na>", "nan", "null", "\\n"} | _SPREADSHEET_ERRORS)
# Among names these can be levels, such as the "-" beside a "+".
NO_NUMBER = MISSING | {"-", "--", "–", "—", ".", "none", "nil", "unknown", "missing", "n.a.", "nat"}
BOOLEANS = {"true": 1.0, "false": 0.0}

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\x1a\ufeff\u200b]")
_AS_ASCII = {0xFF00 + i: 0x20 + i for i in range(1, 95)} | {0x2212: ord("-")}  # full width, minus
_MARKUP = re.compile(r"^(?:<(\w+)>([^<]+)</\1>|\*\*([^*]+)\*\*)$")
_AMOUNT = re.compile(r"([-+(]?)[$€£¥]?\s?(-?)([\d.,'’\s]*\d[.,]?)\s?([%$€£¥]?)([-)]?)")
_GROUPED = {
    decimal: re.compile(rf"[1-9]\d{{0,2}}(?:(?:,\d\d)*[{mark}'’\s]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, mark in (".,", ",.")
}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_TIME = r"(?:[T ,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s?([ap]m)?(?:Z| UTC)?)?"
_DATE = re.compile(rf"(\d{{1,4}})([-/.])(\d\d?)\2(\d{{1,4}}){_TIME}", re.IGNORECASE)
_NAMED = re.compile(
    rf"(?:(\d\d?)[-. ]+)?({'|'.join(_MONTHS)})(?:uary|ruary|ch|il|[ety]|ust|t?ember|ober)?"
    rf"\.?[- ](?:(\d\d?),? )?(\d{{4}}|\d\d){_TIME}",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")
_DAY = 86_400


def quoted(token: str) -> str:
    """Show a piece of a file in a message: short, and without control characters."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in token[:40])
    return f'"{shown}{"..." if token[40:] else ""}"'


def listed(tokens: Iterable[str], most: int = 10) -> str:
    """Show the first few of some names in a message."""
    tokens = list(tokens)
    return ", ".join(map(quoted, tokens[:most])) + ", ..." * (len(tokens) > most)


def loosely(name: str) -> str:
    """Return a name as people compare it: without case, stray blanks or Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def clean(cell: str) -> str:
    """Return a cell as it looks: without outer blanks, invisible marks or split accents."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip()


def level_key(level: str) -> str:
    """Return what the spellings of one level share. Short codes, such as Aa and AA, keep case."""
    if "&" in level or "<" in level or "**" in level:
        level = _MARKUP.sub(lambda match: match[2] or match[3], html.unescape(level).strip())
    key = loosely(level)
    if whole := re.fullmatch(r"(-?\d+)[.,]0*", key):
        return whole[1]
    return level if len(key) <= 2 and key not in ("no", "ok") else key


def usual_spellings(counts: dict[str, int]) -> dict[str, str]:
    """Map each spelling to the commonest one of its level."""
    usual: dict[str, str] = {}
    ranked = sorted(counts, key=lambda level: (-counts[level], level))
    return {level: usual.setdefault(level_key(level), level) for level in ranked}


def spell_number(value: object) -> str:
    """Write a number as a level: 3.0 is "3"."""
    return str(value).removesuffix(".0")


def to_number(cell: str, decimal: str = ".") -> float | None:
    """Return a clean cell's value, NaN if it is missing, or None if it is not a number.

    >>> [to_number(cell) for cell in ("1,234.5", "($7)", "12%", "TRUE", "?", "1,23")]
    [1234.5, -7.0, 0.12, 1.0, nan, None]
    """
    cell = cell if cell.isascii() else cell.translate(_AS_ASCII)
    if "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    if (lower := cell.lower()) in NO_NUMBER or lower in BOOLEANS:
        return BOOLEANS.get(lower, math.nan)
    if len(cell) > 60 or not (match := _AMOUNT.fullmatch(cell)):
        return None
    before, minus, digits, unit, after = match.groups()
    if _GROUPED[decimal].fullmatch(digits):
        digits = re.sub(rf"[^\d{decimal}]", "", digits)
    signs = (before + minus + after).replace("()", "-")
    if signs not in ("", "+", "-") or not re.fullmatch(rf"\d*[{decimal}]?\d*", digits):
        return None
    return float(signs + digits.replace(decimal, ".") + "e-2" * (unit == "%"))


def plain_numbers(cells: Sequence[str], decimal: str = ".") -> Array | None:
    """Convert cells all at once, or return None if any needs :func:`to_number`."""
    joined = "\0".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    if decimal == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def is_word(cell: str) -> bool:
    """Tell a cell that is neither missing nor a number, whichever the decimal mark."""
    if cell[:1].isalpha() and (lower := cell.lower()) not in ("inf", "infinity"):
        return lower not in NO_NUMBER
    return to_number(cell) is None and to_number(cell, ",") is None


def to_days(cell: str, day_first: bool) -> float | None:
    """Return a date as days since 1970, NaN if it is missing, or None if it is not a date.

    >>> [to_days(cell, True) for cell in ("1970-01-03", "2/1/70 12:00", "Feb 1, 1970", "1.2.3")]
    [2.0, 1.5, 31.0, None]
    """
    if cell.lower() in NO_NUMBER:
        return math.nan
    if match := _DATE.fullmatch(cell):
        first, _, second, third, *time = match.groups()
        day, month, year = (first, second, third) if day_first else (second, first, third)
        if len(first) == 4:
            year, month, day = first, second, third
    elif match := _NAMED.fullmatch(cell):
        before, name, after, year, *time = match.groups()
        day, month = before or after or "1", str(_MONTHS.index(name.lower()) + 1)
    elif re.fullmatch(r"(19|20)\d\d-\d\d", cell):
        year, month, day, time = cell[:4], cell[5:], "1", [None] * 4
    else:
        with suppress(ValueError, OverflowError):  # a time with its zone
            if _ISO.match(cell):
                moment = datetime.fromisoformat(cell)
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / _DAY
        return None
    hour, minute, seconds = (float(part or 0) for part in time[:3])
    if time[3]:
        hour = hour % 12 + 12 * (time[3].lower() == "pm")
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    with suppress(ValueError):
        if len(year) in (2, 4):
            start = datetime(century + int(year), int(month), int(day), tzinfo=UTC).timestamp()
            return (start + 3600 * hour + 60 * minute + seconds) / _DAY
    return None


def days_of(moments: Array) -> Array:
    """Return NumPy's dates or durations as days."""
    origin = np.datetime64(0, "s") if moments.dtype.kind == "M" else np.timedelta64(0, "s")
    return (moments - origin) / np.timedelta64(_DAY, "s")


def plain_days(cells: Sequence[str]) -> Array | None:
    """Convert ISO dates all at once, or return None if any needs :func:`to_days`."""
    with suppress(ValueError):
        if all(map(_ISO.fullmatch, filter(None, cells))):
            return days_of(np.array(cells, "datetime64[us]"))
    return None


def day_order(cells: Iterable[str]) -> tuple[bool | None, str | None]:
    """Tell whether dates put the day first, or None; and one date that could be read both ways."""
    doubtful = None
    for cell in cells:
        if (match := _DATE.fullmatch(cell)) and len(match[1]) < 4:
            first, second = int(match[1]), int(match[3])
            if first > 12 or second > 12 or match[2] == ".":
                return second <= 12, None
            doubtful = doubtful or (cell if first != second else None)
    return None, doubtful
