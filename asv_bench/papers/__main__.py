"""``python -m asv_bench.papers [GROUP...]``: the papers' tables beside ours, and their figures."""

from asv_bench.papers import distributed, kspace, preconditioning, sampling, streaming
from asv_bench.papers.rows import COLUMNS
from asv_bench.results import run

PAPERS = kspace, sampling, preconditioning, streaming, distributed

if __name__ == "__main__":
    run("papers", [group for paper in PAPERS for group in paper.GROUPS], COLUMNS)
