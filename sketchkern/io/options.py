"""What a user can say about how data files are to be read."""

from dataclasses import dataclass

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
    """

    dtype: str = "float64"
    label_column: str | None = None
    separator: str | None = None
    header: bool | None = None
    decimal: str | None = None
    want_labels: bool = True
    width_hint: int | None = None

    def __post_init__(self) -> None:
        check_choice("dtype", self.dtype, ("float32", "float64"))
        if self.decimal not in (None, ".", ","):
            raise SettingError(f'`decimal` must be "." or ",", not {self.decimal!r}.')
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(separator) != 1 or separator.isalnum() or separator in '"\r\n.+-':
                raise SettingError(
                    f'`separator` must be one mark such as ";", or "tab"; not {self.separator!r}.'
                )
            object.__setattr__(self, "separator", separator)
