"""``sketchkern select``."""

from typing import TYPE_CHECKING

import click

from sketchkern.methods.settings import DistributedSettings
from sketchkern_cli.flags import CLUSTER, FILE, KERNEL, READING, RUNNING, flag, flags
from sketchkern_cli.job import job
from sketchkern_cli.report import Report

if TYPE_CHECKING:
    from sketchkern_cli.run import Run


@click.command()
@click.argument("data", nargs=-1, required=True, type=FILE)
@flag(
    "output",
    metavar="FILE",
    default="-",
    help="Write the chosen rows' numbers, counted from 0, one a line.",
)
@flags(DistributedSettings, "n_components", "n_adaptive", *KERNEL, *READING, *CLUSTER, *RUNNING)
@job
def select(run: "Run") -> Report:
    """Choose rows whose span holds a good rank-k approximation.

    This is kernel column subset selection, the sampling step of distributed PCA.

    \b
    Example:
      sketchkern select train.svm -k 10 --adaptive 100 -o rows.txt
    """
    from sketchkern.io.output import packed_output
    from sketchkern.methods.pca.distributed.pca import select_points

    settings, files = run.settings(DistributedSettings), run.training(metered=True)
    rows = select_points(files.data, settings).row_numbers
    with packed_output(run["output"]) as file:
        file.write("".join(f"{row}\n" for row in sorted(rows.tolist())).encode())
    sent = files.data.parts.traffic.rounds
    sizes = {"n_rows": files.data.n_rows, "n_features": files.data.width, "n_points": rows.size}
    return sizes | {"bytes_sent": sent.total(), "bytes_by_round": dict(sent)}
