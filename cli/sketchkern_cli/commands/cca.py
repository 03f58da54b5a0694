"""``sketchkern cca``."""

from typing import TYPE_CHECKING

import click

from sketchkern.methods.settings import CCASettings
from sketchkern_cli.flags import DIALECT, FILE, KERNEL, RUNNING, flag, flags
from sketchkern_cli.job import job
from sketchkern_cli.report import Report

if TYPE_CHECKING:
    from sketchkern_cli.run import Run


@click.command()
@click.argument("first", metavar="A", type=FILE)
@click.argument("second", metavar="B", type=FILE)
@flag(
    "n_components", CCASettings, help="The number of principal components, and of canonical pairs."
)
@click.option(
    "--rank",
    type=int,
    show_default="k",
    help="Keep more principal components of each view than pairs.",
)
@flag("output")
@flag("embed", help="Write A's variates: .npy, .csv or svmlight, by suffix.")
@click.option("--embed-second", type=FILE, metavar="FILE", help="Write B's variates.")
@flags(
    CCASettings,
    "plot",
    "center",
    *KERNEL,
    "features",
    "m",
    "r",
    "pool",
    "dtype",
    *DIALECT,
    *RUNNING,
)
@job
def cca(run: "Run") -> Report:
    """Kernel canonical correlations of two files with the same rows.

    \b
    Example:
      sketchkern cca train.svm other-view.svm -k 5 --rank 40 -o cca.model
    """
    from sketchkern.methods.pca.cca import fit_cca
    from sketchkern.runtime.errors import DataError
    from sketchkern_cli.run import describe

    settings, a, b = (
        run.settings(CCASettings),
        run.training(name="first"),
        run.training(name="second"),
    )
    if a.data.n_rows != b.data.n_rows:
        raise DataError(
            f"{a.name} has {a.data.n_rows} rows and {b.name} has {b.data.n_rows}. "
            "Give two views of the same rows."
        )
    model = fit_cca(a.data, b.data, settings)
    run.save("KernelCCA", settings, model)
    views = [(a, model), (b, model.second)]
    for path, (files, view) in zip((run["embed"], run["embed_second"]), views, strict=True):
        if path:
            run.write_features(path, files.data, view)
    if run["plot"]:
        from sketchkern_cli.plots import plot_correlations

        plot_correlations(run["plot"], views, model.correlations)
    return describe(a, model)
