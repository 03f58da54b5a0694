"""What a user can say about how data files are to be read."""

import codecs
from dataclasses import dataclass

from sketchkern.data.origin import Origin
from sketchkern.runtime.checks import check_choice
from sketchkern.runtime.errors import SettingError

_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """Settings for reading. ``None`` leaves a choice to the file's content.

    Attributes
    ----------
    dtype : "float32" or "float64"
    label_column : a table's label column, by name or by number from 1, or "none"
    separator, header, decimal : the dialect of a CSV file; " " stands for any run of blanks
    want_labels : if False, labels are left out of the rows but neither returned nor compared
    width_hint : a model's width, which tells whether a CSV file has a label column
    like : how that model's training rows were read
    ignore, categorical, keep : a table's columns, by name or number, to leave out, to take as
        levels, and to carry to the output. An entry may list several, with commas.
    encoding : of text that is not Unicode
    day_first : how to read 1/2/2024
    task : what the labels are to be learnt as
    label_use : what becomes of a table's labels. To ``learn`` or ``show`` them, a column is guessed
        and rows without one are left out. To ``score`` by them or ``carry`` them along, all rows
        stay. With ``never``, only ``label_column`` can name them.
    careful : whether to refuse labels that could as well be another column
    """

    dtype: str = "float64"
    label_column: str | None = None
    separator: str | None = None
    header: bool | None = None
    decimal: str | None = None
    want_labels: bool = True
    width_hint: int | None = None
    like: Origin | None = None
    ignore: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    encoding: str | None = None
    day_first: bool | None = None
    task: str = "auto"
    label_use: str = "learn"
    careful: bool = False

    def __post_init__(self) -> None:
        check_choice("dtype", self.dtype, ("float32", "float64"))
        try:
            b"a".decode(codecs.lookup(self.encoding or "utf-8").name, "replace")
        except (LookupError, ValueError):
            raise SettingError(
                f"`encoding` must be a name such as cp1251 or gbk, not {self.encoding!r}."
            ) from None
        if self.decimal not in (None, ".", ","):
            raise SettingError(f'`decimal` must be "." or ",", not {self.decimal!r}.')
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(separator) != 1 or separator.isalnum() or separator in '"\r\n.+-':
                raise SettingError(
                    f'`separator` must be one mark such as ";", or "tab"; not {self.separator!r}.'
                )
            object.__setattr__(self, "separator", separator)
