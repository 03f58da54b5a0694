"""A table's feature columns as one matrix, and a summary of them that can be merged."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sketchkern.data import cells
from sketchkern.data.columns import Sheet, Text, as_text, kind_of, to_values
from sketchkern.data.rows import Array, count_nonzero, size_in_bytes, to_dense
from sketchkern.runtime.errors import DataError, warn

MOST_COUNTED = 20_000
LEVELLED = ("words", "category")
# Where the parts of a table disagree about a column, the later kind of one of these holds.
_WIDENING = (("empty", "id", "boolean", "number", "text"), ("empty", "words", "category", "text"))


@dataclass(frozen=True)
class Schema:
    """The feature columns: their places in the table from 0, their names if any, and kinds."""

    places: tuple[int, ...]
    names: tuple[str, ...] | None
    kinds: tuple[str, ...]
    decimal: str = "."
    day_first: bool | None = None

    def title(self, i: int) -> str:
        """Name feature ``i`` for a message."""
        return f"column {self.places[i] + 1}" + (
            f" ({cells.quoted(self.names[i])})" if self.names else ""
        )

    def name(self, i: int) -> str:
        """Return what a user calls feature ``i``: its name, or else its number."""
        return self.names[i] if self.names else str(self.places[i] + 1)

    @functools.cached_property
    def unusual(self) -> list[int]:
        """The features that are not plain numbers."""
        return [i for i, kind in enumerate(self.kinds) if kind != "number"]


@dataclass(frozen=True)
class Table:
    """Rows before encoding: numbers, days, or places in ``levels``; and NaN where missing.

    ``dtype`` is that of the encoded rows. ``X`` may be wider, as days need all their digits.
    """

    schema: Schema
    X: Any  # dense, unless it is plain numbers with none missing
    levels: dict[int, list[str]] = field(default_factory=dict)
    dtype: str = "float64"

    @property
    def n_bytes(self) -> int:
        """The memory that the table takes, roughly."""
        texts = self.levels.values()
        return size_in_bytes(self.X) + sum(60 * len(t) + sum(map(len, t)) for t in texts)

    @functools.cached_property
    def sums(self) -> Array:
        """Each column's sum, which is finite only if all of its cells are."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.einsum("ij->j", to_dense(self.X), dtype=np.float64)

    def __getitem__(self, rows: slice | Array) -> "Table":
        return replace(self, X=self.X[rows])


def fault(cell: str, title: str, kind: str, decimal: str, dtype: str) -> str:
    """Say why a cell is not a usable number or date."""
    shown = cells.quoted(cell)
    if kind == "date":
        return f"expected a date in {title}, found {shown}. Correct it, or check `day_first`."
    if cells.to_number(cell, decimal) is not None:
        return f"{shown} in {title} is infinite or too large for {dtype}"
    hint = "Correct or empty the cell, or name the column in `categorical` or `ignore`."
    if not cells.is_word(cell):
        hint = f'The decimal mark is "{decimal}": check `decimal`.'
    elif kind == "label":
        hint = "Labels must be all numbers or all names."
    return f"expected a number in {title}, found {shown}. {hint}"


def tabulate(sheet: Sheet, schema: Schema, dtype: str, where: Callable[[int], str]) -> Table:
    """Convert a sheet's features. ``where`` names a row that is at fault."""
    places, kinds, levels = schema.places, list(schema.kinds), {}
    if not schema.unusual and tuple(sheet.numeric) == places:
        X = sheet.numbers
    else:
        X = np.empty((len(sheet), len(places)))
        slots = {place: slot for slot, place in enumerate(sheet.numeric)}
        ready = [i for i, place in enumerate(places) if place in slots]
        X[:, ready] = sheet.numbers[:, [slots[places[i]] for i in ready]]
        for i, place in enumerate(places):
            if kinds[i] == "empty":
                kinds[i] = kind_of(sheet.column(place))
            if kinds[i] == "text":
                X[:, i] = 0
            elif kinds[i] in LEVELLED:
                text = as_text(sheet.column(place))
                absent = np.array([level.lower() in cells.MISSING for level in text.levels], bool)
                X[:, i], levels[i] = np.where(absent[text.codes], np.nan, text.codes), text.levels
            elif place not in slots or kinds[i] == "date":
                order = bool(schema.day_first)
                X[:, i] = to_values(sheet.column(place), kinds[i], schema.decimal, order)
        schema = replace(schema, kinds=tuple(kinds))
    with np.errstate(over="ignore"):
        narrow = X.astype(dtype, copy=False)
    table = Table(schema, X if "date" in kinds else narrow, levels, dtype)
    if not np.abs(table.sums).max() < 1e38 and (faulty := np.isinf(narrow)).any():
        row, i = divmod(int(faulty.argmax()), len(places))
        cell = as_text(sheet.column(places[i])[row : row + 1]).written()[0]
        cause = fault(cell, schema.title(i), kinds[i], schema.decimal, dtype)
        raise DataError(f"{where(row)}: {cause}")
    return table


def add_counts(a: dict[str, int], b: dict[str, int]) -> dict[str, int]:
    """Add up the rows of each level, keeping the ``MOST_COUNTED`` commonest."""
    counts = Counter(a)
    counts.update(b)
    return dict(counts.most_common(MOST_COUNTED) if len(counts) > MOST_COUNTED else counts)


def _wider(a: str, b: str, title: str) -> str:
    for kinds in (*_WIDENING, ("empty", "date", "text")):
        if a in kinds and b in kinds:
            return max(a, b, key=kinds.index)
    raise DataError(
        f"{title} is of the kind {a} in some rows and {b} in others. "
        "Name it in `categorical` or `ignore`."
    )


@dataclass(frozen=True)
class Profile:
    """What is known of each feature column after some rows.

    Attributes
    ----------
    missing, sums : the missing cells, and the sum of the others
    nonzero : the cells of all numeric columns that are not zero
    counts : for a column of levels, the rows of each
    spans : for a column of dates, the first and the last
    """

    schema: Schema
    n_rows: int
    missing: Array
    sums: Array
    nonzero: int
    counts: dict[int, dict[str, int]]
    spans: dict[int, tuple[float, float]]

    @classmethod
    def of(cls, table: Table) -> "Profile":
        """Summarise some rows."""
        X, sums, schema = table.X, table.sums.copy(), table.schema
        missing, nonzero, counts, spans = np.zeros(sums.size, np.int64), count_nonzero(X), {}, {}
        if (gaps := np.flatnonzero(np.isnan(sums))).size:
            part = X[:, gaps]
            missing[gaps], sums[gaps] = np.isnan(part).sum(0), np.nansum(part, 0, np.float64)
        for i in schema.unusual:
            filled = X[:, i][~np.isnan(X[:, i])]
            nonzero -= 0 if schema.kinds[i] == "boolean" else int(np.count_nonzero(X[:, i]))
            if i in table.levels:
                counts[i] = Text(table.levels[i], filled.astype(np.intp)).counts()
            elif schema.kinds[i] == "date" and filled.size:
                spans[i] = float(filled.min()), float(filled.max())
        return cls(schema, X.shape[0], missing, sums, nonzero, counts, spans)

    def merged(self, other: "Profile") -> "Profile":
        """Return the summary of both sets of rows, which have the same columns."""
        schema, spans = self.schema, self.spans | other.spans
        if schema.kinds != other.schema.kinds:
            pairs = enumerate(zip(schema.kinds, other.schema.kinds, strict=True))
            kinds = tuple(a if a == b else _wider(a, b, schema.title(i)) for i, (a, b) in pairs)
            schema = replace(schema, kinds=kinds)
        if schema.day_first is None and other.schema.day_first is not None:
            schema = replace(schema, day_first=other.schema.day_first)
        for i, (first, last) in self.spans.items():
            spans[i] = min(first, spans[i][0]), max(last, spans[i][1])
        counts = {
            i: add_counts(self.counts.get(i, {}), other.counts.get(i, {}))
            for i in self.counts | other.counts
        }
        with np.errstate(over="ignore", invalid="ignore"):
            sums = self.sums + other.sums
        return Profile(
            schema,
            self.n_rows + other.n_rows,
            self.missing + other.missing,
            sums,
            self.nonzero + other.nonzero,
            counts,
            spans,
        )


def settle_dates(
    sheet: Sheet, schema: Schema, usual: bool | None, where: str, warn: Callable[[str], None] = warn
) -> Schema:
    """Fix the order of day and month: as told, as the dates show, or as is ``usual``."""
    dated = [i for i in schema.unusual if schema.kinds[i] == "date"]
    columns: Sequence[object] = [sheet.column(schema.places[i]) for i in dated]
    if schema.day_first is not None or not dated:
        return schema
    order, doubtful = cells.day_order(
        level for column in columns if isinstance(column, Text) for level in column.levels
    )
    if order is None and usual is None and doubtful:
        usual = schema.decimal == ","
        warn(
            f"{where}: {cells.quoted(doubtful)} could start with the day or the month, and is read "
            f"with the {'day' if usual else 'month'} first. Give `day_first` or `day_first=False`."
        )
    return replace(schema, day_first=usual if order is None else order)
