"""The svmlight reader and writer."""

from typing import ClassVar

import sketchkern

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
