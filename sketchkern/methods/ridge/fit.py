"""Kernel ridge regression: the choice of a solver, and the word on what an approximation costs."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.data.targets import Derived, Targets
from sketchkern.features.choice import check_map
from sketchkern.features.joined import side_by_side
from sketchkern.features.linear import linear
from sketchkern.features.registry import NEIGHBOURS
from sketchkern.kernels.base import Stationary
from sketchkern.methods.bandwidth import is_definite
from sketchkern.methods.models import RidgeModel
from sketchkern.methods.problem import Problem, pose
from sketchkern.methods.ridge.exact.costs import Costs
from sketchkern.methods.ridge.exact.fit import fit_exact
from sketchkern.methods.ridge.exact.indefinite import fit_indefinite
from sketchkern.methods.ridge.exact.primal import fit_primal, most_monomials
from sketchkern.methods.ridge.iteration import tolerance_for
from sketchkern.methods.ridge.landmarks import (
    drawn_landmarks,
    fit_landmarks,
    require_landmarks,
)
from sketchkern.methods.ridge.shortfall import describe, misses_most
from sketchkern.methods.ridge.sketched import (
    extend_sketched,
    fit_sketched,
    has_few_monomials,
)
from sketchkern.methods.ridge.timing import format_work, parse_time, seconds_for, work_in
from sketchkern.methods.ridge.within_time import Outcome, fit_within, landmark_work, most_landmarks
from sketchkern.methods.settings import (
    MOST_LANDMARKS,
    SKETCH_COMPONENTS,
    SOLVERS,
    RidgeSettings,
    changed,
    report_unused,
)
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import memory, progress
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import SettingError, warn

_OF_A_PRECONDITIONER = "features", "n_components", "levels", "preconditioner_alpha"
_MOST_BARE = 8000  # rows, for a dense solve without a ridge
_LONG = 10  # seconds, from which a run says how long it expects to take


def _check(settings: RidgeSettings) -> None:
    check_choice("solver", settings.solver, SOLVERS)
    check_number("alpha", settings.alpha, zero=True)
    check_count("max_iter", settings.max_iter)
    if settings.n_components != "auto":
        check_count("n_components", settings.n_components)
    for name in ("tol", "preconditioner_alpha"):
        if getattr(settings, name) is not None:
            check_number(name, getattr(settings, name))
    parse_time(settings.time_budget)
    if settings.features in ("none", NEIGHBOURS) and settings.solver == "sketch":
        raise SettingError(
            f"The sketch solver needs a feature map, not `features={settings.features}`."
        )
    if settings.landmarks is not None and settings.solver in ("exact", "direct", "cg"):
        raise SettingError(
            "An exact solve has no `landmarks`. Leave them out, or use `solver=landmarks`."
        )


def estimate_costs(problem: Problem, targets: Targets, settings: RidgeSettings) -> Costs:
    """Estimate the exact solve, and if it would be long, count how much of K it can leave out."""
    costs = Costs.estimate(
        problem, targets.n_outputs, settings.alpha, tolerance_for(targets, settings)
    )
    long = costs.dimension and seconds_for(costs.solve, costs.n_workers) > 6 * _LONG
    return costs.surveyed(problem) if long else costs


def _report(
    outcome: Outcome, problem: Problem, settings: RidgeSettings, costs: Costs | None = None
) -> RidgeModel:
    """Say what an approximation costs. If its loss still falls, warn and name the way out."""
    model, unit, falling = outcome
    if model.shortfall is None or not model.shortfall.sizes:
        return model
    found = describe(model.shortfall, model.targets, unit)
    if not falling and not misses_most(model.shortfall):
        progress.note(f"Accuracy: the {found}.")
        return model
    costs = costs or estimate_costs(problem, model.targets, settings)
    remedy = f"`solver=exact` would take {format_work(costs.solve, costs.n_workers)}"
    if costs.spare_memory() <= 0:
        remedy += f" and `memory={memory.format_size(2 * costs.least_memory).replace(' ', '')}`"
    if settings.solver == "auto":
        remedy += f", and is chosen from `time_budget={seconds_for(costs.solve, costs.n_workers)}`"
    else:
        size = min(costs.n, 4 * model.n_components, MOST_LANDMARKS)
        work = format_work(landmark_work(problem, settings, costs, size), costs.n_workers)
        remedy += f", and `solver=landmarks` with `n_components={size}` {work}"
    warn(f"The approximation costs accuracy: the {found}{', and still falls' * falling}. {remedy}.")
    return model


def _sketch(
    problem: Problem, targets: Targets, settings: RidgeSettings, costs: Costs | None = None
) -> RidgeModel:
    model, falling = fit_sketched(problem, targets, settings)
    return _report(Outcome(model, "features", falling), problem, settings, costs)


def _with_landmarks(problem: Problem, targets: Targets, settings: RidgeSettings) -> RidgeModel:
    unused = ["levels", "preconditioner_alpha"] + ["features"] * (settings.features != "nystrom")
    report_unused(settings, unused, "the landmark solver")
    if settings.landmarks is not None:
        report_unused(settings, ["n_components"], "a fit with its own `landmarks`")
        points = problem.own_landmarks(settings.landmarks)
        require_landmarks(problem, settings, points.shape[0])
        return fit_landmarks(problem, targets, settings, points)
    costs = Costs.estimate(problem, targets.n_outputs, settings.alpha, 1e-3)
    if (size := settings.n_components) == "auto":
        size = most_landmarks(
            problem, settings, costs, work_in(settings.time_budget, costs.n_workers)
        )
    require_landmarks(problem, settings, size := min(int(size), costs.n))
    work = format_work(landmark_work(problem, settings, costs, size), costs.n_workers)
    progress.note(f"Solver: conjugate gradients on {size:,} landmarks, for {work}.")
    return fit_landmarks(problem, targets, settings, drawn_landmarks(problem, size))


def _reason_to_approximate(settings: RidgeSettings, costs: Costs) -> str | None:
    if costs.spare_memory() <= 0 and costs.least_memory > memory.budget() / 2:
        return f"needs at least {memory.format_size(costs.least_memory)}"
    if costs.solve > work_in(settings.time_budget, costs.n_workers):
        return f"would take {format_work(costs.solve, costs.n_workers)}, past `time_budget`"
    return None


def _exactly(
    problem: Problem, targets: Targets, settings: RidgeSettings, costs: Costs
) -> RidgeModel:
    what, iterates = f"An exact solve of {costs.n:,} rows", settings.solver == "cg"
    memory.require(costs.least_memory, what, "Use `solver=landmarks`, add workers,")
    if settings.solver == "direct":
        report_unused(settings, _OF_A_PRECONDITIONER, "the direct solver")
    else:
        iterates = iterates or bool(changed(settings, _OF_A_PRECONDITIONER))
    if not iterates and has_few_monomials(problem, most_monomials(costs)):
        report_unused(settings, ("max_iter", "checkpoint"), "a solve among the kernel's monomials")
        return fit_primal(problem, targets, settings)
    work = costs.direct if settings.solver == "direct" else costs.solve
    if seconds_for(work, costs.n_workers) >= _LONG:
        progress.note(f"{what} should take {format_work(work, costs.n_workers)}.")
    return fit_exact(problem, targets, settings, costs)


def fit_each_alpha(
    problem: Problem, targets: Targets, settings: RidgeSettings, alphas: Array
) -> RidgeModel:
    """Give each target its own ridge. Those with the same one are solved together."""
    if (distinct := np.unique(alphas)).size == 1:
        return solve_problem(problem, targets, settings.but(alpha=float(distinct[0])))
    report_unused(settings, ["checkpoint", "uncertainty"], "a fit with several alphas")
    groups = [np.flatnonzero(alphas == alpha) for alpha in distinct]
    each = settings.but(checkpoint=None, time_budget=parse_time(settings.time_budget) / len(groups))
    models = [
        solve_problem(problem, Derived.of(targets, group), each.but(alpha=float(alphas[group[0]])))
        for group in groups
    ]
    order = np.eye(alphas.size)[np.concatenate(groups)]
    scores = linear(side_by_side([model.scores for model in models]), order)
    worst = max(models, key=lambda model: model.convergence.residual if model.convergence else 0)
    fitted = *problem.header, scores, targets
    solution = (
        *fitted,
        worst.alpha,
        worst.solver,
        worst.features,
        worst.n_components,
        worst.convergence,
    )
    own = tuple(alphas.tolist())
    return RidgeModel(*solution, None, target_alphas=own)


def fit_ridge(data: Dataset, targets: Targets, settings: RidgeSettings) -> RidgeModel:
    """Minimise ``Σ wᵢ (yᵢ − f(xᵢ) − b)² + alpha ‖f‖²`` in the kernel's space or a part of it."""
    alphas = np.ravel(settings.alpha).tolist()
    if np.ndim(settings.alpha) > 1 or len(alphas) not in (1, targets.n_outputs):
        raise SettingError(
            f"`alpha` has {len(alphas)} values for {targets.n_outputs} targets. Give one number, "
            "or one for each target."
        )
    for alpha in alphas:
        _check(settings.but(alpha=alpha))
    if settings.solver not in ("auto", "landmarks"):
        report_unused(settings, ["time_budget"], f"`solver={settings.solver}`")
    problem = pose(data, settings, indefinite=_may_be_dense(settings))
    return fit_each_alpha(problem, targets, settings, np.array(alphas, np.float64))


def _may_be_dense(settings: RidgeSettings) -> bool:
    return settings.solver in ("auto", "exact", "direct") and settings.landmarks is None


def solve_problem(problem: Problem, targets: Targets, settings: RidgeSettings) -> RidgeModel:
    """Like :func:`fit_ridge`, with the scaling and the kernel settled, and one valid alpha."""
    own = settings.solver == "auto" and settings.landmarks is not None
    solver, data = "landmarks" if own else settings.solver, problem.data
    bare = not settings.alpha and solver != "sketch"
    if not is_definite(problem.kernel, problem.first) or (
        bare and _may_be_dense(settings) and data.n_rows <= _MOST_BARE
    ):
        report_unused(settings, (*_OF_A_PRECONDITIONER, "max_iter", "checkpoint"), "a dense solve")
        return fit_indefinite(problem, targets, settings)
    if bare:
        least = (
            1e-10 * data.mean_weight * (float(problem.kernel.diagonal(problem.first).mean()) or 1)
        )
        progress.note(f"Solver: going on with `alpha={least:.2g}`, as only a dense solve takes 0.")
        settings = settings.but(alpha=least)
    if settings.features == NEIGHBOURS and not isinstance(problem.kernel.plain, Stationary):
        raise SettingError(
            f"The {problem.kernel.name} kernel has no neighbours. Leave out `features`."
        )
    if settings.features not in ("auto", "none", NEIGHBOURS):
        check_map(settings.features, problem.kernel)
    if solver in ("sketch", "landmarks"):
        return (_sketch if solver == "sketch" else _with_landmarks)(problem, targets, settings)
    costs = estimate_costs(problem, targets, settings)
    free = solver == "auto" and settings.features not in ("none", NEIGHBOURS)
    if not (free and (reason := _reason_to_approximate(settings, costs))):
        return _exactly(problem, targets, settings, costs)
    progress.note(f"Solver: approximate, as an exact solve of {costs.n:,} rows {reason}.")
    if changed(settings, _OF_A_PRECONDITIONER) or has_few_monomials(problem, SKETCH_COMPONENTS):
        return _sketch(problem, targets, settings, costs)
    outcome = fit_within(
        problem, targets, settings, costs, work_in(settings.time_budget, costs.n_workers)
    )
    return _report(outcome, problem, settings, costs)


def update_ridge(
    model: RidgeModel | None, data: Dataset, targets: Targets, settings: RidgeSettings
) -> RidgeModel:
    """Start a sketched model that expects more rows, or add rows to one."""
    _check(settings)
    if model is None:
        return fit_sketched(pose(data, settings), targets, settings, stream=True)[0]
    return extend_sketched(model, data, settings)
