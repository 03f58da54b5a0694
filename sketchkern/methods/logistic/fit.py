"""Kernel logistic regression: the choice of a space, and the word on what it leaves out."""

from dataclasses import replace

import numpy as np

from sketchkern.data.losses import Link, logistic_loss
from sketchkern.data.targets import Targets
from sketchkern.features.choice import Recipe, default_map
from sketchkern.features.nystrom import KernelColumns, Nystrom
from sketchkern.kernels.triangle import triangle_entries
from sketchkern.methods.accumulate import require_moments
from sketchkern.methods.logistic.newton import Newton
from sketchkern.methods.logistic.spaces import Exact, Features, Landmarks, Space
from sketchkern.methods.models import RidgeModel, Shortfall
from sketchkern.methods.problem import Problem, pose
from sketchkern.methods.ridge.exact.costs import Costs, Plan
from sketchkern.methods.ridge.iteration import warn_unconverged
from sketchkern.methods.ridge.landmarks import drawn_landmarks
from sketchkern.methods.ridge.shortfall import misses_most
from sketchkern.methods.ridge.timing import format_work, seconds_for, work_in
from sketchkern.methods.ridge.within_time import largest_size
from sketchkern.methods.settings import (
    CLASSIFICATION_TOLERANCE,
    MOST_LANDMARKS,
    SKETCH_COMPONENTS,
    SOLVERS,
    LogisticSettings,
    changed,
    report_unused,
)
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import blocking, memory, progress
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import SettingError, warn
from sketchkern.sketches.hashing import derive

_PRODUCTS = 120  # in a typical fit


def _rank(n: int, t: int, step: float) -> int:
    """Return the size of a basis whose Hessians take about as long as eight steps."""
    return int(min(n, np.clip((step / min(t, 16)) ** (1 / 3), 256, 2048)))


def _landmark_step(costs: Costs, size: int) -> float:
    kept = 8 * costs.n * size < memory.budget() * costs.n_workers
    return costs.n * size * (20 + 8 * costs.n_targets + (0 if kept else costs.tile_entry))


def _landmark_bytes(problem: Problem, size: int) -> float:
    data = problem.data
    return 2 * (8 * triangle_entries(size) + size * data.landmark_bytes) + data.pass_bytes


def _exact_step(costs: Costs) -> float:
    return costs.iteration(Plan(512), costs.spare_memory())


def _solver(settings: LogisticSettings, costs: Costs, allowed: float) -> str:
    if settings.solver != "auto":
        return settings.solver if settings.solver in ("sketch", "landmarks") else "exact"
    if settings.features not in ("auto", "nystrom") or settings.levels:
        return "sketch"
    if settings.landmarks is not None or changed(settings, ("n_components", "features")):
        return "landmarks"
    fits = costs.spare_memory() > 0 or costs.least_memory < memory.budget() / 2
    return "exact" if fits and _PRODUCTS * _exact_step(costs) <= allowed else "landmarks"


def _exact(problem: Problem, targets: Targets, settings: LogisticSettings, costs: Costs) -> Space:
    report_unused(settings, ("features", "levels", "landmarks"), "an exact logistic fit")
    what, step = f"An exact fit of {costs.n:,} rows", _exact_step(costs)
    memory.require(costs.least_memory, what, "Use `solver=landmarks`, add workers,")
    progress.note(
        f"Solver: exact by Newton steps, for {format_work(_PRODUCTS * step, costs.n_workers)}."
    )
    rank = _rank(costs.n, costs.n_targets, step)
    rank = rank if settings.n_components == "auto" else int(settings.n_components)
    rank = max(1, min(rank, int(memory.budget() * costs.n_workers / (64 * costs.n))))
    numbers = np.array(problem.data.sample_rows(rank, derive(problem.seed, "nystrom")))
    points = problem.data.take(numbers).X.astype(np.float64)
    basis = Nystrom(
        KernelColumns(problem.kernel, points), 1e-5 if costs.dtype.itemsize == 4 else 1e-9
    )
    return Exact(problem, basis, numbers, targets, costs)


def _landmarks(
    problem: Problem, targets: Targets, settings: LogisticSettings, costs: Costs, allowed: float
) -> Space:
    def fits(size: int) -> bool:
        work = _PRODUCTS * _landmark_step(costs, size) + size**3 / 2
        return work <= allowed and _landmark_bytes(problem, size) <= memory.budget()

    if settings.landmarks is not None:
        report_unused(settings, ["n_components"], "a fit with its own `landmarks`")
        size = (points := problem.own_landmarks(settings.landmarks)).shape[0]
    elif settings.n_components != "auto":
        size = min(int(settings.n_components), costs.n)
    elif settings.solver == "sketch":
        size = min(SKETCH_COMPONENTS, costs.n)
    else:
        size = largest_size(fits, min(costs.n, MOST_LANDMARKS))
    what = f"Solving for {size:,} landmarks"
    blocking.require_size(size, lambda s: _landmark_bytes(problem, s), what, "`n_components`")
    points = drawn_landmarks(problem, size) if settings.landmarks is None else points
    step = _landmark_step(costs, size)
    work = format_work(_PRODUCTS * step + size**3 / 2, costs.n_workers)
    progress.note(f"Solver: Newton steps on {size:,} landmarks, for {work}.")
    columns, rank = KernelColumns(problem.kernel, points), _rank(size, costs.n_targets, step)
    return Landmarks(problem, columns, targets, rank, costs.tolerance)


def _mapped(problem: Problem, targets: Targets, settings: LogisticSettings, costs: Costs) -> Space:
    size = SKETCH_COMPONENTS if settings.n_components == "auto" else int(settings.n_components)
    recipe = Recipe(
        settings.features, problem.kernel, size, problem.seed, settings.levels, costs.alpha
    )
    require_moments(recipe.size_on(costs.n), costs.n_targets, 2)
    return Features(problem, problem.data.features(recipe), targets, costs.tolerance)


def fit_logistic(data: Dataset, targets: Targets, settings: LogisticSettings) -> RidgeModel:
    """Minimise ``C Σ wᵢ log loss + ‖f‖² / 2`` in the kernel's space or a part of it."""
    if targets.task == "regress":
        raise SettingError(
            "The logistic loss needs classes. Use `task=classify`, or another `loss`."
        )
    check_choice("solver", settings.solver, SOLVERS)
    alpha, max_iter = 1 / check_number("C", settings.C), check_count("max_iter", settings.max_iter)
    if not 1e-100 < alpha < 1e100:
        raise SettingError(f"`C` must be from 1e-100 to 1e100, not {settings.C!r}.")
    tolerance = (
        CLASSIFICATION_TOLERANCE if settings.tol is None else check_number("tol", settings.tol)
    )
    if settings.n_components != "auto":
        check_count("n_components", settings.n_components)
    allowed, problem = work_in(settings.time_budget, data.parts.all_workers), pose(data, settings)
    costs = Costs.estimate(problem, targets.n_outputs, 4 * alpha, tolerance, probe=False)
    costs = costs if tolerance >= 1e-4 else replace(costs, dtype=np.dtype(np.float64))
    solver, name, shortfall = _solver(settings, costs, allowed), "nystrom", None
    if solver == "exact":
        solver, space = "cg", _exact(problem, targets, settings, costs)
    elif solver == "landmarks" or (settings.features in ("auto", name) and not settings.levels):
        space = _landmarks(problem, targets, settings, costs, allowed)
    else:
        name = default_map(problem.kernel, settings.features)
        space = _mapped(problem, targets, settings.but(features=name), costs)
    loss, intercept = logistic_loss(targets), bool(settings.fit_intercept)
    newton = Newton(problem, space, loss, targets.n_outputs, alpha, intercept)
    if not (end := newton.run(tolerance, max_iter)).converged:
        warn_unconverged(end, end.iterations >= max_iter, "a smaller `C`")
    if isinstance(space, Landmarks) and space.size < costs.n:
        shortfall, work = Shortfall((), (), space.missed), _PRODUCTS * _exact_step(costs)
        unasked = not changed(settings, ("solver", "n_components", "landmarks", "features"))
        if misses_most(shortfall) or (unasked and space.missed > 0.2):
            warn(
                f"The approximation costs accuracy: {space.size:,} landmarks miss "
                f"{space.missed:.1%} of K's trace. `solver=exact` would take "
                f"{format_work(work, costs.n_workers)}, and is chosen from "
                f"`time_budget={seconds_for(work, costs.n_workers)}`."
            )
    size = space.basis.n_components if solver == "cg" else space.size
    solution = *problem.header, space.function(newton.W), targets, alpha, solver, name, size
    return RidgeModel(*solution, end, None, link=Link(), shortfall=shortfall)
