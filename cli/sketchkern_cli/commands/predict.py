"""``sketchkern predict``."""

import sys
from typing import TYPE_CHECKING

import click

from sketchkern_cli.flags import CLUSTER, DIALECT, FILE, RUNNING, flag, flags
from sketchkern_cli.job import job
from sketchkern_cli.report import Report
from sketchkern_cli.terminal import plain

if TYPE_CHECKING:
    from sketchkern_cli.run import Run


@click.command()
@click.argument("model", type=FILE)
@click.argument("data", nargs=-1, required=True, type=FILE)
@flag("output", metavar="FILE", default="-", help="Write one prediction a line.")
@click.option(
    "--scores", is_flag=True, help="Write a classifier's decision values instead of labels."
)
@flag("dtype", default=None, show_default="the model's")
@flags(None, *DIALECT, *CLUSTER, *RUNNING)
@job
def predict(run: "Run") -> Report:
    """Predict values, labels or clusters with a saved model.

    The predictions are scored too if DATA has labels.

    \b
    Example:
      sketchkern predict ridge.model test.svm -o predictions.txt
    """
    from sketchkern.io.output import packed_output
    from sketchkern.methods.diagnostics.scoring import Score, prediction_lines, predictions
    from sketchkern.methods.models import ClusterModel, Predictor
    from sketchkern.modelfile import read_model
    from sketchkern.runtime.errors import ModelFileError

    run.check_suffix("output", matrix=False)
    saved = read_model(run["model"])
    model = saved.model
    if isinstance(model, ClusterModel):
        from sketchkern.methods.pca.distributed.kmeans import write_clusters

        run.refuse(["scores"], "to clusters")
        files = run.new_rows("data", model.inputs, labels=False)
        write_clusters(run["output"], model, files.data)
        return files.sizes()
    if not isinstance(model, Predictor):
        raise ModelFileError(
            f"{run['model']}: a {saved.estimator} does not predict. Use transform."
        )
    files, score = run.new_rows("data", model.inputs, model.targets.n_labels), Score(model.targets)
    on_terminal = run.stdout_taken and sys.stdout.isatty()
    with packed_output(run["output"]) as file:
        for scores, y in predictions(model, files.data):
            lines = prediction_lines(model.targets, scores, run["scores"])
            if on_terminal:
                lines = "\n".join(map(plain, lines.decode().split("\n"))).encode()
            file.write(lines)
            score.add(scores, y)
    return files.sizes() | score.summary()
