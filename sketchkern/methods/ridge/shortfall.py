"""What an approximation costs: the trace of K that it misses, and whether its loss still falls."""

import math
from typing import NamedTuple

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.nystrom import KernelColumns
from sketchkern.linalg.cholesky import Triangle
from sketchkern.methods.models import Shortfall
from sketchkern.methods.problem import Problem
from sketchkern.runtime import blocking
from sketchkern.sketches.hashing import derive

FRACTIONS = 0.25, 0.5, 1.0
HELD_ROWS = 4000
_NOTICEABLE = 0.02  # of the squared error, gained by doubling the size


def misses_most(shortfall: Shortfall | None) -> bool:
    """Tell whether the loss may be flat only because next to nothing has been learnt yet."""
    return shortfall is not None and (shortfall.missed or 0) > 0.8


def missed_trace(problem: Problem, columns: KernelColumns, factor: Triangle) -> float:
    """Return the share of K's trace outside the landmarks' span, given the factor of their K."""
    count = blocking.block_rows(16 * columns.n_components, problem.data.affordable(256))
    X = problem.data.sample(count, derive(problem.seed, "trace"))
    Z = columns.transform(X, np.empty((X.shape[0], columns.n_components), factor.stripes[0].dtype))
    factor.forward_all(Z.T)
    trace = float(problem.kernel.diagonal(X).sum())
    return max(0.0, 1 - float(np.square(Z, dtype=np.float64).sum()) / trace) if trace else 0.0


def squared_errors(scores: Array, rows: Block, targets: Targets) -> Array:
    """Return each row's weighted squared error, which is far less noisy than a count of errors."""
    return np.square(scores - targets.encode(rows.y)).mean(axis=1) * rows.full_weight


class Verdict(NamedTuple):
    """Held-out losses, whether they still fall, and for a regression the last residuals."""

    shortfall: Shortfall | None = None
    falling: bool = False
    errors: Array | None = None


def judged(
    sizes: list[int], scores: list[Array], rows: Block, targets: Targets, missed: float | None
) -> Verdict:
    """Judge held-out ``scores`` at rising sizes."""
    losses = [float(np.average(targets.losses(S, rows.y), weights=rows.weight)) for S in scores]
    losses = [math.sqrt(loss) if targets.task == "regress" else loss for loss in losses]
    before, last = (squared_errors(S, rows, targets) for S in scores[-2:])
    gains = (before - last) / (last.mean() or 1)
    sure = gains.mean() > 1.5 * gains.std() / math.sqrt(gains.size)
    # An error that is tiny beside the targets may fall, but no longer matters.
    matters = (
        last.mean()
        > 1e-8 * squared_errors(targets.encode(rows.y).mean(axis=0), rows, targets).mean()
    )
    falling = bool(sure and matters and gains.mean() > _NOTICEABLE)
    errors = targets.encode(rows.y) - scores[-1] if targets.task == "regress" else None
    return Verdict(Shortfall(tuple(sizes), tuple(losses), missed), falling, errors)


def describe(shortfall: Shortfall, targets: Targets, unit: str) -> str:
    """Say what was measured, for a note or a warning."""
    name, form = ("RMSE", "{:.4g}") if targets.task == "regress" else ("error", "{:.2%}")
    losses, sizes = map(form.format, shortfall.losses), (f"{size:,}" for size in shortfall.sizes)
    missed = "" if shortfall.missed is None else f", which miss {shortfall.missed:.1%} of K's trace"
    return f"held-out {name} is {', '.join(losses)} with {', '.join(sizes)} {unit}{missed}"
