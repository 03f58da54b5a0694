"""Writing columns of text and of numbers as CSV, TSV or Parquet."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any, TypeAlias

import numpy as np

from sketchkern.data.cells import plain_numbers
from sketchkern.data.rows import Array
from sketchkern.io.formats import suffix
from sketchkern.io.output import PathLike, packed_output
from sketchkern.io.writers import format_lines

FORMATS = (".csv", ".tsv", ".parquet")
Write: TypeAlias = Callable[[Sequence[Array]], None]
"""Appends rows, given as vectors of strings and as vectors or matrices of numbers, side by side."""


def as_cell(text: str) -> str:
    """Write text so that a spreadsheet shows it in one cell, and does not run it.

    >>> print(*map(as_cell, ["oak", "-1", "red, dark", "=1+1"]))
    oak -1 "red, dark" "'=1+1"
    """
    if re.match(r"\s*[-=+@＝＋－＠].|[=\t\r]", text, re.DOTALL) and plain_numbers([text]) is None:
        text = "'" + text
    elif not re.search(r'[,;"\t\r\n]|^\s|\s$', text):
        return text
    return '"' + text.replace('"', '""') + '"'


def plain_lines(column: Array) -> bytes:
    """Return a UTF-8 line for each row of numbers, or for each string as it is."""
    if not _is_text(column):
        return format_lines(column)
    return ("\n".join(column) + "\n").encode(errors="backslashreplace")


def _is_text(column: Array) -> bool:
    return column.dtype.kind in "OU"


def _cells(column: Array, separator: str) -> list[str]:
    if not _is_text(column):
        return format_lines(column, separator).decode().splitlines()
    written = {text: as_cell(text) for text in set(column.tolist())}
    return [written[text] for text in column.tolist()]


def _text_writer(file: IO[bytes], names: Sequence[str] | None, separator: str) -> Write:
    def put(lines: Any) -> None:  # an empty line would not count as a row
        text = "".join((separator.join(line) or '""') + "\n" for line in lines)
        file.write(text.encode(errors="backslashreplace"))

    def write(columns: Sequence[Array]) -> None:
        if len(columns) == 1 and not _is_text(columns[0]):
            file.write(format_lines(columns[0], separator))
        else:
            put(zip(*(_cells(column, separator) for column in columns), strict=True))

    put([map(as_cell, names)] if names else [])
    return write


def _parquet_writer(file: IO[bytes], names: Sequence[str], stack: ExitStack) -> Write:
    import pyarrow as pa
    import pyarrow.parquet

    writers: list[Any] = []

    def write(columns: Sequence[Array]) -> None:
        vectors = [v for column in columns for v in (column.T if column.ndim == 2 else [column])]
        arrays = [
            pa.array(np.ascontiguousarray(v), pa.string() if _is_text(v) else None) for v in vectors
        ]
        table = pa.Table.from_arrays(arrays, list(names))
        if not writers:
            writers.append(stack.enter_context(pa.parquet.ParquetWriter(file, table.schema)))
        writers[0].write_table(table)

    return write


def _distinct(names: Sequence[str]) -> list[str]:
    found: dict[str, None] = {}
    for name in names:
        while name in found:
            name += "_"
        found[name] = None
    return list(found)


@contextmanager
def table_writer(path: PathLike, names: Sequence[str], header: bool = True) -> Iterator[Write]:
    """Write a table atomically: Parquet or TSV by suffix, and otherwise CSV."""
    ending, names = suffix(os.fspath(path)), _distinct(names)
    with packed_output(path) as file, ExitStack() as stack:
        if ending == ".parquet":
            yield _parquet_writer(file, names, stack)
        else:
            yield _text_writer(file, names if header else None, "\t" if ending == ".tsv" else ",")
