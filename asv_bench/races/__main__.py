"""``python -m asv_bench.races [GROUP...]``; a group is a task and a shape, as in ``pca_wide``."""

import itertools
from collections.abc import Iterator
from typing import Any

from asv_bench.benchmarks.datasets import TINY
from asv_bench.races.contenders import CONTENDERS
from asv_bench.races.problems import LOSSES, SETS, SHAPES, pose
from asv_bench.races.referee import LIMIT, referee, steps
from asv_bench.results import Group, figure, run


def _group(task: str, shape: str) -> Group:
    @figure(("Seconds", LOSSES[task]))
    def race() -> Iterator[dict[str, Any]]:
        problem = pose(task, shape)
        panel = "{}: {:,} × {:,}".format(SETS[task][SHAPES.index(shape)], *problem.X.shape)
        yield {"panel": panel, "gamma": problem.gamma, "alpha": problem.alpha, "C": problem.C}
        for contender in CONTENDERS[task]:
            if TINY:  # one step, without the cost of a process or of a peer's installation
                taken = steps(contender, problem, LIMIT) if contender.needs == "sklearn" else []
                found = list(itertools.islice(taken, 1, 2))
            else:
                found = referee(contender, problem)
            yield from ({"series": contender.name, **step} for step in found)

    race.__name__, race.__doc__ = f"{task}_{shape}", f"{task}, {shape}"
    return race


if __name__ == "__main__":
    run("races", [_group(task, shape) for task in SETS for shape in SHAPES[: 1 if TINY else 4]])
