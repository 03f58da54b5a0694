"""What each worker makes of all the rows: its share of K, and of a factor of K."""

import numpy as np

from sketchkern.data.blocks import Block, join
from sketchkern.data.rows import slice_rows
from sketchkern.features.base import FeatureMap
from sketchkern.kernels.base import Kernel
from sketchkern.kernels.operator import KernelOperator
from sketchkern.linalg.factor_rows import FactorRows
from sketchkern.runtime import memory


def pool_rows(blocks: list[Block | None], share: int, n_shares: int) -> tuple[Block, int, int]:
    """Join all partitions' rows on one worker, beside its number among the workers."""
    return join([block for block in blocks if block is not None]), share, n_shares


def make_operator(
    pool: tuple[Block, int, int], kernel: Kernel, dtype: np.dtype, cache_bytes: float
) -> KernelOperator:
    return KernelOperator(kernel, pool[0].X, dtype, cache_bytes, *pool[1:])


def factor_rows(pool: tuple[Block, int, int], features: FeatureMap, dtype: np.dtype) -> FactorRows:
    """Compute one worker's rows of Z."""
    block, share, n_shares = pool
    rows = slice(len(block) * share // n_shares, len(block) * (share + 1) // n_shares)
    Z = np.empty((rows.stop - rows.start, features.n_components), dtype)
    features.transform(slice_rows(block.X, rows), Z)
    if block.weight is not None:
        Z *= np.sqrt(block.weight[rows, None])
    return FactorRows(rows, Z, Z.shape[1])


def budget(pool: object) -> int:
    """Return the memory budget where the pool is."""
    return memory.budget()
