"""Opening a command's data files, here or on a cluster."""

import functools
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from sketchkern.io.options import ReadOptions
from sketchkern.methods.diagnostics.advice import scaling_advice
from sketchkern.methods.models import Inputs
from sketchkern.partitions.cluster import Cluster, open_cluster
from sketchkern.partitions.files import Files, open_files
from sketchkern.runtime.errors import warn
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

    def options(self, label_use: str | None, like: Inputs | None = None) -> ReadOptions:
        """Return how to read files: as the flags say, and otherwise as a model's were read.

        ``label_use`` is that of :class:`ReadOptions`, or None if no labels are wanted.
        """
        flags = self._flags
        dtype = like.dtype if like and not flags.given("dtype") else flags["dtype"]
        names = "separator header decimal ignore categorical keep encoding day_first task"
        given = {name: flags[name] for name in names.split() if flags[name] is not None}
        if aside := tuple(filter(None, (flags["weight_column"], flags["groups"]))):
            given["ignore"] = (*given.get("ignore", ()), *aside)
            given["keep"] = () if like else aside
        return ReadOptions(
            dtype or "float64",
            flags["label_column"] or (like.origin.label_column if like else None),
            want_labels=label_use is not None,
            label_use=label_use or "carry",
            width_hint=like.width if like else None,
            like=like.origin if like else None,
            **given,
        )

    def _open(self, name: str, options: ReadOptions, **more: Any) -> Files:
        flags = self._flags
        more |= {"cluster": self.cluster, "count": flags["n_partitions"]}
        files = open_files(flags.paths(name), options, zero_based=flags["zero_based"], **more)
        self.opened.append(files)
        return files

    def training(
        self, label_use: str | None = None, name: str = "data", careful: bool = False, **more: Any
    ) -> Files:
        """Open training files, and warn if they seem to need a ``--scale`` that was not given."""
        flags = self._flags
        options = self.options(label_use or ("carry" if flags["embed"] or flags["plot"] else None))
        files = self._open(
            name, replace(options, careful=careful), n_features=flags["n_features"], **more
        )
        if (
            flags["scale"] == "none"
            and not flags.given("scale")
            and (advice := scaling_advice(files.data))
        ):
            warn(advice)
        return files

    def new_rows(
        self, name: str, like: Inputs, n_labels: int = 0, label_use: str | None = "carry"
    ) -> Files:
        """Open files with a model's width and index base."""
        origin, options = like.origin, self.options(label_use, like)
        files = self._open(
            name, options, n_features=like.width, base=origin.index_base, n_labels=n_labels
        )
        if (found := files.facts.table_width) and found < like.width and not files.facts.survey:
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
