"""``sketchkern tune``."""

import shlex
from typing import TYPE_CHECKING

import click

from sketchkern.methods.settings import TuneSettings
from sketchkern_cli.flags import CLUSTER, FILE, KERNEL, READING, RUNNING, flag, flags, number_list
from sketchkern_cli.job import job
from sketchkern_cli.report import Report

if TYPE_CHECKING:
    from sketchkern_cli.run import Run


_REPEATED = (
    "task",
    "kernel",
    "degree",
    "coef0",
    "scale",
    "random_state",
    "fit_intercept",
    "test",
    *READING,
)


def _typed_again(run: "Run") -> list[str]:
    """Return the flags that the user gave and that ``ridge`` needs too."""
    words = []
    for option in click.get_current_context().command.params:
        if option.name in _REPEATED and run.given(option.name):
            value = run[option.name]
            if option.secondary_opts:
                words.append(option.opts[0] if value else option.secondary_opts[0])
            else:
                words += [option.opts[0], str(value)]
    return words


@click.command()
@click.argument("data", metavar="TRAIN...", nargs=-1, required=True, type=FILE)
@click.option(
    "--alphas",
    type=number_list(float),
    metavar="LIST",
    default=",".join(f"{a:g}" for a in TuneSettings.alphas),
    help="The ridges to try.",
)
@click.option(
    "--gammas",
    type=number_list(float),
    metavar="LIST",
    show_default="1/16 to 16 times scale",
    help="The bandwidths to try.",
)
@click.option("--folds", "cv", type=int, default=TuneSettings.cv, help="The number of folds.")
@flag("output", help="Save the best model, refitted on all rows.")
@flag("size", TuneSettings, "n_components")
@flags(TuneSettings, "features", "test", "plot", "task", "fit_intercept")
@flags(TuneSettings, *(name for name in KERNEL if name not in ("gamma", "sigma")))
@flags(None, *READING, *CLUSTER, *RUNNING)
@job
def tune(run: "Run") -> Report:
    """Cross-validate the bandwidth and alpha of a sketched ridge.

    \b
    Example:
      sketchkern tune train.svm --test test.svm --plot grid.png -o best.model
    """
    from sketchkern.methods.ridge.sketched import EXPLICIT
    from sketchkern.methods.ridge.tune import fit_tuned, warn_at_edge
    from sketchkern_cli.supervised import train

    estimators = "KernelRidgeCV", "KernelRidgeClassifierCV"
    model, report = train(run, fit_tuned, run.settings(TuneSettings), estimators)
    warn_at_edge(model)
    if run["plot"]:
        from sketchkern_cli.plots import plot_grid

        plot_grid(run["plot"], model)
    features = "auto" if model.features == EXPLICIT else model.features
    best = ["--gamma", repr(report["gamma"]), "--alpha", repr(model.alpha), "--solver", "sketch"]
    best += ["--features", features, "-s", str(run["n_components"])]
    grid = [
        {"gamma": gamma}
        | {f"alpha={alpha:g}": loss for alpha, loss in zip(model.alphas, row, strict=True)}
        for gamma, row in zip(model.gammas.tolist(), model.losses.tolist(), strict=True)
    ]
    command = shlex.join(["sketchkern", "ridge", *run["data"], *_typed_again(run), *best])
    return {"grid": grid} | report | {"command": command}
