"""Losses of scores against ±1 targets, and the probabilities that scores stand for."""

from abc import ABC, abstractmethod

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets
from sketchkern.runtime.record import Record


def _log_sum(S: Array) -> Array:
    top = S.max(axis=1, keepdims=True)
    return top + np.log(np.exp(S - top).sum(axis=1, keepdims=True))


class Loss(ABC):
    """A convex loss. Scores ``S`` and targets ``Y`` have a row for each row of the data."""

    @abstractmethod
    def values(self, S: Array, Y: Array) -> Array:
        """Return each row's loss."""

    @abstractmethod
    def chances(self, S: Array) -> Array:
        """Return the probability that each target is +1."""

    @abstractmethod
    def curved(self, P: Array, V: Array) -> Array:
        """Multiply each row of ``V`` by the Hessian where the probabilities are ``P``."""

    def pinned(self, V: Array) -> Array:
        """Take out of coefficients what makes no difference to the loss."""
        return V

    def derivatives(self, S: Array, Y: Array) -> Array:
        """Return the gradient, and beside it the Hessian's diagonal."""
        P = self.chances(S)
        return np.c_[P - (Y > 0), P * (1 - P)]

    def second(self, SV: Array, Y: Array) -> Array:
        """Return :meth:`curved`, given the scores and a direction side by side."""
        S, V = np.hsplit(SV, 2)
        return self.curved(self.chances(S), V)

    def along(self, lengths: Array, SV: Array, Y: Array) -> Array:
        """Return the losses after steps of these lengths, given the same."""
        S, V = np.hsplit(SV, 2)
        return np.transpose([self.values(S + length * V, Y) for length in lengths])


class Binomial(Loss):
    """Σ log(1 + exp(−y s)): two classes, or labels that are independent."""

    def values(self, S: Array, Y: Array) -> Array:
        return (np.log1p(np.exp(-np.abs(S))) + np.maximum(-Y * S, 0)).sum(axis=1)

    def chances(self, S: Array) -> Array:
        small = np.exp(-np.abs(S))
        return np.where(S > 0, 1, small) / (1 + small)

    def curved(self, P: Array, V: Array) -> Array:
        return P * (1 - P) * V


class Multinomial(Loss):
    """log Σ exp(s) − s of the true class."""

    def values(self, S: Array, Y: Array) -> Array:
        return _log_sum(S)[:, 0] - S[Y > 0]

    def chances(self, S: Array) -> Array:
        return np.exp(S - _log_sum(S))

    def curved(self, P: Array, V: Array) -> Array:
        return P * (V - (P * V).sum(axis=1, keepdims=True))

    def pinned(self, V: Array) -> Array:
        return V - V.mean(axis=1, keepdims=True)


def logistic_loss(targets: Targets) -> Loss:
    """Return the loss for these classes or label sets."""
    return Multinomial() if targets.task == "classify" and targets.n_outputs > 1 else Binomial()


class Link(Record):
    """How scores become probabilities. A higher score always has the higher one.

    With ``softness`` 0 they are logits. Otherwise they estimate ±1 targets, and a class's odds go
    as softplus((1 + s) / ``softness``) to the ``power``: from clipping to a temperature.
    """

    softness: float = 0.0
    power: float = 1.0

    def __post_init__(self) -> None:
        self.expect(0 <= self.softness < 1e9 and 0 < self.power < 1e9, "a rising link")

    def _odds(self, S: Array) -> Array:
        x = (1 + S) / self.softness
        return self.power * np.where(x < -30, x, np.log(np.logaddexp(0, np.maximum(x, -30))))

    def logits(self, S: Array, targets: Targets) -> Array:
        """Return the scores as :func:`logistic_loss` takes them."""
        S = S.astype(np.float64)
        if not self.softness:
            return S
        alone = isinstance(logistic_loss(targets), Binomial)
        return self._odds(S) - self._odds(-S) if alone else self._odds(S)

    def log_probabilities(self, S: Array, targets: Targets) -> Array:
        """Return a column for each class, or for each label of a set."""
        S = self.logits(S, targets)
        if targets.task == "multilabel":
            return -np.logaddexp(0, -S)
        return S - _log_sum(S) if S.shape[1] > 1 else -np.logaddexp(0, np.c_[S, -S])

    def probabilities(self, S: Array, targets: Targets) -> Array:
        """The same without the logarithm. Ties that rounding makes go to the predicted class."""
        P = np.exp(self.log_probabilities(S, targets))
        if targets.task == "classify":
            chosen = targets.class_numbers(S)
            tied = np.flatnonzero(P.argmax(axis=1) != chosen)
            P[tied, chosen[tied]] = np.nextafter(P[tied].max(axis=1), 2)
        return P
