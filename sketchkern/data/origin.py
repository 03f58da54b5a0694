"""How training files were laid out, so that later files are read the same way."""

from sketchkern.runtime.record import Record


class Origin(Record):
    """The index base of svmlight text, and a table's label column and feature names; or None."""

    index_base: int | None = None
    label_column: str | None = None
    columns: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        self.expect(self.index_base in (None, 0, 1), "an index base of 0 or 1")
