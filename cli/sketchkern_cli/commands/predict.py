"""``sketchkern predict``."""

from collections.abc import Iterator
from typing import Any

import click

from sketchkern.runtime.errors import ModelFileError
from sketchkern_cli.flags import CLUSTER, DIALECT, FILE, RUNNING, data, flag, flags
from sketchkern_cli.job import Report, Run, command


@command()
@click.argument("model", type=FILE)
@data
@flag(
    "output",
    metavar="FILE",
    default="-",
    help="Write one prediction a line, or a table: .csv, .tsv or .parquet.",
)
@click.option(
    "--scores", is_flag=True, help="Write a classifier's decision values instead of labels."
)
@flag("dtype", default=None, show_default="the model's")
@flags("keep", *DIALECT, *CLUSTER, *RUNNING)
def predict(run: Run) -> Report:
    """Predict values, labels or clusters with a saved model.

    The predictions are scored too if DATA has labels.

    \b
    Example:
      sketchkern predict ridge.model test.svm -o predictions.txt
    """
    from sketchkern.methods.diagnostics.scoring import (
        Score,
        predicted_column,
        predictions,
        score_names,
    )
    from sketchkern.methods.models import ClusterModel, Predictor
    from sketchkern.modelfile import read_model

    run.write.check_suffix("output", matrix=False)
    saved = read_model(run["model"])
    model = saved.model
    if isinstance(model, ClusterModel):
        run.refuse(["scores"], "to clusters")
        files = run.read.new_rows("data", model.inputs, label_use=None)
        run.write.clusters(run["output"], files, model)
        return files.sizes()
    if not isinstance(model, Predictor):
        raise ModelFileError(
            f"{run['model']}: a {saved.estimator} does not predict. Use transform."
        )
    targets, raw, score = model.targets, run["scores"], Score(model.targets)
    files = run.read.new_rows("data", model.inputs, targets.n_labels, "score")

    def blocks() -> Iterator[Any]:
        for scores, y in predictions(model, files.data):
            score.add(scores, y)
            yield scores if raw else predicted_column(targets, scores)

    by_class = raw and targets.task != "regress"
    names = score_names(targets) if raw or targets.task == "regress" else ["prediction"]
    run.write.columns(run["output"], files, names, blocks(), header=by_class)
    return files.sizes() | score.summary()
