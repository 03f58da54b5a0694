"""Real tables beside pandas and scikit-learn, and CSV files beside bare pyarrow.

The tables come from the folder ``SKETCHKERN_TABLES``; without it, generated ones stand in.
"""

import os
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from scipy.io import arff
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import sketchkern as sk
from asv_bench.benchmarks.datasets import TINY, size, workspace
from asv_bench.harness import Row, at_most, command, duration, python, race
from sketchkern.io.options import ReadOptions
from sketchkern.partitions.files import open_files

FOLDER = os.environ.get("SKETCHKERN_TABLES")
# The label, the task, and the columns to leave out.
TABLES = {
    "penguins.csv": ("species", "classify", ""),
    "bank-additional.csv": ("y", "classify", ""),
    "credit-g.arff": ("class", "classify", ""),
    "mpg.csv": ("mpg", "regress", "name"),
    "abalone.csv": ("9", "regress", ""),
    "housing.csv": ("median_house_value", "regress", ""),
    "bike-hours.csv": ("cnt", "regress", "instant,dteday,casual,registered"),
    "diamonds.csv.gz": ("price", "regress", ""),
}


def _stand_in(name: str) -> Path:
    label, task, ignored = TABLES[name]
    rng, n = np.random.default_rng(0), max(200, size(4000))
    frame = pd.DataFrame({"size": rng.normal(size=n), "colour": rng.choice(["red", "blue"], n)})
    signal = np.sin(frame["size"]) + (frame["colour"] == "red") + rng.normal(0, 0.3, n)
    frame.loc[::17, "size"] = np.nan
    frame[label] = signal if task == "regress" else np.where(signal > 0.5, "high", "low")
    for column in filter(None, ignored.split(",")):
        frame[column] = np.arange(n)
    frame.rename(columns={"9": "rings"}).to_csv(path := workspace() / "stand-in.csv", index=False)
    return path


def _split(source: Path) -> tuple[Path, Path]:
    """Write 80% and 20% of a table's lines, each under its heading and otherwise as they are."""
    with pa.input_stream(source) as file:
        lines = file.read().decode().splitlines()
    marks = [i + 1 for i, line in enumerate(lines) if line.lower().startswith("@data")]
    top = marks[0] if marks else int(source.name != "abalone.csv")
    rows = np.array([line for line in lines[top:] if line.strip() and line[0] != "%"], object)
    parts = np.split(rows[np.random.default_rng(0).permutation(len(rows))], [len(rows) * 4 // 5])
    paths = [workspace() / f"{part}.{source.name.removesuffix('.gz')}" for part in ("a", "b")]
    for path, part in zip(paths, parts, strict=True):
        path.write_text("\n".join([*lines[:top], *part, ""]))
    return paths[0], paths[1]


def read_frame(path: Path) -> Any:
    """Read a table with pandas."""
    if path.suffix == ".arff":
        return pd.DataFrame(arff.loadarff(path)[0]).map(
            lambda cell: cell.decode() if isinstance(cell, bytes) else cell
        )
    names = list("123456789") if "abalone" in path.name else None
    return pd.read_csv(path, sep=";" if "bank" in path.name else ",", names=names)


def _reference(train: Path, test: Path, label: str, task: str, ignored: str) -> float:
    """Return the loss of the same ridge on columns that scikit-learn has encoded and scaled."""
    frames = [read_frame(path) for path in (train, test)]
    X, X_test = (f.drop(columns=[label, *filter(None, ignored.split(","))]) for f in frames)
    numeric = list(X.select_dtypes("number"))
    model = make_pipeline(
        make_column_transformer(
            (SimpleImputer(add_indicator=True), numeric),
            remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
        ),
        StandardScaler(),
        (sk.KernelRidge if task == "regress" else sk.KernelRidgeClassifier)(random_state=0),
    )
    found, y = model.fit(X, frames[0][label]).predict(X_test), frames[1][label].to_numpy()
    return float(np.sqrt(np.mean((found - y) ** 2)) if task == "regress" else np.mean(found != y))


def split_table(name: str) -> tuple[Path, Path, list[str], str]:
    """Return a table's training and test files, the flags of its roles, and its label's name."""
    (label, task, ignored), real = TABLES[name], FOLDER and not TINY
    if not real:
        print(f"Using generated data in place of {name}.", file=sys.stderr)
    label = label if real or label != "9" else "rings"
    flags = ["--target", label, "--task", task] + ["--ignore", ignored] * bool(ignored)
    return *_split(Path(FOLDER or "", name) if real else _stand_in(name)), flags, label


def tables() -> Iterator[Row]:
    """Tables as they come, against the same encoding by scikit-learn (ratio of test losses)"""
    for name, (_, task, ignored) in list(TABLES.items())[2:4] if TINY else TABLES.items():
        train, test, flags, label = split_table(name)
        command("ridge", train, *flags, "--scale", "standard", "-o", model := workspace() / "model")
        report = command("predict", model, test, "-o", workspace() / "predictions.csv")
        ours = report["test_rmse" if task == "regress" else "test_error"]
        theirs = _reference(train, test, label, task, ignored)
        shown = ("{:,.5g}" if task == "regress" else "{:.2%}").format
        ratio = ours / theirs if theirs else 1 + ours
        yield at_most(f"`{name}`", ratio, 1.02, "{:.3f}", shown(ours), shown(theirs))


def _write(name: str, n_bytes: int) -> Path:
    """Write about so many bytes of 20 numbers and a class, repeating up to 20,000 rows."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(min(20_000, n_bytes // 190), 20))
    text = "".join(",".join(f"{v:.6f}" for v in row) + f",{int(row[0] > 0)}\n" for row in X)
    with open(path := workspace() / name, "w") as file:
        file.write("".join(f"c{j}," for j in range(20)) + "label\n")
        file.writelines([text] * max(1, round(n_bytes / len(text))))
    return path


def _read(path: Path) -> None:
    """Make the first pass of every command: parse, check and summarise all rows."""
    open_files([path], ReadOptions(), cache=False)


def _slower(work: str, peer: str, times: list[float], target: float | None) -> Row:
    shown = duration(times[0]), f"{peer}: {duration(times[1])}"
    return at_most(work, times[0] / times[1], target, "{:.2f}×", *shown)


def csv() -> Iterator[Row]:
    """Reading CSV files: 20 numbers and a label (ratio of times, or of peak memory)"""
    large, half = (_write(name, size(n)) for name, n in (("1.csv", 10**9), ("2.csv", 5 * 10**8)))
    times = race(partial(_read, large), partial(pyarrow.csv.read_csv, large))
    yield _slower(f"{large.stat().st_size / 1e9:.3g} GB", "`pyarrow.csv.read_csv`", times, 1.3)
    peaks = [command("info", path)["peak"] for path in (large, half)]
    shown = f"{peaks[0]:.2f} GB", f"half the rows: {peaks[1]:.2f} GB"
    yield at_most("peak memory of `info`", peaks[0] / peaks[1], 1.1, "{:.2f}×", *shown)
    for n_bytes in (20_000,) if TINY else (20_000, 200_000, 2_000_000, 20_000_000):
        path = _write("small.csv", n_bytes)
        loadtxt = partial(np.loadtxt, path, delimiter=",", skiprows=1)
        work = f"{n_bytes / 1e6:g} MB"
        yield _slower(work, "`numpy.loadtxt`", race(partial(_read, path), loadtxt), None)
        np.save(array := workspace() / "small.npy", loadtxt())
        runs = (partial(python, "-m sketchkern_cli info", file) for file in (path, array))
        yield _slower(f"{work}, all of `info`", "as `.npy`", race(*runs), None)
    large.unlink()
    half.unlink()


GROUPS = [tables, csv]
