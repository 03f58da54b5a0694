"""``sketchkern pca``."""

from typing import TYPE_CHECKING, Any

import click

from sketchkern.methods.settings import DistributedSettings, KSpaceSettings, StreamSettings
from sketchkern_cli.flags import CLUSTER, FILE, KERNEL, READING, RUNNING, flag, flags
from sketchkern_cli.job import job
from sketchkern_cli.report import Report

if TYPE_CHECKING:
    from sketchkern_cli.run import Run


_OWN_FLAGS = {
    "kspace": ("r", "pool", "sample_size", "factorize"),
    "stream": (
        "sketch_size",
        "epsilon",
        "stream_method",
        "resume",
        "checkpoint",
        "checkpoint_seconds",
    ),
    "distributed": ("sketch_size", "n_adaptive", "n_leverage", "sampling", "exact_gram"),
}
_FIXED_BY_MODEL = (
    *KERNEL,
    "n_components",
    "center",
    "whiten",
    "features",
    "m",
    "sketch_size",
    "epsilon",
    "stream_method",
    "dtype",
)
_ERROR_ROWS = 20_000


def _fit(run: "Run") -> tuple[Any, Any, int]:
    """Return the model, the files if they can be read again, and the non-zeros."""
    settings: Any
    if run["method"] == "kspace":
        from sketchkern.methods.pca.kspace import fit_kspace

        settings, files = run.settings(KSpaceSettings), run.training()
        model: Any = fit_kspace(files.data, settings)
        run.save("KSpacePCA", settings, model)
    elif run["method"] == "distributed":
        from sketchkern.methods.pca.distributed.pca import fit_distributed

        settings = run.settings(DistributedSettings, n_random_features=run["m"])
        files = run.training(metered=True)
        model = fit_distributed(files.data, settings)
        run.save("DistributedKernelPCA", settings, model)
    else:
        from sketchkern.methods.pca.stream import fit_stream
        from sketchkern_cli.streaming import ESTIMATOR, Streamer

        settings = run.settings(
            StreamSettings, n_random_features=run["m"], method=run["stream_method"]
        )
        if run["resume"]:
            run.refuse(_FIXED_BY_MODEL, "with --resume, as the model has fixed it")
        if run["stream_method"] != "directions":
            run.refuse(["sketch_size"], "to a baseline, which keeps no sketch")
        if run["stream_method"] == "nystrom":
            run.refuse(["features"], "to the Nyström baseline")
        if not any(run[name] is not None for name in CLUSTER):
            streamer = Streamer(run, settings)
            return streamer.fit(), streamer.files, streamer.nnz
        run.refuse(
            ("resume", "checkpoint", "checkpoint_seconds"),
            "on a cluster; join models with merge instead",
        )
        files = run.training()
        model = fit_stream(files.data, settings)
        run.save(ESTIMATOR, settings, model)
    return model, files, files.facts.nnz


@click.command()
@click.argument("data", nargs=-1, required=True, type=FILE)
@click.option(
    "--method",
    type=click.Choice(list(_OWN_FLAGS)),
    show_default="kspace; stream with --resume",
    help="Two sketches, one pass over a stream, or representative rows.",
)
@flags(
    KSpaceSettings,
    "n_components",
    "center",
    "whiten",
    "output",
    "embed",
    "plot",
    *KERNEL,
    "features",
)
@flag("m", show_default="kspace 4k within 512 to 1000, stream 2048, distributed 2000")
@click.option(
    "--errors",
    is_flag=True,
    help=f"Measure against the exact kernel, on up to {_ERROR_ROWS:,} rows.",
)
@flags(KSpaceSettings, "r", "pool", "sample_size")
@click.option(
    "--factorize",
    type=FILE,
    metavar="FILE",
    help="kspace: write V, U and R's row numbers of φ(A) ≈ V U φ(R) as .npz.",
)
@click.option(
    "--sketch-size",
    type=int,
    show_default="stream 50 or 2k; distributed one for each point",
    help="The rows of the stream's sketch, or of each worker's.",
)
@click.option(
    "--epsilon",
    type=float,
    help="stream: choose both sizes, so that 4/ε components have a spectral error under ε n.",
)
@click.option(
    "--stream-method",
    type=click.Choice(["directions", "rnca", "nystrom"]),
    default=StreamSettings.method,
    metavar="NAME",
    help="stream: directions, or the baselines rnca and nystrom.",
)
@click.option("--resume", type=FILE, metavar="MODEL", help="stream: add the rows to this model.")
@click.option(
    "--checkpoint",
    type=FILE,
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
@flags(DistributedSettings, "n_adaptive", "sampling")
@click.option(
    "--leverage",
    "n_leverage",
    type=int,
    metavar="ROWS",
    show_default="50 or 2k ln k",
    help="distributed: rows drawn by leverage.",
)
@click.option(
    "--exact-gram/--no-exact-gram",
    default=DistributedSettings.exact_gram,
    help="distributed: send a Gram matrix where it is smaller than its sketch.",
)
@flags(None, *READING, *CLUSTER, *RUNNING)
@job
def pca(run: "Run") -> Report:
    """Kernel principal component analysis.

    \b
    Examples:
      sketchkern pca train.svm -k 20 -o pca.model --embed components.csv --plot pca.png
      cat train.svm | sketchkern pca - --method stream -o stream.model
      sketchkern pca train.svm --method distributed --workers 2
    """
    method = run["method"] = run["method"] or ("stream" if run["resume"] else "kspace")
    others = {name for names in _OWN_FLAGS.values() for name in names} - set(_OWN_FLAGS[method])
    run.refuse(sorted(others), f"to --method {method}")
    if run["whiten"]:
        run.refuse(["errors"], "to whitened components")
    model, files, nnz = _fit(run)
    report = {
        "n_rows": model.n_rows,
        "n_features": model.inputs.width,
        "nnz": nnz,
        "method": method,
    }
    report |= model.summary()
    if run.status:
        return report
    if run["embed"]:
        run.write_features(run["embed"], files.data, model)
    if run["factorize"]:
        from sketchkern.methods.pca.factorization import factorize

        factorize(model, files.data, None, run["random_state"]).save(run["factorize"])
    if run["errors"]:
        from sketchkern.methods.diagnostics.approximation import model_errors

        errors = model_errors(model, files.data.sample(_ERROR_ROWS, run["random_state"]))
        report |= {f"{name}_error": value for name, value in vars(errors).items()}
    if run["plot"]:
        from sketchkern_cli.plots import plot_components

        plot_components(run["plot"], files, model, model.spectrum)
    return report
