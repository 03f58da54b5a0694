"""``sketchkern compare``."""

import click

from sketchkern.methods.settings import FeatureSettings
from sketchkern.runtime.errors import DataError
from sketchkern_cli.flags import KERNEL, MAPS, READING, RUNNING, data, flag, flags, number_list
from sketchkern_cli.job import Report, Run, command


@command(FeatureSettings)
@data
@flag(
    "size",
    "sizes",
    type=number_list(int),
    metavar="LIST",
    default="128,512,2048",
    help="The sizes to try.",
)
@click.option(
    "--features",
    "names",
    type=click.Choice(MAPS),
    multiple=True,
    metavar="NAME",
    show_default="all that fit the kernel",
    help="A map to try; may be repeated.",
)
@click.option("--sample", type=int, default=2000, metavar="ROWS", help="Measure on this many rows.")
@flags("plot", *KERNEL, *READING, *RUNNING)
def compare(run: Run) -> Report:
    """Measure each feature map's error and time on your own rows.

    Errors are against the exact kernel matrix K of a held-out sample of n rows: relative is
    ‖K − ZZᵀ‖ / ‖K‖ in the Frobenius norm, and spectral is ‖K − ZZᵀ‖₂ / n.

    \b
    Example:
      sketchkern compare train.svm --kernel poly --degree 2 -s 64,256 --plot maps.png
    """
    from sketchkern.methods.diagnostics.compare import compare_maps
    from sketchkern.methods.problem import pose

    settings, files = run.settings(FeatureSettings), run.read.training()
    problem = pose(files.data, settings)
    trials = compare_maps(problem, run["sizes"], run["sample"], run["names"])
    # A kernel may have fewer monomials than several of the sizes.
    trials = list({(trial.features, trial.n_components): trial for trial in trials}.values())
    if not trials:
        raise DataError("No feature map could be fitted. The warnings above say why.")
    if run["plot"]:
        from sketchkern_cli.plots.choices import plot_trials

        plot_trials(run["plot"], trials, run["sizes"])
    return files.sizes() | {
        "kernel": problem.kernel.describe(),
        "trials": [vars(trial) for trial in trials],
    }
