"""The search of a grid of bandwidths and alphas, which may widen."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.features.choice import Recipe
from sketchkern.methods.accumulate import feature_moments, require_moments
from sketchkern.methods.models import RidgeModel, RidgeSums, TunedModel
from sketchkern.methods.problem import Problem, pose
from sketchkern.methods.ridge.fit import fit_each_alpha
from sketchkern.methods.ridge.sketched import (
    EXPLICIT,
    all_monomials,
    has_few_monomials,
    ridge_features,
    ridge_scores,
)
from sketchkern.methods.ridge.tune.folds import Folds, loss_sums, streamed_losses
from sketchkern.methods.ridge.tune.splits import Hat, Split, exact_scores, sketched_scores
from sketchkern.methods.settings import RidgeSettings, TuneSettings, changed, report_unused
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import progress, threads
from sketchkern.runtime.checks import check_choice, check_count, check_number
from sketchkern.runtime.errors import DataError, SettingError, warn
from sketchkern.sketches.hashing import derive

GAMMA_FACTORS = (1 / 16, 1 / 4, 1.0, 4.0, 16.0)
_MANY_FOLDS, _DECOMPOSED_ROWS, _MOST_WIDENINGS = 10, 2000, 6


class Scoring(NamedTuple):
    """A measure to maximise: ``score(scores, rows)`` for held-out rows of no columns."""

    name: str
    score: Callable[[Array, Block], float]


def _grid(name: str, values: Sequence[float]) -> Array:
    grid = [check_number(f"Each of `{name}`", value) for value in np.ravel(values).tolist()]
    if not grid:
        raise SettingError(f"`{name}` is empty. Give at least one value.")
    return np.array(grid)


class _Search:
    """``losses[gamma, alpha]`` has one loss, or with ``alpha_per_target`` one for each target."""

    def __init__(self, problem: Problem, targets: Targets, settings: TuneSettings) -> None:
        self.problem, self.targets, self.settings = problem, targets, settings
        self.losses: dict[tuple[float, float], Array] = {}
        self.kept: tuple[float, float, RidgeSums | None] = (np.inf, 0.0, None)
        n, cv, self.intercept = problem.data.n_rows, settings.cv, bool(settings.fit_intercept)
        self.folds = None
        if not isinstance(cv, list):
            count = n if cv in (None, "loo") else check_count("cv", cv, 2, max(n, 1000))
            if n < max(count, 2):
                raise DataError(f"{count} folds need as many rows, and n_samples={n}. Use fewer.")
            self.folds = Folds(count, derive(problem.seed, "folds"))
        self.count = self.folds.count if self.folds else len(cv)
        self.exact = check_choice("solver", settings.solver, ("sketch", "exact")) == "exact"
        self.name = "nystrom" if settings.features == "auto" else settings.features
        if self.exact:
            report_unused(settings, ("features", "n_components"), "`solver=exact`")
            return
        self.recipe = Recipe(self.name, problem.kernel, settings.n_components, problem.seed)
        copies = min(self.count, _MANY_FOLDS) + 4 * threads.thread_count()
        require_moments(self.recipe.size_on(n), targets.n_outputs, copies)
        if settings.features == "auto" and has_few_monomials(problem, self.recipe.size):
            self.name = EXPLICIT
        elif self.recipe.kind.landmarks and n / 2 < self.recipe.size < n:
            progress.note(
                "Most rows are landmarks, held-out ones too, so small alphas will score worse than "
                "they are. `solver=exact` scores them truly."
            )

    @cached_property
    def labels(self) -> Block:
        return self.problem.data.labels()

    @cached_property
    def splits(self) -> list[Split]:
        if self.folds is None:
            return self.settings.cv
        folds = self.folds.of(0, self.problem.data.n_rows)
        edges = np.cumsum(np.bincount(folds))[:-1]
        return list(map(Split, np.split(np.argsort(folds, kind="stable"), edges)))

    def _has_closed_form(self, longest: float) -> bool:
        return all(s.train is None and s.test.size <= longest for s in self.splits)

    def _judge(self, scores: Iterable[Array], count: int) -> Array:
        """Pool the losses of all splits. A scoring is averaged, unless each has one row."""
        tests, scoring = [split.test for split in self.splits], self.settings.scoring
        if max(map(len, tests)) == 1:
            tests, scores = [np.concatenate(tests)], [np.concatenate(list(scores))]
        found, total = [], 0.0
        for test, S in zip(tests, scores, strict=True):
            rows = self.labels.take(test)
            if scoring:
                found.append(np.array([[-scoring.score(own, rows)] for own in np.hsplit(S, count)]))
            else:
                found.append(loss_sums(S, rows, self.targets))
            total += 1 if scoring else rows.full_weight.sum()
        if not np.isfinite(losses := np.sum(found, axis=0) / total).all():
            raise DataError(
                "A held-out score is not finite. Use larger folds, or another `scoring`."
            )
        return losses

    def _sketched(self, here: Problem, alphas: Array) -> tuple[Array, RidgeSums]:
        targets, least, intercept = self.targets, float(alphas.min()), self.intercept
        if self.name == EXPLICIT:
            features = all_monomials(here, least)
        else:
            features = ridge_features(here, replace(self.recipe, kernel=here.kernel), least)
        longest = 2 * features.n_components
        many = self.count > _MANY_FOLDS and here.data.n_rows <= longest * self.count
        if self.folds and not (many or self.settings.scoring):
            losses, total = streamed_losses(
                here.data, features, targets, alphas, self.folds, intercept
            )
        else:
            total = feature_moments(here.data, [features], targets)
            scores: Iterable[Array] = (
                sketched_scores(here, features, targets, alphas, split, total, intercept)
                for split in self.splits
            )
            if many and self._has_closed_form(longest):
                hat = Hat.sketched(here, features, total, alphas, intercept)
                scores = hat.scores(self.splits, self.labels, targets)
            losses = self._judge(scores, alphas.size)
        if total.xy.any() and total.yy.max() < 1e-280:
            raise DataError("The targets are too small to square. Multiply them by a constant.")
        return losses, RidgeSums(features, total)

    def _exact(self, here: Problem, alphas: Array) -> Array:
        n, targets, own = here.data.n_rows, self.targets, self.ridge_settings()
        scores: Iterable[Array] = (exact_scores(here, targets, alphas, s, own) for s in self.splits)
        if (n <= _DECOMPOSED_ROWS or self.count > _MANY_FOLDS) and self._has_closed_form(n / 2 + 1):
            hat = Hat.exact(here, targets, alphas, self.intercept)
            scores = hat.scores(self.splits, self.labels, targets)
        return self._judge(scores, alphas.size)

    def ridge_settings(self) -> RidgeSettings:
        """Return the settings of a plain fit."""
        names = ("features", "n_components") * (not self.exact) + ("solver", "fit_intercept")
        return RidgeSettings(**{name: getattr(self.settings, name) for name in names})

    def at(self, gamma: float) -> Problem:
        """Return the problem with this bandwidth."""
        return replace(self.problem, kernel=self.problem.kernel.at(gamma))

    def fill(self, gammas: Array, alphas: Array) -> Array:
        """Measure the points that are new, and return the losses by gamma, alpha and target."""
        for gamma in gammas.tolist():
            new = np.array(
                [alpha for alpha in alphas.tolist() if (gamma, alpha) not in self.losses]
            )
            if not new.size:
                continue
            here = self.at(gamma)
            found, sums = (
                (self._exact(here, new), None) if self.exact else self._sketched(here, new)
            )
            found = found if self.settings.alpha_per_target else found.mean(axis=1, keepdims=True)
            self.losses |= {(gamma, a): row for a, row in zip(new.tolist(), found, strict=True)}
            if found.min() < self.kept[0]:
                self.kept = found.min(), gamma, sums
        return np.array([[self.losses[g, a] for a in alphas.tolist()] for g in gammas.tolist()])


def _beyond(grid: Array, losses: Array, steps: int, upward: bool = True) -> Array:
    """Return the grid with more points past an end whose loss is clearly the least."""
    order = np.argsort(grid)
    for end, inner, allowed in ((0, 1, True), (-1, -2, upward)) if grid.size > 1 else ():
        best, others = losses[order[end]], np.delete(losses, order[end], axis=0).min(axis=0)
        if allowed and (best < others - 1e-3 * np.abs(others)).any():
            more = grid[order[end]] * (grid[order[end]] / grid[order[inner]]) ** np.arange(
                1, steps + 1
            )
            return np.union1d(grid, [float(f"{value:.12g}") for value in more])
    return grid


def fit_tuned(data: Dataset, targets: Targets, settings: TuneSettings) -> TunedModel:
    """Return the ridge of least held-out loss; ties go to the larger alpha.

    ``cv`` is a number of folds, ``loo``, or a list of :class:`Split`, and ``scoring`` a
    :class:`Scoring`. Landmarks and scaling come from all rows, held-out ones included; labels
    never do.
    """
    alphas = _grid("alphas", settings.alphas)
    if settings.alpha_per_target and (targets.task != "regress" or settings.scoring):
        raise SettingError("`alpha_per_target` is for a regression, judged without `scoring`.")
    problem = pose(data, settings)
    kernel, search = problem.kernel, _Search(problem, targets, settings)
    gammas = kernel.gamma * np.array(GAMMA_FACTORS) / (16 if kernel.rule == "longest" else 1)
    if "gamma" not in kernel.parameters():
        gammas = np.ones(1)
    elif settings.gammas is not None:
        gammas = _grid("gammas", settings.gammas)
    given = changed(settings, ("gammas", "alphas"))
    widen = [
        n
        for n in ("gammas", "alphas")
        if (n not in given if settings.widen is None else settings.widen)
    ]
    with progress.task("Cross-validating", 2 * data.n_rows * gammas.size):
        losses = search.fill(gammas, alphas)
        with suppress(DataError):  # a wider grid may leave the kernel's domain
            for _ in range(_MOST_WIDENINGS):
                merits, wider = losses.min(axis=1).mean(axis=1), [gammas, alphas]
                if "gammas" in widen:
                    wider[0] = _beyond(gammas, merits, 1, kernel.rule != "longest")
                if "alphas" in widen and wider[0] is gammas and alphas.min() > 1e-9:
                    wider[1] = _beyond(alphas, losses[merits.argmin()], 2)
                losses, (gammas, alphas) = search.fill(*wider), wider
    row = int(losses.min(axis=1).mean(axis=1).argmin())
    best = np.where(losses[row] == losses[row].min(axis=0), alphas[:, None], 0).max(axis=0)
    here, (_, gamma, sums) = search.at(float(gammas[row])), search.kept
    if sums and best.size == 1 and gamma == gammas[row]:
        scores = ridge_scores(sums, alpha := float(best[0]), search.intercept)[0]
        fitted = *here.header, scores, targets
        solution = *fitted, alpha, "sketch", search.name, sums.features.n_components, None, None
        model = RidgeModel(*solution)
    else:
        model = fit_each_alpha(here, targets, search.ridge_settings(), best)
    losses = losses.mean(axis=2)
    losses = np.sqrt(losses) if targets.task == "regress" and not settings.scoring else losses
    fields: dict[str, Any] = model.fields() | {"sums": None}
    if fields.pop("dual", None):
        fields["evidence"] = None
    scoring = settings.scoring.name if settings.scoring else ""
    return TunedModel(**fields, gammas=gammas, alphas=alphas, losses=losses, scoring=scoring)


def warn_at_edge(model: TunedModel) -> None:
    """Warn if the best point is on the edge of the grid, so that a better one may lie beyond."""
    assert model.kernel is not None
    for name, grid, best in (
        ("gamma", model.gammas, model.kernel.gamma),
        ("alpha", model.alphas, model.alpha),
    ):
        if grid.size > 2 and np.ptp(model.losses) and best in (grid.min(), grid.max()):
            warn(f"The best {name}, {best:.3g}, is at the edge of the grid. Widen `{name}s`.")
