"""``sketchkern tune``."""

import shlex
from typing import Any

import click

from sketchkern.methods.settings import TuneSettings
from sketchkern_cli.flags import (
    CLUSTER,
    KERNEL,
    READING,
    RUNNING,
    WEIGHTS,
    flag,
    flags,
    number_list,
    number_or_word,
    training_data,
)
from sketchkern_cli.job import Report, Run, command

_KERNEL = tuple(name for name in KERNEL if name not in ("gamma", "sigma"))
_REPEATED = ("task", *_KERNEL, "fit_intercept", "test", *WEIGHTS, *READING)


def _typed_again(run: Run) -> list[str]:
    """Return the flags that the user gave and that ``ridge`` needs too."""
    words = []
    for option in run.typed(_REPEATED):
        value = run[str(option.name)]
        if option.secondary_opts:
            words.append(option.opts[0] if value else option.secondary_opts[0])
        elif isinstance(value, dict):
            words += [option.opts[0], ",".join(f"{name}={w:g}" for name, w in value.items())]
        else:
            words += [option.opts[0], ",".join(value) if isinstance(value, tuple) else str(value)]
    return words + ["--ignore", run["groups"]] * bool(run["groups"])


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
@click.option(
    "--widen/--no-widen",
    default=None,
    show_default="only a default grid",
    help="Extend the grid while its best point is on an edge.",
)
@click.option(
    "--folds",
    "cv",
    type=number_or_word(int, "loo"),
    metavar="INTEGER",
    help="The number of folds, or loo to leave out one row at a time.",
)
@click.option("--groups", metavar="NAME", help="Keep rows that agree in this column in one fold.")
@click.option(
    "--scoring", metavar="NAME", help="Choose by this scorer of scikit-learn's, such as roc_auc."
)
@click.option("--solver", type=click.Choice(["sketch", "exact"]), help="The ridge to tune.")
@flag("output", help="Save the best model, refitted on all rows.")
@flag("size", "n_components")
@flags("features", "test", "plot", "task", "fit_intercept")
@flags(*_KERNEL, *WEIGHTS, *READING, *CLUSTER, *RUNNING)
def tune(run: Run) -> Report:
    """Cross-validate the bandwidth and alpha of a ridge.

    \b
    Example:
      sketchkern tune train.svm --test test.svm --plot grid.png -o best.model
    """
    from sketchkern.methods.ridge.sketched import EXPLICIT
    from sketchkern.methods.ridge.tune.search import fit_tuned, warn_at_edge
    from sketchkern_cli.supervised import column_aside, train

    estimators = "KernelRidgeCV", "KernelRidgeClassifierCV"

    def fit(data: Any, targets: Any, settings: TuneSettings) -> Any:
        if run["groups"] or run["scoring"]:
            from sketchkern.estimators.validation import as_scoring, as_splits

            groups = column_aside(run, run.read.opened[0], "groups") if run["groups"] else None
            cv = as_splits(settings.cv, data.labels().y, groups)
            settings = settings.but(cv=cv, scoring=as_scoring(settings.scoring, targets))
        return fit_tuned(data, targets, settings)

    model, report, _ = train(run, fit, run.settings(TuneSettings), estimators)
    warn_at_edge(model)
    if run["plot"]:
        from sketchkern_cli.plots.choices import plot_grid

        plot_grid(run["plot"], model)
    features = "auto" if model.features == EXPLICIT else model.features
    best = [
        "--gamma",
        repr(report["gamma"]),
        "--alpha",
        repr(model.alpha),
        "--solver",
        run["solver"],
    ]
    best += ["--features", features, "-s", str(run["n_components"])] * (run["solver"] == "sketch")
    grid = [
        {"gamma": gamma}
        | {f"alpha={alpha:g}": loss for alpha, loss in zip(model.alphas, row, strict=True)}
        for gamma, row in zip(model.gammas.tolist(), model.losses.tolist(), strict=True)
    ]
    line = shlex.join(["sketchkern", "ridge", *run["data"], *_typed_again(run), *best])
    return {"grid": grid} | report | {"command": line}
