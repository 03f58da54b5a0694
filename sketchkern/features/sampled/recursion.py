"""Algorithm 1: each round's features give the leverage scores by which the next are drawn."""

import functools

import numpy as np

from sketchkern.data.rows import count_nonzero
from sketchkern.features.sampled.columns import BYTES_PER_ENTRY
from sketchkern.features.sampled.distinct import Sample, Sampler, draw_distinct
from sketchkern.features.sampled.leverage import WIDTH, Sketches, sketch_bytes
from sketchkern.features.sampled.lifting import Lifting
from sketchkern.features.sampled.pilot import BLOCK, SMALLEST_RIDGE, Pilot
from sketchkern.features.sampled.rownorm import RowNormSampler
from sketchkern.features.sampled.thinning import thin_by_leverage
from sketchkern.features.sampled.walk import Walk
from sketchkern.runtime import memory, progress
from sketchkern.sketches.hashing import generator

_PILOT_SIZES = 64, 2048  # the least and the most columns of a round before the last
_PILOT_PER_ROW = 4  # the statistical dimension is below the number of rows
_STEP = 8.0
_SURPLUS = 2  # the columns that the last round draws, over those of a pilot
_FAIR_SHARE = 0.25  # Definition 3.1


def sample_adaptively(lifting: Lifting, size: int, alpha: float, seed: int) -> tuple[Sample, float]:
    """Draw ``size`` monomials by their approximate ridge leverage scores at ``alpha``.

    Also return the statistical dimension of the last pilot. The paper starts λ above tr K, halves
    it down to ``alpha``, and takes as many columns as that needs. Here the number of columns is
    given, which leads to these departures:

    - The first round is by row norm, which is already good for λ = tr K / columns. λ then falls by
      ``_STEP`` a round.
    - A leverage is at most ‖φ‖² / λ. If by that bound row norms give every monomial its fair share
      at the final λ, they also make the last round, and nothing is sketched.
    - λ stops above ``alpha`` if the statistical dimension outgrows the columns. Scores from there
      on would only chase whatever the last round happened to miss.
    - A round keeps the heaviest monomials of the one before for certain.
    - The last round draws a surplus, which is thinned by scores that need no sketch.
    """
    n = lifting.diagonal.size
    pilot_size = int(np.clip(min(size, _PILOT_PER_ROW * n), *_PILOT_SIZES))
    pool_size = max(size, _SURPLUS * pilot_size)
    held = pool_size if pool_size > size else pilot_size
    n_bytes = sketch_bytes(lifting) + 8 * held * (5 * held + min(n, BLOCK))
    n_bytes += BYTES_PER_ENTRY * count_nonzero(lifting.X)
    memory.require(n_bytes, "Adaptive sampling", "Use `features=rownorm`, fit on fewer rows")

    first = RowNormSampler(lifting, pool_size)
    sample = first.sample(pilot_size, generator(seed, "round", 0))
    target, repeats = max(alpha / lifting.trace, SMALLEST_RIDGE), sample.repeats
    if sample.exhausted and len(sample.monomials) <= size:
        whole = sample.monomials and Pilot(lifting, sample, np.empty((n, 0)))
        return sample, whole.dimension(target) if whole else 0.0
    ridge, last, rounds = 1 / pilot_size, False, 1
    sketches = functools.cache(lambda: Sketches(lifting, first.columns, seed))
    with progress.task("Sampling features", None, "rounds"):
        while not last:
            rng = generator(seed, "round", rounds)
            pilot = Pilot(lifting, sample, rng.standard_normal((n, WIDTH)))
            floor = target if sample.exhausted else max(target, pilot.finest_ridge())
            norms_suffice = repeats * floor * pilot.dimension(floor) >= _FAIR_SHARE
            last = norms_suffice or sample.exhausted or ridge / _STEP <= floor
            ridge, wanted = (floor, pool_size) if last else (ridge / _STEP, pilot_size)
            sampler: Sampler = first
            if not norms_suffice:
                sampler = Walk(sketches().scores(pilot.whiten(ridge)))
            sample = draw_distinct(sampler, wanted, rng, pilot.heavy(ridge, wanted))
            rounds += 1
            progress.advance(1, "rounds")
        if len(sample.monomials) > size:
            gram = Pilot(lifting, sample, np.empty((n, 0))).gram
            sample = thin_by_leverage(sample, gram, size, ridge, rng)
    progress.note(
        f"Sampled by leverage at a ridge of {ridge * lifting.trace:.3g}, in {rounds} rounds."
    )
    return sample, pilot.dimension(target)
