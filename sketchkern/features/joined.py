"""Several maps side by side or in turn, and a model as one of them."""

import numpy as np

from sketchkern.data.rows import Array, Rows, values
from sketchkern.data.scaling import Scaler
from sketchkern.features.base import FeatureMap, Wrapper
from sketchkern.features.linear import Linear
from sketchkern.features.nystrom import KernelColumns


class Joined(FeatureMap):
    """x ↦ the features of each of ``maps`` in turn."""

    maps: tuple[FeatureMap, ...]

    def __post_init__(self) -> None:
        self.expect(self.maps and len({m.width for m in self.maps} - {None}) <= 1, "one width")

    @property
    def n_components(self) -> int:
        return sum(features.n_components for features in self.maps)

    @property
    def width(self) -> int | None:
        return next((features.width for features in self.maps if features.width), None)

    @property
    def block_rows(self) -> int:
        return min(features.block_rows for features in self.maps)

    @property
    def held_bytes(self) -> int:
        return sum(features.held_bytes for features in self.maps)

    def arithmetic(self, dtype: np.dtype) -> np.dtype:
        return np.dtype(np.float64)

    def prepare(self, dtype: np.dtype) -> None:
        for features in self.maps:
            features.prepare(dtype)

    def fill(self, X: Rows, out: Array) -> None:
        parts = [np.empty((len(out), features.n_components), out.dtype) for features in self.maps]
        for features, part in zip(self.maps, parts, strict=True):
            features.fill(X.astype(out.dtype, copy=False), part)
        np.concatenate(parts, axis=1, out=out)


def side_by_side(maps: list[Linear]) -> Linear:
    """Join the outputs. Those of expansions on the same points share the kernel's values."""
    first, offset = maps[0].features, np.concatenate([scores.offset for scores in maps])
    if isinstance(first, KernelColumns) and all(
        isinstance(other := scores.features, KernelColumns)
        and np.array_equal(values(other.points), values(first.points))
        for scores in maps
    ):
        shared = KernelColumns(first.kernel, first.points)
        return Linear(shared, np.hstack([scores.matrix for scores in maps]), offset)
    return Linear(Joined(tuple(maps)), np.eye(offset.size), np.zeros(offset.size))


class Chained(Wrapper):
    """x ↦ ``then``(features(x))."""

    then: FeatureMap

    @property
    def n_components(self) -> int:
        return self.then.n_components

    def prepare(self, dtype: np.dtype) -> None:
        super().prepare(dtype)
        self.then.prepare(dtype)

    def fill(self, X: Rows, out: Array) -> None:
        self.then.transform(self.features.transform(X), out)


class Member(Wrapper):
    """A model inside an average: it has its own scaling, and fits the ``root``-th root of y."""

    scaler: Scaler | None
    root: int

    def __post_init__(self) -> None:
        self.expect(1 <= self.root <= 8, "a root")
        self.expect(not self.scaler or self.scaler.shift.size in (0, self.width), "its own width")

    def fill(self, X: Rows, out: Array) -> None:
        self.features.fill(self.scaler.apply(X) if self.scaler else X, out)
        out[...] = unrooted(out, self.root)


def unrooted(scores: Array, root: int) -> Array:
    """Undo taking the root of targets that are not negative."""
    return scores if root == 1 else np.maximum(scores, 0) ** root
