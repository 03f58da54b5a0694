"""The errors and warnings that sketchkern raises on purpose. Each names a cause and a remedy.

A message marks a setting by backticks, as in "Lower `n_components`" or "Use `solver=cg`". Each
front end spells those in its own words: the library as parameters, and the command as flags.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Speller = Callable[[str, str | None], str]
"""Writes a setting, with its value if there is one."""

_SETTING = re.compile(r"`([A-Za-z_0-9]+)(?:=([^`]+))?`")
_NO_PARAMETER = {
    "dtype=float32": "float32 rows",
    "dtype=float64": "float64 rows",
    "method=exact": "KernelPCA",
    "task=classify": "a classifier",
    "task=regress": "a regressor",
}


def as_parameter(name: str, value: str | None) -> str:
    """Spell a setting as Python does."""
    if value is None:
        return name
    literal = re.fullmatch(r"[-+.\de]+|True|False", value)
    return _NO_PARAMETER.get(
        f"{name}={value}", f"{name}={value}" if literal else f'{name}="{value}"'
    )


def spell(text: str, speller: Speller = as_parameter) -> str:
    """Write out the settings that ``text`` marks."""
    return _SETTING.sub(lambda match: speller(match[1], match[2]), text)


class Message(Exception):
    """An error or a warning. It prints in the library's words."""

    @property
    def text(self) -> str:
        """The message with its settings still marked."""
        return super().__str__()

    @property
    def settings(self) -> tuple[str, ...]:
        """The names of the settings that it is about."""
        return tuple(dict.fromkeys(match[1] for match in _SETTING.finditer(self.text)))

    def __str__(self) -> str:
        return spell(self.text)


class SketchkernError(Message):
    """Base of every deliberate error. The command prints these without a traceback."""


class DataError(SketchkernError, ValueError):
    """Rows or labels that cannot be used. For a file the message starts ``file:line:``."""


class SettingError(SketchkernError, ValueError):
    """A parameter, or a combination of them, that has no meaning."""


class MemoryBudgetError(MemoryError, SketchkernError):  # the other order breaks Dask's pickling
    """A job that would not fit its memory budget, raised before it allocates."""


class ModelFileError(SketchkernError, ValueError):
    """A model file that is corrupt, foreign or from a newer release."""


class OutputError(SketchkernError, OSError):
    """An output that cannot be written. An earlier file of that name is left whole."""


class ClusterError(SketchkernError, RuntimeError):
    """A Dask cluster that cannot be started, reached or used."""


class SketchkernWarning(Message, UserWarning):
    """The run goes on, but its result may not be what was wanted."""


class ConvergenceWarning(SketchkernWarning):
    """An iteration stopped before it reached its tolerance."""


def warn(message: str, category: type[Warning] = SketchkernWarning) -> None:
    """Issue one of sketchkern's warnings."""
    warnings.warn(message, category, stacklevel=2)


@contextmanager
def renamed(setting: str, name: str) -> Iterator[None]:
    """Make the block's errors about ``setting`` speak of ``name``, by which the user sets it."""
    try:
        yield
    except SketchkernError as error:
        error.args = (error.text.replace(f"`{setting}`", f"`{name}`"),)
        raise
