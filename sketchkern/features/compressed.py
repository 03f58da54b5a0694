"""Multi-level sketching: Algorithm 2 of Avron, Clarkson and Woodruff, as a feature map."""

import numpy as np

from sketchkern.data.rows import Array, Rows
from sketchkern.features.base import FeatureMap, Wrapper
from sketchkern.runtime import blocking
from sketchkern.sketches.hashing import derive
from sketchkern.sketches.projection import RandomProjection
from sketchkern.sketches.srht import SRHT


class Compressed(Wrapper):
    """A wide feature map, then an SRHT, then a Gaussian projection. Either step may be absent.

    Both steps keep inner products on average, so the result is as unbiased as the wide map.
    """

    srht: SRHT | None
    gaussian: RandomProjection | None

    def __post_init__(self) -> None:
        self.expect(
            self.srht is None or self.srht.n_inputs == self.features.n_components,
            "an SRHT as wide as its features",
        )

    @property
    def n_components(self) -> int:
        return (self.gaussian or self.srht or self.features).n_components

    @property
    def block_rows(self) -> int:
        wide = self.features  # an SRHT pads its features, and holds three copies at a time
        return blocking.thread_rows((56 if self.srht else 8) * wide.n_components, wide.block_rows)

    def fill(self, X: Rows, out: Array) -> None:
        Z = np.empty((X.shape[0], self.features.n_components), X.dtype)
        self.features.fill(X, Z)
        if self.srht is not None:
            Z = self.srht.apply(Z)
        if self.gaussian is None:
            out[...] = Z
        else:
            self.gaussian.apply(Z, out)


def compress(
    features: FeatureMap, hadamard: int | None, gaussian: int | None, seed: int
) -> Compressed:
    """Follow ``features`` by an SRHT to ``hadamard`` columns and a projection to ``gaussian``."""
    return Compressed(
        features,
        SRHT(features.n_components, hadamard, derive(seed, "srht")) if hadamard else None,
        RandomProjection(gaussian, derive(seed, "gaussian")) if gaussian else None,
    )
