"""Opening a command's data files, here or on a cluster."""

import functools
from collections import Counter
from contextlib import ExitStack
from typing import Any

from sketchkern.io.options import ReadOptions
from sketchkern.methods.diagnostics.advice import scaling_advice
from sketchkern.methods.models import Inputs
from sketchkern.partitions.cluster import Cluster, open_cluster
from sketchkern.partitions.files import Files, open_files
from sketchkern.runtime.errors import DataError, warn
from sketchkern_cli.arguments import Arguments
from sketchkern_cli.report import Report


class Reader:
    """Opens files as the flags say, and keeps them in ``opened``."""

    def __init__(self, flags: Arguments, stack: ExitStack) -> None:
        self._flags, self._stack = flags, stack
        self.opened: list[Files] = []

    @functools.cached_property
    def cluster(self) -> Cluster | None:
        """The cluster that the flags ask for, started on first use."""
        asked = (self._flags[name] for name in ("scheduler", "workers", "n_threads", "memory"))
        return self._stack.enter_context(open_cluster(*asked))

    def options(self, labels: bool, like: Inputs | None = None) -> ReadOptions:
        """Return how to read files: as the flags say, and otherwise as a model's were read."""
        dtype = like.dtype if like and not self._flags.given("dtype") else self._flags["dtype"]
        label_column = self._flags["label_column"] or (like.origin.label_column if like else None)
        dialect = self._flags["separator"], self._flags["header"], self._flags["decimal"]
        return ReadOptions(
            dtype or "float64", label_column, *dialect, labels, like.width if like else None
        )

    def _open(self, name: str, options: ReadOptions, **more: Any) -> Files:
        flags = self._flags
        more |= {"cluster": self.cluster, "count": flags["n_partitions"]}
        files = open_files(flags.paths(name), options, zero_based=flags["zero_based"], **more)
        self.opened.append(files)
        return files

    def training(self, labels: bool = False, name: str = "data", **more: Any) -> Files:
        """Open training files, and warn if they seem to need a ``--scale`` that was not given."""
        flags = self._flags
        options = self.options(labels or bool(flags["embed"] or flags["plot"]))
        files = self._open(name, options, n_features=flags["n_features"], **more)
        if flags["scale"] and not flags.given("scale") and (advice := scaling_advice(files.data)):
            warn(advice)
        return files

    def new_rows(self, name: str, like: Inputs, n_labels: int = 0, labels: bool = True) -> Files:
        """Open files with a model's width and index base."""
        origin, options = like.origin, self.options(labels, like)
        files = self._open(
            name, options, n_features=like.width, base=origin.index_base, n_labels=n_labels
        )
        names = files.data.origin and files.data.origin.columns
        if names and (difference := origin.difference(names)):
            raise DataError(f"{files.name}:1: {difference}")
        if (found := files.facts.table_width) and found < like.width:
            warn(
                f"{files.name} has {found} columns and the model {like.width}. The rest count as 0."
            )
        return files

    def traffic(self) -> Report:
        """At the end: warn of ignored columns, and report the bytes sent to and from a cluster."""
        sent: Counter[str] = Counter()
        for files in self.opened:
            sent.update(files.data.parts.traffic.rounds)
            files.warn_dropped()
        on_cluster = self._flags["workers"] or self._flags["scheduler"]
        return {"bytes_sent": sent.total(), "bytes_by_round": dict(sent)} if on_cluster else {}
