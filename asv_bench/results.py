"""Running groups of benchmarks, and the one file in which their results are kept.

A group yields rows of a table, as sequences of text, or points of a figure, as dictionaries. A
point has a ``panel``, a ``series``, and a number under the label of each axis.
"""

import argparse
import json
import platform
import re
import subprocess
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
from llvmlite import binding

from asv_bench.benchmarks.datasets import FOLDER, TINY

Group = Callable[[], Iterator[Any]]
FILE = Path(__file__).with_name("results.json")
TARGET_COLUMNS = ("Work", "Ours", "Reference", "Figure", "Target", "Met")


def figure(*axes: tuple[str, str]) -> Callable[[Any], Any]:
    """Mark a group as a figure, with one line of panels for each pair of axes."""
    return lambda group: setattr(group, "axes", axes) or group


def table(*columns: str) -> Callable[[Any], Any]:
    """Give a group its own headings."""
    return lambda group: setattr(group, "columns", columns) or group


def load() -> dict[str, Any]:
    """Return the results by group."""
    return json.loads(FILE.read_text("utf-8")) if FILE.exists() else {}


def _circumstances() -> dict[str, str]:
    features = binding.get_host_cpu_features()
    vectors = "AVX-512" if features.get("avx512f") else "AVX2" if features.get("avx2") else ""
    cores, memory = psutil.cpu_count(), psutil.virtual_memory().total / 2**30
    kind = ", ".join(filter(None, [binding.get_host_cpu_name(), vectors]))
    commit = subprocess.run(["git", "rev-parse", "--short", "HEAD"], capture_output=True, text=True)
    libraries = (f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "scikit-learn"))
    return {
        "machine": f"{cores} cores ({kind}) and {memory:.0f} GiB",
        "software": ", ".join([f"Python {platform.python_version()}", *libraries]),
        "commit": commit.stdout.strip(),
    }


def _save(name: str, result: dict[str, Any]) -> None:
    """Write one row or point a line, so that a change reads well as a diff."""
    results = load() | {name: result}
    text = json.dumps(dict(sorted(results.items())), indent=1, ensure_ascii=False)
    FILE.write_text(re.sub(r"\n {4,}|\n {3}(?=[]}])", " ", text) + "\n", "utf-8")


def markdown(cells: Iterable[Any]) -> str:
    """Write a line of a table."""
    return "| " + " | ".join(map(str, cells)) + " |"


def _rounded(point: dict[str, Any]) -> dict[str, Any]:
    return {key: float(f"{v:.5g}") if isinstance(v, float) else v for key, v in point.items()}


def run(kind: str, groups: Iterable[Group], columns: Sequence[str] = TARGET_COLUMNS) -> None:
    """Run and print the groups named on the command line, or all. Keep those on real data."""
    by_name = {group.__name__: group for group in groups}
    parser = argparse.ArgumentParser(f"python -m asv_bench.{kind}")
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(by_name))
    names = parser.parse_args().groups or by_name
    if unknown := set(names) - set(by_name):
        parser.error(f"no such group: {', '.join(unknown)}")
    warnings.filterwarnings("ignore", "The approximation costs|.*residual")  # small sizes are meant
    for name in names:
        group, found = by_name[name], []
        shape = {"columns": getattr(group, "columns", columns)}
        print(f"\n### {group.__doc__}\n")
        if hasattr(group, "axes"):
            shape = {"axes": group.axes}
        else:
            print(markdown(shape["columns"]) + "\n" + "|---" * len(shape["columns"]) + "|")
        for item in group():
            found.append(_rounded(item) if isinstance(item, dict) else item)
            print(markdown(found[-1].values() if isinstance(item, dict) else item), flush=True)
        if FOLDER and not TINY:
            about = {"title": group.__doc__, **_circumstances(), **shape}
            _save(f"{kind}.{name}", about | {"found": found})
