"""``sketchkern select``."""

from sketchkern.methods.settings import DistributedSettings
from sketchkern_cli.flags import CLUSTER, KERNEL, READING, RUNNING, data, flag, flags
from sketchkern_cli.job import Report, Run, command


@command(DistributedSettings)
@data
@flag(
    "output",
    metavar="FILE",
    default="-",
    help="Write the chosen rows' numbers, counted from 0, one a line.",
)
@flags("n_components", "n_adaptive", *KERNEL, *READING, *CLUSTER, *RUNNING)
def select(run: Run) -> Report:
    """Choose rows whose span holds a good rank-k approximation.

    This is kernel column subset selection, the sampling step of distributed PCA.

    \b
    Example:
      sketchkern select train.svm -k 10 --adaptive 100 -o rows.txt
    """
    from sketchkern.io.output import packed_output
    from sketchkern.methods.pca.distributed.pca import select_points

    settings, files = run.settings(DistributedSettings), run.read.training(metered=True)
    rows = select_points(files.data, settings).row_numbers
    with packed_output(run["output"]) as file:
        file.write("".join(f"{row}\n" for row in sorted(rows.tolist())).encode())
    sent = files.data.parts.traffic.rounds
    sizes = {"n_rows": files.data.n_rows, "n_features": files.data.width, "n_points": rows.size}
    return sizes | {"bytes_sent": sent.total(), "bytes_by_round": dict(sent)}
