"""Text, dates and missing values as numbers: learnt on training rows, and kept in the model."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from sketchkern.data import cells
from sketchkern.data.columns import never_repeats
from sketchkern.data.rows import Array, Rows, all_finite, as_rows, to_dense, values
from sketchkern.data.tables import LEVELLED, Profile, Schema, Table
from sketchkern.runtime import blocking, progress, threads
from sketchkern.runtime.errors import DataError, warn
from sketchkern.runtime.record import Record

MOST_LEVELS = 100
_NARROW = 1024  # wider rows are sparse, if they are mostly indicators
_LEFT_OUT = {"id": "an identifier", "text": "an identifier or free text", "empty": "empty"}


class Encoding(Record):
    """How the feature columns of a table become a row of numbers.

    Each column gives its value or its indicators, and then its flag if it has one.

    Attributes
    ----------
    places : where each column stood in the training table, from 0
    slots : its place among that table's feature columns, of which some may have been left out
    kinds : ``number``, ``date`` or ``category``
    means : what fills a missing number; the origin of dates
    spreads : the unit of dates, in days
    levels : a category has an indicator for each
    pooled : whether one more indicator stands for all other levels, seen or not
    flagged : whether an indicator marks missing cells
    day_first : how dates such as 1/2/2024 were read
    """

    places: Array
    slots: Array
    kinds: tuple[str, ...]
    means: Array
    spreads: Array
    levels: tuple[tuple[str, ...], ...]
    pooled: Array
    flagged: Array
    day_first: bool | None = None

    def __post_init__(self) -> None:
        count = len(self.kinds)
        self.expect(count and set(self.kinds) <= {"number", "date", "category"}, "known kinds")
        for places in (self.places, self.slots):
            self.expect(places.dtype == np.int64 and places.shape == (count,), "a place a column")
            self.expect((np.diff(places, prepend=-1) > 0).all(), "ascending places")
        self.expect_floats("means", count)
        self.expect_floats("spreads", count)
        self.expect((self.spreads > 0).all(), "positive spreads")
        categories = [kind == "category" for kind in self.kinds]
        self.expect(list(map(bool, self.levels)) == categories, "levels for each category")
        for marks in (self.pooled, self.flagged):
            self.expect(marks.dtype == np.bool_ and marks.shape == (count,), "a mark a column")

    @property
    def starts(self) -> Array:
        """Where each column's numbers start in a row, and then the width."""

        def build() -> Array:
            sizes = np.array([len(levels) or 1 for levels in self.levels])
            return np.append(0, np.cumsum(sizes + self.pooled + self.flagged))

        return self.cached("starts", build)

    @property
    def width(self) -> int:
        """The number of encoded columns."""
        return int(self.starts[-1])

    @property
    def is_numeric(self) -> bool:
        """Whether all columns are numbers."""
        return self.cached("numeric", lambda: set(self.kinds) == {"number"})

    @property
    def is_plain(self) -> bool:
        """Whether complete rows stay as they are."""
        return self.is_numeric and self.width == len(self.kinds)

    @property
    def is_sparse(self) -> bool:
        """Whether encoded rows are sparse."""
        return self.width > max(_NARROW, 8 * len(self.kinds))

    def agrees(self, other: "Encoding | None") -> bool:
        """Tell whether both give the same numbers for complete rows. None leaves rows alone."""
        if other is None or (self.is_plain and other.is_plain):
            return self.is_plain
        dates = np.array(self.kinds) == "date"
        return (
            (self.kinds, self.levels) == (other.kinds, other.levels)
            and np.array_equal(self.starts, other.starts)
            and np.array_equal(self.means[dates], other.means[dates])
        )

    def _numbers(self, i: int) -> dict[str, int]:
        levels = enumerate(self.levels[i])
        return self.cached(i, lambda: {cells.level_key(level): k for k, level in levels})

    def _own(self, schema: Schema) -> Array:
        """Find our columns in a training table, which has those that were left out too."""
        if len(schema.places) == len(self.kinds):
            return np.arange(len(self.kinds))
        return self.slots

    def blocks(self, table: Table, dtype: Any) -> Iterator[Rows]:
        """Yield the encoded rows, in blocks that fit the budget. They may be the table's own."""
        own, (n_rows, width) = self._own(table.schema), table.X.shape
        if self.is_plain and own.size == width and all_finite(values(table.X)):
            yield table.X.astype(dtype, copy=False)
            return
        row_bytes = 48 * width + (0 if self.is_sparse else 12 * self.width)
        for span in threads.spans(n_rows, blocking.block_rows(row_bytes, n_rows)):
            yield self._encode(table[span], own, dtype)

    def _encode(self, table: Table, own: Array, dtype: Any) -> Rows:
        data = to_dense(table.X)[:, own].astype(np.float64, copy=False)
        missing = np.isnan(data)
        data = np.where(missing, self.means, data)
        columns = np.tile(self.starts[:-1], (len(data), 1))
        for i, kind in enumerate(() if self.is_numeric else self.kinds):
            if kind == "date":
                data[:, i] = (data[:, i] - self.means[i]) / self.spreads[i]
            elif kind == "category":
                numbers, other = self._numbers(i), len(self.levels[i]) if self.pooled[i] else -1
                keys = map(cells.level_key, table.levels.get(own[i], ()))
                lookup = np.array([*(numbers.get(key, other) for key in keys), -1])
                found = lookup[np.where(missing[:, i], -1, data[:, i]).astype(np.intp)]
                data[:, i] = found >= 0
                columns[:, i] += np.maximum(found, 0)
        data = np.hstack([data, missing[:, self.flagged]])
        columns = np.hstack([columns, np.tile(self.starts[1:][self.flagged] - 1, (len(data), 1))])
        if self.is_sparse:
            indptr = data.shape[1] * np.arange(len(data) + 1)
            X = sp.csr_matrix((data.ravel(), columns.ravel(), indptr), (len(data), self.width))
            X.eliminate_zeros()
        else:
            X = np.zeros((len(data), self.width))
            np.put_along_axis(X, columns, data, axis=1)
        return as_rows(X, dtype)

    def count_nonzero(self, profile: Profile) -> int:
        """Count the entries of the encoded rows, taking none to be new or at the mean."""
        own, kinds = self._own(profile.schema), np.array(self.kinds)
        filled = profile.n_rows - profile.missing[own]
        flags = profile.missing[own][self.flagged].sum()
        return int(profile.nonzero + filled[kinds != "number"].sum() + flags)

    def warn_of_news(self, profile: Profile, where: str) -> None:
        """Say what new rows have that the training rows did not."""
        own, schema = self._own(profile.schema), profile.schema
        for i in () if self.is_numeric else np.flatnonzero(~self.pooled).tolist():
            counts = profile.counts.get(own[i], {})
            if new := [level for level in counts if cells.level_key(level) not in self._numbers(i)]:
                warn(
                    f"{where}: {schema.title(own[i])} has levels not seen in training, in "
                    f"{sum(counts[level] for level in new):,} of {profile.n_rows:,} rows: "
                    f"{cells.listed(new, 5)}. They count as none of the known levels."
                )
        if (gaps := own[(profile.missing[own] > 0) & ~self.flagged]).size:
            warn(
                f"{where}: cells are missing in {cells.listed(map(schema.name, gaps))}, where none "
                "was in training. They count as the training mean, or as no level."
            )


def levels_of(profile: Profile, i: int) -> list[str]:
    """Return a column's levels, the commonest first, each in its usual spelling."""
    counts, totals = profile.counts.get(i, {}), Counter[str]()
    for level, usual in cells.usual_spellings(counts).items():
        totals[usual] += counts[level]
    return sorted(totals, key=lambda level: (-totals[level], level))


def why_left_out(profile: Profile, i: int) -> str | None:
    """Say why nothing can be learnt from a column, if so."""
    kind, filled = profile.schema.kinds[i], profile.n_rows - profile.missing[i]
    if kind == "words" and never_repeats(len(profile.counts[i]), filled):
        kind = "text"
    elif kind == "words" and len(profile.counts[i]) == 1 < profile.n_rows == filled:
        return "the same in every row"
    return _LEFT_OUT.get(kind if filled else "empty")


def learn_encoding(profile: Profile, where: str) -> Encoding:
    """Choose the encoding of the training rows, and say what it does."""
    schema, reasons = profile.schema, dict[str, list[int]]()
    for i in sorted({*schema.unusual, *np.flatnonzero(profile.missing).tolist()}):
        if reason := why_left_out(profile, i):
            reasons.setdefault(reason, []).append(i)
    for reason, columns in reasons.items():
        progress.note(f"{where}: left out as {reason}: {cells.listed(map(schema.name, columns))}.")
    used = np.delete(
        np.arange(len(schema.kinds), dtype=np.int64), [i for out in reasons.values() for i in out]
    )
    if not used.size:
        raise DataError(
            f"{where}: every feature column is empty, constant, an identifier or free text. "
            "Name those that hold levels in `categorical`."
        )
    kinds = [schema.kinds[i] for i in used]
    kinds = ["category" if k in LEVELLED else k if k == "date" else "number" for k in kinds]
    means = np.nan_to_num(profile.sums[used] / (profile.n_rows - profile.missing[used]))
    spreads, pooled = np.ones(used.size), np.zeros(used.size, np.bool_)
    levels: list[tuple[str, ...]] = [()] * used.size
    for k, i in enumerate(used.tolist()):
        if kinds[k] == "category":
            ranked = levels_of(profile, i)
            levels[k] = tuple(sorted(ranked[:MOST_LEVELS], key=cells.level_key))
            means[k], pooled[k] = 0, len(ranked) > MOST_LEVELS
        elif kinds[k] == "date":  # evenly spread dates get a standard deviation of 1
            spreads[k] = np.ptp(profile.spans[i]) / np.sqrt(12) or 1
    places, flagged = np.array(schema.places, np.int64)[used], profile.missing[used] > 0
    encoding = Encoding(
        places, used, tuple(kinds), means, spreads, tuple(levels), pooled, flagged, schema.day_first
    )
    done = {
        "indicators for": used[np.array(kinds) == "category"],
        f"one for all but the {MOST_LEVELS} commonest levels of": used[pooled],
        "the time of": used[np.array(kinds) == "date"],
        "missing cells filled and flagged in": used[flagged],
    }
    if said := [f"{k} {cells.listed(map(schema.name, i), 5)}" for k, i in done.items() if i.size]:
        progress.note(f"Encoding: {'; '.join(said).removesuffix('.')}.")
    return encoding
