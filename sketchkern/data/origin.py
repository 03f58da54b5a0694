"""How training files were laid out, so that later files are read the same way."""

import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

from sketchkern.runtime.record import Record


def loosely(name: str) -> str:
    """Return a name as people compare it: without case, outer blanks or Unicode variants."""
    return unicodedata.normalize("NFKC", name).casefold().strip()


class Origin(Record):
    """The index base of svmlight text, and a table's label column and feature names; or None."""

    index_base: int | None = None
    label_column: str | None = None
    columns: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        self.expect(self.index_base in (None, 0, 1), "an index base of 0 or 1")

    def difference(self, names: Sequence[str]) -> str | None:
        """Say where the names of new features first differ from the known ones, if they do."""
        pairs = zip_longest(names, self.columns, fillvalue="") if self.columns else ()
        for number, (new, known) in enumerate(pairs, 1):
            if loosely(new) != loosely(known):
                return (
                    f'feature {number} is "{new}", but the model\'s is "{known}". '
                    "Give the same columns in the same order."
                )
        return None
