"""``sketchkern tune``."""

import shlex

import click

from sketchkern.methods.settings import TuneSettings
from sketchkern_cli.flags import (
    CLUSTER,
    KERNEL,
    READING,
    RUNNING,
    flag,
    flags,
    number_list,
    training_data,
)
from sketchkern_cli.job import Report, Run, command

_KERNEL = tuple(name for name in KERNEL if name not in ("gamma", "sigma"))
_REPEATED = ("task", *_KERNEL, "fit_intercept", "test", *READING)


def _typed_again(run: Run) -> list[str]:
    """Return the flags that the user gave and that ``ridge`` needs too."""
    words = []
    for option in run.typed(_REPEATED):
        value = run[str(option.name)]
        if option.secondary_opts:
            words.append(option.opts[0] if value else option.secondary_opts[0])
        else:
            words += [option.opts[0], str(value)]
    return words


@command(TuneSettings)
@training_data
@click.option("--alphas", type=number_list(float), metavar="LIST", help="The ridges to try.")
@click.option(
    "--gammas",
    type=number_list(float),
    metavar="LIST",
    show_default="1/16 to 16 times scale",
    help="The bandwidths to try.",
)
@click.option("--folds", "cv", type=int, help="The number of folds.")
@flag("output", help="Save the best model, refitted on all rows.")
@flag("size", "n_components")
@flags("features", "test", "plot", "task", "fit_intercept")
@flags(*_KERNEL, *READING, *CLUSTER, *RUNNING)
def tune(run: Run) -> Report:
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
    line = shlex.join(["sketchkern", "ridge", *run["data"], *_typed_again(run), *best])
    return {"grid": grid} | report | {"command": line}
