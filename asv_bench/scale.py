"""``python -m asv_bench.scale [GROUP...]``: large generated jobs, and their growth at ten times."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, size, workspace
from asv_bench.harness import Row, at_most, command, duration
from asv_bench.results import run
from sketchkern.io.writers import matrix_writer
from sketchkern.runtime.threads import spans

_SHRINK = 2000 if TINY else 1


@functools.cache
def forest(n_rows: int) -> str:
    """Write rows shaped like the forest cover set: ten numbers, then one of 4 and one of 40."""
    target, rng = workspace() / f"forest-{n_rows}.svm", np.random.default_rng(0)
    with matrix_writer(target, 54, np.float64) as writer:
        for rows in spans(n_rows // _SHRINK, 100_000):
            n = rows.stop - rows.start
            X = np.c_[
                rng.random((n, 10)).round(3),
                np.eye(4)[rng.integers(4, size=n)],
                np.eye(40)[rng.integers(40, size=n)],
            ]
            signal = (
                np.sin(3 * X[:, :3].sum(axis=1)) + X[:, 10] * X[:, 4] + 0.3 * rng.normal(size=n)
            )
            writer.write(sp.csr_matrix(X), np.where(signal > 0, 1, -1))
    return str(target)


@functools.cache
def wide(width: int) -> str:
    """Write 20,000 rows with 100 entries each, in any of ``width`` columns."""
    target, rng, n = workspace() / f"wide-{width}.svm", np.random.default_rng(0), size(20_000)
    entries = (
        np.full(100 * n, 0.1),
        (np.repeat(np.arange(n), 100), rng.integers(width, size=100 * n)),
    )
    sk.dump_svmlight(sp.csr_matrix(entries, shape=(n, width)), rng.integers(2, size=n), target)
    return str(target)


def _grow(
    work: str, files: tuple[str, str], memory: float, growth: float, name: str, *words: Any
) -> Iterator[Row]:
    if not TINY:
        command(name, files[0], *words)
    # The small job runs on both sides of the large one, so that a drifting machine cancels out.
    before, large = (command(name, file, *words) for file in files)
    small = (before["wall"] + (before if TINY else command(name, files[0], *words))["wall"]) / 2
    ending = (
        f"{large['iterations']} iterations, residual {large['residual']:.1e}"
        if "residual" in large
        else ""
    )
    yield at_most(f"{work}: peak memory", large["peak"], memory, "{:.2f} GB", ending)
    times = duration(large["wall"]), f"a tenth: {duration(small)}"
    yield at_most(f"{work}: time", large["wall"] / small, growth, "{:.3g}×", *times)


def many_rows() -> Iterator[Row]:
    """5 million rows by 54 columns, float32: the work is linear in the rows"""
    files, words = (
        (forest(500_000), forest(5_000_000)),
        ("--dtype float32 --gamma 0.3 -s", size(2000)),
    )
    yield from _grow(
        "Fourier ridge, s = 2000",
        files,
        2,
        11,
        "ridge",
        "--solver sketch --features fourier",
        *words,
    )
    yield from _grow("streaming PCA, m = 2000", files, 2, 11, "pca", "--method stream", *words)


def exact() -> Iterator[Row]:
    """200,000 rows by 54 columns with `--memory 8G` (8.59 GB): the work is quadratic in the rows"""
    files = forest(20_000), forest(200_000)
    yield from _grow(
        "exact ridge, γ = 0.1, alpha 1",
        files,
        8 * 2**30 / 1e9,
        110,
        "ridge",
        "--solver exact --gamma 0.1 --memory 8G",
    )


def many_columns() -> Iterator[Row]:
    """10 million columns, 20,000 rows of 100 entries: the work does not depend on the width"""
    files = wide(1_000_000), wide(10_000_000)
    for kernel, features in (("poly", "tensorsketch"), ("rbf", "fourier")):
        words = (
            "--solver sketch --kernel",
            kernel,
            "--gamma 1 --features",
            features,
            "-s",
            size(2048),
        )
        yield from _grow(f"{features} ridge, s = 2048", files, 2, 1.2, "ridge", *words)


GROUPS = [many_rows, exact, many_columns]

if __name__ == "__main__":
    run("scale", GROUPS)
