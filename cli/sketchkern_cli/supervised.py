"""The steps that ridge, pcr and tune share: choose the task, fit, save, then score."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import click
import numpy as np

from sketchkern.data.cells import quoted
from sketchkern.data.columns import Text, to_values
from sketchkern.data.origin import Origin
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.methods.diagnostics.scoring import Score, predictions
from sketchkern.methods.models import Inputs, Predictor, RidgeModel
from sketchkern.methods.tasks import choose_targets
from sketchkern.methods.weights import check_weights, weigh_classes
from sketchkern.partitions.dataset import Dataset
from sketchkern.partitions.files import Files
from sketchkern.runtime import progress
from sketchkern.runtime.errors import DataError
from sketchkern_cli.job import Run, exit_status
from sketchkern_cli.report import Report

P = TypeVar("P", bound=Predictor)


def column_aside(run: Run, files: Files, name: str) -> Array:
    """Return the cells of the column that the flag ``weight_column`` or ``groups`` names."""
    kept = files.kept()
    if len(kept.names) != bool(run["weight_column"]) + bool(run["groups"]):
        raise DataError(f"{files.name}: `{name}` must name one column of a table.")
    return kept.take(files.data.n_rows)[0 if name == "weight_column" else -1]


def _weighted(run: Run, files: Files, targets: Targets) -> Dataset:
    data, origin = files.data, files.data.origin or Origin()
    if run["weight_column"]:
        cells, where = column_aside(run, files, "weight_column").tolist(), files.name
    elif where := run["weight_file"]:
        with click.open_file(where, encoding="utf-8-sig", errors="replace") as file:
            cells = file.read().split()
    if where:
        weight = to_values(Text.of(cells), "number", origin.decimal, False)
        if weight.size != data.n_rows:
            raise DataError(
                f"{where} has {weight.size:,} weights for {data.n_rows:,} rows with labels. Give "
                "one for each, or use `weight_column`."
            )
        if (faulty := np.flatnonzero(~(np.isfinite(weight) & (weight >= 0)))).size:
            raise DataError(
                f"{where}: the weight of row {faulty[0] + 1:,} is {quoted(cells[faulty[0]])}. "
                "Give a number that is not negative."
            )
        data = data.weighted(check_weights(weight))
    return weigh_classes(data, targets, run["class_weight"])


def train(
    run: Run,
    fit: Callable[[Dataset, Targets, Any], P],
    settings: Any,
    estimators: tuple[str, str],
    task: str | None = None,
    careful: bool = False,
) -> tuple[P, Report, Score]:
    """Fit on the training files. ``estimators`` name the regressor and the classifier.

    A ``careful`` command refuses labels that are in doubt, and judges the task by the rows.
    """
    files = run.read.training("learn", careful=careful)
    targets, test = choose_targets(files, task or run["task"], careful), None
    data = _weighted(run, files, targets)
    like = Inputs.of(data)
    if run["landmarks"] is not None:
        own = run.read.new_rows("landmarks", like, label_use=None).data
        settings = settings.but(landmarks=own.whole().X)
    if run["test"] is not None:  # a fault in it should show before the fit, not after
        test = run.read.new_rows("test", like, targets.n_labels, "score")
        survey = test.facts.survey
        if not test.facts.has_labels or (survey and survey.n_missing == test.data.n_rows):
            raise DataError(
                f"{test.name}:1: the rows have no labels to score. Use predict for them."
            )
    if not (run["output"] or test):
        progress.note("The model will not be saved. Name a file for it with -o.")
    with data.parts.traffic.round("fit"):
        model = fit(data, targets, settings)
    run.status = exit_status(KeyboardInterrupt()) if getattr(model, "interrupted", False) else 0
    if isinstance(model, RidgeModel) and not run["uncertainty"]:
        model = replace(model, sums=None)
    parameters = vars(settings) | {k: run[k] for k in ["class_weight"] if run[k]}
    run.write.model(estimators[targets.task != "regress"], parameters, model)
    score = Score(model)
    for scores, y in predictions(model, test.data) if test and not run.status else ():
        score.add(scores, y)
    return model, files.sizes() | model.summary() | score.summary(), score
