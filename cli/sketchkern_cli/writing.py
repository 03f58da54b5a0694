"""Checking a command's outputs before the work starts, and writing them after it."""

import os
import sys
from collections.abc import Iterable
from typing import Any

import click
import numpy as np

from sketchkern.data.rows import Array, to_dense
from sketchkern.features.base import FeatureMap
from sketchkern.io.formats import SVMLIGHT_SUFFIXES, suffix
from sketchkern.io.output import check_output, packed_output
from sketchkern.methods.models import ClusterModel, Model
from sketchkern.partitions.files import Files
from sketchkern.runtime.errors import OutputError
from sketchkern_cli.arguments import Arguments
from sketchkern_cli.plots.canvas import check_plot
from sketchkern_cli.terminal import plain

_INPUTS = ("data", "test", "model", "models", "first", "second", "landmarks", "weight_file")
_MODELS, _MATRICES = ("output", "checkpoint"), ("embed", "embed_second", "residual")
_OUTPUTS = (*_MODELS, *_MATRICES, "labels", "factorize", "plot")
_OTHER_FORMATS = (".npz", ".feather", ".h5", ".hdf5", ".mat", ".pkl", ".xlsx", ".arff", ".zip")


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
            known = (
                ".npy, .csv, .tsv, .parquet or .svm" if matrix else ".txt, .csv, .tsv or .parquet"
            )
            raise OutputError(f"Cannot write {path} as {ending}. End its name in {known}.")
        if self._flags["keep"] and ending in (".npy", *SVMLIGHT_SUFFIXES):
            raise OutputError(
                f"{path} has no place for `keep`. End its name in .csv, .tsv or .parquet."
            )

    def columns(
        self,
        path: str,
        files: Files,
        names: list[str],
        blocks: Iterable[Array],
        header: bool = False,
        table: bool = False,
    ) -> None:
        """Write a column of text, or columns of numbers, after those that ``--keep`` names.

        It is a table if the suffix, ``--keep`` or ``table`` asks for one, and else plain lines.
        """
        from sketchkern.io.tables.writing import FORMATS, plain_lines, table_writer

        kept, on_terminal = files.kept(), path == "-" and sys.stdout.isatty()

        def shown(column: Array) -> Array:
            escape = on_terminal and column.dtype == object
            return np.array(list(map(plain, column)), object) if escape else column

        if table or kept.names or suffix(path) in FORMATS:
            names = list(shown(np.array(kept.names + names, object)))
            with table_writer(path, names, header or bool(kept.names)) as write:
                for block in blocks:
                    write(list(map(shown, [*kept.take(len(block)), block])))
        else:
            with packed_output(path) as file:
                for block in blocks:
                    file.write(plain_lines(shown(block)))

    def clusters(self, path: str, files: Files, model: ClusterModel) -> None:
        """Write the cluster of each row."""
        from sketchkern.methods.pca.distributed.kmeans import nearest_centres

        self.columns(path, files, ["cluster"], nearest_centres(model, files.data))

    def features(
        self,
        path: str | None,
        files: Files,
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
        blocks = model.applied(files.data, features)
        if self._flags["keep"] or suffix(path) == ".parquet":
            names = ["residual"] if table else [f"z{i + 1}" for i in range(features.n_components)]
            self.columns(path, files, names, (to_dense(Z) for Z, _ in blocks))
            return
        with matrix_writer(path, features.n_components, files.data.dtype) as writer:
            if table and writer.format not in (".npy", ".tsv", ".svm"):
                writer.format = ".csv"
            for Z, y in blocks:
                writer.write(Z, y)

    def model(self, estimator: str, settings: Any, model: Model, path: str | None = None) -> None:
        """Write the model to ``path``, or to ``-o`` if that was given."""
        if path := path or self._flags["output"]:
            from sketchkern.modelfile import Saved, write_model

            if path == "-" and sys.stdout.isatty():
                raise OutputError("A model is not text. Give -o a file name, or redirect it.")
            parameters = settings if isinstance(settings, dict) else vars(settings)
            write_model(Saved(estimator, parameters, model), path)
