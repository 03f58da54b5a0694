"""Checking a command's outputs before the work starts, and writing them after it."""

import os
import sys
from typing import Any

import click

from sketchkern.features.base import FeatureMap
from sketchkern.io.formats import suffix
from sketchkern.io.output import check_output
from sketchkern.methods.models import Model
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.errors import OutputError
from sketchkern_cli.arguments import Arguments
from sketchkern_cli.plots import check_plot

_INPUTS = ("data", "test", "model", "models", "first", "second", "landmarks")
_MODELS, _MATRICES = ("output", "checkpoint"), ("embed", "embed_second", "residual")
_OUTPUTS = (*_MODELS, *_MATRICES, "labels", "factorize", "plot")
_OTHER_FORMATS = (".npz", ".parquet", ".feather", ".h5", ".hdf5", ".mat", ".pkl", ".xlsx", ".zst")


class Writer:
    """Making one refuses outputs that could not be written. A path of None writes nothing."""

    def __init__(self, flags: Arguments) -> None:
        self._flags, inputs, outputs = flags, flags.paths(*_INPUTS), flags.paths(*_OUTPUTS)
        if len({os.path.realpath(path) for path in outputs}) < len(outputs):
            raise OutputError("Two outputs have the same name. Give each its own.")
        self.stdout_taken = "-" in outputs
        if inputs.count("-") > 1:
            raise click.UsageError("Standard input can be read only once. Give - once.")
        for name in _OUTPUTS:
            for path in flags.paths(name):  # only a model may replace the one that it continues
                check_output(path, inputs + ([] if name in _MODELS else flags.paths("resume")))
        for name in (*_MATRICES, "labels"):
            self.check_suffix(name, matrix=name in _MATRICES)
        if flags["plot"]:
            check_plot(flags["plot"])

    def check_suffix(self, name: str, matrix: bool) -> None:
        """Refuse an output whose name promises a format that it would not be in."""
        ending = suffix(path := self._flags[name] or "")
        if ending in _OTHER_FORMATS or (ending == ".npy" and not matrix):
            known = ".npy, .csv, .tsv or .svm" if matrix else ".txt or .csv, as it is lines of text"
            raise OutputError(f"Cannot write {path} as {ending}. End its name in {known}.")

    def features(
        self,
        path: str | None,
        data: Dataset,
        model: Model,
        features: FeatureMap | None = None,
        table: bool = False,
    ) -> None:
        """Write what the model, or one of its maps, makes of unscaled rows.

        A name with no known suffix gets svmlight, or with ``table`` CSV.
        """
        from sketchkern.io.writers import matrix_writer

        if not path:
            return
        features = features or model.output()
        with matrix_writer(path, features.n_components, data.dtype) as writer:
            if table and writer.format not in (".npy", ".tsv", ".svm"):
                writer.format = ".csv"
            for Z, y in data.scaled(model.inputs.scaler).transformed(features):
                writer.write(Z, y)

    def model(self, estimator: str, settings: Any, model: Model, path: str | None = None) -> None:
        """Write the model to ``path``, or to ``-o`` if that was given."""
        if path := path or self._flags["output"]:
            from sketchkern.modelfile import Saved, write_model

            if path == "-" and sys.stdout.isatty():
                raise OutputError("A model is not text. Give -o a file name, or redirect it.")
            parameters = settings if isinstance(settings, dict) else vars(settings)
            write_model(Saved(estimator, parameters, model), path)
