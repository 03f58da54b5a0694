"""``sketchkern fit``."""

import click

from sketchkern.data.names import SCALES
from sketchkern.methods.settings import AutoSettings
from sketchkern_cli.flags import READING, RUNNING, WEIGHTS, flag, flags, training_data
from sketchkern_cli.job import Report, Run, command


@command(AutoSettings)
@training_data
@flags("test", "output")
@flag("task", help="auto tells amounts from the codes of classes by the rows.")
@flag("plot", help="Draw the columns that matter most, and with --test the predictions.")
@flag("time_budget")
@click.option("--models", "n_models", type=int, help="The most models to average.")
@flag("scale", type=click.Choice(["auto", *SCALES]), help=f"auto, or one of {', '.join(SCALES)}.")
@flags("random_state", *WEIGHTS, *READING, *RUNNING)
def fit(run: Run) -> Report:
    """Fit the best model, with no settings to choose.

    It chooses the scaling, kernel, metric and ridge. Ctrl-C keeps the best model so far.

    \b
    Example:
      sketchkern fit train.svm --test test.svm -o best.model --plot columns.png
    """
    from sketchkern.methods.ridge.auto.fit import fit_auto
    from sketchkern_cli.supervised import train

    estimators = "AutoKernelRidge", "AutoKernelRidgeClassifier"
    model, report, score = train(
        run, fit_auto, run.settings(AutoSettings), estimators, careful=True
    )
    if run["plot"]:
        from sketchkern_cli.plots.scores import plot_scores

        plot_scores(run["plot"], model, score, importances=model.ranked(15))
    return report
