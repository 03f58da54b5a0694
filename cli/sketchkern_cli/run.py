"""One run of a command: its flags as settings, its inputs opened and its outputs written."""

import dataclasses
import functools
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from sketchkern.features.base import FeatureMap
from sketchkern.io.formats import suffix
from sketchkern.io.options import ReadOptions
from sketchkern.io.output import check_output
from sketchkern.kernels.choice import make_kernel
from sketchkern.methods.models import Inputs, Model
from sketchkern.partitions.cluster import Cluster, open_cluster
from sketchkern.partitions.dataset import Dataset
from sketchkern.partitions.files import Files, open_files
from sketchkern.runtime.checks import check_number
from sketchkern.runtime.errors import DataError, OutputError, SettingError, warn
from sketchkern_cli.report import Report

S = TypeVar("S")
_INPUTS = ("data", "test", "model", "models", "first", "second")
_OUTPUTS = (
    "output",
    "embed",
    "embed_second",
    "labels",
    "residual",
    "factorize",
    "checkpoint",
    "plot",
)
_OTHER_FORMATS = (".npz", ".parquet", ".feather", ".h5", ".hdf5", ".mat", ".pkl", ".xlsx", ".zst")
_BANDWIDTH = ("gamma", "sigma", "gammas")
_KERNEL_FLAGS = {"poly": (*_BANDWIDTH, "degree", "coef0"), "arccos": ("degree",), "linear": ()}


def _gamma_of(sigma: float | str) -> float | str:
    """Return γ = 1 / (2σ²). A multiple of the median is left for the method to work out."""
    if isinstance(sigma, str):
        return sigma
    if not 1e-150 <= check_number("sigma", sigma) <= 1e150:
        raise SettingError(f"sigma must be from 1e-150 to 1e150, not {sigma!r}.")
    return 0.5 / sigma / sigma


class Run:
    """The parsed flags, by ``run[name]``. Making one refuses outputs that could not be written."""

    def __init__(self, options: dict[str, Any], stack: ExitStack) -> None:
        self._options, self._stack, self.status = options, stack, 0
        self.opened: list[Files] = []
        for first, second in (("gamma", "sigma"), ("workers", "scheduler")):
            if self.given(first) and self.given(second):
                raise click.UsageError(f"Give --{first} or --{second}, not both.")
        outputs = [self[name] for name in _OUTPUTS if self[name] is not None]
        if len({os.path.realpath(path) for path in outputs}) < len(outputs):
            raise OutputError("Two outputs have the same name. Give each its own.")
        self.stdout_taken = "-" in outputs
        inputs = [path for name in _INPUTS for path in self._paths(name)]
        if inputs.count("-") > 1:
            raise click.UsageError("Standard input can be read only once. Give - once.")
        for name in _OUTPUTS:
            if self[name] is not None:  # only a model may replace the one that it continues
                resumed = [] if name in ("output", "checkpoint") else self._paths("resume")
                check_output(self[name], inputs + resumed)
        for name in ("embed", "embed_second", "residual"):
            self.check_suffix(name, matrix=True)
        self.check_suffix("labels", matrix=False)
        if self["plot"]:
            from sketchkern_cli.plots import check_plot

            check_plot(self["plot"])

    def __getitem__(self, name: str) -> Any:
        return self._options.get(name)

    def __setitem__(self, name: str, value: Any) -> None:
        self._options[name] = value

    def _paths(self, name: str) -> list[str]:
        value = self[name]
        return [value] if isinstance(value, str) else list(value or ())

    def given(self, name: str) -> bool:
        """Tell whether the user typed this flag."""
        return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """Treat any of these flags as wrong usage, rather than ignore it."""
        for parameter in click.get_current_context().command.params:
            if parameter.name in names and self.given(parameter.name):
                spelling = "/".join(parameter.opts + parameter.secondary_opts)
                raise click.UsageError(f"{spelling} does not apply {reason}.")

    def check_suffix(self, name: str, matrix: bool) -> None:
        """Refuse an output whose name promises a format that it would not be in."""
        ending = suffix(self[name] or "")
        if ending in _OTHER_FORMATS or (ending == ".npy" and not matrix):
            known = ".npy, .csv, .tsv or .svm" if matrix else ".txt or .csv, as it is lines of text"
            raise OutputError(f"Cannot write {self[name]} as {ending}. End its name in {known}.")

    def _check_kernel(self) -> None:
        """Before any file is read: refuse a meaningless kernel, and point out idle flags."""
        gamma = self["gamma"] if isinstance(self["gamma"], float) else 1.0
        name = make_kernel(self["kernel"], gamma, self["degree"], self["coef0"]).name
        used = _KERNEL_FLAGS.get(name, _BANDWIDTH)
        for flag in _KERNEL_FLAGS["poly"]:
            if flag not in used and self.given(flag):
                warn(f"The {name} kernel ignores --{flag}. Leave it out, or change --kernel.")

    def settings(self, kind: type[S], **changes: Any) -> S:
        """Fill a settings class from the flags that have its fields' names."""
        values = {name: value for name, value in self._options.items() if value is not None}
        if self["sigma"] is not None:
            values["gamma"] = _gamma_of(self["sigma"])
        if self["kernel"]:
            self._check_kernel()
        fields = {field.name for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
        return kind(
            **{k: v for k, v in (values | changes).items() if k in fields and v is not None}
        )

    @functools.cached_property
    def cluster(self) -> Cluster | None:
        """The cluster that the flags ask for, started on first use."""
        asked = self["scheduler"], self["workers"], self["n_threads"], self["memory"]
        return self._stack.enter_context(open_cluster(*asked))

    def read_options(self, labels: bool, like: Inputs | None = None) -> ReadOptions:
        """Return how to read files: as the flags say, and otherwise as a model's were read."""
        dtype = like.dtype if like and not self.given("dtype") else self["dtype"]
        label_column = self["label_column"] or (like.origin.label_column if like else None)
        dialect = self["separator"], self["header"], self["decimal"]
        return ReadOptions(
            dtype or "float64", label_column, *dialect, labels, like.width if like else None
        )

    def _open(self, paths: Sequence[str], options: ReadOptions, **more: Any) -> Files:
        where = {"cluster": self.cluster, "count": self["n_partitions"]}
        self.opened.append(
            open_files(paths, options, zero_based=self["zero_based"], **where, **more)
        )
        return self.opened[-1]

    def training(self, labels: bool = False, name: str = "data", **more: Any) -> Files:
        """Open training files, and warn if they seem to need a ``--scale`` that was not given."""
        from sketchkern.methods.diagnostics.advice import scaling_advice

        labels = labels or any(self[key] for key in ("embed", "plot"))
        files = self._open(
            self._paths(name), self.read_options(labels), n_features=self["n_features"], **more
        )
        if self["scale"] and not self.given("scale") and (advice := scaling_advice(files.data)):
            warn(advice)
        return files

    def new_rows(self, name: str, like: Inputs, n_labels: int = 0, labels: bool = True) -> Files:
        """Open files with a model's width and index base."""
        origin, options = like.origin, self.read_options(labels, like)
        files = self._open(
            self._paths(name),
            options,
            n_features=like.width,
            base=origin.index_base,
            n_labels=n_labels,
        )
        names = files.data.origin and files.data.origin.columns
        if names and (difference := origin.difference(names)):
            raise DataError(f"{files.name}:1: {difference}")
        if (found := files.facts.table_width) and found < like.width:
            warn(
                f"{files.name} has {found} columns and the model {like.width}. The rest count as 0."
            )
        return files

    def write_features(
        self,
        path: str,
        data: Dataset,
        model: Model,
        features: FeatureMap | None = None,
        table: bool = False,
    ) -> None:
        """Write what the model, or one of its maps, makes of unscaled rows.

        A name with no known suffix gets svmlight, or with ``table`` CSV.
        """
        from sketchkern.io.writers import matrix_writer

        features = features or model.output()
        with matrix_writer(path, features.n_components, data.dtype) as writer:
            if table and writer.format not in (".npy", ".tsv", ".svm"):
                writer.format = ".csv"
            for Z, y in data.scaled(model.inputs.scaler).transformed(features):
                writer.write(Z, y)

    def save(self, estimator: str, settings: Any, model: Model, path: str | None = None) -> None:
        """Write the model to ``path``, or to ``-o`` if that was given."""
        if path := path or self["output"]:
            from sketchkern.modelfile import Saved, write_model

            if path == "-" and sys.stdout.isatty():
                raise OutputError("A model is not text. Give -o a file name, or redirect it.")
            parameters = settings if isinstance(settings, dict) else vars(settings)
            write_model(Saved(estimator, parameters, model), path)

    def traffic(self) -> Report:
        """At the end: warn of ignored columns, and report the bytes sent to and from a cluster."""
        sent: dict[str, int] = {}
        for files in self.opened:
            for name, n_bytes in files.data.parts.traffic.rounds.items():
                sent[name] = sent.get(name, 0) + n_bytes
            files.warn_dropped()
        on_cluster = self["workers"] or self["scheduler"]
        return {"bytes_sent": sum(sent.values()), "bytes_by_round": sent} if on_cluster else {}


def describe(files: Files, model: Model) -> Report:
    """Return the start of a fitting command's report."""
    return files.sizes() | model.summary()
