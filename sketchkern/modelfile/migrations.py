"""Rewriting the manifest of an older format version as that of the next."""

import pkgutil
from typing import Any

from sketchkern.kernels.registry import KERNELS


def _kernels_as_classes(node: Any) -> Any:
    """Version 1 had one record for all kernels, with a name and every kernel's parameters."""
    if isinstance(node, list):
        return [_kernels_as_classes(item) for item in node]
    if not isinstance(node, dict):
        return node
    if node.get("record") != "Kernel":
        return {key: _kernels_as_classes(value) for key, value in node.items()}
    places = KERNELS | {"series": "sketchkern.kernels.dot.Series"}
    kind = pkgutil.resolve_name(places[node["fields"]["name"]])
    fields = {k: v for k, v in node["fields"].items() if k in kind.parameters()}
    return {"record": kind.__name__, "fields": fields}


MIGRATIONS = [_kernels_as_classes]
"""The first takes version 1 to 2, and so on."""
