"""``sketchkern ridge``."""

import click

from sketchkern.features.registry import NEIGHBOURS
from sketchkern.methods.settings import (
    CLASSIFICATION_TOLERANCE,
    LANDMARK_TOLERANCE,
    REGRESSION_TOLERANCE,
    SKETCH_COMPONENTS,
    SOLVERS,
    RidgeSettings,
)
from sketchkern.runtime.errors import warn
from sketchkern_cli.flags import (
    CLUSTER,
    KERNEL,
    MAPS,
    READING,
    RUNNING,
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
    "--solver",
    type=click.Choice(SOLVERS),
    metavar="NAME",
    help="auto; exact, or one of the exact solvers direct and cg; landmarks; or sketch.",
)
@click.option(
    "--time",
    "time_budget",
    metavar="TIME",
    type=str,
    help="What the automatic choices may spend: seconds, or a time such as 10m.",
)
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
@flags("max_iter", "levels", "plot", *READING, *CLUSTER, *RUNNING)
def ridge(run: Run) -> Report:
    """Kernel ridge regression or classification.

    \b
    Examples:
      sketchkern ridge train.svm --test test.svm -o ridge.model
      sketchkern ridge train.svm --solver sketch --features fourier -s 2000 --sigma 8
    """
    from sketchkern.methods.ridge.fit import fit_ridge
    from sketchkern_cli.supervised import train

    if run["solver"] == "sketch":
        run.refuse(("plot", "checkpoint", "preconditioner_alpha"), "to --solver sketch")
    if run["solver"] == "direct":
        unused = "features", "n_components", "levels", "preconditioner_alpha"
        run.refuse(unused, "to --solver direct, which has no feature map; cg has one")
    settings = run.settings(RidgeSettings)
    model, report = train(run, fit_ridge, settings, ("KernelRidge", "KernelRidgeClassifier"))
    if run["plot"] and model.convergence:
        from sketchkern_cli.plots import plot_convergence

        plot_convergence(run["plot"], model.convergence, model.solver)
    elif run["plot"]:
        warn("A sketched fit has no convergence to draw. Use --solver exact for --plot.")
    return report
