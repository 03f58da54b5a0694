"""Working out how a CSV file is written, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from sketchkern.io.options import ReadOptions
from sketchkern.io.shards import Place
from sketchkern.runtime.errors import DataError

SAMPLE_LINES = 200
LABEL_NAMES = ("label", "labels", "target", "class", "y")
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "?")

_NUMBER = re.compile(r"[+\-−]?(?:(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
# Money, percentages and grouped digits are badly written numbers, not names of classes.
_AMOUNT = re.compile(r"[-+−($€£¥\s]*\d[\d.,'\s]*[%$€£¥)]?")
_COMMA_NUMBER = re.compile(r"[+\-−]?\d*,\d+(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+\-−]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Dialect:
    """How to read a table. ``start`` is the line, from 0, at which its data begins."""

    separator: str
    decimal: str
    start: int
    n_columns: int
    names: list[str] | None
    features: list[int]
    label: int | None
    text_labels: bool
    padding: list[int]  # nameless columns that must stay empty


def records(lines: Sequence[str], separator: str, place: Place) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line and the trimmed cells of each record that has content."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for record in reader:
            if any(cells := [cell.strip() for cell in record]):
                yield line, cells
            line = reader.line_num
    except csv.Error as error:
        raise DataError(
            f"{place.after(line)}: {error}. Check the quotes and `separator`."
        ) from None


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not (_NUMBER.fullmatch(cell) or _AMOUNT.fullmatch(cell))


def _usual_length(rows: list[list[str]]) -> tuple[int, int]:
    """Return the commonest number of cells, the larger if two tie, and how many rows have it."""
    counts = Counter(len(row) for row in rows if not row[0].startswith("#"))
    return max(counts.items(), key=lambda item: item[::-1], default=(0, 0))


def _find_separator(lines: Sequence[str], place: Place) -> str:
    for separator in "\t;|, ":  # the comma comes late, since it may be a decimal mark
        try:
            rows = [cells for _, cells in records(lines, separator, place)]
        except DataError:
            continue
        if _usual_length(rows)[0] > 1:
            return separator
    return ","


def _has_header(first: list[str], rest: list[list[str]], place: Place) -> bool:
    """A header has words above columns of numbers."""
    above = [
        cell
        for j, cell in enumerate(first)
        if cell and 2 * sum(_is_word(row[j]) for row in rest[:20]) <= len(rest[:20])
    ]
    numbers = [cell for cell in above if not _is_word(cell)]
    n_words = len(above) - len(numbers)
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


def _find_decimal(cells: list[str], place: Place) -> str:
    commas = [cell for cell in cells if "," in cell and _COMMA_NUMBER.fullmatch(cell)]
    if not commas or sum("." in cell for cell in cells) > len(commas):
        return "."
    if all(_GROUPED.fullmatch(cell) for cell in commas):
        raise DataError(
            f'{place}: the comma in "{commas[0]}" could mark decimals or thousands. '
            'Give `decimal` "," or remove the thousands separators.'
        )
    return ","


def _looks_like_classes(cells: list[str]) -> bool:
    whole = all(re.fullmatch(r"[+-]?\d+(?:[.,]0*(?:e\+00)?)?", cell) for cell in cells)
    return whole and 2 <= len(set(cells)) <= min(30, len(cells) // 2)


def _find_label(
    columns: dict[int, list[str]], names: list[str] | None, options: ReadOptions, place: Place
) -> tuple[int | None, str]:
    """Return the label column, and the reason if it was our choice."""
    wanted, hint = options.label_column, options.width_hint
    if wanted is not None:
        named = [j for j in columns if names and names[j] == wanted]
        named = named or [j for j in columns if names and names[j].lower() == wanted.lower()]
        if len(named) == 1:
            return named[0], ""
        if wanted.lower() == "none" or len(columns) == hint:
            return None, ""
        if wanted.isdecimal() and int(wanted) - 1 in columns:
            return int(wanted) - 1, ""
        raise DataError(
            f'{place}: `label_column` "{wanted}" is not one column. Give "none", a number from 1 '
            f"to {max(columns) + 1}" + (f" or one of {', '.join(names[:20])}" if names else "")
        )
    named = [j for j in columns if names and names[j].lower() in LABEL_NAMES]
    if names and len(named) > 1:  # beside "label", a column "y" is a coordinate
        named = [j for j in named if names[j].lower() != "y"]
    coordinate = (
        names and "x" in map(str.lower, names) and [names[j].lower() for j in named] == ["y"]
    )
    if len(columns) == hint and (coordinate or not named):
        return None, ""
    if len(named) > 1:
        raise DataError(f"{place}: several columns are named like labels. Give `label_column`.")
    if named and not coordinate:
        return named[0], "by its name"
    worded = [j for j, cells in columns.items() if 2 * sum(map(_is_word, cells)) > len(cells)]
    if len(worded) > 1:
        raise DataError(
            f"{place}: columns {', '.join(str(j + 1) for j in worded[:10])} hold text, but only "
            "the labels may. Remove the others, or encode them as numbers."
        )
    if worded:
        cells = columns[worded[0]]
        if len(cells) > 20 and len(set(cells)) == len(cells) and options.want_labels:
            raise DataError(
                f"{place}: column {worded[0] + 1} is text that never repeats, like an identifier. "
                "Remove it, or give `label_column` if it holds the labels."
            )
        return worded[0], "as the only text"
    if len(columns) == 1 or (hint is None and not options.want_labels):
        return None, "every column is read as a feature"
    first, last = min(columns), max(columns)
    if _looks_like_classes(columns[first]) and not _looks_like_classes(columns[last]):
        raise DataError(
            f"{place}: the labels could be in the first column or the last. "
            f"Give `label_column` {first + 1}, {last + 1} or none."
        )
    return last, "as the last column"


def find_dialect(
    lines: Sequence[str], options: ReadOptions, place: Place, note: Callable[[str], None]
) -> Dialect | None:
    """Return the dialect of a table that opens with ``lines``, or None if they hold no data."""
    content = (i for i, line in enumerate(lines) if line.strip() and not line.startswith("#"))
    lines = list(lines[: next(content, 0) + SAMPLE_LINES])
    separator = options.separator
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):  # Excel's convention
        separator, lines[0] = separator or declared[1], ""
    separator = separator or _find_separator(lines, place)
    sample = list(records(lines, separator, place))
    n_columns = _usual_length([cells for _, cells in sample])[0]
    names = None
    while sample and n_columns:
        line, cells = sample[0]
        if cells[0].startswith("#"):  # a comment, or names as numpy.savetxt writes them
            cells = [cells[0].lstrip("# "), *cells[1:]]
            cells = cells[1:] if separator == " " and not cells[0] else cells
            labelled = any(cell.lower() in LABEL_NAMES for cell in cells)
            if len(cells) == n_columns and (labelled or separator != " "):
                names = cells
        elif (
            n_columns > 1 + (len(cells) == n_columns) and _is_word(cells[0]) and not any(cells[1:])
        ):
            note(f"{place.after(line)}: skipped as a title.")
        else:
            break
        del sample[0]
    if not sample or not n_columns:
        return None
    top, first = sample[0]
    place_of_top = place.after(top)
    rows = [cells for _, cells in sample[1:] if len(cells) == n_columns]
    if len(first) == n_columns - 1 and all(map(_is_word, first)) and rows and not rows[0][-1]:
        first = [*first, ""]  # only the data rows end with a separator
    if len(first) != n_columns:
        raise DataError(
            f"{place_of_top}: expected {n_columns} columns as in the lines below, found "
            f"{len(first)}. Check `separator` and `decimal`."
        )
    header = _has_header(first, rows, place_of_top) if options.header is None else options.header
    if header:
        if len(sample) == 1:
            return None
        names, top, rows = first, sample[1][0], rows or [[""] * n_columns]
    else:
        rows.insert(0, first)

    columns = {j: [row[j] for row in rows] for j in range(n_columns)}
    padding = []
    while len(columns) > 1 and not any(columns[j := max(columns)]) and not (names and names[j]):
        padding.append(j)
        del columns[j]
    if (
        names
        and names[0] in ("", "Unnamed: 0")
        and len(columns) > 1
        and options.label_column != "1"
    ):
        note(f"{place.name}: the first column has no name, and is skipped as a row index.")
        del columns[0]
    label, reason = _find_label(columns, names, options, place_of_top)
    if reason and label is not None:
        called = f' ("{names[label]}")' if names else ""
        reason = f"column {label + 1}{called} is taken for the labels, {reason}"
    if reason:
        note(f"{place.name}: {reason}. `label_column` chooses otherwise.")
    features = [j for j in columns if j != label]
    if not features:
        raise DataError(f"{place_of_top}: there are no feature columns. Check `separator`.")
    if options.width_hint not in (None, len(features)):
        raise DataError(
            f"{place_of_top}: the table has {len(features)} feature columns and the model takes "
            f"{options.width_hint}. Check the columns, `label_column` and `separator`."
        )
    labels = [] if label is None else columns[label]
    text_labels = 2 * sum(map(_is_word, set(labels))) >= max(1, len(set(labels)))
    decimal = options.decimal or _find_decimal(
        [cell for cells in columns.values() for cell in cells], place.after(top)
    )
    return Dialect(separator, decimal, top, n_columns, names, features, label, text_labels, padding)
