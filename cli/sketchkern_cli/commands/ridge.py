"""``sketchkern ridge``."""

import click

from sketchkern.methods.settings import RidgeSettings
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
    type=click.Choice(["auto", "sketch", "exact", "direct", "cg"]),
    metavar="NAME",
    help="auto, sketch, exact, or one of the exact solvers direct and cg.",
)
@flag(
    "features",
    type=click.Choice(["auto", *MAPS, "none"]),
    help=f"The feature map of the sketch or the preconditioner: auto, {', '.join(MAPS)}; or none "
    "for no preconditioner.",
)
@flag(
    "size",
    "n_components",
    type=number_or_word(int, "auto"),
    metavar="INTEGER",
    help="The size of the feature map. auto is 2048 for a sketch, and doubles a preconditioner "
    "until it is good enough.",
)
@click.option(
    "--tol",
    type=float,
    show_default="1e-3 to classify, 1e-5 to regress",
    help="The relative residual at which an exact solve stops.",
)
@click.option(
    "--preconditioner-alpha",
    type=float,
    show_default="about alpha",
    help="The preconditioner's own ridge.",
)
@file_option("--checkpoint", help="Save an exact solve's state here, and resume from it.")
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
