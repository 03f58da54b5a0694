"""The svmlight reader and writer, and the readers of tables."""

from typing import ClassVar

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

import sketchkern
from sketchkern.io.options import ReadOptions
from sketchkern.partitions.files import open_files

from .datasets import load, path, workspace


class Svmlight:
    params: ClassVar = [["mnist", "usps", "20news"], ["float32", "float64"]]
    param_names: ClassVar = ["data", "dtype"]

    def setup(self, name: str, dtype: str) -> None:
        self.X, self.y = load(name, "test", dtype)
        self.time_write(name, dtype)

    def time_read(self, name: str, dtype: str) -> None:
        sketchkern.load_svmlight(path(name, "test"), dtype=dtype)

    def time_read_blocks(self, name: str, dtype: str) -> None:
        for _ in sketchkern.iter_svmlight(path(name, "test"), dtype=dtype):
            pass

    def time_write(self, name: str, dtype: str) -> None:
        sketchkern.dump_svmlight(self.X, self.y, workspace() / "written.svm")

    def peakmem_read(self, name: str, dtype: str) -> None:
        self.time_read(name, dtype)


class Tables:
    """The first pass of every command over `flights`, with one column as text."""

    params: ClassVar = [["csv", "parquet"]]
    param_names: ClassVar = ["format"]

    def setup(self, suffix: str) -> None:
        X, y = load("flights", dense=True)
        columns = {f"c{j}": column for j, column in enumerate(X.T)}
        table = pa.table(columns | {"band": np.where(X[:, 0] > 6, "late", "early"), "label": y})
        self.path = workspace() / f"flights.{suffix}"
        (csv.write_csv if suffix == "csv" else parquet.write_table)(table, self.path)
        self.time_read()

    def time_read(self, *_: str) -> None:
        open_files([self.path], ReadOptions(), cache=False)

    def peakmem_read(self, *_: str) -> None:
        self.time_read()
