"""Making a kernel from what a user calls it."""

import pkgutil
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from sketchkern.kernels.base import Kernel, Stationary
from sketchkern.kernels.dot import MAX_DEGREE, Series
from sketchkern.kernels.given import Function
from sketchkern.kernels.mapped import PerColumn
from sketchkern.kernels.registry import ALIASES, KERNELS
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import SettingError


def kernel_class(kernel: Any) -> type[Kernel]:
    """Look up a name or an alias, or tell the class for a callable or a list of coefficients."""
    if isinstance(kernel, Kernel):
        return type(kernel)
    if callable(kernel):
        return Function
    if isinstance(kernel, Sequence | np.ndarray) and not isinstance(kernel, str):
        return Series
    name = check_choice("kernel", kernel, (*KERNELS, *ALIASES))
    return pkgutil.resolve_name(KERNELS[ALIASES.get(name, name)])


def _numbers(values: Any, what: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, values))
    except (TypeError, ValueError):
        raise SettingError(f"{what} must be a flat list of numbers.") from None


def make_kernel(
    kernel: Any, gamma: Any = 1.0, degree: Any = None, coef0: Any = None, **others: Any
) -> Kernel:
    """Validate the parameters and keep those that the kernel takes. None is its own default."""
    if isinstance(kernel, Kernel):
        return kernel
    kind = kernel_class(kernel)
    if isinstance(gamma, list | tuple) or bool(getattr(gamma, "ndim", False)):
        plain = make_kernel(kernel, 1.0, degree, coef0, **others)
        if not isinstance(plain, Stationary):
            raise SettingError(f"The {plain.name} kernel takes one `gamma`, not one a column.")
        return PerColumn(plain, np.array(_numbers(gamma, "One `gamma` a column")))
    if isinstance(degree, float) and degree.is_integer():
        degree = int(degree)
    given = others | {"gamma": check_number("gamma", gamma), "call": kernel}
    if degree is not None:
        given["degree"] = check_count("degree", degree, 0, MAX_DEGREE)
    if coef0 is not None:  # an indefinite kernel has no use for a sign
        negative = not kind.definite and isinstance(coef0, Real) and float(coef0) < 0
        size = check_number("coef0", -coef0 if negative else coef0, zero=True)
        given["coef0"] = -size if negative else size
    if kind is Series:
        given["coefficients"] = _numbers(kernel, "A kernel's coefficients")
    return kind(**{name: given[name] for name in kind.parameters() if given.get(name) is not None})
