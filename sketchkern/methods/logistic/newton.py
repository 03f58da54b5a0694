"""Newton's method for Σ wᵢ loss(f(xᵢ) + b, yᵢ) + α ‖f‖² / 2, with steps by conjugate gradients."""

import functools
import math

import numpy as np

from sketchkern.data.losses import Loss
from sketchkern.data.rows import Array, squared_norms
from sketchkern.linalg.cg import ConjugateGradients, Operator, column_dots
from sketchkern.linalg.cholesky import Triangle, guarded_cholesky
from sketchkern.linalg.products import add_gram
from sketchkern.methods.logistic.spaces import Space
from sketchkern.methods.models import Convergence
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.iteration import solving
from sketchkern.partitions.losses import LossPasses
from sketchkern.runtime import blocking, memory, threads
from sketchkern.sketches.hashing import derive

_LENGTHS = np.array([0, 1, 2, 1.4, 0.7, 0.5, 0.25, 0.1, 1e-2, 1e-3, 1e-5])
_MOST_STEPS = 250  # of conjugate gradients, in one Newton step
_DRAWS = 3  # rows for each function of the basis
_ONLY = np.ones(1, bool)


class Newton:
    """One fit. ``W`` is the vector so far."""

    def __init__(
        self, problem: Problem, space: Space, loss: Loss, t: int, alpha: float, intercept: bool
    ) -> None:
        self._problem, self._space, self._loss = problem, space, loss
        self._alpha, self._intercept = alpha, intercept
        self.W = np.zeros((space.size + 1, t))

    def _factor(self, rows: Array, weight: Array) -> tuple[Triangle, float]:
        """Return the Hessian on the basis, centred, and its typical size on what that misses."""
        data, basis = self._problem.data, self._space.basis
        size, missed = basis.n_components, 0.0
        sums, single = np.zeros((size + 1, size + 1)), 1e-6 * weight.sum() < self._alpha
        for span in threads.spans(rows.size, blocking.block_rows(24 * size + data.row_bytes)):
            X = data.take(rows[span]).X
            Z = basis.transform(X, np.empty((X.shape[0], size)))
            diagonal = self._problem.kernel.diagonal(X)
            missed += weight[span] @ np.maximum(diagonal - squared_norms(Z), 0)
            Z = np.c_[Z, np.ones(len(Z))] * np.sqrt(weight[span, None])
            add_gram(Z.astype(np.float32) if single and diagonal.max() < 4 else Z, sums)
        G, means = sums[:-1, :-1], sums[-1, :-1] * self._intercept / math.sqrt(sums[-1, -1] or 1)
        G -= np.outer(means, means)
        # A sample also misses some curvature inside the basis.
        ridge = self._alpha + 2 * missed / data.n_rows * (size < self._space.size)
        return guarded_cholesky(G, ridge), ridge

    def _changes(self, totals: Array) -> tuple[Operator, Array]:
        """Return the inverse Hessian on the basis over that on the rest, and the latter's size."""
        space, size, t = self._space, self._space.basis.n_components, totals.size
        shared = t > 16 or 32 * t * size**2 > memory.budget()
        rates = _DRAWS * size / totals / (t if shared else 1)
        how = self._loss.derivatives, space.scoring(self.W), rates, derive(self._problem.seed, "H")
        drawn = [run for part in space.passes.map(LossPasses.drawn, *how) for run in part]
        rows, weights = map(np.concatenate, zip(*drawn, strict=True))
        weights = weights.mean(axis=1, keepdims=True) if shared else weights
        factors, ridges = zip(
            *(self._factor(rows[w > 0], w[w > 0]) for w in weights.T), strict=True
        )

        def change(U: Array) -> Array:
            groups = np.hsplit(U, len(factors))
            solved = threads.run(lambda i: factors[i].solve(groups[i]), range(len(groups)))
            return np.hstack(solved) * ridges

        return change, np.array(ridges)

    def _direction(self, G: Array, precondition: Operator, share: float) -> tuple[Array, int]:
        """Solve until the residual is this ``share`` of the gradient. Returns the steps too."""
        space, cg, first = self._space, ConjugateGradients(-G.reshape(-1, 1)), 0.0
        while cg.steps < _MOST_STEPS:
            Z = precondition(cg.residual.reshape(G.shape)).reshape(-1, 1)
            energy = float(column_dots(cg.residual, Z)[0])
            if energy <= share**2 * (first := first or energy):
                break
            V = cg.direction(_ONLY, Z).reshape(G.shape)
            image = space.pulled(self._loss.second, np.c_[self.W, V]) + self._alpha * space.lowered(
                V
            )
            if not cg.step(_ONLY, image.reshape(-1, 1)):
                break
        return cg.solution.reshape(G.shape), cg.steps

    def _precondition(
        self, change: Operator, ridges: Array, means: Array, totals: Array, R: Array
    ) -> Array:
        """About the curvature's ``means``, the intercept is all but independent of the rest."""
        R = self._loss.pinned(R)
        V = self._space.raised(R - means * R[-1], change) / ridges
        V[-1] = R[-1] / totals * self._intercept - column_dots(means, V)
        return self._loss.pinned(V)

    def run(self, tolerance: float, max_iter: int) -> Convergence:
        """The residual is the root of the Newton decrement over the objective."""
        space, loss, alpha = self._space, self._loss, self._alpha
        history, residual, slow, known = list[float](), 1.0, True, np.zeros(1)
        with threads.serial_blas(), solving(tolerance) as tell:
            while residual > tolerance and len(history) < max_iter:
                G, H = np.hsplit(space.pulled(loss.derivatives, self.W), 2)
                penalty, totals = alpha * space.lowered(self.W), np.maximum(H[-1], 1e-100)
                G, means = G + penalty, H / totals * self._intercept
                if slow or np.abs(np.log(totals / known)).max() > 0.7:
                    changes, known = self._changes(totals), totals
                precondition = functools.partial(self._precondition, *changes, means, totals)
                V, steps = self._direction(G, precondition, min(max(residual, 0.05), 0.2))
                both, along = (
                    space.scoring(np.c_[self.W, V]),
                    functools.partial(loss.along, _LENGTHS),
                )
                values = (
                    space.passes.add(LossPasses.sums, along, both) + np.vdot(penalty, self.W) / 2
                )
                values += _LENGTHS * np.vdot(penalty, V)
                values += _LENGTHS**2 * alpha * np.vdot(space.lowered(V), V) / 2
                decrement = np.vdot(G, V if steps else precondition(G))
                residual = math.sqrt(abs(decrement) / max(values[0], 1e-300))
                length = 1.0 if residual < 1e-6 else _LENGTHS[np.nanargmin(values)]
                history.append(residual)
                tell(residual)
                if not (length and steps):
                    break
                self.W, slow = space.refreshed(self.W + length * V), steps > 12
        return Convergence(
            residual <= tolerance, residual, tolerance, len(history), np.array(history)
        )
