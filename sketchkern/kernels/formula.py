"""A kernel's function, written for NumPy arrays, as vector instructions.

The function is called on a :class:`Term`, which emits code for each operation instead of doing it.
It may use + − * /, whole powers, comparisons, and NumPy's ``exp``, ``log``, ``sqrt``, ``tanh``,
``arccos``, ``abs``, ``minimum``, ``maximum`` and ``where``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sketchkern.runtime.emitter import Emitter
from sketchkern.runtime.vecmath import emit_arccos, emit_exp_negative, emit_log_positive


def _power(e: Emitter, x: Any, degree: int) -> Any:
    if degree <= 1:
        return x if degree == 1 else e.div(1, _power(e, x, -degree)) if degree else e.value(1)
    half = _power(e, x, degree // 2)
    return e.mul(e.mul(half, half), x) if degree % 2 else e.mul(half, half)


def _tanh(e: Emitter, x: Any) -> Any:
    small = emit_exp_negative(e, e.mul(e.call("fabs", x), -2))
    return e.mul(e.div(e.sub(1, small), e.add(1, small)), e.select(e.less(x, 0), -1, 1))


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    np.add: lambda e, a, b: e.fma(a, 1, b),
    np.subtract: lambda e, a, b: e.fma(b, -1, a),
    np.multiply: lambda e, a, b: e.b.fmul(e.value(a), e.value(b), flags=("contract",)),
    np.divide: Emitter.div,
    np.negative: lambda e, x: e.b.fneg(x),
    np.power: _power,
    np.less: Emitter.less,
    np.greater: lambda e, a, b: e.less(b, a),
    np.where: Emitter.select,
    np.minimum: Emitter.minimum,
    np.maximum: Emitter.maximum,
    np.absolute: lambda e, x: e.call("fabs", x),
    np.sqrt: lambda e, x: e.call("sqrt", e.maximum(x, 0)),
    np.exp: emit_exp_negative,
    np.log: emit_log_positive,
    np.tanh: _tanh,
    np.arccos: emit_arccos,
}


class Term(np.lib.mixins.NDArrayOperatorsMixin):
    """A value in emitted code."""

    def __init__(self, emitter: Emitter, value: Any) -> None:
        self.emitter, self.value = emitter, value

    def _apply(self, operation: Any, operands: Any) -> Any:
        if operation not in _OPERATIONS or (operation is np.power and type(operands[1]) is not int):
            return NotImplemented
        values = [x.value if isinstance(x, Term) else x for x in operands]
        return Term(self.emitter, _OPERATIONS[operation](self.emitter, *values))

    def __array_ufunc__(self, operation: Any, method: str, *operands: Any, **_: Any) -> Any:
        return self._apply(operation, operands)

    def __array_function__(self, operation: Any, types: Any, operands: Any, options: Any) -> Any:
        return self._apply(operation, operands)
