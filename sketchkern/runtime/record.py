"""The base of everything that a model file can hold."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, dataclass_transform

import numpy as np

from sketchkern.runtime.errors import ModelFileError

T = TypeVar("T")


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
class Record:
    """A frozen dataclass of scalars, arrays, CSR matrices, tuples and other records.

    Subclasses become dataclasses by inheriting. Their class and field names are part of the model
    file format. A record from a file is untrusted, so ``__post_init__`` must check, through
    :meth:`expect`, every shape and index on which a compiled loop relies.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)

    def expect(self, condition: Any, what: str) -> None:
        """Refuse a record whose parts do not fit together."""
        if not condition:
            raise ModelFileError(f"{type(self).__name__} needs {what}")

    def expect_floats(self, name: str, *shape: int | None) -> None:
        """Check that a field is a finite floating-point array; ``None`` allows any length."""
        array = getattr(self, name)
        self.expect(
            array.dtype in (np.float32, np.float64)
            and array.ndim == len(shape)
            and all(want in (None, got) for want, got in zip(shape, array.shape, strict=True))
            and np.isfinite(array).all(),
            f"{name} to be finite numbers of shape {shape}",
        )

    def cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return a table derived from the fields, building it once. It is never saved or sent."""
        tables = self.__dict__.setdefault("_tables", {})
        if key not in tables:
            tables.setdefault(key, build())
        return tables[key]

    def fields(self) -> dict[str, Any]:
        """Return the fields by name."""
        return {name: value for name, value in self.__dict__.items() if name != "_tables"}

    def __getstate__(self) -> dict[str, Any]:
        return self.fields()
