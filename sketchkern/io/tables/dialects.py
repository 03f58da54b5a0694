"""Working out how a CSV file is written, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sketchkern.data.cells import (
    BOOLEANS,
    MISSING,
    NO_NUMBER,
    is_word,
    loosely,
    quoted,
    to_days,
)
from sketchkern.data.origin import Origin
from sketchkern.io.options import ReadOptions
from sketchkern.io.shards import Place
from sketchkern.io.tables.base import MAX_COLUMNS, Heading, Remarks, check_columns
from sketchkern.io.tables.roles import LABEL_NAMES, positional_width
from sketchkern.runtime.errors import DataError

SAMPLE_LINES = 200
_SAMPLE_BYTES, _TOP_ROWS = 1 << 20, 20
_SEPARATORS = "\t;|, "  # the comma comes late, since it may be a decimal mark


def _marked(mark: str, other: str) -> re.Pattern[str]:
    """Match a number whose decimal mark may be ``mark``; group 1 if it may group thousands."""
    either = rf"([1-9]\d{{0,2}}[{mark}]\d{{3}})"
    decimal = rf"(?:\d[\d{other}'’ \xa0\u202f]*)?[{mark}]\d+(?:[eE][+-]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}]\d{{3}}){{2,}}"
    return re.compile(rf"^[-+−($€£¥]*(?:{either}|{decimal}|{grouped})[ \xa0]?[-%$€£¥)]*$", re.M)


_PLAIN = {
    marks: re.compile(
        rf"(?:[-+]?(?:\d++[{marks}]?+\d*+|[{marks}]\d++)(?:[eE][-+]?\d++)?\n)*+", re.A
    )
    for marks in (".", ",", ".,")
}
_MARKS = {".": _marked(".", ","), ",": _marked(",", ".")}


@dataclass(frozen=True)
class Dialect:
    """How to read a table's lines.

    Attributes
    ----------
    start : the line, from 0, at which its data begins
    n_cells : in a line. Those past the heading's columns are nameless, and must stay empty.
    numeric : the columns that start with plain numbers
    """

    heading: Heading
    separator: str
    start: int
    n_cells: int
    numeric: frozenset[int]


def records(lines: Sequence[str], separator: str, place: Place) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line and the trimmed cells of each record that has content."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    if max(map(len, lines), default=0) >= MAX_COLUMNS:
        for number, text in enumerate(lines):
            marks = text.count(separator) - (separator == " ") * 2 * text.count("  ")
            check_columns(marks + 1, place.after(number))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for record in reader:
            if reader.line_num > line + 1:  # a line break in a cell, or a quote left open?
                text = re.sub(r'" +(?=\W)', '"', "".join(lines[line : reader.line_num]))
                next(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True))
            if any(cells := list(map(str.strip, record))):
                yield line, cells
            line = reader.line_num
    except csv.Error as error:
        raise DataError(
            f"{place.after(line)}: {error}. Check the quotes and `separator`."
        ) from None


def is_comment(cells: list[str], n_columns: int) -> bool:
    """Tell a remark, or the fence of a table that was copied from Markdown."""
    return cells[0].startswith(("#", "```")) and len(cells) < n_columns


def _sample(lines: Sequence[str], separator: str, place: Place) -> list[tuple[int, list[str]]]:
    """Return the records before any fault. Reading will name it, unless it is a cut cell."""
    found: list[tuple[int, list[str]]] = []
    try:
        for record in records(lines, separator, place):
            found.append(record)
    except DataError:
        if len(found) < 2:
            raise
    return found


def _usual_length(sample: list[tuple[int, list[str]]]) -> tuple[int, int]:
    """Return the commonest number of cells, the larger if two tie, and how many rows have it."""
    rows = [row for _, row in sample]
    remarks = [row[0].startswith(("#", "```")) for row in rows]
    counts = Counter(len(row) for row, remark in zip(rows, remarks, strict=True) if not remark)
    return max(counts.items(), key=lambda item: item[::-1], default=(0, 0))


def _find_separator(lines: Sequence[str], place: Place) -> str:
    """Return the first mark that divides the most lines alike. Blanks are the last resort."""
    best, most, failure = ",", 0, None
    for separator in _SEPARATORS:
        if (most and separator == " ") or not any(separator in line for line in lines):
            continue
        try:
            length, count = _usual_length(_sample(lines, separator, place))
        except DataError as error:
            failure = error
            continue
        if length > 1 and count > most:
            best, most = separator, count
    if failure and not most:
        raise failure
    return best


def _is_name(cell: str) -> bool:
    """Tell a cell that is not a value: no number, boolean or date."""
    if not is_word(cell) or cell.lower() in BOOLEANS:
        return False
    return cell.isalnum() or to_days(cell, False) is to_days(cell, True) is None


def _all_plain(column: Sequence[str], marks: str) -> bool:
    return bool(_PLAIN[marks].fullmatch("\n".join([*column, ""])))


def _valued(rows: list[list[str]], n_columns: int) -> list[int]:
    """Return the columns that are mostly values."""

    def is_valued(column: Sequence[str]) -> bool:
        filled = [cell for cell in column if cell.lower() not in NO_NUMBER]
        return bool(filled) and 2 * sum(map(_is_name, filled)) <= len(filled)

    columns = enumerate(zip(*rows, strict=True) if rows else [()] * n_columns)
    return [j for j, column in columns if _all_plain(column, ".,") or is_valued(column)]


def _has_header(first: list[str], rest: list[list[str]], known: set[str], place: Place) -> bool:
    """A header has names that are expected, or words above columns of numbers."""
    rest = [row for row in rest if row != first]
    below = list(zip(*rest, strict=True)) or [()] * len(first)
    fresh = [cell not in others for cell, others in zip(first, below, strict=True)]
    named = (c for c, new in zip(first, fresh, strict=True) if new and loosely(c) in known)
    if known and any(map(is_word, named)):
        return True
    valued = _valued(rest[:_TOP_ROWS], len(first))
    above = [first[j] for j in valued if first[j] and (fresh[j] or not _is_name(first[j]))]
    numbers = [cell for cell in above if not _is_name(cell)]
    n_words = len(above) - len(numbers)
    if not above:  # all is text: names are unlike the levels below them
        repeating = [j for j, levels in enumerate(below) if 2 * len(set(levels)) <= len(rest)]
        return all(fresh[j] for j in repeating) and len(set(first)) == len(first) and all(first[1:])
    counting = any(numbers == [str(j + base) for j in range(len(numbers))] for base in (0, 1))
    if any(cell.lower() in LABEL_NAMES for cell in above) or (n_words and not numbers):
        return True
    if n_words > len(numbers) or (counting and len(numbers) > 1 and (n_words or not first[0])):
        return True
    if n_words or (counting and len(numbers) > 2 and numbers[0] == "0"):
        raise DataError(
            f"{place}: this line could be column names or data. Give `header` or `header=False`."
        )
    return False


def _count_top(rows: list[list[str]], n_columns: int) -> int:
    """Count the rows above the data that hold titles, names or units."""
    if len(rows) <= 3 or _all_plain(rows[1][1:-1] or rows[1], ".,"):
        return 0
    valued = _valued(rows[len(rows) // 2 :][-_TOP_ROWS:], n_columns)
    for count, row in enumerate(rows[:_TOP_ROWS] if valued else ()):
        cells = [row[j] for j in valued if row[j].lower() not in MISSING]
        named = count and any(len(set(filter(None, r))) >= n_columns - 1 for r in rows[:count])
        detail = not named and not any(row[2:]) and n_columns > 3 and row[0].endswith(":")
        words = all(_is_name(cell) or cell == "-" for cell in cells)
        if not (detail or (words and (cells or not named))):
            return count
    return 0


def _could_be_thousands(column: Sequence[str]) -> bool:
    """Tell whether the whole numbers of a column are far above those with a point."""
    pointed = [abs(float(cell)) for cell in column if re.fullmatch(r"-?\d+\.\d{3}", cell)]
    whole = [abs(float(cell)) for cell in column if re.fullmatch(r"-?[1-9]\d{0,2}", cell)]
    return bool(whole and pointed[2:]) and max(whole) > 3 * sorted(pointed)[len(pointed) // 2] > 0


def _find_decimal(
    columns: list[Sequence[str]],
    separator: str,
    place: Place,
    like: Origin | None,
    remarks: Remarks,
) -> str:
    """Return the mark that the cells show or, where they leave doubt, that a model's table had."""
    text = "\n".join(map("\n".join, columns))
    found = {mark: form.findall(text) if mark in text else [] for mark, form in _MARKS.items()}
    sure = {mark: doubts.count("") for mark, doubts in found.items()}
    if any(sure.values()):
        return "," if sure[","] >= sure["."] else "."
    if found[","]:
        mark, word = ",", "comma"
    elif found["."] and (separator == ";" or any(map(_could_be_thousands, columns))):
        mark, word = ".", "point"
    else:
        return "."
    doubt = (
        f"{place}: the {word} in {quoted(found[mark][0])} could mark decimals or thousands. Give "
        f'`decimal` "{mark}" for decimals, or "{",."[mark == ","]}" for thousands.'
    )
    if like is None:
        raise DataError(doubt)
    remarks.warn(f'{doubt} The decimal mark is taken to be "{like.decimal}", as in training.')
    return like.decimal


def _are_plain(column: Sequence[str], decimal: str) -> bool:
    """Tell cells that a parser of floats will take."""
    filled = (cell for cell in column if cell.lower() not in MISSING)
    return _all_plain(column, decimal) or _all_plain(list(filled), decimal)


def _leading(lines: Sequence[str]) -> tuple[int, list[str]]:
    """Return the number of lines that tell nothing, and the lines to judge by."""
    content = (i for i, line in enumerate(lines) if line.strip() and not line.startswith("#"))
    first = next(content, len(lines))
    start, stop, size = max(0, first - SAMPLE_LINES), first, 0
    while stop < min(len(lines), first + SAMPLE_LINES) and (
        size < _SAMPLE_BYTES or stop < first + 3
    ):
        stop, size = stop + 1, size + len(lines[stop])
    return start, list(lines[start:stop])


def _expected_names(options: ReadOptions) -> set[str]:
    like = options.like
    names = [options.label_column, *options.ignore, *options.categorical, *options.keep]
    names += [*(like.columns or ()), like.label_name] if like else []
    return {loosely(name) for name in names if name} - {"none"}


def _skip_preamble(
    sample: list[tuple[int, list[str]]], separator: str, place: Place, remarks: Remarks
) -> list[str] | None:
    """Remove comments and titles from the sample, and return any names that a comment gives."""
    n_columns, names = _usual_length(sample)[0], None
    while sample:
        line, cells = sample[0]
        lone = n_columns > 1 + (len(cells) == n_columns) and not any(cells[1:])
        if cells[0].startswith("#"):  # a comment, or names as numpy.savetxt writes them
            cells = [cells[0].lstrip("# "), *cells[1:]]
            cells = cells[1:] if separator == " " and not cells[0] else cells
            labelled = any(cell.lower() in LABEL_NAMES for cell in cells)
            if len(cells) == n_columns and (labelled or separator != " "):
                names = cells
        elif is_word(cells[0]) and (lone or len(cells) < n_columns - 1):
            remarks.note(f"{place.after(line)}: skipped as a title.")
        else:
            break
        del sample[0]
    return names


def find_dialect(
    lines: Sequence[str], options: ReadOptions, place: Place, remarks: Remarks
) -> Dialect | None:
    """Return the dialect of a table that opens with ``lines``, or None if they hold no data."""
    offset, lines = _leading(lines)
    separator, place = options.separator, place.after(offset)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):  # Excel's convention
        separator, lines[0] = separator or declared[1], ""
    separator = separator or _find_separator(lines, place)
    sample = _sample(lines, separator, place)
    n_cells = _usual_length(sample)[0]
    names = _skip_preamble(sample, separator, place, remarks)
    if not sample or not n_cells:
        return None
    (top, first), rest = sample[0], [record for record in sample[1:] if len(record[1]) == n_cells]
    if len(first) == n_cells - 1 and all(map(is_word, first)) and rest:
        # Only the data rows end with a separator, or, as R writes them, start with a row's name.
        first = ["", *first] if any(row[-1] for _, row in rest) else [*first, ""]
    if len(first) != n_cells:
        raise DataError(
            f"{place.after(top)}: expected {n_cells} columns as in the lines below, found "
            f"{len(first)}. Check `separator` and `decimal`."
        )
    sample, start, header = [(top, first), *rest], top, options.header
    if header is not False and (count := _count_top([row for _, row in sample], n_cells)) > 1:
        top, first = max(sample[:count], key=lambda record: len(set(filter(None, record[1]))))
        for line, cells in sample[:count]:
            if cells != first:
                remarks.warn(f"{place.after(line)}: skipped as a title or a row of units.")
        start, header, rest = sample[count - 1][0], True, sample[count:]
    rows = [cells for _, cells in rest]
    if header is None:
        header = _has_header(first, rows, _expected_names(options), place.after(top))
    if header:
        following = (line for line, _ in _sample(lines, separator, place) if line > start)
        if (start := next(following, -1)) < 0:
            return None
        names, rows = first, rows or [[""] * n_cells]
    else:
        rows.insert(0, first)

    columns: list[Sequence[str]] = list(zip(*rows, strict=True))
    fewest = 1 if names else positional_width(options)
    while (
        len(columns) > fewest and not any(columns[-1]) and not (names and names[len(columns) - 1])
    ):
        columns.pop()
    decimal = options.decimal or _find_decimal(
        columns, separator, place.after(start), options.like, remarks
    )
    numeric = frozenset(j for j, column in enumerate(columns) if _are_plain(column, decimal))
    heading = Heading(place.after(top), list(range(len(columns))), names, decimal)
    return Dialect(heading, separator, offset + start, n_cells, numeric)
