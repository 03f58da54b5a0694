"""Imports point down the layers."""

import re
from pathlib import Path

import pytest

import sketchkern

LAYERS = [
    "runtime",
    "data",
    "linalg",
    "sketches",
    "kernels",
    "features",
    "partitions",
    "methods",
    "modelfile",
    "estimators",
]
PACKAGE = Path(sketchkern.__file__).parent


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_under_it(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    text = "\n".join(file.read_text() for file in files)
    imported = set(re.findall(r"^\s*(?:from|import) sketchkern[._](\w+)", text, re.MULTILINE))
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_every_public_name_resolves():
    assert [getattr(sketchkern, name).__name__ for name in sketchkern.__all__] == sketchkern.__all__
