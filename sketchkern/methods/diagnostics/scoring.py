"""A predictor's scores on a data set: as text, and measured against labels."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchkern.data.rows import Array, Rows
from sketchkern.data.targets import Targets
from sketchkern.methods.models import Predictor
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.errors import warn


def predictions(model: Predictor, data: Dataset) -> Iterator[tuple[Array, Rows | None]]:
    """Yield ``(scores, labels)`` for unscaled rows, block by block."""
    return data.scaled(model.inputs.scaler).transformed(model.scores)


def prediction_lines(targets: Targets, scores: Array, raw: bool = False) -> bytes:
    """Return a UTF-8 line for each row. Classes are spelt as they were in the training file."""
    if raw or targets.task == "regress":
        from sketchkern.io.writers import format_lines

        return format_lines(scores)
    if targets.task == "multilabel":
        lines = [",".join(map(str, np.flatnonzero(row > 0))) for row in scores]
    else:
        names = targets.spellings or [
            str(c).removesuffix(".0") if isinstance(c, float) else str(c)
            for c in targets.classes.tolist()
        ]
        lines = [names[i] for i in targets.class_numbers(scores).tolist()]
    return ("\n".join(lines) + "\n").encode(errors="backslashreplace")


class Score:
    """The test error, or RMSE, over the blocks that have labels of the model's kind."""

    def __init__(self, targets: Targets) -> None:
        self._targets, self._loss, self._count = targets, 0.0, 0
        self._unknown = 0

    def _fits(self, y: Rows) -> bool:
        targets, text = self._targets, y.dtype.kind in "USO"
        if targets.task == "multilabel" or y.ndim == 2:
            return targets.task == "multilabel" and y.ndim == 2
        if targets.task == "regress":
            return targets.n_outputs == 1 and not text
        return text == (targets.classes.dtype.kind in "USO")

    def add(self, scores: Array, y: Rows | None) -> None:
        """Count a block."""
        if y is not None and not self._fits(y):
            warn(
                "The file's labels are not of the kind that the model predicts, "
                "so there is no score."
            )
        elif y is not None:
            self._loss += float(self._targets.losses(scores, y).sum())
            self._count += len(scores)
            if self._targets.task == "classify":
                self._unknown += int(np.isin(y, self._targets.classes, invert=True).sum())

    def summary(self) -> dict[str, Any]:
        """Return ``test_rmse`` or ``test_error``; for label sets, the share of wrong labels."""
        if not self._count:
            return {}
        if self._unknown:
            warn(
                f"{self._unknown:,} of {self._count:,} rows have a label that is none of the "
                "model's classes, and count as errors. Check that both files code classes alike."
            )
        mean = self._loss / self._count
        return (
            {"test_rmse": math.sqrt(mean)}
            if self._targets.task == "regress"
            else {"test_error": mean}
        )
