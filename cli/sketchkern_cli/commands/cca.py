"""``sketchkern cca``."""

import click

from sketchkern.methods.settings import CCASettings
from sketchkern.runtime.errors import DataError
from sketchkern_cli.flags import DIALECT, FILE, KERNEL, RUNNING, file_option, flag, flags
from sketchkern_cli.job import Report, Run, command


@command(CCASettings)
@click.argument("first", metavar="A", type=FILE)
@click.argument("second", metavar="B", type=FILE)
@flag("n_components", help="The number of principal components, and of canonical pairs.")
@click.option(
    "--rank",
    type=int,
    show_default="k",
    help="Keep more principal components of each view than pairs.",
)
@flag("output")
@flag("embed", help="Write A's variates: .npy, .csv or svmlight, by suffix.")
@file_option("--embed-second", help="Write B's variates.")
@flags("plot", "center", *KERNEL, "features", "m", "r", "pool", "dtype", *DIALECT, *RUNNING)
def cca(run: Run) -> Report:
    """Kernel canonical correlations of two files with the same rows.

    \b
    Example:
      sketchkern cca train.svm other-view.svm -k 5 --rank 40 -o cca.model
    """
    from sketchkern.methods.pca.cca import fit_cca

    settings = run.settings(CCASettings)
    a, b = run.read.training(name="first"), run.read.training(name="second")
    if a.data.n_rows != b.data.n_rows:
        raise DataError(
            f"{a.name} has {a.data.n_rows} rows and {b.name} has {b.data.n_rows}. "
            "Give two views of the same rows."
        )
    model = fit_cca(a.data, b.data, settings)
    run.write.model("KernelCCA", settings, model)
    run.write.features(run["embed"], a, model)
    run.write.features(run["embed_second"], b, model.second)
    if run["plot"]:
        from sketchkern_cli.plots.components import plot_correlations

        plot_correlations(run["plot"], [(a, model), (b, model.second)], model.correlations)
    return a.sizes() | model.summary()
