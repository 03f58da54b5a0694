"""``python -m asv_bench.peers [GROUP...]``."""

from asv_bench.peers import (
    automatic,
    components,
    exact,
    large,
    other_tools,
    pca,
    sampling,
    sketching,
    tables,
    uncertainty,
)
from asv_bench.results import run

GROUPS = [
    *sketching.GROUPS,
    *exact.GROUPS,
    *large.GROUPS,
    *sampling.GROUPS,
    *pca.GROUPS,
    *components.GROUPS,
    *uncertainty.GROUPS,
    *tables.GROUPS,
    *automatic.GROUPS,
    *other_tools.GROUPS,
]

if __name__ == "__main__":
    run("peers", GROUPS)
