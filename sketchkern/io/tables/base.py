"""What the readers of all table formats give: a heading, and then chunks of rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from sketchkern.data.columns import Sheet
from sketchkern.io.shards import Place
from sketchkern.runtime import progress
from sketchkern.runtime.errors import DataError, warn

MAX_COLUMNS = 1_000_000
MAX_TABLE_LINE = 1 << 25
MAX_SKIPPED = 2_000_000
CHUNK_ROWS = 1 << 16


@dataclass(frozen=True)
class Heading:
    """What a file says of its columns.

    Attributes
    ----------
    columns : the places, from 0, of those that hold data
    names : of all columns, if they have any
    declared : the columns that the format marks as categorical
    """

    place: Place
    columns: list[int]
    names: list[str] | None = None
    decimal: str = "."
    declared: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Wanted:
    """The columns to read: ``together`` in one matrix where they are numbers, and ``apart``.

    Those in ``text`` are needed as they are written.
    """

    together: list[int]
    apart: tuple[int, ...] = ()
    text: frozenset[int] = frozenset()


class Chunk(Protocol):
    """Some rows that can be parsed on any thread."""

    def read(self, wanted: Wanted) -> Sheet:
        """Parse the rows."""

    def where(self, row: int) -> Place:
        """Find a row of the sheet in the file, for a message."""


Opened: TypeAlias = tuple[Heading, Iterator[Chunk]] | None
"""A table, or None for a file without rows."""


class Remarks:
    """Notes and warnings about files, each given once however many passes there are."""

    def __init__(self) -> None:
        self.said: dict[str, bool] = {}

    def note(self, message: str, is_warning: bool = False) -> None:
        """Say what was chosen."""
        if message not in self.said:
            self.said[message] = is_warning
            (warn if is_warning else progress.note)(message)

    def warn(self, message: str) -> None:
        """Say what may be wrong."""
        self.note(message, True)


def check_columns(count: int, place: Place) -> None:
    """Refuse a table that is too wide."""
    if count > MAX_COLUMNS:
        raise DataError(
            f"{place}: there are more columns than the limit of {MAX_COLUMNS:,}. "
            "Check the line ends, or save the rows as .npy or svmlight text."
        )


def check_skipped(n_skipped: int, n_rows: int, place: Place) -> None:
    """Refuse a file that is nearly all blank lines or comments."""
    if n_skipped > MAX_SKIPPED + 10 * n_rows:
        raise DataError(
            f"{place}: more lines hold no data than the limit of {MAX_SKIPPED:,}. Remove them."
        )
