"""LIBSVM's own commands beside ours."""

import re
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial

from asv_bench.benchmarks.datasets import path, workspace
from asv_bench.harness import Row, command, faster, timed


def _libsvm_error(train: str, test: str) -> float:
    model = workspace() / "libsvm.model"
    subprocess.run(["svm-train", "-q", "-m", "8000", train, model], check=True)
    printed = subprocess.check_output(["svm-predict", test, model, workspace() / "out"], text=True)
    return 1 - float(re.findall(r"Accuracy = ([\d.]+)", printed)[0]) / 100


def libsvm() -> Iterator[Row]:
    """What a command-line user would otherwise run: train and score, both with default settings"""
    if not shutil.which("svm-train"):
        yield "not run", "", "LIBSVM's svm-train is not installed", "", "", ""
        return
    for name in ("a9a", "usps"):
        train, test = path(name), path(name, "test")
        error, theirs = timed(partial(_libsvm_error, train, test))
        command("ridge", train, "--test", test)
        report = command("ridge", train, "--test", test)
        yield faster(
            f"`{name}`; error {report['test_error']:.2%} against {error:.2%}",
            "LIBSVM, 8 GB cache",
            [report["wall"], theirs],
            None,
        )


GROUPS = [libsvm]
