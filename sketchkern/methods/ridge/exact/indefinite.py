"""Ridge with a kernel that is not positive semi-definite, or with α = 0, by a dense solve.

No Cholesky factor, feature map or conjugate gradient need exist for such a matrix.
"""

import warnings

import numpy as np
import scipy.linalg

from sketchkern.data.targets import Targets
from sketchkern.features.linear import linear
from sketchkern.features.nystrom import KernelColumns
from sketchkern.kernels.tiles import kernel_matrix
from sketchkern.methods.models import Convergence, RidgeModel
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.iteration import tolerance_for, warn_unconverged
from sketchkern.methods.settings import RidgeSettings
from sketchkern.runtime import memory, progress
from sketchkern.runtime.errors import DataError


def fit_indefinite(problem: Problem, targets: Targets, settings: RidgeSettings) -> RidgeModel:
    """Solve ``(K + αI) c = y``, as scikit-learn does: a stationary point, perhaps no minimum."""
    n, alpha, kernel = problem.data.n_rows, float(settings.alpha), problem.kernel
    what, cause = ("an indefinite kernel", "kernel") if alpha else ("no ridge", "alpha")
    remedy = f"Use fewer rows, or another `{cause}`,"
    memory.require((26 if alpha else 42) * n * n, f"Solving {n:,} rows with {what}", remedy)
    progress.note(f"Solver: a dense symmetric solve, for {what}.")
    rows = problem.data.whole()
    roots = np.sqrt(rows.full_weight)[:, None]
    size = n + bool(settings.fit_intercept)  # a last equation makes the coefficients add up to 0
    A, B = np.zeros((size, size)), np.zeros((size, targets.n_outputs))
    A[:n, :n] = kernel_matrix(kernel, rows.X, rows.X, np.float64)
    A[:n, :n] *= roots
    A[:n, :n] *= roots.T
    A[:n, n:], A[n:, :n], B[:n] = roots, roots.T, roots * targets.encode(rows.y)
    A[np.diag_indices(n)] += alpha
    if alpha:
        try:
            with warnings.catch_warnings(action="ignore"):  # the residual tells of a poor condition
                solution = scipy.linalg.solve(A, B, assume_a="sym")
        except np.linalg.LinAlgError:
            raise DataError("K + alpha I is singular for this kernel. Change `alpha`.") from None
    else:  # least squares, as K may be singular; the residual is that of the part it can fit
        unit = float(np.abs(A[:n, :n]).max() / roots.max()) or 1.0
        A[:n, n:], A[n:, :n] = unit * roots, unit * roots.T
        values, vectors = np.linalg.eigh(A)
        kept = np.abs(values) > 1e-14 * np.abs(values).max()
        B = vectors @ (fitted := (vectors.T @ B) * kept[:, None])
        solution = vectors @ (fitted / np.where(kept, values, 1)[:, None])
    sizes = np.abs(B).max(axis=0, initial=1e-300)
    lengths = [np.linalg.norm(M / sizes, axis=0) for M in (B - A @ solution, B)]
    residual, tolerance = (
        float((lengths[0] / np.maximum(lengths[1], 1)).max()),
        tolerance_for(targets, settings),
    )
    end = Convergence(residual <= tolerance, residual, tolerance, 1, np.array([residual]))
    if not end.converged:
        warn_unconverged(end, ran_out=False)
    columns = KernelColumns(kernel, rows.X.copy())
    scores = linear(
        columns, roots * solution[:n], solution[n:].sum(axis=0) * (1 if alpha else unit)
    )
    return RidgeModel(*problem.header, scores, targets, alpha, "direct", "none", 0, end, None)
