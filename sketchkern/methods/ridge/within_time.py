"""The most accurate model that the time allows, when the exact one would take longer.

Two approximations compete. Landmarks use every row and suit a smooth kernel. A narrow one, where
no affordable number of landmarks comes near each row, is better served by a fit to each new row's
neighbours; or, where that cannot be had, by an exact fit to some of the rows. Both are tried at a
quarter of their size on held-out rows, and the better is doubled twice.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketchkern.data.rows import slice_rows
from sketchkern.data.targets import Targets
from sketchkern.features.linear import linear
from sketchkern.features.process import Kriging
from sketchkern.features.registry import NEIGHBOURS
from sketchkern.methods.models import Evidence, RidgeModel
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge import landmarks
from sketchkern.methods.ridge.exact.costs import Costs, Plan
from sketchkern.methods.ridge.exact.fit import fit_exact
from sketchkern.methods.ridge.shortfall import FRACTIONS, judged, misses_most, squared_errors
from sketchkern.methods.ridge.timing import format_work
from sketchkern.methods.settings import MOST_LANDMARKS, RidgeSettings
from sketchkern.runtime import memory, progress
from sketchkern.sketches.hashing import derive, generator

_FEWEST = 16
KRIGING_ROWS = 128


def landmark_work(problem: Problem, settings: RidgeSettings, costs: Costs, size: int) -> float:
    """Return the work of a landmark solve."""
    wide = landmarks.arithmetic(problem, settings, size).itemsize / costs.dtype.itemsize
    entry = 2 * costs.entry + 2 * (costs.n_targets - 1)
    step = costs.n * (size * entry * wide + 600 * costs.row_entries + 30_000)
    setup = 0.6 * size**3 * wide * costs.dtype.itemsize / 4 * costs.n_workers  # on the client alone
    return setup + (1 + landmarks.TYPICAL_STEPS) * (step + 12 * size**2 * costs.n_workers)


def largest_size(fits: Callable[[int], bool], most: int) -> int:
    """Return the largest size that fits, to two digits, or a token one if none does."""
    size = most
    while size > _FEWEST and not fits(size):
        size = max(_FEWEST, int(float(f"{0.93 * size:.2g}")))
    return size


def most_landmarks(problem: Problem, settings: RidgeSettings, costs: Costs, work: float) -> int:
    """Return how many landmarks fit in the memory budget and in this much work."""

    def fits(size: int) -> bool:
        needed = landmarks.bytes_needed(
            problem.data, size, landmarks.arithmetic(problem, settings, size)
        )
        return (
            needed <= 0.9 * memory.budget()
            and landmark_work(problem, settings, costs, size) <= work
        )

    return largest_size(fits, min(costs.n, MOST_LANDMARKS))


def fit_neighbours(
    problem: Problem, targets: Targets, settings: RidgeSettings, count: int
) -> RidgeModel:
    """Return the model that keeps the rows, and fits each new one's ``count`` nearest."""
    rows, alpha = problem.data.whole(), float(settings.alpha)
    rows = rows.take(np.flatnonzero(rows.full_weight))
    Y, weights = targets.encode(rows.y), rows.full_weight
    mean = np.average(Y, 0, weights) * bool(settings.fit_intercept)
    local = Kriging(problem.kernel, rows.X, weights, Y - mean, alpha, count)
    scores = linear(local, np.eye(mean.size), mean)
    solution = *problem.header, scores, targets, alpha, NEIGHBOURS, NEIGHBOURS, 0
    evidence = Evidence.of(weights, settings.fit_intercept)
    return RidgeModel(*solution, None, None, n_neighbours=count, evidence=evidence)


class Outcome(NamedTuple):
    """A model, what its sizes count, and whether its held-out loss was still falling."""

    model: RidgeModel
    unit: str
    falling: bool


def fit_within(
    problem: Problem, targets: Targets, settings: RidgeSettings, costs: Costs, work: float
) -> Outcome:
    """Spend about ``work``. A few rows are held out of the model, to measure it."""
    data, n = problem.data, problem.data.n_rows
    order = generator(problem.seed, "held out").permutation(n)
    count = max(1, data.affordable(min(n // 20, 5000), 2))
    held, rest = data.take(np.sort(order[:count])), order[min(count, n - 1) :]
    size = most_landmarks(problem, settings, replace(costs, n=rest.size), work / 1.9)

    def exact_fits(rows: int) -> bool:
        fewer = costs.for_rows(rows)
        return fewer.spare_memory() > 0.2 * memory.budget() and fewer.solve <= work / 1.7

    n_rows, last = largest_size(exact_fits, rest.size), dict[str, RidgeModel]()
    everyone = replace(problem, data=data.subset(np.sort(rest)))
    points = landmarks.drawn_landmarks(everyone, size)

    def fit(unit: str, fraction: float) -> RidgeModel:
        own = settings if fraction == 1 else settings.but(checkpoint=None)
        if unit == "landmarks":
            start = last[unit].scores.matrix if unit in last else None
            chosen = slice_rows(points, slice(max(1, int(size * fraction))))
            return landmarks.fit_landmarks(everyone, targets, own, chosen, start)
        if unit == "neighbours":
            return fit_neighbours(everyone, targets, own, int(KRIGING_ROWS * fraction))
        rows = np.sort(rest[: max(1, int(n_rows * fraction))])
        some = replace(problem, data=data.subset(rows), seed=derive(problem.seed, "subset"))
        with progress.quietly():
            return fit_exact(some, targets, own, costs.for_rows(rows.size))

    left = {"landmarks": 1.5 * landmark_work(problem, settings, costs, size)}
    # Measured: a fit to sparse neighbours is dense in all the columns that any of them uses.
    columns = min(costs.width, costs.row_entries * KRIGING_ROWS**0.75)
    quick = count * 2.4 * KRIGING_ROWS**2 * columns <= work
    if costs.dimension and quick and 8 * n * costs.row_bytes < memory.budget():
        left["neighbours"] = 2 * count / n * costs.preconditioner(Plan(0, KRIGING_ROWS))
        other = f"a fit to each row's {KRIGING_ROWS} neighbours"
    else:
        left["rows"], other = (
            1.3 * costs.for_rows(n_rows).solve,
            f"an exact fit to {n_rows:,} of the rows",
        )
    progress.note(
        f"Solver: trying {size:,} landmarks against {other}, each first at a quarter of that size."
    )
    last.update({unit: fit(unit, FRACTIONS[0]) for unit in left})
    first = {unit: model.scores.transform(held.X) for unit, model in last.items()}
    if misses_most(last["landmarks"].shortfall):
        del first["landmarks"]
    unit = min(first, key=lambda unit: squared_errors(first[unit], held, targets).sum())
    more = format_work(left[unit], costs.n_workers)
    progress.note(f"Solver: going on with the {unit}, for {more} more.")

    def size_of(model: RidgeModel) -> int:
        return model.n_neighbours if unit == "neighbours" else model.scores.features.n_components

    sizes, scores = [size_of(last[unit])], [first[unit]]
    for fraction in FRACTIONS[1:]:
        model = last[unit] = fit(unit, fraction)
        sizes.append(size_of(model))
        scores.append(model.scores.transform(held.X))
    missed = model.shortfall.missed if model.shortfall else None
    shortfall, falling, errors = judged(sizes, scores, held, targets, missed)
    return Outcome(replace(model, n_rows=n, shortfall=shortfall, errors=errors), unit, falling)
