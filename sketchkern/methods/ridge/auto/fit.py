"""From rows to the best model: the search, and the average that is made of its results."""

import math

import numpy as np

from sketchkern.data.names import SCALES
from sketchkern.data.origin import Origin
from sketchkern.data.rows import Array, to_dense
from sketchkern.data.targets import Targets
from sketchkern.features.joined import Joined, Member
from sketchkern.features.linear import Linear
from sketchkern.methods.models import AutoModel, Choice, Inputs, RidgeModel
from sketchkern.methods.ridge.auto.blend import calibrated
from sketchkern.methods.ridge.auto.importance import by_gradient, by_shuffling, column_starts
from sketchkern.methods.ridge.auto.search import Search, Trial
from sketchkern.methods.settings import AutoSettings
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import threads
from sketchkern.runtime.checks import check_choice, check_count
from sketchkern.runtime.errors import warn


def _importances(search: Search, members: list[tuple[Trial, float]]) -> Array:
    starts = column_starts(search.data.origin or Origin(), search.data.width)
    if search.narrow:
        scores = _average([(search.quick(trial), trial, share) for trial, share in members])
        count = int(np.clip(20_000 // starts.size, 64, 400))
        found = by_shuffling(scores, to_dense(search.pool.X[:count]), starts, search.rng)
    else:
        found = by_gradient(members[0][0].metric, members[0][0].own, starts, search.rng)
    return found / found.sum() if found.sum() else np.full(found.size, 1 / found.size)


def _assembled(search: Search, interrupted: bool) -> AutoModel:
    """Put together the models that are fitted, or else fit a few rows."""
    pairs = sorted(
        zip(search.trials, search.shares.tolist(), strict=True), key=lambda pair: -pair[1]
    )
    members = [(trial, share) for trial, share in pairs if trial.model and share]
    total, targets = sum(share for _, share in members), search.targets
    members = [(trial, share / total) for trial, share in members] or [(pairs[0][0], 1.0)]
    models = [(trial.model or search.quick(trial), trial, share) for trial, share in members]
    Y, weight = search.pool.y[search.held], search.weight[search.held]
    errors = [share * trial.errors for trial, share in members if trial.errors is not None]
    scores, loss = Y - sum(errors), None
    if total and errors:
        losses = np.average(targets.losses(scores, search.labels[search.held]), weights=weight)
        loss = search.estimate or float(math.sqrt(losses) if targets.task == "regress" else losses)
    elif len(search.pool) > 4:  # the first fifth of the pool is new to a quick model
        scores = _average(models).transform(
            search.pool.X[: (count := min(len(Y), len(search.pool) // 5))]
        )
        Y, weight = Y[:count], weight[:count]
    regress, data = targets.task == "regress", search.data
    own = models[0][0].errors if models[0][1].metric.candidate.root == 1 else None
    return AutoModel(
        Inputs.of(data),
        None,
        max(model.n_rows for model, _, _ in models),
        _average(models),
        targets,
        tuple(_choice(*entry) for entry in models),
        _importances(search, members),
        loss,
        interrupted,
        link=None if regress else calibrated(scores, Y, weight, targets),
        errors=(Y - scores if own is None else own) if regress else None,
    )


def _average(models: list[tuple[RidgeModel, Trial, float]]) -> Linear:
    members = [Member(m.scores, m.inputs.scaler, t.metric.candidate.root) for m, t, _ in models]
    size = members[0].n_components
    matrix = np.vstack([share * np.eye(size) for _, _, share in models])
    return Linear(Joined(tuple(members)), matrix, np.zeros(size))


def _choice(model: RidgeModel, trial: Trial, share: float) -> Choice:
    own = trial.metric.candidate
    assert model.kernel is not None
    kernel = own.kernel.name + (
        f" {own.kernel.fields()['nu']}" if "nu" in own.kernel.fields() else ""
    )
    scale = f"learnt from {own.scale}" if own.bent else own.scale
    return Choice(share, kernel, own.metric, scale, own.root, model.alpha, model.solver)


def fit_auto(data: Dataset, targets: Targets, settings: AutoSettings) -> AutoModel:
    """Choose and fit. After Ctrl-C, return the best model so far, marked as ``interrupted``."""
    check_choice("scale", settings.scale, ("auto", *SCALES))
    check_count("n_models", settings.n_models)
    search, interrupted = Search(data, targets, settings), False
    try:
        with threads.serial_blas():
            search.learn()
            search.screen()
            search.finish()
    except KeyboardInterrupt:
        interrupted = True
    model = _assembled(search, interrupted)
    if interrupted:
        warn(f"Interrupted: the model is the best so far, on {model.n_rows:,} rows.")
    return model
