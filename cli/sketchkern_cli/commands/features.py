"""``sketchkern features``."""

from typing import TYPE_CHECKING

import click

from sketchkern.methods.settings import FeatureSettings
from sketchkern_cli.flags import CLUSTER, FILE, KERNEL, READING, RUNNING, flag, flags
from sketchkern_cli.job import job
from sketchkern_cli.report import Report

if TYPE_CHECKING:
    from sketchkern_cli.run import Run


@click.command()
@click.argument("data", nargs=-1, required=True, type=FILE)
@flags(FeatureSettings, "output", "embed", "features")
@flag("size", FeatureSettings, "n_components")
@flag("alpha", FeatureSettings, help="The ridge for which adaptive features are sampled.")
@flags(FeatureSettings, "levels", *KERNEL, *READING, *CLUSTER, *RUNNING)
@job
def features(run: "Run") -> Report:
    """Fit a feature map whose inner products approximate the kernel.

    \b
    Example:
      sketchkern features train.svm --kernel poly --degree 2 -s 4096 -o map.model --embed Z.npy
    """
    from sketchkern.methods.featurize import fit_features
    from sketchkern_cli.run import describe

    settings, files = run.settings(FeatureSettings), run.training()
    model = fit_features(files.data, settings)
    run.save("KernelFeatures", settings, model)
    if run["embed"]:
        run.write_features(run["embed"], files.data, model)
    return describe(files, model)
