"""``sketchkern cluster``."""

import click

from sketchkern.methods.settings import KMeansSettings
from sketchkern_cli.flags import CLUSTER, KERNEL, READING, RUNNING, data, file_option, flag, flags
from sketchkern_cli.job import Report, Run, command


@command(KMeansSettings)
@data
@click.option(
    "--clusters",
    "n_clusters",
    type=int,
    show_default=f"k, or {KMeansSettings.n_clusters}",
    help="The number of clusters.",
)
@flag("n_components", show_default="the number of clusters")
@file_option("--labels", help="Write each row's cluster, one a line.")
@flags("output", "embed", "plot", *KERNEL, "n_adaptive", "sampling", "max_iter")
@flags(*READING, *CLUSTER, *RUNNING)
def cluster(run: Run) -> Report:
    """Distributed kernel PCA, then k-means on the components.

    \b
    Example:
      sketchkern cluster train.svm --clusters 10 --labels clusters.txt -o clusters.model
    """
    from sketchkern.methods.pca.distributed.kmeans import fit_kmeans

    count = run["n_clusters" if run.given("n_clusters") else "n_components"]
    settings = run.settings(KMeansSettings, n_clusters=count)
    files = run.read.training(metered=True)
    model = fit_kmeans(files.data, settings)
    run.write.model("KernelKMeans", settings, model)
    if run["labels"]:
        run.write.clusters(run["labels"], files, model)
    run.write.features(run["embed"], files, model)
    if run["plot"]:
        from sketchkern_cli.plots.components import plot_components

        plot_components(run["plot"], files, model, model.spectrum, model.centres)
    return files.sizes() | model.summary()
