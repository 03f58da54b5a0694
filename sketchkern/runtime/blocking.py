"""The one rule for the size of a block of rows, a chunk of a file, a sample or a work array.

Sizes are in bytes. From a budget of ``AMPLE`` up, each has its usual size, so results do not depend
on how much memory happens to be free. Under it, a block gets 1/32 of the budget rounded down to a
power of two. That leaves room for the copies made of a block, and most of the budget to the model.
"""

from collections.abc import Callable

from sketchkern.runtime import memory, threads

AMPLE = 2 << 30
BLOCK_BYTES, BLOCK_ROWS = 64 << 20, 8192
_FEWEST_BYTES = 1 << 16


def allowance(usual: int = BLOCK_BYTES, blocks: float = 1) -> int:
    """Return ``usual`` bytes, or under a small budget at most the bytes of so many ``blocks``."""
    if (budget := memory.budget()) >= AMPLE:
        return usual
    step = 1 << max(1, budget).bit_length() - 1
    return min(usual, max(_FEWEST_BYTES, int(blocks * step * BLOCK_BYTES / AMPLE)))


def block_rows(
    row_bytes: float, most: int = BLOCK_ROWS, blocks: float = 1, usual: int = BLOCK_BYTES
) -> int:
    """Return how many rows of this size fit the :func:`allowance`, from 1 to ``most``."""
    return max(1, min(most, int(allowance(usual, blocks) / max(1, row_bytes))))


def thread_rows(row_bytes: float, most: int) -> int:
    """Like :func:`block_rows`, for work arrays of which every thread has its own."""
    return block_rows(row_bytes, most, 2 / threads.thread_count())


def require_size(size: int, needed: Callable[[int], float], what: str, flag: str) -> None:
    """Refuse a ``size`` whose ``needed`` bytes pass the budget, and name one that would fit."""
    fits, budget = size, memory.budget()
    while fits and needed(fits) > budget:
        fits = fits * 19 // 20
    advice = f"Lower {flag}" + (f" to {int(float(f'{0.95 * fits:.2g}'))}" if fits > 1 else "")
    memory.require(needed(size), what, advice)
