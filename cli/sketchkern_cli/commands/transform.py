"""``sketchkern transform``."""

import click

from sketchkern.runtime.errors import ModelFileError
from sketchkern_cli.flags import CLUSTER, DIALECT, FILE, RUNNING, data, file_option, flag, flags
from sketchkern_cli.job import Report, Run, command


@command()
@click.argument("model", type=FILE)
@data
@flag(
    "output",
    metavar="FILE",
    help="Write the features or components: .npy, .csv, .parquet or svmlight, by suffix; "
    "- is standard output.",
)
@file_option(
    "--residual",
    help="For a stream's model: write each row's distance from the subspace, "
    "one a line or as .npy.",
)
@click.option(
    "--view",
    type=click.Choice(["a", "b"]),
    default="a",
    help="For a CCA model: which view DATA is.",
)
@click.option(
    "--inverse",
    is_flag=True,
    help="For a PCA fitted with --inverse: write each row as its components restore it.",
)
@flag("dtype", default=None, show_default="the model's")
@flags("keep", *DIALECT, *CLUSTER, *RUNNING)
def transform(run: Run) -> Report:
    """Write the features or components of new rows.

    \b
    Example:
      sketchkern transform pca.model test.svm -o components.npy
      sketchkern transform pca.model noisy.svm --inverse -o denoised.npy
    """
    from sketchkern.features.joined import Chained
    from sketchkern.methods.models import CCAModel, PCRModel, Predictor
    from sketchkern.methods.pca.stream import StreamModel
    from sketchkern.modelfile import read_model

    if not (run["output"] or run["residual"]):
        raise click.UsageError("Name an output with -o FILE.")
    run.write.check_suffix("output", matrix=True)
    saved = read_model(run["model"])
    model = saved.model.pca if isinstance(saved.model, PCRModel) else saved.model
    if isinstance(model, Predictor):
        raise ModelFileError(
            f"{run['model']}: a {saved.estimator} has no features to give. Use predict."
        )
    if not isinstance(model, CCAModel):
        run.refuse(["view"], f"to a {saved.estimator}")
    elif run["view"] == "b":
        model = model.second
    if not isinstance(model, StreamModel):
        run.refuse(["residual"], f"to a {saved.estimator}; it needs pca --method stream")
    features = model.output()
    if run["inverse"]:
        if (inverse := getattr(model, "inverse", None)) is None:
            raise ModelFileError(f"{run['model']}: it has no inverse. Fit one with pca --inverse.")
        features = Chained(features, inverse)
    files = run.read.new_rows("data", model.inputs)
    run.write.features(run["output"], files, model, features)
    if isinstance(model, StreamModel) and run["residual"]:
        run.write.features(run["residual"], files, model, model.subspace().residual(), table=True)
    return files.sizes() | {"n_components": model.output().n_components}
