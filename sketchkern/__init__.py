"""Kernel methods for data too large for a kernel matrix.

The public names are those that ``__init__.pyi`` lists. They are resolved on first use, since
importing scikit-learn takes longer than many a fit.
"""

import importlib
import pkgutil
import re
from typing import Any

__version__ = "0.2.0"

_STUB = (pkgutil.get_data(__name__, "__init__.pyi") or b"").decode()
_HOMES = {name: home for home, name in re.findall(r"from (\S+) import \(?\s*(\w+)", _STUB)}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sketchkern' has no attribute {name!r}")
    return globals().setdefault(name, getattr(importlib.import_module(_HOMES[name]), name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
