"""The steps that ridge, pcr and tune share: choose the task, fit, save, then score."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from sketchkern.data.origin import Origin
from sketchkern.data.targets import Targets
from sketchkern.methods.diagnostics.scoring import Score, predictions
from sketchkern.methods.models import Inputs, Predictor, RidgeModel
from sketchkern.methods.tasks import choose_targets
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.errors import DataError
from sketchkern_cli.job import Run
from sketchkern_cli.report import Report

P = TypeVar("P", bound=Predictor)


def train(
    run: Run, fit: Callable[[Dataset, Targets, Any], P], settings: Any, estimators: tuple[str, str]
) -> tuple[P, Report]:
    """Fit on the training files. ``estimators`` name the regressor and the classifier."""
    files = run.read.training("learn")
    data, targets, test = files.data, choose_targets(files, run["task"]), None
    like = Inputs(data.width, data.dtype.name, data.origin or Origin(), None)
    if run["landmarks"] is not None:
        own = run.read.new_rows("landmarks", like, label_use=None).data
        settings = settings.but(landmarks=own.take(range(own.n_rows)).X)
    if run["test"] is not None:  # a fault in it should show before the fit, not after
        test = run.read.new_rows("test", like, targets.n_labels, "score")
        survey = test.facts.survey
        if not test.facts.has_labels or (survey and survey.n_missing == test.data.n_rows):
            raise DataError(
                f"{test.name}:1: the rows have no labels to score. Use predict for them."
            )
    with data.parts.traffic.round("fit"):
        model = fit(data, targets, settings)
    if isinstance(model, RidgeModel):
        model = replace(model, sums=None)
    run.write.model(estimators[targets.task != "regress"], settings, model)
    report = files.sizes() | model.summary()
    if test:
        score = Score(targets)
        for scores, y in predictions(model, test.data):
            score.add(scores, y)
        report |= score.summary()
    return model, report
