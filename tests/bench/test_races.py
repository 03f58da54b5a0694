"""The referee and the standings, on contenders that misbehave on purpose."""

import numpy as np
import pytest

from asv_bench.races.contenders import Contender
from asv_bench.races.problems import Problem
from asv_bench.races.referee import referee
from asv_bench.races.standings import duels, ranges
from tests.bench import peers

PROBLEM = Problem("ridge", np.zeros((4000, 1)), np.ones(4000), np.zeros((9, 1)), np.ones(9))


@pytest.mark.parametrize(
    ("solve", "end"),
    [(peers.dies, "crashed (SIGKILL)"), (peers.hangs, "time limit"), (peers.raises, "failed: Mem")],
)
def test_a_peer_keeps_its_steps_and_its_end_is_reported(solve, end):
    first, last = referee(Contender("peer", solve), PROBLEM, limit=1.0)
    assert (first["setting"], first["loss"]) == (1000, 1)
    assert last["end"].startswith(end)


def test_times_are_compared_at_the_peers_best_loss():
    steps = [("sketchkern", 1, 5), ("sketchkern", 2, 3), ("a", 1, 9), ("a", 8, 3), ("b", 9, 1)]
    found = [{"series": who, "seconds": t, "loss": loss, "tie": loss} for who, t, loss in steps]
    race = {"found": [{}, *found, {"series": "c", "end": "crashed"}]}
    assert list(duels(race)) == [("a", 4, ""), ("b", 0, ""), ("c", None, "crashed")]
    assert ranges([race])[1:3] == [
        ["a", "4×", "", "0 of 1"],
        ["b", "", "", "1 of 1, 1 on accuracy"],
    ]
