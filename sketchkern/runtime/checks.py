"""Validation of scalar settings, with messages that name the setting."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from sketchkern.runtime.errors import SettingError


def _marked(name: str) -> str:
    return f"`{name}`" if name.isidentifier() else name


def check_count(name: str, value: Any, low: int = 1, high: int = 2**31 - 1) -> int:
    """Return ``value`` as an int in ``[low, high]``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise SettingError(
            f"{_marked(name)} must be a whole number from {low} to {high}, not {value!r}."
        )
    return int(value)


def check_number(name: str, value: Any, *, zero: bool = False) -> float:
    """Return ``value`` as a finite positive float; ``zero`` allows 0 too."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (zero and number == 0)):
            return number
    wanted = "zero or a positive number" if zero else "a positive number"
    raise SettingError(f"{_marked(name)} must be {wanted}, not {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise SettingError(f"{_marked(name)} must be one of {', '.join(choices)}; not {value!r}.")
    return value
