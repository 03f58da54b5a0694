"""The sign of each principal component, which the eigenproblem leaves open."""

import numpy as np

from sketchkern.data.rows import Array, to_dense
from sketchkern.features.base import FeatureMap
from sketchkern.linalg.eigen import fixed_signs
from sketchkern.partitions.dataset import Dataset, Part

SIGN_ROWS = 2048


def _extremes(part: Part, components: FeatureMap) -> Array:
    block = part.take(range(part.start, min(part.stop, SIGN_ROWS)), components)
    assert block is not None
    Z = to_dense(block.X)
    return Z[np.abs(Z).argmax(axis=0), np.arange(components.n_components)]


def leading_signs(data: Dataset, components: FeatureMap) -> Array:
    """Return the ±1 that makes each component's largest value on the first 2,048 rows positive.

    On fewer rows than that, this is scikit-learn's rule.
    """
    edges = data.edges
    jobs = [(i, ()) for i in range(data.parts.count) if edges[i] < min(edges[i + 1], SIGN_ROWS)]
    return fixed_signs(np.array(list(data.parts.stream(_extremes, jobs, components))))
