"""What the iterative solvers share: their tolerance, their progress, and their last word."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sketchkern.data.targets import Targets
from sketchkern.methods.models import Convergence
from sketchkern.methods.settings import (
    CLASSIFICATION_TOLERANCE,
    REGRESSION_TOLERANCE,
    RidgeSettings,
)
from sketchkern.runtime import progress
from sketchkern.runtime.errors import ConvergenceWarning, warn


def tolerance_for(targets: Targets, settings: RidgeSettings) -> float:
    """Return the relative residual at which an exact solve stops."""
    default = REGRESSION_TOLERANCE if targets.task == "regress" else CLASSIFICATION_TOLERANCE
    return float(settings.tol or default)


@contextmanager
def solving(tolerance: float) -> Iterator[Callable[[float], None]]:
    """Show a solve by the digits that its residual has gained. Yields a function to tell that."""
    wanted, gained = max(0.1, -math.log10(tolerance)), 0.0

    def tell(residual: float) -> None:
        nonlocal gained
        more = max(0.0, min(wanted, -math.log10(max(residual, 1e-300))) - gained)
        gained += more
        progress.advance(more, "digits")

    with progress.task("Solving", wanted, "digits"):
        yield tell


def warn_unconverged(end: Convergence, ran_out: bool, easier: str = "a larger `alpha`") -> None:
    """Say that a solve stopped short, at its limit of iterations or for rounding."""
    remedy = (
        f"Raise `max_iter` or `n_components`, or use {easier}."
        if ran_out
        else f"Rounding allows no more: use {easier} or a larger `tol`, or `scale`."
    )
    warn(
        f"The solve did not converge: the residual is {end.residual:.2g} at iteration "
        f"{end.iterations} and the tolerance is {end.tolerance:.2g}. The model is kept. {remedy}",
        ConvergenceWarning,
    )
