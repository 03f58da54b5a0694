"""What a worker sends of its features: their Gram matrix, or a CountSketch of their rows."""

import functools
from dataclasses import dataclass

import numpy as np

from sketchkern.data.rows import Array, to_dense
from sketchkern.features.base import FeatureMap
from sketchkern.linalg.moments import Moments
from sketchkern.linalg.products import gram
from sketchkern.methods.accumulate import feature_moments
from sketchkern.partitions.dataset import Dataset, Part
from sketchkern.sketches.countsketch import sketch_rows


@dataclass(frozen=True)
class _RowSketch:
    """The sketch of a worker's features less their mean, which is exact."""

    n_rows: int
    mean: Array
    rows: Array

    def moments(self) -> Moments:
        size, empty = self.mean.size, np.zeros(0)
        return Moments(
            float(self.n_rows), self.mean, empty, gram(self.rows), np.zeros((size, 0)), empty
        )


def _sketch_part(part: Part, features: FeatureMap, size: int, seed: int) -> _RowSketch | None:
    if part.start == part.stop:
        return None
    rows, sums = np.zeros((size, features.n_components + 1)), np.zeros(features.n_components)
    start = part.start
    for block in part.blocks(extra=8 * features.n_components):
        Z = np.c_[features.transform(block.X), np.ones(len(block))]
        rows += to_dense(sketch_rows(Z, seed, size, start))
        sums += Z[:, :-1].sum(axis=0)
        start += len(block)
    mean = sums / (part.stop - part.start)
    return _RowSketch(part.stop - part.start, mean, rows[:, :-1] - rows[:, -1:] * mean)


def scatter(data: Dataset, features: FeatureMap, size: int, exact_gram: bool, seed: int) -> Moments:
    """Return the features' moments, estimated from a sketch of ``size`` rows for each partition.

    With ``exact_gram`` they are exact wherever the Gram matrix's triangle is the smaller message.
    """
    if exact_gram and (features.n_components + 1) / 2 <= size:
        return feature_moments(data, [features])
    sketches = data.parts.map(_sketch_part, features, size, seed)
    return functools.reduce(Moments.merged, (s.moments() for s in sketches if s is not None))
