"""What a pass over files finds out, and the column layout that follows from it."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sketchkern.data.cells import loosely, usual_spellings
from sketchkern.data.encoding import Encoding, learn_encoding
from sketchkern.data.origin import Origin
from sketchkern.data.rows import MAX_WIDTH, Array
from sketchkern.data.tables import Profile, add_counts
from sketchkern.io.options import ReadOptions
from sketchkern.io.shards import Place
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import DataError

MAX_SPELLINGS = 1000


@dataclass(frozen=True)
class Survey:
    """What has been seen of a table.

    Attributes
    ----------
    profile : of its feature columns
    names : what a user calls each of its columns
    label, label_name : the place of its labels, and their name if columns have names
    declared_classes : whether the file or the user marks the labels as categorical
    kept : the places of the columns that go through to the output
    label_counts : the rows of each label that is a name
    n_missing : the rows without a label
    """

    profile: Profile
    names: tuple[str, ...]
    label: int | None
    label_name: str | None
    declared_classes: bool
    kept: tuple[int, ...]
    label_counts: dict[str, int]
    n_missing: int

    def merged(self, other: "Survey") -> "Survey":
        """Add later rows, which have the same feature columns."""
        return replace(
            self,
            profile=self.profile.merged(other.profile),
            label_counts=add_counts(self.label_counts, other.label_counts),
            n_missing=self.n_missing + other.n_missing,
        )


def _merged(surveys: Iterable[Survey | None], name: str) -> Survey | None:
    try:
        known = _known(surveys)
        return functools.reduce(Survey.merged, known) if known else None
    except DataError as error:
        raise DataError(f"{name}: {error.text}") from None


@dataclass(frozen=True)
class Tally:
    """What has been seen of one file. ``header`` is its ``rows features labels`` line."""

    name: str
    n_rows: int = 0
    n_labelled: int = 0
    max_index: int = -1
    max_label: int = -1
    header: tuple[int, int, int] | None = None
    columns: tuple[str, ...] | None = None
    table_width: int | None = None
    text_labels: bool = False
    survey: Survey | None = field(default=None, compare=False)

    def __add__(self, other: "Tally") -> "Tally":
        header = self.header or other.header
        if self.header and other.header:  # the file was named twice
            header = (self.header[0] + other.header[0], *self.header[1:])
        return Tally(
            self.name,
            self.n_rows + other.n_rows,
            self.n_labelled + other.n_labelled,
            max(self.max_index, other.max_index),
            max(self.max_label, other.max_label),
            header,
            self.columns or other.columns,
            other.table_width if self.table_width is None else self.table_width,
            self.text_labels or other.text_labels,
            _merged([self.survey, other.survey], self.name),
        )


@dataclass(frozen=True)
class Facts:
    """A summary of some rows.

    Attributes
    ----------
    n_rows, nnz : the rows, and their non-zero values
    min_index, max_index : the extreme indices as written in svmlight text, or None
    table_width : the feature columns of tables and arrays, or None
    has_labels, multilabel, has_qid : what the rows carry
    n_labels : the width of the indicator if ``multilabel``, else 0
    label_spellings : how each numeric label was first written; empty if ``many_labels``
    many_labels : whether there are more than 1000 distinct labels
    files : a tally for each file, by path
    unlabelled, unnumbered : the first row without a label, and the first whose label could not be
        a column of the indicator. Whether they are faults depends on the other shards.
    """

    n_rows: int = 0
    nnz: int = 0
    min_index: int | None = None
    max_index: int | None = None
    table_width: int | None = None
    has_labels: bool = False
    multilabel: bool = False
    n_labels: int = 0
    has_qid: bool = False
    label_spellings: dict[float, str] = field(default_factory=dict)
    many_labels: bool = False
    files: dict[str, Tally] = field(default_factory=dict)
    unlabelled: Place | None = None
    unnumbered: Place | None = None

    @property
    def name(self) -> str:
        """The first file's name, for messages."""
        return next(iter(self.files.values())).name

    @functools.cached_property
    def survey(self) -> Survey | None:
        """Of all the tables among the files, once they are known to agree."""
        return _merged((tally.survey for tally in self.files.values() if tally.n_rows), self.name)

    @property
    def text_labels(self) -> bool:
        """Whether the labels are names."""
        return any(tally.text_labels for tally in self.files.values())


@dataclass(frozen=True)
class Layout:
    """Index ``base`` of svmlight text is column 0, and there are ``width`` columns.

    ``encoding`` turns tables into rows, and ``respelt`` gives stray spellings their class.
    """

    base: int
    width: int
    encoding: Encoding | None = None
    respelt: dict[str, str] = field(default_factory=dict)


def first_occurrences(labels: Array) -> Array | None:
    """Return where each distinct label first occurs, or None if there are too many to spell."""
    for sample in (labels[: 2 * MAX_SPELLINGS], labels):
        places = np.unique(sample, return_index=True)[1]
        if places.size > MAX_SPELLINGS:
            return None
    return places


def _known(values: Iterable[Any]) -> list[Any]:
    return [value for value in values if value is not None]


def add_facts(parts: Sequence[Facts]) -> Facts:
    """Add up the facts of consecutive rows, without judging them."""
    files = dict(parts[0].files) if parts else {}
    for part in parts[1:]:
        for path, tally in part.files.items():
            files[path] = files[path] + tally if path in files else tally
    spellings: dict[float, str] = {}
    for part in reversed(parts):
        spellings.update(part.label_spellings)
    many = len(spellings) > MAX_SPELLINGS or any(part.many_labels for part in parts)
    has_labels = any(part.has_labels for part in parts)
    unlabelled = next(iter(_known(part.unlabelled for part in parts)), None)
    multilabel = any(part.multilabel for part in parts)
    if has_labels and unlabelled and not multilabel:  # only multilabel files have a header
        multilabel = any(tally.header for tally in files.values())
    n_labels = 0
    if multilabel:
        n_labels = max(max(t.max_label + 1, t.header[2] if t.header else 0) for t in files.values())
    return Facts(
        n_rows=sum(part.n_rows for part in parts),
        nnz=sum(part.nnz for part in parts),
        min_index=min(_known(part.min_index for part in parts), default=None),
        max_index=max(_known(part.max_index for part in parts), default=None),
        table_width=max(_known(part.table_width for part in parts), default=None),
        has_labels=has_labels,
        multilabel=multilabel,
        n_labels=n_labels,
        has_qid=any(part.has_qid for part in parts),
        label_spellings={} if many else spellings,
        many_labels=many,
        files=files,
        unlabelled=unlabelled,
        unnumbered=next(iter(_known(part.unnumbered for part in parts)), None),
    )


def check_header(tally: Tally) -> None:
    """Refuse a file, read to its end, that is not what its header says."""
    if tally.header is None:
        return
    n_rows, width, n_labels = tally.header
    if max(width, n_labels) > MAX_WIDTH:
        fault = f"{max(width, n_labels)} columns, past the limit of {MAX_WIDTH}"
    elif tally.n_rows != n_rows:
        fault = f"{n_rows} rows, but {tally.n_rows} follow"
    elif tally.max_index > width:
        fault = f"{width} features, but index {tally.max_index} follows"
    elif tally.max_label > n_labels:
        fault = f"{n_labels} labels, but label {tally.max_label} follows"
    else:
        return
    raise DataError(f'{tally.name}:1: the "rows features labels" header gives {fault}')


def check_labels(facts: Facts, multilabel: bool) -> None:
    """Refuse rows whose labels are not all of one kind."""
    if multilabel and facts.unnumbered:
        raise DataError(
            f"{facts.unnumbered}: in multilabel data, labels must be whole numbers from 0 to "
            f"{MAX_WIDTH - 1}, separated by commas"
        )
    if not multilabel and facts.has_labels and facts.unlabelled:
        raise DataError(f"{facts.unlabelled}: this row has no label, but other rows have one")


def check_agreement(facts: Facts) -> None:
    """Refuse files that cannot be parts of one data set."""
    files = [tally for tally in facts.files.values() if tally.n_rows]
    for what, key in (
        ("number of columns", lambda tally: tally.table_width),
        ("column names", lambda tally: tally.columns and list(map(loosely, tally.columns))),
        ("kind of label, text or number", lambda t: t.text_labels if t.n_labelled else None),
    ):
        known = [tally for tally in files if key(tally) is not None]
        for tally in known:
            if key(tally) != key(known[0]):
                raise DataError(f"{tally.name}:1: differs from {known[0].name} in its {what}")


def merge_facts(parts: Sequence[Facts]) -> Facts:
    """Add up the facts of all the shards of a data set, in order, and refuse what does not fit."""
    facts = add_facts(parts)
    for tally in facts.files.values():
        check_header(tally)
    if not facts.n_rows:
        names = [tally.name for tally in facts.files.values()] or ["<no files>"]
        others = f", nor have the {len(names) - 1} other files" if names[1:] else ""
        if any(tally.survey and tally.survey.n_missing for tally in facts.files.values()):
            raise DataError(f"{names[0]}:1: no row has a label. Check `label_column`.")
        raise DataError(f"{names[0]}:1: the file is empty: it has no rows of data{others}")
    labelled = next((tally for tally in facts.files.values() if tally.n_labelled), None)
    for tally in facts.files.values():
        if labelled and tally.n_rows and not tally.n_labelled:
            raise DataError(f"{tally.name}:1: has no labels, but {labelled.name} has")
    check_agreement(facts)
    check_labels(facts, facts.multilabel)
    return facts


def choose_encoding(facts: Facts, like: Origin | None) -> Encoding | None:
    """Return a model's encoding, or for training tables the one that they teach."""
    if like or not facts.survey:
        return like.encoding if like else None
    return learn_encoding(facts.survey.profile, facts.name)


def stray_spellings(facts: Facts) -> dict[str, str]:
    """Map labels that differ from a commoner one only in case or blanks to that one."""
    usual = usual_spellings(facts.survey.label_counts) if facts.survey else {}
    return {label: other for label, other in usual.items() if label != other}


def choose_layout(
    facts: Facts, zero_based: bool | None, n_features: int | None, encoding: Encoding | None = None
) -> Layout:
    """Fix the index base and the width. Unless told, text is zero-based only if index 0 occurs."""
    if zero_based is None:
        zero_based = facts.min_index == 0
    elif not zero_based and facts.min_index == 0:
        names = ", ".join(tally.name for tally in list(facts.files.values())[:3])
        raise DataError(
            f"{names}: index 0 occurs, so the indices are not one-based. Use `zero_based=True`."
        )
    base = 0 if zero_based else 1
    if n_features is not None:
        return Layout(base, check_count("n_features", n_features), encoding)
    widths = [tally.header[1] for tally in facts.files.values() if tally.header]
    widths += [t.table_width or 0 for t in facts.files.values() if not (encoding and t.survey)]
    widths += [encoding.width] if encoding else []
    widths += [0 if facts.max_index is None else facts.max_index + 1 - base]
    return Layout(base, max(1, *widths), encoding)


def origin_of(facts: Facts, layout: Layout, options: ReadOptions) -> Origin:
    """Return what a model must remember of its training files."""
    if options.like:
        return options.like
    label_column = options.label_column
    columns = next(iter(_known(tally.columns for tally in facts.files.values())), None)
    base, survey, encoding = (
        None if facts.max_index is None else layout.base,
        facts.survey,
        layout.encoding,
    )
    if not (survey and encoding):
        return Origin(base, label_column, columns)
    columns = columns and tuple(columns[slot] for slot in encoding.slots)
    more = survey.label, survey.label_name, facts.text_labels, survey.profile.schema.decimal
    return Origin(base, label_column, columns, encoding, len(survey.names), *more)
