"""Weka's ARFF files as tables, with dense or sparse rows."""

import csv
import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sketchkern.data import cells
from sketchkern.data.columns import Column, Sheet, Text
from sketchkern.data.rows import Array
from sketchkern.io.inputs import Input
from sketchkern.io.shards import Place
from sketchkern.io.tables.base import (
    CHUNK_ROWS,
    MAX_TABLE_LINE,
    Chunk,
    Heading,
    Opened,
    Wanted,
    check_columns,
    check_skipped,
)
from sketchkern.io.tables.delimited import Lines, decode, split_lines
from sketchkern.io.tables.dialects import Dialect
from sketchkern.runtime import blocking, threads
from sketchkern.runtime.errors import DataError

_QUOTED = r"""'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+\""""
_SPECIAL = re.compile(rf"(?<![^\s,{{])(?:{_QUOTED})|%.*")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_ENTRY = re.compile(r'\s*+(\d{1,9})\s++("(?:[^"]|"")*+"|[^\s,"]++)\s*+(?:,|\Z)')
_NUMERIC = ("numeric", "real", "integer")


def _unquoted(token: str) -> str:
    if token[0] not in "'\"" or not token[1:]:
        return token
    return re.sub(r"\\(.)", lambda match: " " if match[1] in "nrt" else match[1], token[1:-1])


def _as_csv(text: str) -> str:
    """Drop comments, and quote as CSV does."""

    def rewrite(match: re.Match[str]) -> str:
        return "" if match[0][0] == "%" else '"' + _unquoted(match[0]).replace('"', '""') + '"'

    return _SPECIAL.sub(rewrite, text) if any(mark in text for mark in "'\"%") else text


def _attribute(line: str, place: Place) -> tuple[str, str, list[str]]:
    """Return an attribute's name, its type, and its levels if it is nominal."""
    if not (match := _ATTRIBUTE.match(line)):
        raise DataError(
            f"{place}: expected @attribute NAME TYPE or @data, found {cells.quoted(line)}"
        )
    name, kind = cells.clean(_unquoted(match[1])), _as_csv(match[2]).strip()
    if kind.startswith("{") and kind.endswith("}") and kind[1:-1].strip():
        try:
            levels = next(csv.reader([kind[1:-1]], skipinitialspace=True))
        except csv.Error as error:
            raise DataError(f"{place}: {error}. Check the quotes.") from None
        return name, "nominal", list(map(cells.clean, levels))
    if (word := "".join(kind.lower().split()[:1])) not in (*_NUMERIC, "string", "date"):
        raise DataError(
            f"{place}: cannot read an attribute of the type {cells.quoted(kind)}. "
            "Use numeric, nominal, string or date."
        )
    return name, word, []


@dataclass(frozen=True)
class _SparseRows:
    """Lines such as ``{1 2.5, 7 red}``. A cell that is left out is 0, or the first level."""

    lines: list[tuple[int, str]]
    absent: list[str]
    numeric: frozenset[int]
    place: Place

    def where(self, row: int) -> Place:
        return self.place.after(self.lines[row][0])

    def _entries(self, row: int) -> dict[int, str]:
        line, width = self.lines[row][1], len(self.absent)
        if line[0] + line[-1] != "{}":
            found = dict(enumerate(next(csv.reader([line], skipinitialspace=True))))
            if len(found) == width and "{" not in line:
                return found
        else:
            body, found, at = line[1:-1].strip(), {}, 0
            while (match := _ENTRY.match(body, at)) and (j := int(match[1])) not in found:
                cell, at = match[2], match.end()
                found[j] = cell[1:-1].replace('""', '"') if cell[0] == '"' else cell
            if at == len(body) and max(found, default=0) < width:
                return found
        raise DataError(
            f"{self.where(row)}: expected {width} cells, or {{INDEX VALUE, ...}} with distinct "
            f"indices under {width} and no weight"
        )

    @functools.cached_property
    def _rows(self) -> list[dict[int, str]]:
        try:
            return list(map(self._entries, range(len(self.lines))))
        except csv.Error as error:
            raise DataError(f"{self.place}: {error}. Check the quotes.") from None

    def read(self, wanted: Wanted) -> Sheet:
        plain = {j for j in wanted.together if j in self.numeric} - wanted.text
        numeric = [j for j in wanted.together if j in plain]
        slots = {j: slot for slot, j in enumerate(numeric)}
        numbers = np.zeros((len(self._rows), len(numeric)))
        for row, entries in enumerate(self._rows):
            for j in entries.keys() & slots.keys():
                if (value := cells.to_number(entries[j])) is None:
                    found = cells.quoted(entries[j])
                    raise DataError(f"{self.where(row)}: expected a number at {j}, found {found}")
                numbers[row, slots[j]] = value
        others: dict[int, Column] = {
            j: Text.of(entries.get(j, self.absent[j]) for entries in self._rows)
            for j in {*wanted.together, *wanted.apart} - plain
        }
        return Sheet(numbers, numeric, others)


def _chunks(
    texts: Iterator[tuple[str, Place]], dialect: Dialect, absent: list[str]
) -> Iterator[Chunk]:
    size = blocking.block_rows(8 * len(absent), CHUNK_ROWS, 1 / 8, blocking.BLOCK_BYTES // 8)
    n_skipped = n_rows = 0
    for text, place in texts:
        text = _as_csv(text)
        if not text.strip():
            check_skipped(n_skipped := n_skipped + text.count("\n"), n_rows, place)
        elif not re.search(r"^[ \t]*\{", text, re.MULTILINE):
            yield Lines(np.frombuffer(text.encode(), np.uint8), dialect, place)
        else:
            lines = [(i, line.strip()) for i, line in enumerate(split_lines(text)) if line.strip()]
            n_rows += len(lines)
            for span in threads.spans(len(lines), size):
                yield _SparseRows(lines[span], absent, dialect.numeric, place)


def _text(chunk: tuple[Array, Place]) -> tuple[str, Place]:
    return decode(chunk[0])[0].replace("\r\n", "\n").replace("\r", "\n"), chunk[1]


def open_arff(source: Input, chunk_bytes: int) -> Opened:
    """Open an ARFF file. A feature with the levels 0 and 1 is a number."""
    texts = map(_text, source.table_chunks(chunk_bytes // 4, 0, MAX_TABLE_LINE))
    attributes: list[tuple[str, str, list[str]]] = []
    top, n_lines = source.place, 0
    for text, place in texts:
        lines = split_lines(text)
        for i, line in enumerate(map(str.strip, lines)):
            if line.lower().startswith("@data") and attributes:
                names, kinds, levels = zip(*attributes, strict=True)
                places = list(range(len(names)))
                binary = {j for j in places if levels[j] == ["0", "1"]}
                declared = frozenset(j for j in places if levels[j]) - binary
                numeric = frozenset(j for j in places if kinds[j] in _NUMERIC) | binary
                heading = Heading(top, places, list(names), declared=declared)
                dialect = Dialect(replace(heading, names=None), ",", 0, len(names), numeric)
                absent = [[*levels[j], "0" * (j in numeric)][0] for j in places]
                rest = itertools.chain([("".join(lines[i + 1 :]), place.after(i + 1))], texts)
                return heading, _chunks(rest, dialect, absent)
            if line and not line.lower().startswith(("%", "@relation")):
                attributes.append(_attribute(line, place.after(i)))
                check_columns(len(attributes), top)
        check_skipped(n_lines := n_lines + len(lines), len(attributes), top)
    raise DataError(f"{top}: the ARFF file has no @data line after its attributes")
