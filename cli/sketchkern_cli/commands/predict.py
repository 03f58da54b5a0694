"""``sketchkern predict``."""

from collections.abc import Iterator
from typing import Any

import click

from sketchkern.runtime.errors import ModelFileError, warn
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
@click.option("--proba", is_flag=True, help="Write each class's probability instead.")
@click.option("--std", is_flag=True, help="Add the deviation of a ridge's Gaussian process.")
@click.option(
    "--interval",
    "coverage",
    type=float,
    metavar="SHARE",
    help="Add the ends of intervals that hold this share of the targets, such as 0.9.",
)
@flag("plot", help="Draw the predictions against the labels: .png, .svg or .pdf.")
@flag("dtype", default=None, show_default="the model's")
@flags("keep", *DIALECT, *CLUSTER, *RUNNING)
def predict(run: Run) -> Report:
    """Predict values, labels or clusters with a saved model.

    The predictions are scored too if DATA has labels.

    \b
    Example:
      sketchkern predict ridge.model test.svm -o predictions.txt
      sketchkern predict ridge.model test.svm --std --interval 0.9 -o predictions.csv
    """
    import numpy as np

    from sketchkern.methods.diagnostics.scoring import (
        Score,
        class_names,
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
        run.refuse(["scores", "proba", "std", "coverage", "plot"], "to clusters")
        files = run.read.new_rows("data", model.inputs, label_use=None)
        run.write.clusters(run["output"], files, model)
        return files.sizes()
    if not isinstance(model, Predictor):
        raise ModelFileError(
            f"{run['model']}: a {saved.estimator} does not predict. Use transform."
        )
    targets, raw, score, link = model.targets, run["scores"], Score(model), model.link
    names = score_names(targets) if raw or targets.task == "regress" else ["prediction"]
    if run["proba"]:
        run.refuse(["scores"], "beside --proba")
        if link is None:
            raise ModelFileError(
                f"{run['model']}: a {saved.estimator} has no probabilities. Train a classifier "
                "with fit, or with ridge --loss logistic."
            )
        names = class_names(targets)
    t, others, bounded = targets.n_outputs, [], run["coverage"] is not None
    if bounded or run["std"]:
        from sketchkern.methods.ridge.uncertainty import error_bars

        others = error_bars(model, run["coverage"], run["std"])
        ends = [
            end + name.removeprefix("prediction") for end in ("lower", "upper") for name in names
        ]
        names = names + ["std"] * run["std"] + ends * bounded
    files = run.read.new_rows("data", model.inputs, targets.n_labels, "score")

    def blocks() -> Iterator[Any]:
        for outputs, y in predictions(model, files.data, *others):
            scores, half, spread = np.hsplit(outputs, [t, t + t * bounded])
            score.add(outputs[:, : t + t * bounded], y)
            if others:
                yield np.hstack(
                    [scores, spread, *([scores - half, scores + half] if bounded else [])]
                )
            elif link and run["proba"]:
                yield link.probabilities(scores, targets)
            else:
                yield scores if raw else predicted_column(targets, scores)

    table = bool(others) or run["proba"]
    header = table or (raw and targets.task != "regress")
    run.write.columns(run["output"], files, names, blocks(), header, table)
    if run["plot"] and score.is_empty:
        warn("The rows have no labels to draw the predictions against, so there is no picture.")
    elif run["plot"]:
        from sketchkern_cli.plots.scores import plot_scores

        plot_scores(run["plot"], model, score)
    return files.sizes() | score.summary()
