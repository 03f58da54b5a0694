"""Telling whole numbers that are amounts from those that are the codes of classes."""

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array
from sketchkern.data.scaling import UNIT
from sketchkern.kernels.base import Measure
from sketchkern.kernels.distances import distances
from sketchkern.methods.problem import learn_scaler
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.dataset import Dataset

_ROWS, _NEAR, _FEWEST = 1500, 5, 5


def _meetings(rows: Block, codes: Array, count: int) -> Array:
    """Count how often rows with each two labels are among each other's nearest."""
    scaler = UNIT if rows.X.shape[1] > 500 else learn_scaler(from_block(Block(rows.X)), "standard")
    assert scaler is not None
    gaps, counts = distances(scaler.apply(rows.X), Measure.SQUARED), np.zeros((count, count))
    if gaps is not None:
        near = np.argpartition(gaps, _NEAR, axis=1)[:, :_NEAR]
        np.add.at(counts, (codes[:, None], codes[near]), 1)
    return counts + counts.T


def _rises_and_falls(counts: Array) -> bool:
    """Tell counts that have one peak and a tail, up to their noise."""
    peak = int(counts.argmax())
    sides = counts[peak::-1], counts[peak:]
    smooth = all((np.diff(np.sqrt(side)) < 1.5).all() for side in sides)
    return smooth and bool(counts.max() > 8 * min(counts[0], counts[-1]))


def are_amounts(data: Dataset, usually: bool) -> bool:
    """Judge labels by a sample of the rows; ``usually`` holds where that says nothing.

    Amounts lie along a line: the main axis of which labels meet as neighbours follows their order.
    Classes keep to themselves, along no such axis. Under five values could fall in order by chance.
    """
    rows = data.drawn(_ROWS, 0)
    _, codes, counts = np.unique(rows.y, return_inverse=True, return_counts=True)
    if counts.size < _FEWEST or len(rows) < 4 * counts.size:
        return usually
    meetings, shares = _meetings(rows, codes, counts.size), counts / len(rows)
    chance = float(shares @ shares)
    kept_apart = (meetings.trace() / max(meetings.sum(), 1) - chance) / (1 - chance)
    np.fill_diagonal(meetings, meetings.diagonal() + 1e-9)
    meetings += 0.1 * meetings.sum() * np.outer(shares, shares)  # so that no label is cut off
    roots = np.sqrt(meetings.sum(axis=1))
    axis = np.linalg.eigh(meetings / np.outer(roots, roots))[1][:, -2] / roots
    ranks = np.argsort(np.argsort(axis))
    spread = np.cov(ranks, np.arange(counts.size), aweights=counts)
    if abs(spread[0, 1]) > 0.9 * np.sqrt(spread[0, 0] * spread[1, 1]):
        return True
    return kept_apart < 0.4 and (usually or (counts.size > 6 and _rises_and_falls(counts)))
