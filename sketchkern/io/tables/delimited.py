"""CSV and TSV files as chunks of a table.

Tidy text goes through pyarrow. Whatever that declines is read by the ``csv`` module, which is
slower but forgiving, and knows the line at fault. So is a chunk too small to repay the import.
"""

import codecs
import io
import itertools
import operator
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sketchkern.data import cells
from sketchkern.data.columns import Column, Sheet, Text
from sketchkern.data.rows import Array
from sketchkern.io.inputs import Input
from sketchkern.io.options import ReadOptions
from sketchkern.io.shards import Place
from sketchkern.io.tables.base import MAX_TABLE_LINE, Opened, Remarks, Wanted, check_skipped
from sketchkern.io.tables.dialects import SAMPLE_LINES, Dialect, find_dialect, is_comment, records
from sketchkern.runtime.errors import DataError

SMALL_BYTES = 1 << 18
_WIDE = 20_000  # pyarrow's cost for each column then outweighs its speed
_MOST_CARRIED = 1 << 20
_LF, _CR, _QUOTE, _BLANK, _TAB = b'\n\r" \t'
_ABSENT = {blank + w for w in ("", "?", "NA", "N/A", "n/a", "NULL", "null") for blank in ("", " ")}
_STRAY = re.compile("[\udc80-\udcff]+")
# In Western text, accented letters stand among plain ones, and signs stand alone.
_FOREIGN = re.compile(
    "[\udc80-\udcff][^\0-\x7f]{3}|[\udc81\udc8d\udc8f\udc90\udc9d\udc83]"
    "|(?<![A-Za-z\\d])(?:[\udc80-\udcff][^\0-\x7f]{1,2}|[^\0-\x7f]{1,3}[\udc80-\udcff])"
    "(?![A-Za-z\\d])"
)


def _western(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def decode(data: Array) -> tuple[str, str]:
    """Return text without invisible marks, and its :class:`Sheet` ``charset``."""
    try:
        text, charset = str(data.data, "utf-8"), "known"
    except UnicodeDecodeError:
        text = str(data.data, "utf-8", "surrogateescape")
        text, charset = (
            _STRAY.sub(_western, text),
            "foreign" if _FOREIGN.search(text) else "guessed",
        )
    for invisible in "\ufeff\u200b\x1a\0":
        text = text.replace(invisible, "")
    return text, charset


def split_lines(text: str) -> list[str]:
    """Return the lines, whichever way they end."""
    return io.StringIO(text, newline=None).readlines()


def _single_blanks(data: Array) -> Array:
    """Leave one space between the words of each line."""
    data = np.where(data == _TAB, np.uint8(_BLANK), data)
    data = data[(data != _BLANK) | np.append(False, data[:-1] > _BLANK)]
    return data[(data != _BLANK) | np.append(data[1:] > _BLANK, False)]


def _count_lines(data: Array) -> int:
    ends = data == _LF
    if (returns := data == _CR).any():
        ends[:-1] |= returns[:-1] & ~ends[1:]
        ends[-1] |= returns[-1]
    return int(np.count_nonzero(ends))


@dataclass(frozen=True)
class Lines:
    """Whole records of a table, as bytes."""

    data: Array
    dialect: Dialect
    place: Place
    has_quotes: bool = True
    _parsed: list[Any] = field(default_factory=list, init=False)

    def _parse(self) -> tuple[list[int], list[list[str]], int, str]:
        """Return the line and the cells of each row, the lines without one, and the charset."""
        (text, charset), dialect = decode(self.data), self.dialect
        lines, numbers, rows = split_lines(text), [], []
        names, needed = dialect.heading.names, len(dialect.heading.columns)
        for line, row in records(lines, dialect.separator, self.place):
            if row == names or is_comment(row, needed):
                continue  # the header again, where files were joined
            if len(row) < needed or any(row[needed:]):
                raise DataError(
                    f"{self.place.after(line)}: expected {needed} columns, found {len(row)}. "
                    "Check the line, `separator` and `decimal`."
                )
            numbers.append(line)
            rows.append(row)
        return numbers, rows, len(lines) - len(rows), charset

    def _records(self) -> tuple[list[int], list[list[str]], int, str]:
        """Parse a small chunk only once. Cells take too much memory to keep those of others."""
        if self.data.size > SMALL_BYTES:
            return self._parse()
        if not self._parsed:
            self._parsed.append(self._parse())
        return self._parsed[0]

    def where(self, row: int) -> Place:
        return self.place.after(self._records()[0][row])

    def _read_carefully(self, wanted: Wanted) -> Sheet:
        _, rows, n_skipped, charset = self._records()
        decimal, others = self.dialect.heading.decimal, dict[int, Column]()
        numeric = [j for j in wanted.together if j in self.dialect.numeric and j not in wanted.text]
        numbers = None
        if len(numeric) > 1:
            picked = itertools.chain.from_iterable(map(operator.itemgetter(*numeric), rows))
            numbers = cells.plain_numbers(["nan" if c in _ABSENT else c for c in picked], decimal)
        if numbers is None:
            numeric, numbers = [], np.empty(0)
        for j in sorted({*wanted.together, *wanted.apart}.difference(numeric)):
            written = [row[j] for row in rows]
            plain = j in self.dialect.numeric and j not in wanted.text
            values = cells.plain_numbers(written, decimal) if plain else None
            others[j] = Text.of(written) if values is None else values
        return Sheet(numbers.reshape(len(rows), len(numeric)), numeric, others, n_skipped, charset)

    def _read_tidy(self, data: Array, wanted: Wanted, numeric: Iterable[int]) -> Sheet | None:
        """Return the sheet, or None if anything is unusual."""
        import pyarrow as pa
        import pyarrow.csv

        from sketchkern.io.tables.arrow import to_sheet

        dialect, heading = self.dialect, self.dialect.heading
        padding = range(len(heading.columns), dialect.n_cells)
        places = [*sorted({*wanted.together, *wanted.apart}), *padding]
        types: dict[int, Any] = dict.fromkeys(places, pa.dictionary(pa.int32(), pa.string()))
        types |= dict.fromkeys(set(numeric).intersection(places) - wanted.text, pa.float64())
        types |= dict.fromkeys(padding, pa.null())
        try:
            table = pa.csv.read_csv(
                pa.py_buffer(_single_blanks(data) if dialect.separator == " " else data),
                pa.csv.ReadOptions(
                    use_threads=False,
                    block_size=data.size + 1,
                    column_names=list(map(str, range(dialect.n_cells))),
                ),
                pa.csv.ParseOptions(
                    delimiter=dialect.separator, quote_char='"' if self.has_quotes else False
                ),
                pa.csv.ConvertOptions(
                    column_types={str(j): kind for j, kind in types.items()},
                    include_columns=list(map(str, places)),
                    null_values=list(_ABSENT),
                    decimal_point=heading.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(batches := table.to_batches()) != 1 or not len(table):
            return None
        sheet = to_sheet(batches[0], places, wanted)
        if self.has_quotes and len(sheet) != _count_lines(data):
            return None  # a quote may have been left open
        return sheet if self._is_tidy(sheet) else None

    def _is_tidy(self, sheet: Sheet) -> bool:
        """Look for what pyarrow takes for data: empty rows, the header, a blank before a quote."""
        names, empty = self.dialect.heading.names, np.ones(len(sheet), np.bool_)
        is_header = bool(names) and not sheet.numeric
        if sheet.numeric:
            empty = np.isnan(sheet.numbers[:, 0])
            empty[empty] = np.isnan(sheet.numbers[empty]).all(axis=1)
        for j, column in sheet.others.items():
            if isinstance(column, Text):
                if self.has_quotes and '\0"' in "\0".join(["", *column.levels]):
                    return False
                is_header = is_header and bool(names and names[j] in column.levels)
                if empty.any():
                    empty &= np.array([not level for level in column.levels])[column.codes]
            else:
                empty, is_header = empty & np.isnan(column), False
        return not (is_header or empty.any())

    def read(self, wanted: Wanted) -> Sheet:
        dialect, data = self.dialect, self.data
        if data[:64].max(initial=0) <= _BLANK and data.max(initial=0) <= _BLANK:
            return Sheet(np.empty((0, 0)), n_skipped=_count_lines(data))
        large = data.size > SMALL_BYTES and dialect.n_cells <= _WIDE
        if large and dialect.separator.isascii():
            marked = data[:3].tobytes() == codecs.BOM_UTF8  # it would hide a leading blank
            sheet = None if marked else self._read_tidy(data, wanted, dialect.numeric)
            if sheet is not None:
                return sheet
            text, charset = decode(data)
            data = np.frombuffer(text.encode(), np.uint8)
            for numeric in (dialect.numeric, ())[data.size == self.data.size :]:
                if (sheet := self._read_tidy(data, wanted, numeric)) is not None:
                    return replace(sheet, charset=charset)
        return self._read_carefully(wanted)


def _line_ends(data: Array) -> Array:
    """Return the byte after each line."""
    lone_return = (data == _CR) & np.append(data[1:] != _LF, True)
    return np.flatnonzero((data == _LF) | lone_return) + 1


def _whole_records(chunks: Iterable[tuple[Array, Place]], dialect: Dialect) -> Iterator[Lines]:
    """Move a quoted cell that a chunk's end would cut into the next chunk."""
    carried: tuple[Array, Place] | None = None
    for data, place in chunks:
        if carried:
            data, place, carried = np.concatenate([carried[0], data]), carried[1], None
        n_quotes = np.count_nonzero(data == _QUOTE)
        if n_quotes % 2:
            ends = _line_ends(data)
            closed = np.flatnonzero(np.searchsorted(np.flatnonzero(data == _QUOTE), ends) % 2 == 0)
            n_lines, cut = (closed[-1] + 1, ends[closed[-1]]) if closed.size else (0, 0)
            if data.size - cut <= _MOST_CARRIED:  # else it is a stray quote, such as an inch
                data, carried = data[:cut], (data[cut:], place.after(n_lines))
        if data.size:
            yield Lines(data, dialect, place, bool(n_quotes))
    if carried:
        yield Lines(carried[0], dialect, carried[1])


def open_lines(
    chunks: Iterator[tuple[Array, Place]], options: ReadOptions, remarks: Remarks
) -> Opened:
    """Open a table that comes as chunks of whole lines, each with its place."""
    head, start = np.empty(0, np.uint8), None
    for data, place in chunks:
        head, start = np.concatenate([head, data]) if head.size else data, start or place
        ends = _line_ends(head)
        for count in dict.fromkeys(
            [min(2 * SAMPLE_LINES, ends.size), ends.size]
        ):  # most tables start at once
            lines = split_lines(decode(head[: ends[:count][-1]])[0])
            enough = (
                count >= ends.size or sum(line[0] not in "#\n" for line in lines) > SAMPLE_LINES
            )
            if enough and (dialect := find_dialect(lines, options, start, remarks)):
                skipped = ends[dialect.start - 1] if dialect.start else 0
                first = head[skipped:], start.after(dialect.start)
                return dialect.heading, _whole_records(itertools.chain([first], chunks), dialect)
        check_skipped(ends.size, 0, start)
    return None


def open_csv(source: Input, options: ReadOptions, chunk_bytes: int, remarks: Remarks) -> Opened:
    """Open a CSV file. A chunk has up to ``chunk_bytes``, and less if its lines are short."""
    size = min(chunk_bytes, max(chunk_bytes // 4, 1000 * source.line_bytes))
    return open_lines(source.table_chunks(size, SAMPLE_LINES, MAX_TABLE_LINE), options, remarks)
