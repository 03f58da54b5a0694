"""``sketchkern cluster``."""

from typing import TYPE_CHECKING

import click

from sketchkern.methods.settings import KMeansSettings
from sketchkern_cli.flags import CLUSTER, FILE, KERNEL, READING, RUNNING, flag, flags
from sketchkern_cli.job import job
from sketchkern_cli.report import Report

if TYPE_CHECKING:
    from sketchkern_cli.run import Run


@click.command()
@click.argument("data", nargs=-1, required=True, type=FILE)
@click.option(
    "--clusters",
    "n_clusters",
    type=int,
    show_default=f"k, or {KMeansSettings.n_clusters}",
    help="The number of clusters.",
)
@flag("n_components", show_default="the number of clusters")
@click.option("--labels", type=FILE, metavar="FILE", help="Write each row's cluster, one a line.")
@flags(KMeansSettings, "output", "embed", "plot", *KERNEL, "n_adaptive", "sampling", "max_iter")
@flags(None, *READING, *CLUSTER, *RUNNING)
@job
def cluster(run: "Run") -> Report:
    """Distributed kernel PCA, then k-means on the components.

    \b
    Example:
      sketchkern cluster train.svm --clusters 10 --labels clusters.txt -o clusters.model
    """
    from sketchkern.methods.pca.distributed.kmeans import fit_kmeans, write_clusters
    from sketchkern_cli.run import describe

    count = run["n_components"] if run["n_clusters"] is None else run["n_clusters"]
    settings, files = run.settings(KMeansSettings, n_clusters=count), run.training(metered=True)
    model = fit_kmeans(files.data, settings)
    run.save("KernelKMeans", settings, model)
    if run["labels"]:
        write_clusters(run["labels"], model, files.data)
    if run["embed"]:
        run.write_features(run["embed"], files.data, model)
    if run["plot"]:
        from sketchkern_cli.plots import plot_components

        plot_components(run["plot"], files, model, model.spectrum, model.centres)
    return describe(files, model)
