"""Thinning a sample that was drawn too large.

Independent draws clump and leave gaps. Each monomial here survives with a known probability, by
which its weight is divided, so Z Zᵀ stays unbiased while the survivors are spread more evenly.
"""

import math
from collections import Counter

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.features.sampled.distinct import Sample
from sketchkern.linalg.cholesky import guarded_cholesky

_KEPT_SHARE = 0.9  # of the columns, in one step


def thin_by_direction(sample: Sample, scores: Array, size: int, rng: np.random.Generator) -> Sample:
    """Keep ``size`` monomials in proportion to ``scores``, evenly over their leading factors.

    Rows far out along one column live in monomials with a high power of it. Sorted by that, such a
    group keeps close to its expected number of columns.
    """

    def direction(i: int) -> list[tuple[int, int]]:
        return Counter(sample.monomials[i]).most_common()

    chances = _capped(scores, size)
    kept = _systematic(chances, np.array(sorted(range(scores.size), key=direction)), size, rng)
    monomials = [sample.monomials[i] for i in kept]
    return Sample(monomials, (sample.weights / chances)[kept], False, sample.repeats)


def thin_by_leverage(
    sample: Sample, G: Array, size: int, ridge: float, rng: np.random.Generator
) -> Sample:
    """Keep ``size`` monomials of a sample whose features have the Gram matrix ``G``.

    A column of leverage h survives a step with probability proportional to h / (1 − h), its score
    against all the others. Scores are computed afresh, so a step makes up for the luck of the last.
    """
    kept, gains = np.arange(len(G)), np.ones(len(G))
    while kept.size > size:
        roots = np.sqrt(gains)
        inverse = guarded_cholesky(G[np.ix_(kept, kept)] * roots * roots[:, None], ridge).inverse()
        odds = 1 / (ridge * np.einsum("ij,ij->j", inverse, inverse)) - 1
        count = max(size, math.floor(_KEPT_SHARE * kept.size))
        chances = _capped(np.maximum(odds, 1e-9), count)
        survivors = _systematic(chances, rng.permutation(kept.size), count, rng)
        kept, gains = kept[survivors], (gains / chances)[survivors]
    return Sample([sample.monomials[i] for i in kept], sample.weights[kept] * gains, False)


def _capped(scores: Array, count: int) -> Array:
    """Return min(1, c scores) for the c that makes them add up to ``count``."""
    rest = np.cumsum(np.sort(scores))[::-1][:count]  # without the 0, 1, ... largest
    return np.minimum(1, scores * np.max((count - np.arange(count)) / rest))


def _systematic(chances: Array, order: Array, count: int, rng: np.random.Generator) -> Array:
    """Choose exactly ``count`` indices, each with its chance, by one comb laid along ``order``."""
    losses = np.cumsum(1 - chances[order])
    lost = np.searchsorted(losses[:-1], rng.random() + np.arange(chances.size - count), "right")
    return np.sort(np.delete(order, lost))
