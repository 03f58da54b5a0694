"""The rows that put a paper's figure beside ours."""

from collections.abc import Sequence

import numpy as np

from asv_bench.harness import Row

COLUMNS = ("Row", "Paper", "Ours", "Note")
SPLIT = "not comparable: another split"


def spread(values: Sequence[float], digits: int, unit: str = "") -> str:
    """Write the mean and, of several runs, the standard deviation."""
    deviation = f" ± {np.std(values):.{digits}f}" * (len(values) > 1)
    return f"{np.mean(values):.{digits}f}{deviation}{unit}"


def cannot_run(row: str) -> Row:
    """The row for what is left out."""
    return row, "", "", "cannot run: the data is not among the sets"
