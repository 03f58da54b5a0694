"""What held-out scores decide: the weights of an average, and its probabilities."""

import itertools

import numpy as np

from sketchkern.data.losses import Link, logistic_loss
from sketchkern.data.rows import Array
from sketchkern.data.targets import Targets

_PARTS = 12
_WORTH = 0.003  # of the squared error: the least for which to fit one more model


def blend_weights(errors: list[Array], weight: Array, most: int) -> Array:
    """Return weights that add up to 1, in twelfths, of which at most ``most`` are not 0.

    Each twelfth goes to the model that then leaves the least error (Caruana et al.).
    """
    flat = np.array([(E * np.sqrt(weight)[:, None]).ravel() for E in errors])
    flat /= np.abs(flat).max(initial=1e-300)
    products, best, least = flat @ flat.T, np.zeros(0), np.inf
    for count in range(1, min(most, len(errors)) + 1):
        before = least
        for chosen in itertools.combinations(range(len(errors)), count):
            shares = np.isin(range(len(errors)), chosen).astype(float)
            while shares.sum() < _PARTS:
                shares[
                    min(chosen, key=(2 * products @ shares + products.diagonal()).__getitem__)
                ] += 1
            if (loss := shares @ products @ shares) < min(least, (1 - _WORTH) * before):
                best, least = shares / _PARTS, loss
    return best


def calibrated(scores: Array, Y: Array, weight: Array, targets: Targets) -> Link:
    """Return the link of least log loss, by a search that narrows its grid.

    One more row's worth of doubt, as in Platt's method, keeps classes that are never confused from
    driving it to certainty.
    """
    loss, rows = logistic_loss(targets), slice(None, None, 1 + scores.size // 20_000)
    scores, Y, weight = scores[rows], Y[rows], weight[rows] / weight[rows].mean()
    others = np.roll(Y, 1, axis=1) if targets.task == "classify" and Y.shape[1] > 1 else -Y

    def value(point: Array) -> float:
        logits = Link(*np.exp(point).tolist()).logits(scores, targets)
        return weight @ (loss.values(logits, Y) + loss.values(logits, others) / len(Y))

    point, moves = np.log([0.2, 1.5]), np.array(list(itertools.product((0, -1, 1), repeat=2)))
    for step in (1, 1, 0.5, 0.5, 0.25, 0.12, 0.06):
        point = min(point + step * moves, key=value)
    return Link(*np.exp(point).tolist())
