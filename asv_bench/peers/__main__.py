"""``python -m asv_bench.peers [GROUP...]``."""

from asv_bench.harness import print_tables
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
    print_tables("Each target beside its peer.", GROUPS)
