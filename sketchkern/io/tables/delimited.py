"""CSV and TSV files as data.

Tidy text goes through ``numpy.loadtxt``. Whatever that declines is read again by the ``csv``
module, which is slower but forgiving, and knows the line and the cell at fault.
"""

import io
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sketchkern.data.rows import Array, all_finite
from sketchkern.io.inputs import Input
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import Piece, table_piece
from sketchkern.io.shards import Place
from sketchkern.io.svmlight.parser import quoted
from sketchkern.io.tables.dialects import MISSING, SAMPLE_LINES, Dialect, find_dialect, records
from sketchkern.runtime.errors import DataError, warn


def _decode_line(line: bytearray) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.removeprefix(b"\xef\xbb\xbf").decode("cp1252", errors="replace")


def _lines(chunk: bytearray) -> tuple[list[str], bool]:
    """Return the lines of a chunk, and whether the encoding of some had to be guessed."""
    try:
        text, guessed = chunk.decode(), False
    except UnicodeDecodeError:
        text, guessed = "".join(map(_decode_line, chunk.splitlines(keepends=True))), True
    for invisible in "\ufeff\u200b\x1a":
        text = text.replace(invisible, "")
    return io.StringIO(text, newline=None).readlines(), guessed


def _number(cell: str, decimal: str) -> float:
    """Return a cell's value, or NaN. Thousands separators are never accepted."""
    if "_" in cell or (decimal == "," and "." in cell):
        return math.nan
    try:
        return float(cell.replace(decimal, ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan


def _fault(cell: str, column: int, dialect: Dialect, dtype: str) -> str:
    """Say why a cell is not a usable number."""
    where = f"column {column + 1}" + (
        f" ({quoted(dialect.names[column])})" if dialect.names else ""
    )
    if cell.lower() in MISSING:
        return f"{where} has a missing value, {quoted(cell)}. Drop the row or impute it."
    if "\n" in cell:
        return f"{where} has a line break in {quoted(cell)}. Check the quotes."
    if not math.isnan(_number(cell, dialect.decimal)):
        return f"{quoted(cell)} in {where} is infinite or too large for {dtype}"
    hint = "Features must be numeric: check `label_column`, `header` and `separator`."
    if re.fullmatch(r"[-+\d.,'\s]+", cell):
        hint = f'The decimal mark is "{dialect.decimal}": check `decimal`, and remove any grouping.'
    elif column == dialect.label:
        hint = "Labels must be all plain numbers or all names."
    return f"expected a number in {where}, found {quoted(cell)}. {hint}"


def _read_tidy(lines: list[str], dialect: Dialect, dtype: str) -> tuple[Array, list[str]] | None:
    """Return the features and the label cells, or None if anything at all is unusual."""
    if dialect.decimal != "." or dialect.padding or not any(line.strip() for line in lines):
        return None
    written: list[str] = []

    def keep(cell: str) -> float:
        written.append(cell.strip())
        return 0.0

    converters: dict[Any, Any] = {0: lambda cell: 0.0} if 0 not in dialect.features else {}
    if dialect.label is not None:
        converters[dialect.label] = keep
    delimiter = None if dialect.separator == " " else dialect.separator
    try:
        table = np.loadtxt(
            lines, delimiter=delimiter, comments=None, quotechar='"', converters=converters, ndmin=2
        )
    except ValueError:
        return None
    if table.shape[1] != dialect.n_columns or any('"' in cell for cell in written):
        return None
    with np.errstate(over="ignore"):
        X = table.take(dialect.features, axis=1).astype(dtype, copy=False)
    return (X, written) if all_finite(X) else None


def _read_carefully(
    lines: list[str], dialect: Dialect, options: ReadOptions, place: Place
) -> tuple[Array, list[str]]:
    """Return the features and the label cells, or raise for the first line at fault."""
    rows, written = [], []
    needed = dialect.n_columns - len(dialect.padding)
    for line, cells in records(lines, dialect.separator, place):
        if cells == dialect.names or (cells[0].startswith("#") and len(cells) < needed):
            continue  # the header again, where files were joined, or a comment
        if len(cells) < needed or any(cells[needed:]):
            raise DataError(
                f"{place.after(line)}: expected {needed} columns, found {len(cells)}. "
                "Check the line, `separator` and `decimal`."
            )
        with np.errstate(over="ignore"):
            row = np.array(
                [_number(cells[j], dialect.decimal) for j in dialect.features], options.dtype
            )
        faulty = [] if all_finite(row) else [dialect.features[np.isfinite(row).argmin()]]
        if dialect.label is not None and options.want_labels:
            written.append(cells[dialect.label])
            faulty += [] if _is_label(written[-1], dialect) else [dialect.label]
        if faulty:
            cause = _fault(cells[faulty[0]], faulty[0], dialect, options.dtype)
            raise DataError(f"{place.after(line)}: {cause}")
        rows.append(row)
    return np.array(rows, options.dtype).reshape(-1, len(dialect.features)), written


def _is_label(cell: str, dialect: Dialect) -> bool:
    if dialect.text_labels:
        return bool(cell) and "\n" not in cell
    return math.isfinite(_number(cell, dialect.decimal))


def read_csv(
    source: Input, options: ReadOptions, chunk_bytes: int, note: Callable[[str], None]
) -> Iterator[Piece]:
    """Yield the rows of a table, a piece for about every ``chunk_bytes`` of text."""
    dialect, warned = None, False
    lines: list[str] = []
    for chunk in source.chunks(chunk_bytes, SAMPLE_LINES):
        fresh, guessed = _lines(chunk)
        lines += fresh
        if dialect is None:
            if (dialect := find_dialect(lines, options, source.place, note)) is None:
                continue
            source.place, lines = source.place.after(dialect.start), lines[dialect.start :]
        place = source.place
        tidy = _read_tidy(lines, dialect, options.dtype)
        if tidy and options.want_labels and not all(_is_label(c, dialect) for c in set(tidy[1])):
            tidy = None
        X, written = tidy or _read_carefully(lines, dialect, options, place)
        source.place, lines = place.after(len(lines)), []
        labels = None
        if options.want_labels and dialect.text_labels:
            labels = np.array(written, np.str_)
            if guessed and not warned and not all(map(str.isascii, written)):
                warned = True
                warn(
                    f"{source.shard.name} is not UTF-8, so its labels are read as Windows-1252. "
                    "If they look wrong, save it as UTF-8."
                )
        elif options.want_labels:
            labels = np.array([_number(cell, dialect.decimal) for cell in written])
            written = [cell.replace(",", ".") for cell in written]
        names = tuple(dialect.names[j] for j in dialect.features) if dialect.names else None
        if len(X):
            yield table_piece(X, labels, source.shard, place, written, names)
