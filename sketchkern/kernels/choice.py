"""Making a kernel from what a user calls it."""

import pkgutil
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchkern.kernels.base import Kernel
from sketchkern.kernels.dot import MAX_DEGREE, Series
from sketchkern.kernels.registry import ALIASES, KERNELS
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import SettingError


def kernel_class(kernel: Any) -> type[Kernel]:
    """Look up a name or an alias. A sequence of coefficients is a :class:`Series`."""
    if isinstance(kernel, Sequence | np.ndarray) and not isinstance(kernel, str):
        return Series
    name = check_choice("kernel", kernel, (*KERNELS, *ALIASES))
    return pkgutil.resolve_name(KERNELS[ALIASES.get(name, name)])


def make_kernel(
    kernel: Any, gamma: Any = 1.0, degree: Any = None, coef0: Any = None, **others: Any
) -> Kernel:
    """Validate the parameters and keep those that the kernel takes. None is its own default."""
    kind = kernel_class(kernel)
    if isinstance(degree, float) and degree.is_integer():
        degree = int(degree)
    given = others | {
        "gamma": check_number("gamma", gamma),
        "degree": degree if degree is None else check_count("degree", degree, 0, MAX_DEGREE),
        "coef0": coef0 if coef0 is None else check_number("coef0", coef0, zero=True),
    }
    if kind is Series:
        try:
            given["coefficients"] = tuple(map(float, kernel))
        except TypeError:
            raise SettingError("A kernel's coefficients must be a flat list of numbers.") from None
    return kind(**{name: given[name] for name in kind.parameters() if given.get(name) is not None})
