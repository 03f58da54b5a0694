"""``sketchkern ridge``."""

import click

from sketchkern.features.registry import NEIGHBOURS
from sketchkern.methods.settings import (
    CLASSIFICATION_TOLERANCE,
    LANDMARK_TOLERANCE,
    LOSSES,
    REGRESSION_TOLERANCE,
    SKETCH_COMPONENTS,
    SOLVERS,
    LogisticSettings,
    RidgeSettings,
)
from sketchkern.runtime.checks import check_number
from sketchkern.runtime.errors import warn
from sketchkern_cli.flags import (
    CLUSTER,
    KERNEL,
    MAPS,
    READING,
    RUNNING,
    WEIGHTS,
    file_option,
    flag,
    flags,
    number_or_word,
    training_data,
)
from sketchkern_cli.job import Report, Run, command


@command(RidgeSettings)
@training_data
@flags("test", "output", "task", "alpha", "fit_intercept", *KERNEL)
@click.option(
    "--loss", type=click.Choice(LOSSES), default=LOSSES[0], help="logistic gives probabilities."
)
@click.option("-C", "C", type=float, help="For the logistic loss, instead of --alpha: its inverse.")
@click.option(
    "--solver",
    type=click.Choice(SOLVERS),
    metavar="NAME",
    help="auto; exact, or one of the exact solvers direct and cg; landmarks; or sketch.",
)
@flag("time_budget")
@flag(
    "features",
    type=click.Choice(["auto", *MAPS, NEIGHBOURS, "none"]),
    help=f"The feature map of the sketch or the preconditioner: auto, {', '.join(MAPS)}; or for "
    f"the preconditioner {NEIGHBOURS} or none.",
)
@flag(
    "size",
    "n_components",
    type=number_or_word(int, "auto"),
    metavar="INTEGER",
    help=f"The number of features, landmarks or neighbours. auto is {SKETCH_COMPONENTS} for a "
    "sketch, and otherwise follows from the rows and --time.",
)
@file_option("--landmarks", help="Use this file's rows as the landmarks.")
@click.option(
    "--tol",
    type=float,
    show_default=f"{CLASSIFICATION_TOLERANCE:g} to classify, {REGRESSION_TOLERANCE:g} to regress",
    help=f"The relative residual at which to stop; up to {LANDMARK_TOLERANCE:g} for landmarks.",
)
@click.option(
    "--preconditioner-alpha",
    type=float,
    show_default="about alpha",
    help="The preconditioner's own ridge.",
)
@file_option("--checkpoint", help="Save an iterative solve's state here, and resume from it.")
@click.option(
    "--uncertainty", is_flag=True, help="Keep in a sketched model what predict --std needs."
)
@flags("max_iter", "levels", "plot", *WEIGHTS, *READING, *CLUSTER, *RUNNING)
def ridge(run: Run) -> Report:
    """Kernel ridge regression or classification.

    \b
    Examples:
      sketchkern ridge train.svm --test test.svm -o ridge.model
      sketchkern ridge train.svm --solver sketch --features fourier -s 2000 --sigma 8
      sketchkern ridge train.svm --loss logistic -C 10 --class-weight balanced
    """
    from sketchkern.methods.ridge.fit import fit_ridge
    from sketchkern_cli.supervised import train

    logistic = run["loss"] == "logistic"
    if run["solver"] == "sketch":
        run.refuse(("checkpoint", "preconditioner_alpha"), "to --solver sketch")
        run.refuse(
            ["plot"] * (not run["test"] and not logistic), "to --solver sketch without --test"
        )
    if run["solver"] == "direct":
        unused = "features", "n_components", "levels", "preconditioner_alpha"
        run.refuse(unused, "to --solver direct, which has no feature map; cg has one")
    if logistic:
        from sketchkern.methods.logistic.fit import fit_logistic

        run.refuse(("checkpoint", "preconditioner_alpha", "uncertainty"), "to --loss logistic")
        run.refuse(["alpha"] * run.given("C"), "beside -C, which is its inverse")
        own = {"C": run["C"] if run.given("C") else 1 / check_number("alpha", run["alpha"])}
        own["max_iter"] = run["max_iter"] if run.given("max_iter") else None
        task = "classify" if run["task"] == "auto" else run["task"]
        names = ("KernelLogisticRegression",) * 2
        model, report, score = train(
            run, fit_logistic, run.settings(LogisticSettings, **own), names, task
        )
    else:
        run.refuse(["C"], "to --loss squared")
        names = "KernelRidge", "KernelRidgeClassifier"
        model, report, score = train(run, fit_ridge, run.settings(RidgeSettings), names)
    if run["plot"] and (model.convergence or not score.is_empty):
        from sketchkern_cli.plots.scores import plot_scores

        plot_scores(run["plot"], model, score, convergence=True)
    elif run["plot"]:
        warn("A sketched fit has no convergence to draw. Use --solver exact or --test for --plot.")
    return report
