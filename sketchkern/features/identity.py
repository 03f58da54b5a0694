"""The feature map for rows that are features already."""

from sketchkern.data.rows import Array, Rows, to_dense
from sketchkern.features.base import FeatureMap


class Identity(FeatureMap):
    """x ↦ x."""

    n_components: int

    @property
    def width(self) -> int:
        return self.n_components

    def fill(self, X: Rows, out: Array) -> None:
        out[...] = to_dense(X)
