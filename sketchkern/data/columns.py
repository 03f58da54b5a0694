"""A table's columns as they arrive from a file or a data frame, and the kind of each."""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from sketchkern.data import cells
from sketchkern.data.rows import Array
from sketchkern.runtime.errors import DataError

FEW = 20
_JUDGED = 2000
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uuid|guid)|id[\W_].*|index|idx|row[\W_]?(no|num|number|names)?)|.*[a-z]I[dD]"
)


@dataclass(frozen=True)
class Text:
    """Cell i is ``levels[codes[i]]``. Levels are clean, and may repeat or be unused."""

    levels: list[str]
    codes: Array

    @classmethod
    def of(cls, written: Iterable[str]) -> "Text":
        """Number the distinct cells."""
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in written], np.intp)
        return cls(list(map(cells.clean, seen)), codes)

    def __getitem__(self, rows: slice | Array) -> "Text":
        return Text(self.levels, self.codes[rows])

    def counts(self, absent: frozenset[str] = cells.MISSING) -> dict[str, int]:
        """Count the rows of each level that is not missing."""
        counts: dict[str, int] = {}
        for level, count in zip(self.levels, np.bincount(self.codes).tolist(), strict=False):
            if count and level.lower() not in absent:
                counts[level] = counts.get(level, 0) + count
        return counts

    def written(self) -> Array:
        """Return the cells as an array of strings."""
        return np.array(self.levels, object)[self.codes]


Column: TypeAlias = Text | Array
"""An array holds numbers, booleans, dates or durations, with NaN or NaT where one is missing."""


def as_text(column: Column) -> Text:
    """Return any column as text. Whole numbers keep every digit."""
    if isinstance(column, Text):
        return column
    values, codes = np.unique(column, return_inverse=True)
    return Text(["" if value != value else cells.spell_number(value) for value in values], codes)


@dataclass(frozen=True)
class Sheet:
    """Some rows. ``numbers`` holds the columns ``numeric``, and ``others`` the rest, by place.

    ``n_skipped`` counts lines without data, and ``charset`` is "guessed" where Windows-1252 was
    assumed and "foreign" where that gave no words.
    """

    numbers: Array
    numeric: Sequence[int] = ()
    others: dict[int, Column] = field(default_factory=dict)
    n_skipped: int = 0
    charset: str = "known"

    def __len__(self) -> int:
        return len(self.numbers)

    @functools.cached_property
    def _slots(self) -> dict[int, int]:
        return {place: slot for slot, place in enumerate(self.numeric)}

    def column(self, place: int) -> Column:
        """Return one column."""
        return self.others[place] if place in self.others else self.numbers[:, self._slots[place]]

    def without_last_row(self) -> "Sheet":
        """Return all rows but the last."""
        others = {place: column[:-1] for place, column in self.others.items()}
        return Sheet(self.numbers[:-1], self.numeric, others, self.n_skipped, self.charset)


def never_repeats(n_distinct: int, n_filled: int, few: int = FEW) -> bool:
    """Tell identifiers and free text from the levels of a category."""
    return n_distinct > few and 2 * n_distinct > n_filled


def _kind_of_text(column: Text) -> str:
    counts = column.counts(cells.NO_NUMBER)
    if not counts:
        return "words" if column.counts() else "empty"
    levels = list(counts)[:_JUDGED]
    if all(level.lower() in cells.BOOLEANS for level in levels):
        return "boolean"
    words = [level for level in levels if cells.is_word(level)]
    dates = [
        w for w in words if any(cells.to_days(w, order) is not None for order in (False, True))
    ]
    if 10 * len(dates) >= 9 * len(levels):
        return "date"
    # A few words among many numbers are slips, to be refused. "0, 1, 2, 3+" and tickets are not.
    recurring = len(levels) <= FEW and any(counts[word] > 1 for word in words)
    if 2 * len(words) >= len(levels) or recurring or len(words) > max(5, len(levels) / 10):
        return "text" if never_repeats(len(counts), sum(counts.values()), 1000) else "words"
    return "number"


def is_serial(column: Column) -> bool:
    """Tell whole numbers that never repeat."""
    values = cells.plain_numbers(column.written().tolist()) if isinstance(column, Text) else column
    if values is None or values.dtype.kind not in "iuf" or not (values == np.floor(values)).all():
        return False
    return len(as_text(column).counts()) == len(values) >= 5


def kind_of(column: Column, name: str = "") -> str:
    """Judge a column: number, boolean, date, words, text (that never repeats), id or empty."""
    if isinstance(column, Text):
        kind = _kind_of_text(column)
    elif column.dtype.kind in "bM":
        kind = "boolean" if column.dtype.kind == "b" else "date"
    else:
        filled = len(column) and (column[0] == column[0] or not np.isnan(column).all())
        kind = "number" if filled else "empty"
    return "id" if kind == "number" and _ID_NAME.fullmatch(name) and is_serial(column) else kind


def to_values(column: Column, kind: str, decimal: str, day_first: bool) -> Array:
    """Return numbers, or for dates days, in float64: NaN if missing, infinite if unreadable."""
    if not isinstance(column, Text):
        values = cells.days_of(column) if column.dtype.kind in "Mm" else column.astype(np.float64)
        if (kind == "date") != (column.dtype.kind == "M"):
            values[~np.isnan(values)] = np.inf
        return values
    levels = column.levels
    found = cells.plain_days(levels) if kind == "date" else cells.plain_numbers(levels, decimal)
    if found is None:
        each = (
            cells.to_days(level, day_first) if kind == "date" else cells.to_number(level, decimal)
            for level in levels
        )
        found = np.array([np.inf if value is None else value for value in each], np.float64)
    return found[column.codes]


def find_columns(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """Return the place of each name, matched exactly if it can be. Repeats are taken in order."""
    found: list[int | None] = [None] * len(wanted)
    for key in (str, cells.loosely):
        taken, free = set(found), dict[str, list[int]]()
        for place in reversed(range(len(names)) if None in taken else ()):
            if place not in taken:
                free.setdefault(key(names[place]), []).append(place)
        for i, name in enumerate(wanted):
            if found[i] is None and (places := free.get(key(name))):
                found[i] = places.pop()
    return found


def require_columns(wanted: Sequence[str], names: Sequence[str], where: str) -> list[int]:
    """Return the places of a model's columns among ``names``, or say which are missing."""
    found = find_columns(wanted, names)
    if lacking := [name for name, place in zip(wanted, found, strict=True) if place is None]:
        raise DataError(
            f"{where}: the model needs the missing column{'s' * (len(lacking) > 1)} "
            f"{cells.listed(lacking)}. Add or rename columns; there are {cells.listed(names)}."
        )
    return [place for place in found if place is not None]
