"""Imports point down the layers and never in a circle, and so do the calls of a ridge fit."""

import ast
import graphlib
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import sketchkern
import sketchkern_cli
from sketchkern_cli.main import main

LAYERS = [
    "runtime", "data", "linalg", "sketches", "kernels", "features", "io", "partitions", "methods",
    "modelfile", "estimators", "cli",
]  # fmt: skip
FILES = {
    ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for root in (Path(sketchkern.__file__).parent, Path(sketchkern_cli.__file__).parent)
    for path in root.rglob("*.py")
}


def layer(module):
    package, name, *_ = [*module.split("."), ""]
    return LAYERS.index("cli" if package == "sketchkern_cli" else name)


def imports(module):
    """Our modules that this one imports, also inside functions or only for their types."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in FILES else node.module for name in names}
        elif isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func):
            found |= {getattr(node.args[0], "value", None)}
    return found & FILES.keys() - {"sketchkern"}  # whose names are resolved only on use


GRAPH = {module: imports(module) for module in FILES if module != "sketchkern"}


def test_imports_point_down():
    assert {layer(module) for module in GRAPH} == set(range(len(LAYERS)))
    assert [(a, b) for a in GRAPH for b in GRAPH[a] if layer(b) > layer(a)] == []


def test_no_files_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_only_the_command_knows_its_flags():
    library = [path for module, path in FILES.items() if not module.startswith("sketchkern_cli")]
    assert [p.name for p in library if re.search(r"[\s\"(]--[a-z]", p.read_text("utf-8"))] == []


def test_only_kernels_compare_their_names():
    pattern = r"kernel\.name (==|!=|in|not in) "
    outside = [path for module, path in FILES.items() if ".kernels." not in module]
    assert [p.name for p in outside if re.search(pattern, p.read_text("utf-8"))] == []


@pytest.mark.parametrize("solver", ["sketch", "direct", "cg"])
def test_rows_run_downhill_from_the_file_to_the_solver(solver, tmp_path):
    X = np.random.default_rng(0).normal(size=(300, 3))
    sketchkern.dump_svmlight(X, X[:, 0], path := tmp_path / "rows.svm")
    line = ["ridge", str(path), "--solver", solver, "--scale", "standard", "--threads", "1"]
    CliRunner().invoke(main, line)  # to import and compile
    climbs, calls = set(), []

    def watch(frame, event, _):
        """The runtime only carries calls, so look through it to the caller."""
        callee = frame.f_globals.get("__name__", "")
        if event != "call" or callee not in GRAPH or layer(callee) in (0, LAYERS.index("cli")):
            return
        calls.append(callee)
        while frame := frame.f_back:
            if (caller := frame.f_globals.get("__name__")) in GRAPH and layer(caller):
                if layer(callee) > layer(caller):
                    climbs.add((caller, frame.f_code.co_name, callee))
                return

    sys.setprofile(watch)
    try:
        assert CliRunner().invoke(main, line).exit_code == 0
    finally:
        sys.setprofile(None)
    assert "sketchkern.io.svmlight.parser" in calls
    assert climbs == set()


def test_every_public_name_resolves():
    assert [getattr(sketchkern, name).__name__ for name in sketchkern.__all__] == sketchkern.__all__
