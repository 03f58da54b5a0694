"""A predictor's scores on a data set: as text, and measured against labels."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sketchkern.data.cells import level_key, spell_number
from sketchkern.data.losses import logistic_loss
from sketchkern.data.rows import Array, Labels, Rows
from sketchkern.data.targets import Targets
from sketchkern.features.base import FeatureMap
from sketchkern.features.joined import Joined
from sketchkern.methods.models import Predictor
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import memory
from sketchkern.runtime.errors import warn

_KEPT_SCORES = 1 << 23


def predictions(
    model: Predictor, data: Dataset, *others: FeatureMap
) -> Iterator[tuple[Array, Rows | None]]:
    """Yield ``(scores, labels)`` for unscaled rows by blocks, with ``others`` beside the scores."""
    maps = Joined((model.scores, *others)) if others else model.scores
    return model.applied(data, maps)


def area_under_curve(scores: Array, positive: Array) -> float:
    """Return the chance that a positive row outscores another, with ties counting half."""
    _, places, counts = np.unique(scores, return_inverse=True, return_counts=True)
    ranks, n = (np.cumsum(counts) - (counts - 1) / 2)[places], int(positive.sum())
    return float((ranks[positive].sum() - n * (n + 1) / 2) / n / (scores.size - n))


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
    """A model's losses over the blocks that have labels of its kind.

    Scores are kept for the area under the ROC curve and for pictures: all of them up to eight
    million, as memory allows, and past that a uniform sample.
    """

    def __init__(self, model: Predictor) -> None:
        self._targets, self._link, self._loss, self._count = model.targets, model.link, 0.0, 0
        self._unknown, self._log_loss, self._inside = 0, 0.0, list[float]()
        self._by_class = np.zeros((2, model.targets.classes.size))  # its rows, and the wrong ones
        self._kept: list[tuple[Array, Array]] = []
        self._share, self._rng = 1.0, np.random.default_rng(0)

    def _keep(self, scores: Array, Y: Array) -> None:
        rows = self._rng.random(len(Y)) < self._share
        self._kept.append((scores[rows], Y[rows]))
        if sum(S.size for S, _ in self._kept) > min(_KEPT_SCORES, memory.budget() / 256):
            (scores, Y), self._share = self.sample(), self._share / 2
            self._kept = [(scores[(rows := self._rng.random(len(Y)) < 0.5)], Y[rows])]

    def sample(self) -> tuple[Array, Array]:
        """Return the kept scores, with any half-widths beside them, and their targets."""
        scores, Y = map(np.concatenate, zip(*self._kept, strict=True))
        return scores, Y

    @property
    def is_empty(self) -> bool:
        """Whether no row could be scored."""
        return not sum(len(Y) for _, Y in self._kept)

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
        """Count a block, but for rows whose label is missing. Half-widths may follow the scores."""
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
            self._count_rows(scores, y)

    def _count_rows(self, outputs: Array, y: Labels) -> None:
        targets = self._targets
        losses = targets.losses(outputs[:, : targets.n_outputs], y)
        self._loss, self._count = self._loss + float(losses.sum()), self._count + len(outputs)
        if targets.task == "classify":
            known = np.isin(y, targets.classes)
            outputs, y, self._unknown = (
                outputs[known],
                y[known],
                self._unknown + int((~known).sum()),
            )
            numbers, size = np.searchsorted(targets.classes, y), targets.classes.size
            self._by_class += (
                np.bincount(numbers, None, size),
                np.bincount(numbers, losses[known], size),
            )
        Y, (scores, half) = targets.encode(y), np.hsplit(outputs, [targets.n_outputs])
        if self._link:
            self._log_loss += (
                logistic_loss(targets).values(self._link.logits(scores, targets), Y).sum()
            )
        if half.size:
            self._inside.append(float((np.abs(Y - scores) <= half).mean(axis=1).sum()))
        self._keep(outputs, Y)

    def _of_classes(self) -> dict[str, Any]:
        targets, (rows, wrong), (scores, Y) = self._targets, self._by_class, self.sample()
        facts = {}
        if rows.any():
            facts["test_balanced_error"] = float((wrong[rows > 0] / rows[rows > 0]).mean())
        if self._link:
            known = (self._count - self._unknown) * (targets.n_labels or 1)
            facts["test_log_loss"] = float(self._log_loss / known)
            scores = self._link.log_probabilities(scores, targets) if Y.shape[1] > 1 else scores
        mixed = np.flatnonzero(np.ptp(Y, axis=0))
        if areas := [area_under_curve(scores[:, j], Y[:, j] > 0) for j in mixed]:
            facts["test_roc_auc"] = float(np.mean(areas))
        return facts

    def summary(self) -> dict[str, Any]:
        """Return the measures that apply. The error of label sets counts wrong labels."""
        if not self._count:
            return {}
        if self._unknown:
            warn(
                f"{self._unknown:,} of {self._count:,} rows have a label that is none of the "
                "model's classes, and count as errors. Check that both files code classes alike."
            )
        mean = self._loss / self._count
        if self._targets.task != "regress":
            return {"test_error": mean} | ({} if self.is_empty else self._of_classes())
        inside = {"test_coverage": sum(self._inside) / self._count} if self._inside else {}
        return {"test_rmse": math.sqrt(mean)} | inside
