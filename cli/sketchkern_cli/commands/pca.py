"""``sketchkern pca``."""

from typing import Any

import click

from sketchkern.methods.settings import (
    LEVERAGE_ROWS,
    SKETCH_ROWS,
    STREAM_FEATURES,
    STREAM_METHODS,
    DistributedSettings,
    ExactPCASettings,
    KSpaceSettings,
    StreamSettings,
)
from sketchkern_cli.flags import (
    CLUSTER,
    KERNEL,
    M_RULE,
    READING,
    RUNNING,
    count_or_share,
    data,
    file_option,
    flag,
    flags,
)
from sketchkern_cli.job import Report, Run, command

_SKETCH, _STREAM = ("features", "m"), ("sketch_size", "epsilon", "stream_method")
_RESUMING = ("resume", "checkpoint", "checkpoint_seconds")
_OWN_FLAGS = {
    "kspace": (*_SKETCH, "r", "pool", "sample_size", "factorize"),
    "exact": ("tol", "max_iter", "factorize"),
    "stream": (*_SKETCH, *_STREAM, *_RESUMING),
    "distributed": (*_SKETCH, "sketch_size", "n_adaptive", "n_leverage", "sampling", "exact_gram"),
}
_FIXED_BY_MODEL = (*KERNEL, *_STREAM, "n_components", "center", "whiten", "features", "m", "dtype")
_ERROR_ROWS, _RANDOM = 20_000, DistributedSettings.n_random_features


def _fit(run: Run, method: str) -> tuple[Any, Any, int]:
    """Return the model, the files if they can be read again, and the non-zeros."""
    from sketchkern.methods.pca import fit

    function, kind, estimator = {
        "kspace": (fit.fit_kspace, KSpaceSettings, "KSpacePCA"),
        "exact": (fit.fit_exact_pca, ExactPCASettings, "KernelPCA"),
        "stream": (fit.fit_stream, StreamSettings, "StreamingKernelPCA"),
        "distributed": (fit.fit_distributed, DistributedSettings, "DistributedKernelPCA"),
    }[method]
    settings: Any = run.settings(kind, n_random_features=run["m"], method=run["stream_method"])
    settings.n_components = None if run["n_components"] == "all" else run["n_components"]
    if method == "stream":
        from sketchkern_cli.streaming import Streamer

        if run["resume"]:
            run.refuse(_FIXED_BY_MODEL, "with --resume, as the model has fixed it")
        if run["stream_method"] != "directions":
            run.refuse(["sketch_size"], "to a baseline, which keeps no sketch")
        if run["stream_method"] == "nystrom":
            run.refuse(["features"], "to the Nyström baseline")
        if not any(run[name] is not None for name in CLUSTER):
            streamer = Streamer(run, settings)
            return streamer.fit(), streamer.files, streamer.nnz
        run.refuse(_RESUMING, "on a cluster; join models with merge instead")
    files = run.read.training(metered=method == "distributed")
    model = function(files.data, settings)  # type: ignore[operator]
    run.write.model(estimator, settings, model)
    return model, files, files.facts.nnz


@command(DistributedSettings, KSpaceSettings)
@data
@click.option(
    "--method",
    type=click.Choice(list(_OWN_FLAGS)),
    show_default="kspace; stream with --resume",
    help="Two sketches, the exact components, one pass over a stream, or representative rows.",
)
@flag(
    "n_components",
    type=count_or_share,
    metavar="NUMBER",
    help="The number of principal components, a share of the variance such as 0.9, or all.",
)
@flags("center", "whiten", "output", "embed", "plot", *KERNEL, "features")
@flag("m", show_default=f"kspace {M_RULE}, stream {STREAM_FEATURES}, distributed {_RANDOM}")
@click.option(
    "--errors",
    is_flag=True,
    help=f"Measure against the exact kernel, on up to {_ERROR_ROWS:,} rows.",
)
@click.option(
    "--inverse", "fit_inverse_transform", is_flag=True, help="Learn what transform --inverse needs."
)
@flag("alpha", help="The ridge of the inverse.")
@click.option(
    "--tol",
    type=float,
    show_default="1e-10, past 2,000 rows 1e-5",
    help="exact: the largest residual.",
)
@flag("max_iter", help="exact: the most products with the kernel matrix.")
@flags("r", "pool", "sample_size")
@file_option(
    "--factorize", help="kspace, exact: write V, U and R's row numbers of φ(A) ≈ V U φ(R) as .npz."
)
@click.option(
    "--sketch-size",
    type=int,
    show_default=f"stream {SKETCH_ROWS} or 2k; distributed one for each point",
    help="The rows of the stream's sketch, or of each worker's.",
)
@click.option(
    "--epsilon",
    type=float,
    help="stream: choose both sizes, so that 4/ε components have a spectral error under ε n.",
)
@click.option(
    "--stream-method",
    type=click.Choice(STREAM_METHODS),
    default=StreamSettings.method,
    metavar="NAME",
    help="stream: directions, or the baselines rnca and nystrom.",
)
@file_option("--resume", metavar="MODEL", help="stream: add the rows to this model.")
@file_option(
    "--checkpoint",
    metavar="MODEL",
    show_default="-o with .checkpoint added",
    help="stream: save the model here as it grows.",
)
@click.option(
    "--checkpoint-seconds",
    type=click.FloatRange(0),
    default=60,
    metavar="NUMBER",
    help="stream: the time between checkpoints.",
)
@flags("n_adaptive", "sampling")
@click.option(
    "--leverage",
    "n_leverage",
    type=int,
    metavar="ROWS",
    show_default=f"{LEVERAGE_ROWS} or 2k ln k",
    help="distributed: rows drawn by leverage.",
)
@click.option(
    "--exact-gram/--no-exact-gram",
    help="distributed: send a Gram matrix where it is smaller than its sketch.",
)
@flags(*READING, *CLUSTER, *RUNNING)
def pca(run: Run) -> Report:
    """Kernel principal component analysis.

    \b
    Examples:
      sketchkern pca train.svm -k 20 -o pca.model --embed components.csv --plot pca.png
      sketchkern pca train.svm --method exact -k 0.5 --inverse -o pca.model
      cat train.svm | sketchkern pca - --method stream -o stream.model
      sketchkern pca train.svm --method distributed --workers 2
    """
    method = run["method"] or ("stream" if run["resume"] else "kspace")
    others = {name for names in _OWN_FLAGS.values() for name in names} - set(_OWN_FLAGS[method])
    run.refuse(sorted(others), f"to --method {method}")
    if run["whiten"]:
        run.refuse(["errors"], "to whitened components")
    model, files, nnz = _fit(run, method)
    sizes = {"n_rows": model.n_rows, "n_features": model.inputs.width, "nnz": nnz}
    report = sizes | {"method": method} | model.summary()
    if run.status:
        return report
    if run["embed"]:
        run.write.features(run["embed"], files, model)
    if run["factorize"]:
        from sketchkern.methods.pca.factorization import factorize

        factorize(model, files.data, None, run["random_state"]).save(run["factorize"])
    if run["errors"]:
        from sketchkern.methods.diagnostics.approximation import model_errors

        errors = model_errors(model, files.data.sample(_ERROR_ROWS, run["random_state"]))
        report |= {f"{name}_error": value for name, value in vars(errors).items()}
    if run["plot"]:
        from sketchkern_cli.plots.components import plot_components

        plot_components(run["plot"], files, model, model.spectrum)
    return report
