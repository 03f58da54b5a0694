"""Principal component regression and classification on k-Space."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.linear import Linear, linear
from sketchkern.methods.accumulate import feature_moments
from sketchkern.methods.models import PCRModel
from sketchkern.methods.pca.kspace import k_space
from sketchkern.methods.problem import Problem, pose
from sketchkern.methods.ridge.sketched import solve_ridge
from sketchkern.methods.settings import LEARNERS, PCRSettings, report_unused
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import memory, progress, threads
from sketchkern.runtime.checks import check_choice, check_number


def _fit_svm(
    problem: Problem, basis: Linear, targets: Targets, weight: Array | None, settings: PCRSettings
) -> tuple[Array, Array]:
    """Fit liblinear to each target, on V scaled so that a row's mean squared length is 1."""
    from sklearn.svm import LinearSVC, LinearSVR

    n, k = problem.data.n_rows, basis.n_components
    held = 8 * n * (k + targets.n_outputs) + basis.held_bytes + problem.data.pass_bytes
    what = f"A linear SVM on {n:,} × {k:,} components"
    memory.require(held + 16 * n * k, what, "Use `learner=ridge`")
    V, Y = np.empty((n, k)), np.empty((n, targets.n_outputs))
    factor, start = np.sqrt(n / k), 0
    for Z, y in problem.data.transformed(basis, 8 * targets.n_outputs):
        rows = slice(start, start := start + len(Z))
        V[rows], Y[rows] = factor * Z, targets.encode(y)
    options = {"C": settings.C, "fit_intercept": settings.fit_intercept}

    def fit(y: Array) -> tuple[Array, float]:
        origin: float
        unit: float
        peak, constant = np.abs(y).max(), np.ptp(y) == 0
        if constant and (settings.fit_intercept or targets.task != "regress" or not peak):
            return np.zeros(k), y[0]
        if targets.task == "regress":  # liblinear penalises the intercept, so take out the mean
            origin = y.mean() * settings.fit_intercept
            unit = peak if constant else peak * (y / peak).std()
            svm = LinearSVR(random_state=problem.seed % 2**31, max_iter=20_000, **options)
        else:
            origin, unit, svm = 0.0, 1.0, LinearSVC(dual=False, **options)
        svm.fit(V, (y - origin) / unit, weight)
        progress.advance(1, "targets")
        return unit * factor * svm.coef_.ravel(), origin + unit * float(np.sum(svm.intercept_))

    # Each thread's liblinear copies V, and its regression solver shares one random generator.
    at_once = 1 if targets.task == "regress" else int(memory.budget() - held) // (16 * n * k)
    with (
        threads.use_threads(min(at_once, threads.thread_count())),
        progress.task("Fitting the SVM", targets.n_outputs, "targets"),
    ):
        weights, intercepts = zip(*threads.run(fit, Y.T), strict=True)
    return np.array(weights).T, np.array(intercepts)


def fit_pcr(data: Dataset, targets: Targets, settings: PCRSettings) -> PCRModel:
    """Regress on k-Space's components, in the same pass unless the map is learnt on a sample.

    ``alpha`` penalises the squared norm in feature space, so it means what it does in kernel ridge.
    """
    svm = check_choice("learner", settings.learner, LEARNERS) == "svm"
    alpha = check_number("alpha", settings.alpha, zero=True)
    check_number("C", settings.C)
    report_unused(settings, ["alpha" if svm else "C"], f"`learner={settings.learner}`")
    # The components are those of the rows as they are. Weights count for the learner alone.
    weight = data.labels().weight if data.is_weighted else None
    problem = pose(data if weight is None else data.weighted(None), settings).for_centring()
    together = not svm and weight is None
    found = k_space(problem, settings.n_components, settings, targets if together else None)
    if svm:
        solution = _fit_svm(problem, found.basis, targets, weight, settings)
    else:
        rows = problem.data if weight is None else problem.data.weighted(weight)
        moments = found.moments or feature_moments(rows, [found.basis], targets)
        # V is orthonormal; the floor covers its zero columns, and one that repeats the intercept.
        penalty = np.diag(1e-10 + alpha * found.spectrum.unit_variance(1) ** 2)
        solution = solve_ridge(moments, penalty, settings.fit_intercept)
    pca = found.model(problem, settings.center, whiten=False)
    return PCRModel(*problem.header, linear(found.basis, *solution), targets, pca, settings.learner)
