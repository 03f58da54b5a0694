"""A kernel's function, written for NumPy arrays, as vector instructions.

The function is called on a :class:`Term`, which emits code for each operation instead of doing it.
It may use + − * /, whole powers, comparisons, and NumPy's ``exp``, ``log``, ``sqrt``, ``tanh``,
``arccos``, ``abs``, ``minimum``, ``maximum`` and ``where``.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sketchkern.runtime.emitter import Emitter
from sketchkern.runtime.vecmath import emit_arccos, emit_exp2, emit_log_positive


def _product(e: Emitter, a: Any, b: Any) -> Any:
    return e.b.fmul(e.value(a), e.value(b), flags=("contract",))  # it may fuse with a sum


def _power(e: Emitter, x: Any, degree: int) -> Any:
    if degree <= 1:
        return x if degree == 1 else e.div(1, _power(e, x, -degree)) if degree else e.value(1)
    half = _power(e, x, degree // 2)
    return e.mul(e.mul(half, half), x) if degree % 2 else e.mul(half, half)


def _tanh(e: Emitter, x: Any) -> Any:
    small = emit_exp2(e, e.mul(e.call("fabs", x), -2 / math.log(2)))
    return e.mul(e.div(e.sub(1, small), e.add(1, small)), e.select(e.less(x, 0), -1, 1))


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    np.add: lambda e, a, b: e.fma(a, 1, b),
    np.subtract: lambda e, a, b: e.fma(b, -1, a),
    np.multiply: _product,
    np.divide: Emitter.div,
    np.power: _power,
    np.less: Emitter.less,
    np.greater: lambda e, a, b: e.less(b, a),
    np.where: Emitter.select,
    np.minimum: Emitter.minimum,
    np.maximum: Emitter.maximum,
    np.absolute: lambda e, x: e.call("fabs", x),
    np.sqrt: lambda e, x: e.call("sqrt", e.maximum(x, 0)),
    np.log: emit_log_positive,
    np.tanh: _tanh,
    np.arccos: emit_arccos,
}


class Term(np.lib.mixins.NDArrayOperatorsMixin):
    """``value`` in emitted code, times a constant that is kept apart until it is needed.

    So exp(−t) of a t that is held as −t / ln 2 is a bare power of two.
    """

    def __init__(self, emitter: Emitter, value: Any, factor: float = 1.0) -> None:
        self._e, self._value, self._factor = emitter, value, factor

    def plain(self, times: float = 1.0) -> Any:
        """Return the LLVM value, times a constant."""
        factor = self._factor * times
        return self._value if abs(factor - 1) < 3e-16 else _product(self._e, self._value, factor)

    def _apply(self, operation: Any, operands: Any) -> Any:
        constants = (
            [-1.0] if operation is np.negative else [x for x in operands if not isinstance(x, Term)]
        )
        if operation in (np.negative, np.multiply) and constants:
            return Term(self._e, self._value, self._factor * float(constants[0]))
        if operation is np.exp:
            return Term(self._e, emit_exp2(self._e, self.plain(1 / math.log(2))))
        if operation not in _OPERATIONS or (operation is np.power and type(operands[1]) is not int):
            return NotImplemented
        values = [x.plain() if isinstance(x, Term) else x for x in operands]
        return Term(self._e, _OPERATIONS[operation](self._e, *values))

    def __array_ufunc__(self, operation: Any, method: str, *operands: Any, **_: Any) -> Any:
        return self._apply(operation, operands)

    def __array_function__(self, operation: Any, types: Any, operands: Any, options: Any) -> Any:
        return self._apply(operation, operands)
