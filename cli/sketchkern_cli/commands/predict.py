"""``sketchkern predict``."""

import sys

import click

from sketchkern.runtime.errors import ModelFileError
from sketchkern_cli.flags import CLUSTER, DIALECT, FILE, RUNNING, data, flag, flags
from sketchkern_cli.job import Report, Run, command
from sketchkern_cli.terminal import plain


@command()
@click.argument("model", type=FILE)
@data
@flag("output", metavar="FILE", default="-", help="Write one prediction a line.")
@click.option(
    "--scores", is_flag=True, help="Write a classifier's decision values instead of labels."
)
@flag("dtype", default=None, show_default="the model's")
@flags(*DIALECT, *CLUSTER, *RUNNING)
def predict(run: Run) -> Report:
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

    run.write.check_suffix("output", matrix=False)
    saved = read_model(run["model"])
    model = saved.model
    if isinstance(model, ClusterModel):
        from sketchkern.methods.pca.distributed.kmeans import write_clusters

        run.refuse(["scores"], "to clusters")
        files = run.read.new_rows("data", model.inputs, labels=False)
        write_clusters(run["output"], model, files.data)
        return files.sizes()
    if not isinstance(model, Predictor):
        raise ModelFileError(
            f"{run['model']}: a {saved.estimator} does not predict. Use transform."
        )
    files, score = (
        run.read.new_rows("data", model.inputs, model.targets.n_labels),
        Score(model.targets),
    )
    on_terminal = run.write.stdout_taken and sys.stdout.isatty()
    with packed_output(run["output"]) as file:
        for scores, y in predictions(model, files.data):
            lines = prediction_lines(model.targets, scores, run["scores"])
            if on_terminal:
                lines = "\n".join(map(plain, lines.decode().split("\n"))).encode()
            file.write(lines)
            score.add(scores, y)
    return files.sizes() | score.summary()
