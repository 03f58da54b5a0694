"""Drawing until enough distinct monomials are found, and weighting them without bias.

Draws are made at the events of a Poisson process of rate 1, so a monomial of probability p first
arrives after an exponential time of rate p, independently of all others. The first s to arrive are
kept, and τ is the arrival of the next. Given the others, a monomial is then kept with probability
exactly 1 − exp(−p τ), and dividing by that is unbiased although the number of draws is not fixed.
"""

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.features.sampled.lifting import Monomial

_LAST_TIME = 1e15  # a space counts as exhausted when this many draws find too little


class Sampler(Protocol):
    """A distribution over monomials."""

    def draw(self, count: int, rng: np.random.Generator) -> dict[Monomial, int]:
        """Make independent draws and count each outcome. A draw may have none."""

    def probabilities(self, monomials: list[Monomial]) -> tuple[Array, Array]:
        """Return the probability p of each drawn monomial, and whether it is exact.

        Where it is not, 1/p is an unbiased estimate that is independent of the arrival times.
        """


@dataclass(frozen=True)
class Sample:
    """Distinct monomials by rising degree, and the inverses of their inclusion probabilities.

    ``repeats`` is the number of draws that it took to find each, on average.
    """

    monomials: list[Monomial]
    weights: Array
    exhausted: bool
    repeats: float = 1.0


def draw_distinct(
    sampler: Sampler, size: int, rng: np.random.Generator, certain: Collection[Monomial] = ()
) -> Sample:
    """Return ``size`` monomials, or all that there are.

    Those in ``certain``, which must be fewer, are among them with weight 1.
    """
    arrivals: dict[Monomial, float] = dict.fromkeys(certain, -1.0)
    now, step = 0.0, size + 8.0
    while len(arrivals) <= size and now < _LAST_TIME:
        step = min(step, _LAST_TIME)
        counts = sampler.draw(int(rng.poisson(step)), rng)
        new = [monomial for monomial in counts if monomial not in arrivals]
        repeats = np.array([counts[monomial] for monomial in new], np.float64)
        earliest = -np.expm1(-rng.standard_exponential(len(new)) / repeats)  # of so many uniforms
        arrivals.update(zip(new, (now + step * earliest).tolist(), strict=True))
        now += step
        # Discoveries only slow down, so the last rate cannot make the next step find far too many.
        step *= (1.25 * (size - len(arrivals)) + 16) / (len(new) + 1)

    kept = sorted(arrivals, key=arrivals.__getitem__)
    threshold = arrivals[kept[size]] if len(kept) > size else now
    kept = sorted(sorted(kept[:size]), key=len)
    times = np.array([arrivals[monomial] for monomial in kept])
    weights, drawn = np.ones(len(kept)), times >= 0
    if drawn.any():
        probabilities, exact = sampler.probabilities(list(itertools.compress(kept, drawn)))
        expected = np.maximum(probabilities * threshold, 1e-300)
        # For an arrival t before τ, E[1/(pτ) + 1 − t/τ] = 1/(1 − exp(−pτ)), and is linear in 1/p.
        linear = 1 / expected + 1 - times[drawn] / threshold
        weights[drawn] = np.where(exact, -1 / np.expm1(-expected), linear)
    return Sample(kept, weights, len(arrivals) <= size, threshold / max(1, len(kept)))
