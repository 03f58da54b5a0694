"""Which columns of a table are the labels and the features, and which are left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchkern.data import cells
from sketchkern.data.columns import (
    FEW,
    Column,
    Sheet,
    Text,
    as_text,
    find_columns,
    kind_of,
    never_repeats,
    require_columns,
    to_values,
)
from sketchkern.data.names import MOST_AUTO_CLASSES
from sketchkern.data.tables import Schema, settle_dates
from sketchkern.io.options import ReadOptions
from sketchkern.io.tables.base import Heading, Remarks
from sketchkern.runtime.errors import DataError

LABEL_NAMES = ("label", "labels", "target", "class", "y")
# Names that end like an outcome. Such a column is never chosen for that, but casts doubt on others.
_OUTCOME = re.compile(r"(?i)(price|value|cost|sales|outcome|result|quality|rating|target|label)$")
_SAMPLE_ROWS, _SAMPLE_LEVELS, _WIDE = 200, 2000, 500


@dataclass(frozen=True)
class Roles:
    """What becomes of a table's columns.

    Attributes
    ----------
    names : what a user calls each column: its name, or else its number
    label, kept : the places of the labels, and of the columns that go through to the output
    declared_classes : whether the file or the user marks the labels as categorical
    """

    schema: Schema
    names: tuple[str, ...]
    label: int | None = None
    declared_classes: bool = False
    kept: tuple[int, ...] = ()


def positional_width(options: ReadOptions) -> int:
    """Return the training table's columns if a table without names must be laid out alike, or 1."""
    like = options.like
    if not (like and like.encoding and like.n_columns):
        return 1
    all_used = like.n_columns == len(like.encoding.kinds) + (like.label_place is not None)
    return 1 if all_used and like.encoding.is_plain else like.n_columns


class _Chooser:
    """Judges a table by its first sheet."""

    def __init__(self, heading: Heading, sheet: Sheet, options: ReadOptions, remarks: Remarks):
        self.heading, self.sheet, self.options, self.remarks = heading, sheet, options, remarks
        self.names, self.place = heading.names, heading.place
        encoding = options.like.encoding if options.like else None
        self.count = len(encoding.kinds) if encoding else options.width_hint
        self.kept = self._places("keep", options.keep)
        self.categorical = {*self._places("categorical", options.categorical), *heading.declared}
        ignored = set(self._places("ignore", options.ignore))
        self.columns = [j for j in heading.columns if j not in ignored]
        indexed = self.names and self.names[0] in ("", "Unnamed: 0") and self.columns[1:]
        if indexed and self.columns[0] == 0 and options.label_column != "1":
            remarks.note(
                f"{self.place.name}: the first column has no name, and is skipped as a row index."
            )
            del self.columns[0]
        self._kinds: dict[int, str] = {}

    def name(self, j: int) -> str:
        return (self.names[j] if self.names else "") or str(j + 1)

    def _find(self, wanted: str) -> int | None:
        names = self.names or []
        for key in (str, cells.loosely):
            if found := [j for j, name in enumerate(names) if key(name) == key(wanted)]:
                return found[0] if len(found) == 1 else None
        number = int(wanted) - 1 if wanted.isdecimal() and len(wanted) < 10 else -1
        return number if number in self.heading.columns else None

    def _unknown(self, setting: str, wanted: str) -> DataError:
        named = f" or one of {cells.listed(self.names, 20)}" if self.names else ""
        none = '"none", ' * (setting == "label_column")
        return DataError(
            f"{self.place}: `{setting}` {cells.quoted(wanted)} is not one column. Give {none}a "
            f"number from 1 to {self.heading.columns[-1] + 1}{named}"
        )

    def _places(self, setting: str, given: Sequence[str]) -> list[int]:
        """Find the columns of a list with commas. A name may itself have one."""
        found = []
        for entry in given:
            for wanted in [entry] if self._find(entry) is not None else entry.split(","):
                if (place := self._find(wanted.strip())) is not None:
                    found.append(place)
                elif setting == "keep" or self.count is None:
                    raise self._unknown(setting, wanted)
        return found

    def kind(self, j: int) -> str:
        if j not in self._kinds:
            self._kinds[j] = kind_of(self.sheet.column(j), self.names[j] if self.names else "")
        return self._kinds[j]

    def _values(self, j: int) -> np.ndarray:
        column = self.sheet.column(j)[:_SAMPLE_ROWS]
        values = to_values(column, "number", self.heading.decimal, False)
        return values[~np.isnan(values)]

    def _looks_like_classes(self, j: int) -> bool:
        values = self._values(j)
        whole = np.isfinite(values).all() and (values == np.floor(values)).all()
        return bool(whole) and 2 <= np.unique(values).size <= min(30, values.size // 2)

    def _is_identifier(self, j: int) -> bool:
        """Tell an id, free text, or the numbers of the rows."""
        if self.kind(j) == "number":
            values = self._values(j)
            counts = values.size > FEW and values[0] in (0, 1) and (np.diff(values) == 1).all()
            return bool(counts) and len(self.columns) > 2
        if self.kind(j) not in ("words", "text"):
            return self.kind(j) == "id"
        counts = as_text(self.sheet.column(j)).counts()
        n_filled = sum(counts.values())
        if len(self.columns) > _WIDE:  # a chunk may then have fewer rows than there are classes
            return len(counts) == n_filled > FEW
        return never_repeats(len(counts), n_filled)

    def _named_like_labels(self, columns: list[int]) -> list[int]:
        names = {j: self.names[j].lower() for j in self.columns} if self.names else {}
        named = [j for j in columns if names.get(j) in LABEL_NAMES]
        # Beside "label" or "x", or as an amount that would only be dropped, "y" is a coordinate.
        beside, training = len(named) > 1 or "x" in names.values(), self.count is None
        return [
            j
            for j in named
            if names[j] != "y" or not (beside or (training and self._drops_amounts(j)))
        ]

    def _guess_label(self) -> tuple[int | None, str, list[int]]:
        """Return the label column, the reason, and the other columns that it could well be."""
        options, columns, hint = self.options, self.columns, self.count
        named = [j for j in self._named_like_labels(columns) if self.kind(j) != "date"]
        if len(named) > 1:
            raise DataError(
                f"{self.place}: several columns are named like labels: "
                f"{cells.listed(map(self.name, named))}. Give `label_column`."
            )
        if named or len(columns) == hint:
            return (named[0], "by its name", []) if named else (None, "", [])
        chosen = self.categorical - self.heading.declared

        def is_eligible(j: int) -> bool:
            return not (j in chosen or self.kind(j) in ("date", "empty") or self._is_identifier(j))

        worded = [j for j in columns if j in self.sheet.others]
        worded = [
            j for j in worded if self.kind(j) in ("words", "text", "boolean") and is_eligible(j)
        ]
        constant = [j for j in worded if len(as_text(self.sheet.column(j)).counts()) == 1]
        constant *= len(constant) < len(worded)
        worded = [j for j in worded if j not in constant]
        first, last = (
            next((j for j in order if j not in constant and is_eligible(j)), None)
            for order in (columns, columns[::-1])
        )
        supervised = options.want_labels and options.label_use in ("learn", "show")
        if len(worded) == 1:
            ends = dict.fromkeys([first, last] if supervised and worded[0] != columns[-1] else [])
            return worded[0], "as the only text", [j for j in ends if j is not None]
        if first is None or last is None or not columns[1:]:
            return None, "every column is read as a feature", []
        if hint is None and not supervised:
            if (
                options.want_labels
                and first != last
                and not worded
                and self._looks_like_classes(last)
            ):
                return last, "as it looks like classes", []
            return None, "every column is read as a feature", []
        reason = "as the last column" + " that can be" * (last != columns[-1])
        rivals = worded + [j for j in columns[-1:] if self.kind(j) == "number"]
        if not worded and self._looks_like_classes(first) and not self._looks_like_classes(last):
            if options.label_use == "show" or (first, last) != (columns[0], columns[-1]):
                return last, reason, [first, *rivals]
            raise DataError(
                f"{self.place}: the labels could be in the first column or the last. "
                f"Give `label_column` {first + 1}, {last + 1} or none."
            )
        return last, reason, rivals

    def _drops_amounts(self, j: int) -> bool:
        """Tell a continuous column that a command without use for labels would lose."""
        unused = self.options.label_use == "carry" and self.kind(j) == "number"
        return unused and bool(((values := self._values(j)) != np.floor(values)).any())

    def _label(self) -> int | None:
        wanted, hint = self.options.label_column, self.count
        if wanted is not None:
            place = self._find(wanted)
            numbered = place is not None and not (self.names and self.names[place] == wanted)
            if place is not None and not (
                numbered and wanted.isdecimal() and len(self.columns) == hint
            ):
                return place
            if wanted.lower() == "none" or len(self.columns) == hint:
                return None
            raise self._unknown("label_column", wanted)
        if self.options.label_use == "never":
            return None
        label, reason, rivals = self._guess_label()
        if label is not None:
            called = f" ({cells.quoted(self.names[label])})" if self.names else ""
            reason = f"column {label + 1}{called} is taken for the labels, {reason}"
        if label is not None and self.options.label_use == "learn" and "its name" not in reason:
            outcomes = [j for j in self.columns if _OUTCOME.search(self.name(j))]
            rivals += outcomes * (label not in outcomes)
        if (rivals := [j for j in dict.fromkeys(rivals) if j != label]) and hint is None:
            if self.options.careful:
                raise DataError(
                    f"{self.place.name}: the labels could be in any of "
                    f"{cells.listed(map(self.name, [label or 0, *rivals]))}. Give `label_column`."
                )
            self.remarks.warn(
                f"{self.place.name}: {reason}, but they could be in "
                f"{cells.listed(map(self.name, rivals))}. Give `label_column` to settle it."
            )
        elif label is not None and hint is None and self._drops_amounts(label):
            self.remarks.warn(
                f"{self.place.name}: {reason}, and left out though it is continuous. "
                "`label_column=none` keeps it."
            )
        elif reason:
            self.remarks.note(f"{self.place.name}: {reason}. `label_column` chooses otherwise.")
        return label

    def for_training(self) -> tuple[list[int], int | None]:
        label = self._label()
        return [j for j in self.columns if j != label], label

    def by_name(self) -> tuple[list[int], int | None]:
        like, wanted, names = self.options.like, self.options.label_column, self.names
        assert like and like.columns and names  # noqa: PT018
        features = require_columns(like.columns, names, str(self.place))
        extra = sorted(set(self.columns).difference(features))
        if wanted is not None and wanted.lower() == "none" and self._find(wanted) is None:
            return features, None
        if wanted is not None and (wanted != like.label_column or not like.label_name):
            if (place := self._find(wanted)) in extra:
                return features, place
            if extra and wanted != like.label_column:
                raise self._unknown("label_column", wanted)
        known = (
            find_columns([like.label_name], [names[j] for j in extra]) if like.label_name else []
        )
        found = [extra[i] for i in known if i is not None] or self._named_like_labels(extra)
        if not found and len(extra) == 1 and (like.n_columns or 0) <= len(names):
            j, is_text = extra[0], self.kind(extra[0]) in ("words", "boolean")
            placed = like.label_place is None or (j, is_text) == (
                like.label_place,
                like.text_labels,
            )
            usable = self.kind(j) != "date" and j not in self.kept and not self._is_identifier(j)
            if placed and usable and (found := extra) and self.options.want_labels:
                self.remarks.note(
                    f"{self.place.name}: {cells.quoted(names[j])} is taken for the labels, as the "
                    "only other column. `label_column` chooses otherwise."
                )
        return features, found[0] if found else None

    def by_place(self, count: int) -> tuple[list[int], int | None]:
        like, width = self.options.like, self.heading.columns[-1] + 1
        if like and like.encoding and self.options.label_column == like.label_column:
            places, label = like.encoding.places.tolist(), like.label_place
            alike = positional_width(self.options) > 1
            if width == like.n_columns and len(self.columns) >= count + (label is not None):
                blank = label is not None and self.kind(label) == "empty"
                if alike or blank or not (like.columns or self.names):
                    return places, label
            elif alike and label is not None and width + 1 == like.n_columns:
                return [j - (j > label) for j in places], None
        if len(self.columns) > count and positional_width(self.options) == 1:
            ids = {j for j in self.columns if self.kind(j) in ("id", "text", "date")}
            ids |= {j for j in self.kept if self._is_identifier(j)}
            if len(self.columns) - len(ids) >= count:
                self.columns = [j for j in self.columns if j not in ids]
        features, label = self.for_training()
        if len(features) != count:
            raise DataError(
                f"{self.place}: the table has {len(features)} feature columns and the model takes "
                f"{count}. Check the columns, `label_column`, `ignore` and `separator`."
            )
        return features, label


def are_names(labels: Column, options: ReadOptions) -> bool:
    """Tell labels that are names from those that are numbers, given as they are written."""
    if options.like and options.like.text_labels:
        return True
    if not isinstance(labels, Text) and labels.dtype.kind == "f":
        return False
    text = as_text(labels)
    if not (levels := list(text.counts(cells.NO_NUMBER))[:_SAMPLE_LEVELS]):
        return bool(text.counts())
    if 2 * sum(map(cells.is_word, levels)) >= len(levels):
        return True
    # Codes with more digits than a float holds are names too.
    codes = all(re.fullmatch(r"[-+]?\d{1,99}", level) for level in levels)
    task = options.task
    classes = task == "classify" or (task == "auto" and len(levels) <= MOST_AUTO_CLASSES)
    return not options.like and codes and classes and max(abs(int(c)) for c in levels) >= 2**53


def choose_roles(heading: Heading, sheet: Sheet, options: ReadOptions, remarks: Remarks) -> Roles:
    """Choose as the options say, as a model's training table was read, or by the first sheet."""
    chooser, like = _Chooser(heading, sheet, options, remarks), options.like
    encoding, names = like.encoding if like else None, heading.names
    count = chooser.count
    if like and like.columns and names:
        (features, label), called = chooser.by_name(), like.columns
    else:
        features, label = chooser.for_training() if count is None else chooser.by_place(count)
        called = tuple(names[j] for j in features) if names else None  # type: ignore[assignment]
    if not features:
        raise DataError(f"{heading.place}: there are no feature columns. Check `separator`.")
    if count is not None:
        kinds = encoding.kinds if encoding else ("number",) * count
    else:
        kinds = tuple("category" if j in chooser.categorical else chooser.kind(j) for j in features)
    schema = Schema(tuple(features), called, kinds, heading.decimal, options.day_first)
    usual = encoding.day_first if encoding else None
    schema = settle_dates(sheet, schema, usual, heading.place.name, remarks.warn)
    all_names = tuple(map(chooser.name, range(heading.columns[-1] + 1)))
    return Roles(schema, all_names, label, label in chooser.categorical, tuple(chooser.kept))
