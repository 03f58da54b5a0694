"""``sketchkern pcr``."""

import click

from sketchkern.methods.settings import LEARNERS, PCRSettings
from sketchkern_cli.flags import CLUSTER, KERNEL, READING, RUNNING, WEIGHTS, flags, training_data
from sketchkern_cli.job import Report, Run, command


@command(PCRSettings)
@training_data
@flags("test", "output", "task", "n_components")
@click.option("--learner", type=click.Choice(LEARNERS), help="Least squares, or liblinear's SVM.")
@click.option("-C", "C", type=float, help="The SVM's cost.")
@flags("alpha", "fit_intercept", "center", *KERNEL, "features", "m", "r", "pool", "sample_size")
@flags("embed", "plot", *WEIGHTS, *READING, *CLUSTER, *RUNNING)
def pcr(run: Run) -> Report:
    """Regression or classification on kernel principal components.

    \b
    Example:
      sketchkern pcr train.svm --test test.svm --kernel poly -k 500 --learner svm
    """
    from sketchkern.methods.pca.pcr import fit_pcr
    from sketchkern_cli.supervised import train

    run.refuse(["alpha" if run["learner"] == "svm" else "C"], f"to --learner {run['learner']}")
    estimators = "KernelPCR", "KernelPCRClassifier"
    model, report, _ = train(run, fit_pcr, run.settings(PCRSettings), estimators)
    run.write.features(run["embed"], run.read.opened[0], model.pca)
    if run["plot"]:
        from sketchkern_cli.plots.components import plot_components

        plot_components(run["plot"], run.read.opened[0], model.pca, model.pca.spectrum)
    return report
