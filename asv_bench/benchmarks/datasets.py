"""The data of all benchmarks: real sets from ``SKETCHKERN_DATA``, or generated stand-ins."""

import atexit
import bz2
import functools
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import sketchkern

TINY = bool(os.environ.get("SKETCHKERN_BENCH_TINY"))
FOLDER = os.environ.get("SKETCHKERN_DATA")
# Training rows, test rows, width, non-zeros in a row, classes (0 for regression).
SHAPES = {
    "a9a": (32_561, 16_281, 123, 14, 2),
    "mnist": (60_000, 10_000, 784, 150, 10),
    "usps": (7_291, 2_007, 256, 256, 10),
    "wine": (5_198, 1_299, 11, 11, 0),
    "insurance": (5_822, 4_000, 85, 38, 0),
    "cpu_act": (6_554, 1_638, 21, 18, 0),
    "20news": (11_314, 7_532, 130_088, 158, 20),
    "covtype": (464_809, 116_203, 54, 12, 7),
    "ijcnn1": (49_990, 91_701, 22, 13, 2),
    "kin40k": (36_000, 4_000, 8, 8, 0),
    "pol": (13_500, 1_500, 26, 26, 0),
    "elevators": (14_940, 1_659, 18, 18, 0),
    "flights": (243_853, 30_000, 8, 8, 0),
}


def size(full: int) -> int:
    """Return a number of rows or components, cut down when the benchmarks only have to run."""
    return max(min(full, 8), min(full // 100, 600)) if TINY else full


@functools.cache
def workspace() -> Path:
    """Return a folder that is removed at exit."""
    folder = tempfile.mkdtemp(prefix="sketchkern-bench-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _generate(name: str, part: str) -> tuple[Any, Any]:
    *rows, width, filled, classes = SHAPES[name]
    n, rng = size(rows[part == "test"]), np.random.default_rng(part == "test")
    columns = (width * rng.random(n * filled) ** 2).astype(int)
    entries = np.ones(n * filled), (np.repeat(np.arange(n), filled), columns)
    X = sp.csr_matrix(entries, shape=(n, width))
    signal = np.sin(X @ np.random.default_rng(2).normal(size=width) / np.sqrt(filled))
    return X, np.floor((signal + 1) / 2.001 * classes) if classes else signal


@functools.cache
def path(name: str, part: str = "train") -> str:
    """Return an unpacked svmlight file."""
    target = workspace() / f"{name}.{part}.svm"
    if FOLDER and not TINY:
        if (plain := Path(FOLDER, target.name)).exists():
            return str(plain)
        with bz2.open(f"{plain}.bz2") as packed, open(target, "wb") as file:
            shutil.copyfileobj(packed, file)
    else:
        reason = "this is a tiny run" if TINY else "SKETCHKERN_DATA is not set"
        print(f"Using generated data in place of {name}, as {reason}.", file=sys.stderr)
        sketchkern.dump_svmlight(*_generate(name, part), target)
    return str(target)


def load(
    name: str, part: str = "train", dtype: Any = "float64", dense: bool = False
) -> tuple[Any, Any]:
    """Return a set's rows and labels."""
    X, y = sketchkern.load_svmlight(path(name, part), n_features=SHAPES[name][2], dtype=dtype)
    return X.toarray() if dense else X, y
