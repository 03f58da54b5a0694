"""Learning, comparing and fitting a few candidate models.

Each candidate's metric is learnt without some of the rows. Those rows' leave-one-out errors are
then honest: they choose the average, estimate its loss, and calibrate it.
"""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.origin import Origin
from sketchkern.data.rows import Array, to_dense
from sketchkern.data.targets import Derived, Targets
from sketchkern.features.joined import unrooted
from sketchkern.features.process import Dense, Nearby, Process, process
from sketchkern.methods.models import Inputs, RidgeModel
from sketchkern.methods.problem import Problem, learn_scaler
from sketchkern.methods.ridge.auto.blend import blend_weights
from sketchkern.methods.ridge.auto.candidates import NARROW, candidates
from sketchkern.methods.ridge.auto.metric import Metric, Parameters, Pieces
from sketchkern.methods.ridge.fit import estimate_costs, solve_problem
from sketchkern.methods.ridge.shortfall import HELD_ROWS
from sketchkern.methods.ridge.timing import parse_time, work_in, work_rate
from sketchkern.methods.settings import AutoSettings, RidgeSettings
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import blocking, progress, threads
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import DataError
from sketchkern.sketches.hashing import derive, generator

_FOLDED_ROWS, _FOLDS = 2000, 3  # up to so many rows, each is held out in one of the folds
_DENSE_ROWS, _LANDMARKED_ROWS, _POOL_ROWS = 3000, 60_000, 200_000
_LANDMARK_WORK = 3e6  # measured: of comparing one candidate, for each row
_QUICK_ROWS = 1000
_HIGH_LEVERAGE = 0.6  # from which an error in a variance shows in the left-out residual
_ROW_WORK, _LEAST_WORK = 5e7, 1e11  # what further models may take, unless given more time


@dataclass
class Trial:
    """A candidate on its way to a model. ``errors`` and ``variances`` are the held rows'."""

    metric: Metric
    folds: list[Parameters] = field(default_factory=list)
    errors: Array | None = None
    variances: Array | None = None
    model: RidgeModel | None = None

    @property
    def own(self) -> Parameters:
        """The mean of the folds' parameters."""
        folds = self.folds or [self.metric.start]
        return {name: np.mean([fold[name] for fold in folds], axis=0) for name in folds[0]}


class Search:
    """``pool`` holds a sample of the rows in random order, with the targets as its labels."""

    def __init__(self, data: Dataset, targets: Targets, settings: AutoSettings) -> None:
        self.data, self.targets, self.settings = data, targets, settings
        self.seed = check_count("random_state", settings.random_state, 0, 2**64 - 1)
        self.work = work_in(settings.time_budget, data.parts.all_workers)
        self.timed = parse_time(settings.time_budget) > parse_time(AutoSettings.time_budget)
        self.narrow, self.rng = data.width <= NARROW, generator(self.seed, "automatic")
        row_bytes = 8 * targets.n_outputs + (8 * data.width if self.narrow else data.row_bytes)
        count = blocking.block_rows(row_bytes, _POOL_ROWS)
        numbers = np.array(data.sample_rows(count, derive(self.seed, "pool")))
        rows = data.take(numbers)
        order = self.rng.permutation(np.flatnonzero(rows.full_weight))
        if (n := order.size) < 2:
            raise DataError(
                f"Choosing a model needs two rows with weight, and n_samples={n}. Add rows."
            )
        self.numbers, rows = numbers[order], rows.take(order)
        X = (to_dense(rows.X) if self.narrow else rows.X).astype(np.float64)
        self.labels, self.pool = rows.y, Block(X, targets.encode(rows.y), rows.weight)
        self.weight = rows.full_weight
        self.held = np.arange(
            n if n <= _FOLDED_ROWS else min(n // 4, HELD_ROWS if self.narrow else 2000)
        )
        self.splits = np.array_split(self.held, min(n, _FOLDS) if n <= _FOLDED_ROWS else 1)
        pieces = functools.cache(lambda: Pieces(to_dense(X)))
        scaler = functools.cache(functools.partial(learn_scaler, from_block(self.pool)))
        self.trials = []
        for own in candidates(X, self.pool.y, data.n_rows, settings.scale):
            rooted = replace(self.pool, y=self.pool.y ** (1 / own.root))
            self.trials.append(
                Trial(Metric(own, rooted, pieces() if own.bent else scaler(own.scale)))
            )
        self.shares = np.eye(len(self.trials))[0]
        self.estimate: float | None = None
        self.exact = False  # whether the held rows' errors are exact already

    def learn(self) -> None:
        """Learn every candidate on every fold, in a quarter of the time at most."""
        n, jobs = len(self.pool), [(t, i) for t in self.trials for i in range(len(self.splits))]
        size = 256 if n <= 2 * _FOLDED_ROWS else 320 if n <= 10_000 else 512
        wanted = int(np.clip(n / 12, 10, 32) if n <= _FOLDED_ROWS else min(1.3 * math.sqrt(n), 160))
        step = size**2 * (3 * size + 2000 + 8 * min(self.data.row_bytes / 8, self.data.width))
        steps = max(8, min(wanted, int(self.work / 4 / len(jobs) / step)))
        self.work -= len(jobs) * steps * step
        # A smaller ridge than this would need float64, and several times the iterations.
        least = max(1e-5, 2.5e-8 * min(self.data.n_rows, _LANDMARKED_ROWS) * (not self.timed))

        def learn(job: tuple[Trial, int]) -> Parameters:
            metric, rows = job[0].metric, np.delete(np.arange(n), self.splits[job[1]])
            few = min(steps, 60) if metric.candidate.metric == "none" else steps
            return metric.learn(rows, size, few, least, generator(self.seed, f"fold {job[1]}"))

        with progress.task("Learning metrics", len(jobs) * steps, "steps"):
            for (trial, _), own in zip(jobs, threads.run(learn, jobs), strict=True):
                trial.folds.append(own)

    @property
    def _affords_landmarks(self) -> bool:
        """Whether to compare by landmarks, which take a pass, or by neighbours alone."""
        n = len(self.pool)
        return n <= _LANDMARKED_ROWS and len(self.trials) * n * _LANDMARK_WORK <= self.work / 2

    def _process(self, trial: Trial, own: Parameters) -> Process:
        scaler, kernel, alpha = trial.metric.settled(own)
        rows = trial.metric.rows[: None if self.narrow else max(_DENSE_ROWS, self.held.size)]
        X = scaler.apply(rows.X) if scaler else rows.X
        sizes = {"dense": _DENSE_ROWS, "size": 384 * self._affords_landmarks, "count": 64}
        return process(kernel, X, self.weight[: len(rows)], rows.y, alpha, True, **sizes)

    def _record(self, trial: Trial, scores: Array) -> None:
        trial.errors = self.pool.y[self.held] - unrooted(scores, trial.metric.candidate.root)

    def screen(self) -> None:
        """Find the held rows' errors, exactly if the rows are few, and choose the average."""
        typical = np.ones(self.held.size, bool)

        def screen(trial: Trial) -> None:
            found = []
            for own, rows in zip(trial.folds, self.splits, strict=True):
                found.append((given := self._process(trial, own)).left_out(rows))
                typical[rows] &= given.typical(rows)
            self._record(trial, np.concatenate([means for means, _ in found]))
            whole = self._affords_landmarks and len(given.Y) == self.data.n_rows
            if whole and isinstance(given, Nearby):
                trial.variances = found[0][1]
            self.exact = isinstance(given, Dense) and len(given.Y) == len(self.pool)
            progress.advance(1, "models")

        with progress.task("Comparing", len(self.trials), "models"):
            (threads.run if len(self.splits) > 1 else lambda f, items: list(map(f, items)))(
                screen, self.trials
            )
        self.held = self.held[typical]
        for trial in self.trials:
            trial.errors, trial.variances = (
                a if a is None else a[typical] for a in (trial.errors, trial.variances)
            )
        self.choose(self.trials)

    def choose(self, trials: list[Trial]) -> None:
        """Weigh some of the trials, and give the others no share."""
        errors = [trial.errors for trial in trials if trial.errors is not None]
        shares = blend_weights(errors, self.weight[self.held], self.settings.n_models)
        own = dict(zip(map(id, trials), shares, strict=True))
        self.shares = np.array([own.get(id(trial), 0.0) for trial in self.trials])

    def _problem(self, trial: Trial, data: Dataset) -> tuple[Problem, Targets, RidgeSettings]:
        """The solve stops where its residual is small beside the model's own errors."""
        scaler, kernel, alpha = trial.metric.settled(trial.own)
        data = (data if data.dtype == np.float64 else data.widened()).scaled(scaler)
        inputs = Inputs(data.width, "float64", Origin(), scaler)
        problem = Problem(data, inputs, kernel, self.seed, data.take(range(data.affordable(64))).X)
        spread, left = self.pool.y.std(axis=0), 0.3 * self.pool.y.std(axis=0)
        left = left if trial.errors is None else np.sqrt(np.square(trial.errors).mean(axis=0))
        tol = float(
            np.clip(0.03 * (left[spread > 0] / spread[spread > 0]).min(initial=1), 1e-4, 0.01)
        )
        seconds = max(1.0, self.work / work_rate(data.parts.all_workers))
        targets = Derived.of(self.targets, root=trial.metric.candidate.root)
        return problem, targets, RidgeSettings(alpha, tol=tol, time_budget=seconds)

    def quick(self, trial: Trial) -> RidgeModel:
        """Fit a few of the pool's last rows."""
        rows = replace(self.pool, y=self.labels)[
            max(len(self.pool) // 5, len(self.pool) - _QUICK_ROWS) :
        ]
        with progress.quietly():
            return solve_problem(*self._problem(trial, from_block(rows)))

    def _measure(self, trial: Trial, model: RidgeModel, work: float) -> None:
        """Replace the errors from a sample or an approximation by those of the model itself.

        A left-out residual is the dual coefficient times the variance with the noise. Approximate
        variances run high, so where they outweigh the noise a rough fit without the rows is better.
        """
        if model.shortfall or self.exact or not (model.kernel and model.evidence):
            losses = model.shortfall.losses if model.shortfall else ()
            self.estimate = losses[-1] if losses else self.estimate
            return
        held, variances = self.numbers[self.held], trial.variances
        noise = model.alpha / self.weight[self.held]
        doubtful = variances is None or np.mean(variances / (variances + noise)) > _HIGH_LEVERAGE
        if doubtful and work / 2 < self.work:
            rest = self.data.subset(np.delete(np.arange(self.data.n_rows), held))
            problem, targets, settings = self._problem(trial, rest)
            with progress.quietly():
                other = solve_problem(
                    problem, targets, settings.but(solver="exact", tol=3 * (settings.tol or 0))
                )
            self.work -= work / 2
            return self._record(trial, other.transform(self.pool.X[self.held]))
        if variances is None:
            X, weight = model.expansion.features.points, model.evidence.weights  # type: ignore[attr-defined]
            weight = weight.clip(1e-9 * weight.max()) if weight.size else np.ones(X.shape[0])
            given = model.kernel, X, weight, np.empty((weight.size, 0)), model.alpha, False
            variances = Nearby(*given, size=0, count=160).left_out(held)[1]
        errors = model.expansion.matrix[held] * (variances + noise)[:, None]
        self._record(trial, trial.metric.rows.y[self.held] - errors)

    def finish(self) -> None:
        """Fit all rows: the weightiest candidate, and the others as long as they are cheap."""
        chosen = [self.trials[i] for i in np.argsort(-self.shares, kind="stable") if self.shares[i]]
        spare = math.inf if self.timed else _LEAST_WORK + _ROW_WORK * self.data.n_rows
        spare, fitted = min(spare, self.work), list[Trial]()
        works = [estimate_costs(*self._problem(trial, self.data)).solve for trial in chosen]
        kept = np.cumsum(works) <= spare
        if not kept[1:2].any():  # one alone had better be the best on its own
            self.settings = self.settings.but(n_models=1)
            self.choose(self.trials)
            chosen, works = [self.trials[self.shares.argmax()]], works[:1]
        for trial, work in zip(chosen[: max(1, kept.sum())], works, strict=False):
            trial.model = solve_problem(*self._problem(trial, self.data))
            self.work -= work
            self._measure(trial, trial.model, work)
            fitted.append(trial)
        self.choose(fitted)
