import numpy as np
import pytest
import scipy.sparse as sp

from sketchkern.data.blocks import Block, join, reblock
from sketchkern.runtime import blocking, memory, threads


def rows_at(budget, *arguments):
    with memory.use_memory(budget):
        return blocking.block_rows(*arguments)


@pytest.mark.parametrize("budget", ["2G", "3.3G", "1T"])
def test_an_ample_budget_does_not_change_sizes(budget):
    assert rows_at(budget, 8 * 784) == 8192
    assert rows_at(budget, 1 << 20) == 64
    with memory.use_memory(budget), threads.use_threads(64):
        assert blocking.thread_rows(8 * 2048, 512) == 512


def test_a_small_budget_changes_sizes_in_powers_of_two():
    budgets = ["63M", "64M", "100M", "127M", "128M", "1.9G"]
    assert [rows_at(budget, 1 << 16) for budget in budgets] == [16, 32, 32, 32, 64, 512]
    assert rows_at("1K", 1 << 30) == 1


@pytest.mark.parametrize("seed", range(5))
def test_blocks_are_as_large_as_fits_however_the_rows_arrive(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.choice([0, 1, 5, 90], 300, p=[0.2, 0.5, 0.27, 0.03])
    whole = Block(sp.csr_matrix((np.arange(90) < lengths[:, None]) * 1.0), np.arange(300))
    expected, used = [0], 0
    for cost in 12 * lengths + 16:
        if expected[-1] and (expected[-1] == 20 or used + cost > 800):
            expected, used = [*expected, 0], 0
        expected[-1] += 1
        used += cost
    for arriving in (1, 7, 300):
        pieces = [whole[span] for span in threads.spans(300, arriving)]
        blocks = list(reblock(pieces, 20, 800, 16))
        assert [len(block) for block in blocks] == expected
        assert (join(blocks).X != whole.X).nnz == 0
        assert join(blocks).y.tolist() == list(range(300))
