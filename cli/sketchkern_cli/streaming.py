"""``pca --method stream`` in one process: one pass, with checkpoints, that may be stopped."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import with_width
from sketchkern.io.growing import GrowingStream, LateZeroError
from sketchkern.io.shards import whole_file
from sketchkern.methods.pca.fit import checked_stream, with_inverse
from sketchkern.methods.pca.residuals import sample_size
from sketchkern.methods.pca.stream import StreamModel, start_stream
from sketchkern.methods.pca.stream_state import ReservoirState
from sketchkern.methods.problem import needs_first_look, pose
from sketchkern.methods.settings import StreamSettings
from sketchkern.modelfile import Saved, read_model
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.files import Files
from sketchkern.runtime import progress
from sketchkern.runtime.errors import ModelFileError, warn
from sketchkern_cli.job import Run, exit_status

ESTIMATOR = "StreamingKernelPCA"


def read_stream(path: str) -> tuple[Saved, StreamModel]:
    """Open a model that can take more rows."""
    saved = read_model(path)
    if not isinstance(saved.model, StreamModel):
        raise ModelFileError(
            f"{path}: a {saved.estimator} is not a stream. Use pca --method stream."
        )
    return saved, saved.model


class Streamer:
    """Feeds the data files to a new or a resumed model.

    Attributes
    ----------
    files : the data set, if the run needed more than one pass over it
    nnz : the non-zeros read
    """

    def __init__(self, run: Run, settings: StreamSettings) -> None:
        self._run, self._settings = run, settings
        self._estimator, self._parameters = ESTIMATOR, vars(settings)
        self._resumed: StreamModel | None = None
        self.files: Files | None = None
        self.nnz = 0
        if run["resume"]:
            saved, self._resumed = read_stream(run["resume"])
            self._estimator, self._parameters = saved.estimator, saved.parameters
        output = run["output"]
        beside = output not in (None, "-") and (
            os.path.isfile(output) or not os.path.exists(output)
        )
        self._checkpoint = run["checkpoint"] or (f"{output}.checkpoint" if beside else None)
        self._checkpointed = False
        self._sample: ReservoirState | None = None

    def _save(self, model: StreamModel, path: Any) -> None:
        self._run.write.model(self._estimator, self._parameters, model, path)

    def _feed(self, model: StreamModel, blocks: Iterable[Block], total: int | None) -> StreamModel:
        saved = time.monotonic()
        if model.kernel:
            none = np.zeros((0, 1), model.inputs.dtype), np.zeros(0, np.uint64)
            self._sample = ReservoirState(model.kernel, sample_size(), 0, *none)
        try:
            with progress.task("Streaming", total):
                for block in blocks:
                    if self._sample:
                        self._sample = self._sample.updated(block, model.n_rows)
                    model = model.updated(block, block.X.shape[1])
                    progress.advance(len(block))
                    if (
                        self._checkpoint
                        and time.monotonic() - saved >= self._run["checkpoint_seconds"]
                    ):
                        self._save(model, self._checkpoint)
                        saved, self._checkpointed = time.monotonic(), True
        except KeyboardInterrupt as interrupt:
            if not model.n_rows:
                raise
            self._run.status = exit_status(interrupt)
        return model

    def _after_survey(self) -> StreamModel:
        run, model = self._run, self._resumed
        if model is None:
            self.files = run.read.training(cache=False)
            model = start_stream(pose(self.files.data, self._settings), self._settings)
        else:
            self.files = run.read.new_rows("data", model.inputs)
        self.nnz = self.files.facts.nnz
        parts = self.files.data.parts.items  # type: ignore[attr-defined]
        return self._feed(
            model, (b for part in parts for b in part.source.blocks()), self.files.data.n_rows
        )

    def _in_one_pass(self, zero_based: bool | None) -> StreamModel:
        run, model = self._run, self._resumed
        like = model.inputs if model else None
        if like and like.origin.index_base is not None and zero_based is None:
            zero_based = like.origin.index_base == 0
        stream = GrowingStream(
            run["data"], run.read.options(None, like), zero_based, run["n_features"]
        )
        if model is None:
            try:
                stream.read_ahead()
            except KeyboardInterrupt as interrupt:
                if stream.lead() is None:
                    raise
                run.status = exit_status(interrupt)
            lead = stream.lead()
            assert lead is not None
            if needs_first_look(self._settings):
                progress.note(f"Scaling and bandwidth come from the first {len(lead):,} rows.")
            data = replace(from_block(lead), origin=stream.origin)
            model = start_stream(pose(data, self._settings), self._settings)
        model = self._feed(model, stream.blocks(read_on=not run.status), None)
        self.nnz = stream.facts.nnz
        return model

    def _finished(self, model: StreamModel) -> StreamModel:
        if self._sample and self._sample.priorities.size:
            sample = model.inputs.scale(with_width(self._sample.rows, model.inputs.width))
            own = {"n_components": model.n_components} if self._resumed else {}
            model = checked_stream(model, sample, self._settings.but(**own))
        return with_inverse(model, self.files.data, self._settings) if self.files else model

    def fit(self) -> StreamModel:
        """Stream, and save the model even if a signal ended the stream."""
        run = self._run
        is_pipe = any(whole_file(path).size is None for path in run["data"])
        look = not self._resumed and needs_first_look(self._settings)
        look |= isinstance(run["gamma"], tuple)  # which must match the width of the whole file
        again = any(run[name] for name in ("embed", "plot", "errors", "fit_inverse_transform"))
        if (again and (is_pipe or not self._resumed)) or (look and not is_pipe):
            model = self._after_survey()
        else:
            try:
                model = self._in_one_pass(run["zero_based"])
            except LateZeroError:
                if is_pipe or self._resumed or run["zero_based"] is not None:
                    raise
                model = self._in_one_pass(zero_based=True)
        try:
            if not run.status:
                if again and not self.files:  # only now is the width known
                    self.files = run.read.new_rows("data", model.inputs)
                model = self._finished(model)
        finally:  # the pass is not lost to what follows it
            self._save(model, run["output"])
        if run["checkpoint"]:
            self._save(model, run["checkpoint"])
        elif self._checkpointed and self._checkpoint:
            with suppress(OSError):
                os.unlink(self._checkpoint)
        if run.status:
            n_new = model.n_rows - (self._resumed.n_rows if self._resumed else 0)
            kept = run["output"] or run["checkpoint"]
            advice = (
                f"Go on with --resume {kept} and the rows after those."
                if kept
                else "Use -o to keep it."
            )
            warn(f"Interrupted: the model has the first {n_new:,} rows of the input. {advice}")
        return model
