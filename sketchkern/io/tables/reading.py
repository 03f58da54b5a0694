"""The chunks of a table in any format, turned into pieces on every thread."""

import itertools
import re
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sketchkern.data import cells
from sketchkern.data.columns import Column, Sheet, Text, as_text, kind_of, to_values
from sketchkern.data.rows import Array
from sketchkern.data.tables import LEVELLED, Profile, Table, fault, tabulate
from sketchkern.io.facts import MAX_SPELLINGS, Survey
from sketchkern.io.inputs import Input
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import Piece, table_piece
from sketchkern.io.tables.base import Chunk, Heading, Opened, Remarks, Wanted, check_skipped
from sketchkern.io.tables.roles import are_names, choose_roles
from sketchkern.runtime import blocking, threads
from sketchkern.runtime.errors import DataError

_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt"
    r"|mean|average|итого|合计|合計):?",
    re.IGNORECASE,
)
_SPARSE_WIDTH = 1024
_HELD_BYTES = 1 << 23  # a chunk with what is made of it; up to four times that for wide rows


@dataclass(frozen=True)
class _Rows:
    """A converted chunk. ``closing`` says that its last row was left out for saying "total"."""

    sheet: Sheet
    table: Table
    labels: Column | None
    values: Array | None
    closing: bool


def _says_total(sheet: Sheet) -> list[int]:
    texts = ((j, column) for j, column in sheet.others.items() if isinstance(column, Text))
    return [j for j, text in texts if len(sheet) and _TOTAL.fullmatch(text.levels[text.codes[-1]])]


def _ends_in_totals(sheet: Sheet) -> bool:
    """Tell a last row that says "total" in a column of numbers or dates."""
    kinds = (kind_of(sheet.column(j)[:-1]) for j in _says_total(sheet))
    return any(kind in ("number", "date") for kind in kinds)


class _Reader:
    """Converts the chunks of one file, with the roles that its first chunk settles."""

    def __init__(
        self, source: Input, heading: Heading, first: Chunk, options: ReadOptions, remarks: Remarks
    ) -> None:
        self.source, self.heading, self.options, self.remarks = source, heading, options, remarks
        sheet = first.read(Wanted(heading.columns))
        sheet = sheet.without_last_row() if _ends_in_totals(sheet) else sheet
        self.roles = roles = choose_roles(heading, sheet, options, remarks)
        schema, self.label = roles.schema, roles.label if options.want_labels else None
        text = {schema.places[i] for i in schema.unusual if schema.kinds[i] in LEVELLED}
        self.text_labels, apart = False, roles.kept
        if self.label is not None:
            labels, apart = sheet.column(self.label), (*apart, self.label)
            many = not isinstance(labels, Text) and np.unique(labels).size > MAX_SPELLINGS
            if not many or np.nanmax(np.abs(to_values(labels, "", ".", False))) >= 2**53:
                only = Wanted([], (self.label,), frozenset([self.label]))
                labels = first.read(only).column(self.label)[: len(sheet)]
                text.add(self.label)
            self.text_labels = are_names(labels, options)
        used = [j for j, kind in zip(schema.places, schema.kinds, strict=True) if kind != "text"]
        self.wanted = Wanted(used or list(schema.places), apart, frozenset(text.union(roles.kept)))
        self._sums, self._n_rows, self._n_skipped = np.zeros(len(schema.places) + 1), 0, 0

    def _label_values(self, labels: Column, chunk: Chunk) -> Array:
        """Return numbers, or for names 0; NaN if missing."""
        title, decimal = f"column {(self.label or 0) + 1}", self.heading.decimal
        title += f" ({cells.quoted(self.roles.names[self.label or 0])})" * bool(self.heading.names)
        if self.text_labels and isinstance(labels, Text):
            marks = [np.nan if c.lower() in cells.MISSING else 0.0 for c in labels.levels]
            broken = ["\n" in level or "\r" in level for level in labels.levels]
            values = np.where(broken, np.inf, marks)[labels.codes]
        else:
            values = to_values(labels, "number", decimal, False)
        if (faulty := np.isinf(values)).any():
            row = int(faulty.argmax())
            cell = as_text(labels[row : row + 1]).written()[0]
            cause = f"{title} has a line break in {cells.quoted(cell)}. Check the quotes."
            if not self.text_labels:
                cause = fault(cell, title, "label", decimal, "float64")
            raise DataError(f"{chunk.where(row)}: {cause}")
        return values

    def convert(self, chunk: Chunk) -> tuple[_Rows | int, Piece | None]:
        """Return a chunk's rows and their piece; or, if it has none, its number of lines."""
        sheet = chunk.read(self.wanted)
        if closing := _ends_in_totals(sheet):
            sheet = sheet.without_last_row()
        if not len(sheet):
            return sheet.n_skipped, None
        options, labels, values = self.options, None, None
        table = tabulate(sheet, self.roles.schema, options.dtype, lambda row: str(chunk.where(row)))
        unlearnt = options.width_hint is not None and not (options.like and options.like.encoding)
        if unlearnt and (gaps := np.isnan(table.X)).any():
            row, i = divmod(int(gaps.argmax()), gaps.shape[1])
            raise DataError(
                f"{chunk.where(row)}: {table.schema.title(i)} has a missing value, and the model "
                "holds nothing to fill it with. Fill it in, or fit the model again on a table."
            )
        if self.label is not None:
            labels = sheet.column(self.label)
            labels = as_text(labels) if self.text_labels else labels
            values = self._label_values(labels, chunk)
        rows = _Rows(sheet, table, labels, values, closing)
        return rows, self._piece(rows, chunk, slice(None))

    def _piece(self, rows: _Rows, chunk: Chunk, span: slice) -> Piece | None:
        table, labels, values, n_missing = rows.table, rows.labels, rows.values, 0
        chosen: slice | Array = span
        if values is not None:
            n_missing = int(np.isnan(values[span]).sum())
            if n_missing and self.options.label_use in ("learn", "show"):
                chosen = np.flatnonzero(~np.isnan(values[span]))
        table = table if chosen is span and span.stop is None else table[chosen]
        y, written, counts = None, None, {}
        if labels is not None and values is not None:
            y, labels = values[chosen], labels[chosen]
            if isinstance(labels, Text) and self.text_labels:
                y = np.where(np.isnan(y), "", np.array(labels.levels, np.str_)[labels.codes])
                counts = labels.counts()
            else:
                written = self._speller(labels, y)
        named = self.heading.names and self.roles.label is not None
        survey = Survey(
            Profile.of(table),
            self.roles.names,
            self.roles.label,
            self.roles.names[self.roles.label or 0] if named else None,
            self.roles.declared_classes,
            self.roles.kept,
            counts,
            n_missing,
        )
        n_rows, width = table.X.shape
        wide = self.source.format == "arff" and width > _SPARSE_WIDTH and not table.schema.unusual
        if wide and 8 * survey.profile.nonzero < n_rows * width:
            table = replace(table, X=sp.csr_matrix(table.X))
        piece = table_piece(table.X, y, self.source.shard, self.heading.place, written, survey)
        kept = tuple(as_text(rows.sheet.column(j)[chosen]).written() for j in self.roles.kept)
        return replace(piece, table=table, kept=kept)

    def _speller(self, labels: Column, values: Array) -> Callable[[int], str]:
        def spell(row: int) -> str:
            if isinstance(labels, Text):
                cell = labels.levels[labels.codes[row]]
                if cells.plain_numbers([cell], self.heading.decimal) is not None:
                    return cell.replace(",", ".")
                return cells.spell_number(values[row])
            return cells.spell_number(labels[row])

        return spell

    def _is_totals(self, rows: _Rows) -> bool:
        """Tell whether the last row is the sum of all before it, in most columns of numbers."""
        table, values = rows.table, np.zeros(1) if rows.values is None else rows.values
        sums = np.nansum(table.X, 0, np.float64) if np.isnan(table.sums).any() else table.sums
        with np.errstate(over="ignore", invalid="ignore"):
            self._sums += np.append(sums, np.nansum(values))
            last = np.append(table.X[-1], values[-1])
            last[[i for i in table.schema.unusual if table.schema.kinds[i] != "boolean"]] = np.nan
            sums, last = self._sums[filled := np.abs(last) > 0], last[filled]
            n_sums = int(np.isclose(sums - last, last, 1e-3, 0).sum())
            n_means = int(np.isclose(sums / self._n_rows, last, 1e-3, 0).sum())
        if _says_total(rows.sheet):
            return 2 * max(n_sums, n_means) >= max(1, last.size) and self._n_rows > 2
        large = bool((np.abs(last) > 3).any())  # small counts add up by chance
        return self._n_rows > 5 and n_sums >= max(2, 0.6 * last.size) and large

    def _check_charset(self, rows: _Rows) -> None:
        name, texts = self.source.shard.name, list(rows.table.levels.values())
        labels = rows.labels.levels if self.text_labels and isinstance(rows.labels, Text) else []
        if rows.sheet.charset == "foreign" and (odd := [c for c in labels if not c.isascii()]):
            raise DataError(
                f"{name}: the file is not UTF-8, and its code page cannot be told: as "
                f"Windows-1252 a label reads {cells.quoted(odd[0])}. Give `encoding`, such as "
                "cp1251, gbk, cp932 or cp949, or save it as UTF-8."
            )
        if not all(map(str.isascii, itertools.chain(labels, *texts))):
            self.remarks.warn(
                f"{name} is not UTF-8, so its text is read as Windows-1252. "
                "If it looks wrong, give `encoding` or save it as UTF-8."
            )

    def finish(self, chunk: Chunk, rows: _Rows | int, piece: Piece | None) -> Piece | None:
        """Do for each chunk in turn what depends on those before it."""
        self._n_skipped += rows if isinstance(rows, int) else rows.sheet.n_skipped
        check_skipped(self._n_skipped, self._n_rows, self.heading.place)
        if isinstance(rows, int):
            return None
        self._n_rows += len(rows.sheet)
        if rows.sheet.charset != "known":
            self._check_charset(rows)
        if rows.closing:
            self.remarks.warn(f"{chunk.where(len(rows.sheet))}: left out as a row of totals.")
        elif self._is_totals(rows):
            place = chunk.where(len(rows.sheet) - 1)
            if self.options.width_hint is not None:  # each new row must have its line of output
                self.remarks.warn(f"{place}: this looks like a row of totals. Remove it if it is.")
                return piece
            self.remarks.warn(f"{place}: left out as a row of totals: it sums up the rows above.")
            return self._piece(rows, chunk, slice(-1))
        return piece


def _in_turn(function: Callable[[Chunk], Any], chunks: Iterator[Chunk], count: int) -> list[Any]:
    """Return up to ``count`` results in order. A thread fetches its chunk while others convert.

    An error takes the place of its result, so that the file's first fault is the one raised.
    """
    results: list[Any] = []
    lock = threading.Lock()

    def work(_: int) -> None:
        with lock:
            try:
                chunk = next(chunks, None)
            except Exception as error:
                results.append(error)
                return
            if chunk is None:
                return
            turn = len(results)
            results.append(None)
        try:
            results[turn] = chunk, function(chunk)
        except Exception as error:
            results[turn] = error

    threads.run(work, range(count))
    return results


def read_table(
    source: Input, opened: Opened, options: ReadOptions, remarks: Remarks
) -> Iterator[Piece]:
    """Yield a piece for each chunk of a table that has rows."""
    if opened is None or (first := next(opened[1], None)) is None:
        return
    reader = _Reader(source, opened[0], first, options, remarks)
    chunks = itertools.chain([first], opened[1])
    del first
    held = min(max(_HELD_BYTES, len(opened[0].columns) << 15), 4 * _HELD_BYTES)
    most = 1 if source.live else 8 * threads.thread_count()
    most, count = blocking.block_rows(held, most, 2, most * _HELD_BYTES), 1
    while results := _in_turn(reader.convert, chunks, count):
        count = min(2 * count, most)  # so that a fault near the start shows soon
        while results:
            if isinstance(result := results.pop(0), Exception):
                raise result
            if piece := reader.finish(result[0], *result[1]):
                yield piece
