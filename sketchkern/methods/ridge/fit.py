"""Kernel ridge regression: the choice between sketching and solving exactly."""

from sketchkern.data.targets import Targets
from sketchkern.features.choice import check_map
from sketchkern.methods.bandwidth import is_definite
from sketchkern.methods.models import RidgeModel
from sketchkern.methods.problem import Problem, pose
from sketchkern.methods.ridge.exact.costs import Costs
from sketchkern.methods.ridge.exact.fit import fit_exact
from sketchkern.methods.ridge.exact.indefinite import fit_indefinite
from sketchkern.methods.ridge.exact.primal import fit_primal, most_monomials
from sketchkern.methods.ridge.sketched import (
    extend_sketched,
    fit_sketched,
    has_few_monomials,
)
from sketchkern.methods.settings import RidgeSettings, changed, report_unused
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import memory, progress
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import SettingError

SOLVERS = ("auto", "sketch", "exact", "direct", "cg")
_OF_A_PRECONDITIONER = "features", "n_components", "levels", "preconditioner_alpha"
AUTO_EXACT_WORK = 1e13  # multiply-adds for each worker: about two minutes on two cores


def _check(settings: RidgeSettings) -> None:
    check_choice("solver", settings.solver, SOLVERS)
    check_number("alpha", settings.alpha, zero=settings.solver == "sketch")
    check_count("max_iter", settings.max_iter)
    if settings.n_components != "auto":
        check_count("n_components", settings.n_components)
    for name in ("tol", "preconditioner_alpha"):
        if getattr(settings, name) is not None:
            check_number(name, getattr(settings, name))
    if settings.features == "none" and settings.solver == "sketch":
        raise SettingError("The sketch solver needs a feature map. Leave out `features=none`.")


def _reason_to_sketch(problem: Problem, costs: Costs) -> str | None:
    if costs.least_memory > memory.budget():
        return f"an exact solve needs at least {memory.format_size(costs.least_memory)}"
    if costs.typical_solve > AUTO_EXACT_WORK * problem.data.parts.n_workers:
        return f"an exact solve of {costs.n:,} rows would be slow; `solver=exact` asks for one"
    return None


def fit_ridge(data: Dataset, targets: Targets, settings: RidgeSettings) -> RidgeModel:
    """Minimise ``Σ wᵢ (yᵢ − f(xᵢ) − b)² + alpha ‖f‖²`` in the kernel's space or a sketch."""
    _check(settings)
    problem = pose(data, settings, indefinite=settings.solver in ("auto", "exact", "direct"))
    if not is_definite(problem.kernel, problem.first):
        report_unused(settings, (*_OF_A_PRECONDITIONER, "max_iter", "checkpoint"), "a dense solve")
        return fit_indefinite(problem, targets, settings)
    if settings.features not in ("auto", "none"):
        check_map(settings.features, problem.kernel)
    if settings.solver == "sketch":
        return fit_sketched(problem, targets, settings)
    costs = Costs.estimate(problem, targets.n_outputs, settings.alpha)
    may_sketch = settings.solver == "auto" and settings.features != "none"
    if may_sketch and (reason := _reason_to_sketch(problem, costs)):
        progress.note(f"Solver: sketch, as {reason}.")
        return fit_sketched(problem, targets, settings)
    if settings.solver == "direct":
        report_unused(settings, _OF_A_PRECONDITIONER, "the direct solver")
    elif settings.solver == "cg" or changed(settings, _OF_A_PRECONDITIONER):
        return fit_exact(problem, targets, settings, costs)
    if has_few_monomials(problem, most_monomials(costs)):
        report_unused(settings, ("max_iter", "checkpoint"), "a solve among the kernel's monomials")
        return fit_primal(problem, targets, settings)
    return fit_exact(problem, targets, settings, costs)


def update_ridge(
    model: RidgeModel | None, data: Dataset, targets: Targets, settings: RidgeSettings
) -> RidgeModel:
    """Start a sketched model that expects more rows, or add rows to one."""
    _check(settings)
    if model is None:
        return fit_sketched(pose(data, settings), targets, settings, stream=True)
    return extend_sketched(model, data, settings)
