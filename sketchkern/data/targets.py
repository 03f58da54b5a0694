"""Labels to the real targets of least squares, and scores back to labels."""

from dataclasses import field

import numpy as np

from sketchkern.data.names import MOST_AUTO_CLASSES
from sketchkern.data.rows import Array, Labels, to_dense, with_width
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.record import Record

MOST_CLASSES = 10_000


class Targets(Record):
    """What a model predicts.

    Attributes
    ----------
    task : ``regress``, ``classify`` (±1, one column a class or one for two) or ``multilabel``
    n_outputs : the number of score columns
    classes : the sorted labels; empty for regression
    spellings : each class as its file spelt it, or empty
    flat : whether regression targets were given as a vector
    """

    task: str
    n_outputs: int
    classes: Array
    spellings: tuple[str, ...] = ()
    flat: bool = True

    def __post_init__(self) -> None:
        count = self.classes.size
        wanted = {"classify": count if count != 2 else 1, "multilabel": count}
        self.expect(self.task in ("regress", *wanted) and self.classes.ndim == 1, "a known task")
        self.expect(1 <= self.n_outputs == wanted.get(self.task, self.n_outputs), "its outputs")
        self.expect(self.task != "classify" or count >= 2, "two classes")
        self.expect(len(self.spellings) in (0, count), "a spelling for each class")

    @property
    def is_vector(self) -> bool:
        """Whether scores are given to users as a vector."""
        return self.n_outputs == 1 and self.flat and self.task != "multilabel"

    @property
    def n_labels(self) -> int:
        """The width of the indicator of label sets, or 0 for another task."""
        return self.n_outputs if self.task == "multilabel" else 0

    def encode(self, y: Labels) -> Array:
        """Return the float64 targets of shape (n, n_outputs)."""
        if self.task == "multilabel":
            return np.where(to_dense(with_width(y, self.n_outputs)) != 0, 1.0, -1.0)
        if self.task == "regress":
            targets = np.asarray(y, np.float64).reshape(len(y), -1)
            if targets.shape[1] != self.n_outputs:
                raise DataError(f"Expected {self.n_outputs} targets, found {targets.shape[1]}.")
            if np.abs(targets).max(initial=0) > 1e100:
                raise DataError(
                    "A target is above 1e100 and its square would overflow. Rescale it."
                )
            return targets
        hits = y[:, None] == self.classes
        if not (known := hits.any(axis=1)).all():
            raise DataError(f"The label {y[~known][0]} is not one of the model's classes.")
        return np.where(hits[:, -self.n_outputs :], 1.0, -1.0)

    def class_numbers(self, scores: Array) -> Array:
        """Return each row's place in ``classes``."""
        return scores.argmax(axis=1) if self.n_outputs > 1 else (scores[:, 0] > 0).astype(np.intp)

    def decode(self, scores: Array) -> Array:
        """Return predictions: values, labels, or a 0/1 indicator of label sets."""
        if self.task == "regress":
            return scores[:, 0] if self.flat else scores
        if self.task == "multilabel":
            return (scores > 0).astype(np.int64)
        return self.classes[self.class_numbers(scores)]

    def losses(self, scores: Array, y: Labels) -> Array:
        """Return each row's mean squared error, or its share of wrong labels."""
        if self.task == "regress":
            return np.square(scores - self.encode(y)).mean(axis=1)
        if self.task == "multilabel":
            return ((scores > 0) != (self.encode(y) > 0)).mean(axis=1)
        return (self.decode(scores) != y).astype(np.float64)


class Derived(Targets):
    """For the length of one fit: the ``root``-th roots of some ``columns`` of other targets."""

    source: Targets = field(kw_only=True)
    columns: Array = field(kw_only=True)
    root: int = field(kw_only=True)

    @classmethod
    def of(cls, source: Targets, columns: Array | None = None, root: int = 1) -> Targets:
        """Describe them; by default all columns."""
        if columns is None and root == 1:
            return source
        columns = np.arange(source.n_outputs) if columns is None else columns
        return cls("regress", columns.size, np.zeros(0), source=source, columns=columns, root=root)

    def encode(self, y: Labels) -> Array:
        return self.source.encode(y)[:, self.columns] ** (1 / self.root)


def regression(n_outputs: int = 1, flat: bool = True) -> Targets:
    """Describe real targets."""
    return Targets("regress", n_outputs, np.zeros(0), flat=flat)


def multilabel(n_labels: int) -> Targets:
    """Describe label sets over the labels 0 to ``n_labels - 1``."""
    return Targets("multilabel", n_labels, np.arange(n_labels))


def classification(classes: Array, spellings: tuple[str, ...] = ()) -> Targets:
    """Describe sorted, distinct class labels."""
    if classes.size < 2:
        raise DataError(
            f"Classification needs at least two classes, and the labels have only one class "
            f"({classes[0]}). Add rows of another, or use `task=regress`."
        )
    if classes.size > MOST_CLASSES:
        raise DataError(
            f"There are more distinct labels than the limit of {MOST_CLASSES:,} classes. "
            "Check that they are the labels, or use `task=regress`."
        )
    return Targets("classify", classes.size if classes.size > 2 else 1, classes, spellings)


def looks_like_classes(labels: Array, n_rows: int) -> bool:
    """Guess from the distinct labels: text, two values, or a few whole numbers that repeat."""
    if labels.dtype.kind != "f" or labels.size <= 2:
        return True
    return labels.size <= min(MOST_AUTO_CLASSES, n_rows // 2) and bool((labels % 1 == 0).all())
