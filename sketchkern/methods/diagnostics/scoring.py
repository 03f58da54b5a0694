"""A predictor's scores on a data set: as text, and measured against labels."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchkern.data.cells import level_key, spell_number
from sketchkern.data.rows import Array, Labels, Rows
from sketchkern.data.targets import Targets
from sketchkern.methods.models import Predictor
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.errors import warn


def predictions(model: Predictor, data: Dataset) -> Iterator[tuple[Array, Rows | None]]:
    """Yield ``(scores, labels)`` for unscaled rows, block by block."""
    return data.scaled(model.inputs.scaler).transformed(model.scores)


def class_names(targets: Targets) -> list[str]:
    """Return the classes as they were spelt in the training file."""
    return list(targets.spellings) or [
        spell_number(c) if isinstance(c, float) else str(c) for c in targets.classes.tolist()
    ]


def score_names(targets: Targets) -> list[str]:
    """Name each score: by its class, which of two is the second, or else by its number."""
    if targets.task != "regress":
        return class_names(targets)[-targets.n_outputs :]
    count = targets.n_outputs
    return ["prediction"] if count == 1 else [f"prediction{i + 1}" for i in range(count)]


def predicted_column(targets: Targets, scores: Array) -> Array:
    """Return the values, or as strings the classes or the sets of labels."""
    if targets.task == "regress":
        return scores
    if targets.task == "multilabel":
        return np.array([",".join(map(str, np.flatnonzero(row > 0))) for row in scores], object)
    return np.array(class_names(targets), object)[targets.class_numbers(scores)]


class Score:
    """The test error, or RMSE, over the blocks that have labels of the model's kind."""

    def __init__(self, targets: Targets) -> None:
        self._targets, self._loss, self._count = targets, 0.0, 0
        self._unknown = 0

    def _fits(self, y: Labels) -> bool:
        targets, text = self._targets, y.dtype.kind in "USO"
        if targets.task == "multilabel" or y.ndim == 2:
            return targets.task == "multilabel" and y.ndim == 2
        if targets.task == "regress":
            return targets.n_outputs == 1 and not text
        return text == (targets.classes.dtype.kind in "USO")

    def _respelt(self, y: Array) -> Array:
        """Give names that differ from a class only in case or blanks its spelling."""
        classes = self._targets.classes.tolist()
        labels, codes = np.unique(y, return_inverse=True)
        if not (strays := set(labels.tolist()).difference(classes)):
            return y
        usual = {level_key(str(name)): name for name in classes}
        spelt = [usual.get(level_key(c), c) if c in strays else c for c in labels.tolist()]
        return np.array(spelt)[codes]

    def add(self, scores: Array, y: Labels) -> None:
        """Count a block, but for rows whose label is missing."""
        if y is not None and y.ndim == 1 and y.dtype.kind in "fU":
            known = y != "" if y.dtype.kind == "U" else ~np.isnan(y)
            scores, y = scores[known], y[known] if known.any() else None
        if y is not None and not self._fits(y):
            warn(
                "The file's labels are not of the kind that the model predicts, "
                "so there is no score."
            )
        elif y is not None:
            y = self._respelt(y) if y.dtype.kind == "U" else y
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
