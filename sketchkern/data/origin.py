"""How training rows were laid out, so that later ones are read the same way."""

from collections.abc import Sequence

from sketchkern.data.cells import loosely
from sketchkern.data.encoding import Encoding
from sketchkern.runtime.record import Record


class Origin(Record):
    """What a model remembers of its files or its data frame. None is unknown.

    Attributes
    ----------
    index_base : of svmlight text
    label_column : as the user gave it
    columns : the names of a table's features
    encoding : how those became numbers
    n_columns : all of the table's columns, whatever their role
    label_place, label_name : where the labels stood, from 0, and under what name
    text_labels : whether they were names rather than numbers
    decimal : the table's decimal mark
    """

    index_base: int | None = None
    label_column: str | None = None
    columns: tuple[str, ...] | None = None
    encoding: Encoding | None = None
    n_columns: int | None = None
    label_place: int | None = None
    label_name: str | None = None
    text_labels: bool = False
    decimal: str = "."

    def __post_init__(self) -> None:
        self.expect(self.index_base in (None, 0, 1), "an index base of 0 or 1")
        self.expect(self.decimal in (".", ","), "a decimal mark")
        if encoding := self.encoding:
            self.expect(not self.columns or len(self.columns) == len(encoding.kinds), "its names")
            self.expect(encoding.places[-1] < (self.n_columns or 0), "columns inside the table")
            inside = self.label_place is None or 0 <= self.label_place < (self.n_columns or 0)
            self.expect(inside, "labels inside the table")

    @property
    def is_plain(self) -> bool:
        """Whether the model takes a matrix of numbers as it is."""
        return self.encoding is None or self.encoding.is_plain

    def agrees(self, other: "Origin") -> bool:
        """Tell whether the columns of both models' rows mean the same."""

        def keys(names: Sequence[str]) -> list[str]:
            return list(map(loosely, names))

        if self.columns and other.columns and keys(self.columns) != keys(other.columns):
            return False
        return self.encoding.agrees(other.encoding) if self.encoding else other.is_plain
