"""Nyström ridge by preconditioned conjugate gradients, after Rudi, Carratino and Rosasco's Falkon.

With C = K(rows, landmarks), the system is (Cᵀ W C + α K_ss) w = Cᵀ W y, and a step is one pass over
the rows. The preconditioner takes Cᵀ W C for K_ss D K_ss. The paper's D is n/s; here each landmark
gets the weight of the rows near it, which suits uneven densities and the user's own landmarks.
"""

from dataclasses import dataclass, replace

import numpy as np

from sketchkern.data.rows import FLOAT32, FLOAT64, Array, Rows
from sketchkern.data.targets import Targets
from sketchkern.features.linear import linear
from sketchkern.features.nystrom import KernelColumns
from sketchkern.kernels.operator import KernelMatrix, KernelOperator
from sketchkern.kernels.triangle import TiledTriangle, triangle_entries
from sketchkern.linalg.cg import ConjugateGradients, column_dots
from sketchkern.linalg.cholesky import Triangle
from sketchkern.methods.models import Convergence, Evidence, RidgeModel, Shortfall
from sketchkern.methods.problem import Problem
from sketchkern.methods.ridge.checkpoint import Checkpoint, open_checkpoint
from sketchkern.methods.ridge.iteration import solving, warn_unconverged
from sketchkern.methods.ridge.shortfall import HELD_ROWS, missed_trace
from sketchkern.methods.settings import LANDMARK_TOLERANCE, RidgeSettings
from sketchkern.partitions.dataset import Dataset
from sketchkern.partitions.landmarks import Passes
from sketchkern.runtime import blocking, threads
from sketchkern.runtime.errors import DataError
from sketchkern.sketches.hashing import derive, generator

TYPICAL_STEPS = 30
_MOST_LEVERAGE = 0.35  # on average; past it, rows differ too much in theirs for one correction
_FLOAT32_JITTER = 1e-5  # of K's diagonal: the least at which float32 can factorize K_ss


def _jitter(problem: Problem, settings: RidgeSettings, size: int) -> float:
    """Return the ridge on K_ss, as a share of its diagonal.

    It damps the directions whose eigenvalue is under it. Those under α s / n are damped anyway.
    """
    data, diagonal = problem.data, float(problem.kernel.diagonal(problem.first).mean()) or 1.0
    damped = settings.alpha * size / (data.n_rows * data.mean_weight * diagonal)
    return max(1e-12, min(0.02 * damped, 0.001 * min(settings.tol or 1, LANDMARK_TOLERANCE)))


def arithmetic(problem: Problem, settings: RidgeSettings, size: int) -> np.dtype:
    """Return float32 if α and the tolerance are large enough to hide its rounding."""
    sizes = problem.kernel.diagonal(problem.first).max(), problem.data.mean_weight
    fits = all(1e-10 < value < 1e10 for value in sizes)
    return FLOAT32 if fits and _jitter(problem, settings, size) >= _FLOAT32_JITTER else FLOAT64


def bytes_needed(data: Dataset, size: int, dtype: np.dtype) -> float:
    """Return the memory of two triangles, the landmarks, and a pass over the rows."""
    return (
        2 * triangle_entries(size) * dtype.itemsize + size * data.landmark_bytes + data.pass_bytes
    )


def drawn_landmarks(problem: Problem, size: int) -> Rows:
    """Return uniformly drawn rows in random order, so that the first few are a sample too."""
    X = problem.data.sample(size, derive(problem.seed, "nystrom"))
    return X[generator(problem.seed, "landmarks").permutation(X.shape[0])]


@dataclass(frozen=True)
class _Preconditioner:
    """L Lᵀ = K_ss + ridge I and A Aᵀ = Lᵀ D L + α I, so that the system is near L A Aᵀ Lᵀ."""

    L: Triangle
    A: Triangle
    ridge: float

    @classmethod
    def make(
        cls, matrix: KernelMatrix, shares: Array, alpha: float, ridge: float, dtype: np.dtype
    ) -> "_Preconditioner":
        tiles, ones = TiledTriangle(matrix.tiles(dtype)), np.ones((shares.size, 1))
        while not (L := tiles.factorized(ones, dtype, ridge)):
            ridge *= 4
        while not (A := L.weighted_square(shares, alpha)).factorize():
            del A
            alpha *= 4
        return cls(L, A, ridge)

    def __call__(self, R: Array) -> Array:
        scale = np.abs(R).max(axis=0, initial=1e-300)
        X = np.asfortranarray(R / scale, self.L.stripes[0].dtype)
        for solve in (self.L.forward, self.A.forward, self.A.backward, self.L.backward):
            solve(X)
        return X * scale

    def freedom(self, alpha: float, seed: int) -> float:
        """Estimate the degrees of freedom of the fit, s − α trace (A Aᵀ)⁻¹."""
        size = self.A.spans[-1].stop
        signs = generator(seed, "freedom").choice([-1, 1], (8, size)).T
        self.A.forward(X := signs.astype(self.A.stripes[0].dtype))
        return size - alpha * float(np.square(X, dtype=np.float64).sum()) / 8

    def save(self, checkpoint: Checkpoint) -> None:
        stripes = ({str(i): stripe for i, stripe in enumerate(T.stripes)} for T in (self.L, self.A))
        checkpoint.save_preconditioner("landmarks", {"ridge": np.array(self.ridge)}, stripes)

    @classmethod
    def load(cls, checkpoint: Checkpoint | None, spans: list[slice]) -> "_Preconditioner | None":
        if not (saved := checkpoint and checkpoint.load_preconditioner("landmarks")):
            return None
        L, A = (Triangle(spans, [part[str(i)] for i in range(len(spans))]) for part in saved[1])
        return cls(L, A, float(saved[0]["ridge"]))


def _left(losses: Array, R: Array, Z: Array, tolerance: float) -> Array:
    """Estimate how much further the objective can fall, given its values so far.

    The preconditioned residual says so only if the preconditioner is good, and so gets a margin.
    The fall over the last steps needs none, but rounding hides it when it is small.
    """
    left, delay = 100 * np.abs(column_dots(R, Z)), max(5, len(losses) // 4)
    if len(losses) <= delay or tolerance < 2e-3:
        return left
    return np.minimum(left, np.abs(losses[-1 - delay] - losses[-1]))


def _errors(problem: Problem, model: RidgeModel, leverage: float) -> Array | None:
    """Return some rows' residuals as if left out, by generalised cross-validation if that holds."""
    if leverage > _MOST_LEVERAGE or model.targets.task != "regress":
        return None
    data = problem.data
    rows = data.drawn(HELD_ROWS, derive(problem.seed, "held out"))
    scores = model.scores.transform(rows.X.astype(np.float64, copy=False))
    return (model.targets.encode(rows.y) - scores) / (1 - leverage)


def fit_landmarks(
    problem: Problem,
    targets: Targets,
    settings: RidgeSettings,
    points: Rows,
    start: Array | None = None,
) -> RidgeModel:
    """Solve for the coefficients of these scaled landmarks, from ``start`` for the first of them.

    The residual is about how far the fitted values have yet to move, over the objective's root.
    So the less noise there is, the further the solve goes.
    """
    data, kernel, alpha, size = problem.data, problem.kernel, float(settings.alpha), points.shape[0]
    # Where steps cost next to nothing, there is no reason to stop so early.
    usual = LANDMARK_TOLERANCE * min(1, max(0.1, data.n_rows * size / 1e9))
    dtype, tolerance = arithmetic(problem, settings, size), float(settings.tol or usual)
    matrix, jitter = KernelMatrix(kernel, points), _jitter(problem, settings, size)
    passes = data.parts.derive(Passes, kernel, points, dtype, 1e-4 * jitter * tolerance)
    origin = targets.encode(data.take(range(1)).y)[0] * bool(settings.fit_intercept)
    *firsts, sums, squares = passes.add(Passes.first, targets, origin)
    B, columns, shares = np.array(firsts)[:, :-2], *np.array(firsts)[:, -2:].T
    means = sums[:-2] / sums[-2] * bool(settings.fit_intercept)
    centre = columns / sums[-2] * bool(settings.fit_intercept)
    B, squares = B - np.outer(columns, means), squares[:-2] - sums[-2] * means**2
    if B.any() and squares.max() < 1e-280:
        raise DataError("The targets are too small to square. Multiply them by a constant.")
    checkpoint = open_checkpoint(
        settings.checkpoint, data, "landmarks", points, sums, kernel, alpha, settings.fit_intercept
    )
    shares = np.abs(shares) if kernel.plain.measure else np.full(size, sums[-2] / size)
    with threads.serial_blas():
        precondition = _Preconditioner.load(checkpoint, matrix.tiles(dtype).spans)
        if precondition is None:
            ridge = jitter * (float(kernel.diagonal(points).mean()) or 1.0)
            precondition = _Preconditioner.make(matrix, shares, alpha, ridge, dtype)
            if checkpoint:
                precondition.save(checkpoint)
        own = KernelOperator(matrix, FLOAT64)

        def product(V: Array) -> Array:
            penalty = alpha * (own.product(V) + precondition.ridge * V)
            return passes.add(Passes.normal, V, centre @ V) + penalty

        W, iterations = np.zeros(B.shape), 0
        if saved := checkpoint and checkpoint.load(B.shape):
            W, iterations = saved
        elif start is not None:
            W[: len(start)] = start
        cg, active = ConjugateGradients(B - product(W) if W.any() else B), np.ones(B.shape[1], bool)
        history, losses, residuals = [], [], np.zeros(B.shape[1])
        try:
            with solving(tolerance) as tell:
                while True:
                    Z = precondition(cg.residual[:, active])
                    losses.append(squares - column_dots(W + cg.solution, B + cg.residual))
                    left = _left(np.array(losses)[:, active], cg.residual[:, active], Z, tolerance)
                    least = 1e-6 * np.abs(squares) + 1e-300
                    residuals[active] = np.sqrt(left / np.maximum(losses[-1], least)[active])
                    history.append(float(residuals.max()))
                    tell(history[-1])
                    Z, active = Z[:, residuals[active] > tolerance], residuals > tolerance
                    if (
                        not active.any()
                        or cg.steps >= settings.max_iter
                        or not cg.step(active, product(cg.direction(active, Z)))
                    ):
                        break
                    if checkpoint and checkpoint.due:
                        checkpoint.save(W + cg.solution, iterations + cg.steps)
        finally:
            W, iterations = W + cg.solution, iterations + cg.steps
            if checkpoint and iterations:
                checkpoint.save(W, iterations, done=not active.any())
        missed = missed_trace(problem, KernelColumns(kernel, points), precondition.L)
    end = Convergence(not active.any(), history[-1], tolerance, iterations, np.array(history[1:]))
    if not end.converged:
        warn_unconverged(end, cg.steps >= settings.max_iter)
    scores = linear(KernelColumns(kernel, points), W, origin + means - centre @ W)
    solution = *problem.header, scores, targets, alpha, "landmarks", "nystrom", size, end, None
    evidence = Evidence.of(shares, settings.fit_intercept) if shares.any() else None
    model = RidgeModel(*solution, evidence=evidence)
    errors = _errors(problem, model, precondition.freedom(alpha, problem.seed) / data.n_rows)
    return replace(model, shortfall=Shortfall((), (), missed), errors=errors)


def require_landmarks(problem: Problem, settings: RidgeSettings, size: int) -> None:
    """Refuse more landmarks than fit, before any is drawn."""

    def needed(count: int) -> float:
        return bytes_needed(problem.data, count, arithmetic(problem, settings, count))

    blocking.require_size(size, needed, f"Solving for {size:,} landmarks", "`n_components`")
