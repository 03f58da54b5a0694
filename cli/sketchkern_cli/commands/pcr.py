"""``sketchkern pcr``."""

from typing import TYPE_CHECKING

import click

from sketchkern.methods.settings import PCRSettings
from sketchkern_cli.flags import CLUSTER, FILE, KERNEL, READING, RUNNING, flags
from sketchkern_cli.job import job
from sketchkern_cli.report import Report

if TYPE_CHECKING:
    from sketchkern_cli.run import Run


@click.command()
@click.argument("data", metavar="TRAIN...", nargs=-1, required=True, type=FILE)
@flags(PCRSettings, "test", "output", "task", "n_components")
@click.option(
    "--learner",
    type=click.Choice(["ridge", "svm"]),
    default=PCRSettings.learner,
    help="Least squares, or liblinear's SVM.",
)
@click.option("-C", "C", type=float, default=PCRSettings.C, help="The SVM's cost.")
@flags(
    PCRSettings,
    "alpha",
    "fit_intercept",
    "center",
    *KERNEL,
    "features",
    "m",
    "r",
    "pool",
    "sample_size",
)
@flags(PCRSettings, "embed", "plot", *READING, *CLUSTER, *RUNNING)
@job
def pcr(run: "Run") -> Report:
    """Regression or classification on kernel principal components.

    \b
    Example:
      sketchkern pcr train.svm --test test.svm --kernel poly -k 500 --learner svm
    """
    from sketchkern.methods.pca.pcr import fit_pcr
    from sketchkern_cli.supervised import train

    run.refuse(["alpha" if run["learner"] == "svm" else "C"], f"to --learner {run['learner']}")
    estimators = "KernelPCR", "KernelPCRClassifier"
    model, report = train(run, fit_pcr, run.settings(PCRSettings), estimators)
    if run["embed"]:
        run.write_features(run["embed"], run.opened[0].data, model.pca)
    if run["plot"]:
        from sketchkern_cli.plots import plot_components

        plot_components(run["plot"], run.opened[0], model.pca, model.pca.spectrum)
    return report
