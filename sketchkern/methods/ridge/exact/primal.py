"""The exact model of a polynomial kernel with few monomials, solved among those.

That is quicker than any solve with K, and keeps its digits on columns of any size, where K + αI
cannot even hold α beside its entries.
"""

import math

import numpy as np

from sketchkern.data.targets import Targets
from sketchkern.features.linear import Linear, linear
from sketchkern.features.nystrom import KernelColumns
from sketchkern.linalg.cholesky import guarded_cholesky
from sketchkern.methods.accumulate import feature_moments
from sketchkern.methods.models import Convergence, Evidence, PrimalModel
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.exact.costs import Costs
from sketchkern.methods.ridge.iteration import tolerance_for, warn_unconverged
from sketchkern.methods.ridge.sketched import EXPLICIT, all_monomials, penalty_of, solve_ridge
from sketchkern.methods.settings import RidgeSettings
from sketchkern.runtime import progress, threads

_ALWAYS = 512  # so few monomials take no time to speak of


def most_monomials(costs: Costs) -> int:
    """Return how many monomials fit in memory and take no longer than a solve with K."""
    quicker = math.sqrt(costs.solve / (4 * costs.n))
    return int(min(max(_ALWAYS, quicker), math.sqrt(max(0, costs.spare_memory()) / 128)))


def fit_primal(problem: Problem, targets: Targets, settings: RidgeSettings) -> PrimalModel:
    """Solve the normal equations, and refine the solution against the rows.

    The residual is how far a further step would move the fitted values, over ‖y‖.
    """
    data, alpha, intercept = problem.data, float(settings.alpha), bool(settings.fit_intercept)
    features = all_monomials(problem, alpha)
    size = features.n_components
    progress.note(f"Solver: exact among the kernel's {size:,} monomials, as they are few.")
    moments = feature_moments(data, [features], targets)
    penalty, about = penalty_of(features, alpha), moments.about(intercept)
    weights, offset = solve_ridge(moments, penalty, intercept)

    rows = data.whole()  # the model holds them, as any exact one does
    X, Y = rows.X.astype(np.float64), targets.encode(rows.y)
    weight = rows.full_weight[:, None]
    units = np.abs(Y).max(axis=0, initial=1e-300)  # so that no square underflows
    norms = np.sqrt((weight * ((Y - about.y_mean) / units) ** 2).sum(axis=0))
    norms[norms <= 1e-14 * np.sqrt(moments.weight)] = np.sqrt(moments.weight)  # a constant target
    factor, tolerance = guarded_cholesky(about.xx + penalty), tolerance_for(targets, settings)
    history: list[float] = []
    while True:
        R, gradient = np.empty(Y.shape), -penalty @ weights
        for span in threads.spans(len(Y), features.block_rows * threads.thread_count()):
            Z = features.transform(X[span])
            R[span] = weight[span] * (Y[span] - Z @ weights - offset)
            gradient += (Z - about.x_mean).T @ R[span]
        step = factor.solve(gradient)
        moves = np.sqrt(np.abs((gradient / units * (step / units)).sum(axis=0)))
        history.append(float((moves / norms).max()))
        if history[-1] <= tolerance or (len(history) > 1 and history[-1] > 0.5 * history[-2]):
            break
        weights, offset = weights + step, offset - about.x_mean @ step
    end = Convergence(
        history[-1] <= tolerance, history[-1], tolerance, len(history), np.array(history)
    )
    if not end.converged:
        warn_unconverged(end, ran_out=False)
    scores = linear(features, weights, offset)
    dual = Linear(KernelColumns(problem.kernel, rows.X.copy()), R / alpha, offset)
    solution = *problem.header, scores, targets, alpha, "direct", EXPLICIT, size, end, None
    evidence = Evidence.of(rows.weight, intercept)
    return PrimalModel(*solution, dual, evidence=evidence)
