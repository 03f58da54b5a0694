"""Learning a kernel's bandwidth, metric, scaling and ridge, by descending the leave-one-out error.

Each step takes a batch of a few hundred rows. The first are uniform samples. Then half are the
nearest rows to some row, which show the data at its full density, as the final model will see it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.quantiles import quantile_scaler
from sketchkern.data.rows import Array, Rows, is_sparse, squared_norms, to_dense
from sketchkern.data.scaling import Scaler
from sketchkern.kernels.base import Kernel, Stationary
from sketchkern.kernels.mapped import PerColumn, Transformed
from sketchkern.methods.ridge.auto.gradient import Gradient, batch_gradient, by_rows, measures
from sketchkern.runtime import progress

Parameters = dict[str, Array]
"""The logarithms of ``size``, ``ridge``, each column's ``weight`` and each piece's ``slope``, and
what a full metric's matrix has beyond the identity, its ``mixing``."""

_KNOTS, _RATE, _MOST_RIDGE = 16, 0.22, 100.0
_AMPLE_ROWS = 2000  # with fewer, slopes and mixings would follow the noise, so they move less
_PRIORS = {"weight": 2.0, "slope": 3.0}  # precisions, as against the logarithm of the error
_AHEAD = 16  # steps, for which neighbourhoods are found at once


class Candidate(NamedTuple):
    """A kind of model. If ``bent``, each column's scaling is learnt, starting from ``scale``."""

    kernel: Stationary
    metric: str
    scale: str
    bent: bool = False
    root: int = 1


class Pieces:
    """Dense rows, with the piece between two quantiles that each value is in, and how far."""

    def __init__(self, X: Array) -> None:
        self.curves = curves = quantile_scaler(X[:: max(1, len(X) // 20_000)], _KNOTS)
        self.owners = np.repeat(np.arange(curves.columns.size), np.diff(curves.starts))
        numbered = replace(curves, levels=np.arange(float(curves.knots.size)))
        self.shares, places = np.modf(to_dense(numbered.apply(X))[:, curves.columns])
        self.places, self.width = places.astype(np.int32), X.shape[1]

    def levels(self, rises: Array) -> Array:
        """Return each knot's level, given the rise from each to the next."""
        levels = np.cumsum(rises) - rises
        return levels - levels[self.curves.starts[:-1]][self.owners]

    def scaled(self, rises: Array, rows: Array | slice) -> Array:
        """Return the levels of some rows."""
        places = self.places[rows]
        U = np.zeros((len(places), self.width))
        U[:, self.curves.columns] = self.levels(rises)[places] + self.shares[rows] * rises[places]
        return U

    def by_rises(self, G: Array, rows: Array) -> Array:
        """Turn a gradient in those into one in the rises."""
        G, places, size = G[:, self.curves.columns], self.places[rows].ravel(), self.owners.size
        below = np.cumsum(np.bincount(places, G.ravel(), size))
        inside = np.bincount(places, (G * self.shares[rows]).ravel(), size)
        return below[self.curves.starts[1:] - 1][self.owners] - below + inside

    def rises(self, scale: str) -> Array:
        """Return those of the standard scaling, or those halfway from it to the quantiles."""

        def standard(levels: Array) -> Array:
            rises = np.diff(levels, append=0) * (np.diff(self.owners, append=-1) == 0)
            rises /= np.maximum(np.bincount(self.owners, rises), 1e-300)[self.owners]
            spreads = self.scaled(rises, slice(None, None, 1 + len(self.places) // 5000)).std(
                axis=0
            )
            return rises / np.where(spreads > 0, spreads, 1)[self.curves.columns][self.owners]

        rises = standard(self.curves.knots / 2)
        return rises if scale == "standard" else (rises + standard(self.curves.levels)) / 2


class Metric:
    """A candidate on some ``rows``, whose labels are its targets. ``start`` are its parameters."""

    def __init__(self, candidate: Candidate, rows: Block, scaling: Scaler | Pieces | None) -> None:
        self.candidate, self.rows, self._scaling = candidate, rows, scaling
        self._measure, (n, width) = candidate.kernel.measure, rows.X.shape
        self._weight = rows.full_weight / rows.full_weight.mean()
        Y = rows.y - rows.y.mean(axis=0)
        self._Y = Y / np.abs(Y).max(initial=1e-300)
        self.start: Parameters = {"size": np.zeros(1), "ridge": np.log([0.1])}
        if isinstance(scaling, Pieces):
            self._rises = scaling.rises(candidate.scale)
            self.start["slope"] = np.zeros(self._rises.size)
        else:
            self._X = scaling.apply(rows.X) if scaling else rows.X
        few, self._units = np.arange(0, n, 1 + n // 2000), np.ones(1)
        if candidate.metric != "none":  # a rare indicator is not to outweigh the other columns
            U = to_dense(self._scaled(self.start, few))
            low, high = U.min(axis=0), U.max(axis=0)
            two = ((low == U) | (high == U)).all(axis=0) & (candidate.scale != "none")
            self._units = np.where(two & (high > low + 2), 2 / np.maximum(high - low, 2), 1)
            self.start["weight"] = np.zeros(width)
        if candidate.metric == "full":
            self.start["mixing"] = np.zeros((width, width))
        with np.errstate(over="ignore", invalid="ignore"):
            t = measures(self.mapped(self.start, few[:: 1 + few.size // 200]), self._measure)
        typical = float(np.median(t[t > 0])) if (t > 0).any() else 1.0
        wanted = 0.1 if candidate.kernel.sharp else 0.5
        self._units = self._units * (wanted / np.clip(typical, 1e-290, 1e290)) ** (
            1 / self._measure.power
        )

    def _scaled(self, own: Parameters, rows: Array | slice) -> Rows:
        if isinstance(self._scaling, Pieces):
            return self._scaling.scaled(self._rises * np.exp(own["slope"]), rows)
        return self._X[rows] if self.candidate.metric == "none" else to_dense(self._X[rows])

    def _factors(self, own: Parameters) -> Array:
        return self._units * np.exp(own["size"] + own.get("weight", 0))

    def mapped(self, own: Parameters, rows: Array | slice) -> Rows:
        """Return some rows as the kernel with γ = 1 takes them."""
        U, factors = self._scaled(own, rows), self._factors(own)
        U = U * (factors[0] if is_sparse(U) else factors)  # type: ignore[operator]
        return U + U @ own["mixing"] if "mixing" in own else U

    def gradient(self, own: Parameters, rows: Array, U: Rows) -> Gradient | None:
        """Return that of a batch, whose :meth:`mapped` rows are ``U``."""
        given = self._Y[rows], self._weight[rows], math.exp(own["ridge"][0])
        return batch_gradient(self.candidate.kernel, measures(U, self._measure), *given)

    def _by_parameters(self, own: Parameters, rows: Array) -> Parameters:
        U = self.mapped(own, rows)
        if (found := self.gradient(own, rows, U)) is None:
            return {}
        by = {"size": np.array([found.size * self._measure.power])}
        by["ridge"] = np.array([found.ridge])
        if "weight" not in own:
            return by
        G, factors = by_rows(found.pairs, to_dense(U), self._measure), self._factors(own)
        if "mixing" in own:
            U = to_dense(self._scaled(own, rows)) * factors
            by["mixing"], G = (U - U.mean(axis=0)).T @ G, G + G @ own["mixing"].T
        by["weight"] = np.einsum("ij,ij->j", G, to_dense(U) - to_dense(U).mean(axis=0))
        if isinstance(self._scaling, Pieces):
            rises = self._rises * np.exp(own["slope"])
            by["slope"] = rises * self._scaling.by_rises(G * factors, rows)
        return by

    def _neighbourhoods(
        self, own: Parameters, rows: Array, size: int, centres: Array
    ) -> list[Array]:
        U = self.mapped(own, rows)
        U = U if is_sparse(U) else U - U[centres[0]]
        distances = squared_norms(U) - 2 * to_dense(U[centres] @ U.T)
        return list(rows[np.argpartition(distances, size)[:, :size]])

    def learn(
        self, rows: Array, size: int, steps: int, least: float, rng: np.random.Generator
    ) -> Parameters:
        """Take Adam's steps on batches of ``size`` of these rows. The ridge stops at ``least``."""
        own, ample = dict(self.start), min(1.0, rows.size / _AMPLE_ROWS)
        rates = {"size": 0.7, "ridge": 1.3, "weight": 1.0, "slope": 0.3 * ample}
        rates["mixing"] = ample / math.sqrt(self.rows.X.shape[1])
        means, squares = ({name: 0 * own[name] for name in own} for _ in range(2))
        near: list[Array] = []
        for step in range(steps if rows.size > 2 else 0):
            if rows.size <= size:
                batch = rows
            elif step % 2 and 4 * step > steps:
                centres = rng.integers(rows.size, size=_AHEAD // 2)
                batch = (near := near or self._neighbourhoods(own, rows, size, centres)).pop()
            else:
                batch = rng.choice(rows, size, replace=False)
            for name, by in self._by_parameters(own, batch).items():
                by = by + _PRIORS.get(name, 0) / rows.size * own[name]
                means[name] += 0.3 * (by - means[name])
                squares[name] += 0.1 * (by * by - squares[name])
                spread = (squares[name] + 0.3 * squares[name].mean()) / (1 - 0.9 ** (step + 1))
                rate = (
                    _RATE * rates[name] * min(1, 2 * (1 - step / steps)) / (1 - 0.7 ** (step + 1))
                )
                own[name] = (own[name] - rate * means[name] / np.sqrt(spread + 1e-24)).clip(-12, 12)
            own["ridge"] = own["ridge"].clip(math.log(least), math.log(_MOST_RIDGE))
            progress.advance(1, "steps")
        return own

    def settled(self, own: Parameters) -> tuple[Scaler | None, Kernel, float]:
        """Return the scaler, the kernel and the ridge that some parameters stand for."""
        scaler, kernel, factors = self._scaling, self.candidate.kernel, self._factors(own)
        if isinstance(scaler, Pieces):
            levels = scaler.levels(self._rises * np.exp(own["slope"]))
            scaler = replace(scaler.curves, levels=levels)
        weight = float(self.rows.full_weight.mean())
        alpha, gamma = weight * math.exp(own["ridge"][0]), factors**self._measure.power
        if "mixing" in own:
            return (
                scaler,
                Transformed(kernel, factors[:, None] * (np.eye(factors.size) + own["mixing"])),
                alpha,
            )
        return (
            scaler,
            PerColumn(kernel, gamma) if "weight" in own else kernel.at(float(gamma[0])),
            alpha,
        )
