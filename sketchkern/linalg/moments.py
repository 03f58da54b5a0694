"""Weighted means and scatter matrices, accumulated block by block and merged across workers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sketchkern.data.rows import Array, all_finite
from sketchkern.linalg.products import add_gram, mirror, multiply
from sketchkern.runtime import blocking
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.jit import jit
from sketchkern.runtime.record import Record
from sketchkern.runtime.scratch import aligned_empty


def _add_outer(A: Array, weight: float, u: Array, v: Array) -> Array:
    return multiply(u[:, None], v[None], A, weight, 1.0)


class Moments(Record):
    """Weighted moments of two sets of columns, x and y, about their means.

    ``xx`` and ``xy`` are sums of outer products of deviations, and ``yy`` is the diagonal of y's.
    """

    weight: float
    x_mean: Array
    y_mean: Array
    xx: Array
    xy: Array
    yy: Array

    def __post_init__(self) -> None:
        s, t = self.x_mean.size, self.y_mean.size
        self.expect(self.weight >= 0, "a weight")
        shapes = {"x_mean": (s,), "y_mean": (t,), "xx": (s, s), "xy": (s, t), "yy": (t,)}
        for name, shape in shapes.items():
            self.expect_floats(name, *shape)
            self.expect(getattr(self, name).dtype == np.float64, f"{name} in float64")

    def merged(self, other: "Moments") -> "Moments":
        """Return the moments of both sets of rows."""
        return self._combined(other, 1)

    def without(self, other: "Moments") -> "Moments":
        """Return the moments of these rows less some of them."""
        return self._combined(other, -1)

    def _combined(self, other: "Moments", sign: int) -> "Moments":
        weight, add = (
            max(0.0, self.weight + sign * other.weight),
            np.add if sign > 0 else np.subtract,
        )
        share = sign * other.weight / (weight or 1)
        dx, dy, both = other.x_mean - self.x_mean, other.y_mean - self.y_mean, self.weight * share
        return Moments(
            weight,
            self.x_mean + share * dx,
            self.y_mean + share * dy,
            _add_outer(add(self.xx, other.xx), both, dx, dx),
            _add_outer(add(self.xy, other.xy), both, dx, dy),
            add(self.yy, other.yy) + both * dy**2,
        )

    def about(self, center: bool) -> "Moments":
        """Return these moments, or with ``center=False`` those about the origin, with means 0."""
        if center:
            return self
        x, y = self.x_mean, self.y_mean
        return Moments(
            self.weight,
            np.zeros_like(x),
            np.zeros_like(y),
            _add_outer(self.xx.copy(), self.weight, x, x),
            _add_outer(self.xy.copy(), self.weight, x, y),
            self.yy + self.weight * y**2,
        )

    def with_y(self, columns: slice) -> "Moments":
        """Keep some of the y columns."""
        return replace(
            self, y_mean=self.y_mean[columns], xy=self.xy[:, columns], yy=self.yy[columns]
        )

    def with_x_in_y(self, count: int) -> "Moments":
        """Put the first x columns before those of y, too."""
        return replace(
            self,
            y_mean=np.r_[self.x_mean[:count], self.y_mean],
            xy=np.c_[self.xx[:, :count], self.xy],
            yy=np.r_[self.xx.diagonal()[:count], self.yy],
        )

    def mapped(self, matrix: Array, offset: Array) -> "Moments":
        """Return the moments with ``x matrix + offset`` in the place of x."""
        xx, xy = multiply(matrix.T, multiply(self.xx, matrix)), multiply(matrix.T, self.xy)
        return replace(self, x_mean=self.x_mean @ matrix + offset, xx=xx, xy=xy)

    def __getstate__(self) -> dict[str, Any]:
        """Send only the triangle of the symmetric ``xx``."""
        triangle = np.concatenate([row[: i + 1] for i, row in enumerate(self.xx)])
        return {**super().__getstate__(), "xx": triangle}

    def __setstate__(self, state: dict[str, Any]) -> None:
        xx = np.zeros((state["x_mean"].size,) * 2)
        xx[np.tri(len(xx), dtype=bool)] = state["xx"]
        self.__dict__.update(state, xx=mirror(xx))


@jit
def _shift(Z: Array, shift: Array, roots: Array, out: Array, start: int, sums: Array) -> None:
    """Write √w (z − shift) into ``out[:, start:]``; add up w (z − shift) and w (z − shift)²."""
    first, second = sums[0, start:], sums[1, start:]
    for i in range(Z.shape[0]):
        source, target, root = Z[i], out[i, start:], roots[i]
        for j in range(source.size):
            value = root * (source[j] - shift[j])
            target[j] = value
            first[j] += root * value
            second[j] += value * value


class Accumulator:
    """Adds up the moments of groups of columns: the first ``n_x`` columns are x, and the rest y.

    For each block: :meth:`begin`, :meth:`write` its pieces on any threads, then :meth:`add`.
    Columns are first moved by ``shift``, which should be near their means, so that centring cancels
    no digits. Each block's products run in ``dtype`` and are added up in float64.
    """

    def __init__(self, sizes: Sequence[int], dtype: np.dtype, n_x: int | None = None) -> None:
        self._n_x, self._dtype = n_x or sizes[0], dtype
        self._starts = np.cumsum([0, *sizes]).tolist()
        s, total = self._n_x, self._starts[-1]
        self.shift: list[Array] = []
        self._weight, self._sums = 0.0, np.zeros((2, total))
        self._xx, self._xy = np.zeros((s, s)), np.zeros((s, total - s))
        self._block = np.empty((0, total), dtype)

    @staticmethod
    def block_rows(total: int) -> int:
        """How many rows to add at a time: enough for GEMM to reach its rate."""
        usual = int(np.clip(8 * total * 1024, blocking.BLOCK_BYTES, 4 * blocking.BLOCK_BYTES))
        return blocking.block_rows(8 * total, blocks=2, usual=usual)

    @classmethod
    def bytes_needed(cls, s: int, total: int) -> int:
        """The memory for accumulating, and then factorizing, s of ``total`` columns."""
        rows = cls.block_rows(total)
        return 8 * (s * total + 2 * s * s + (rows + min(rows, 1024)) * total)

    def begin(self, weight: Array) -> None:
        """Make room for one row for each entry of ``weight``."""
        if len(self._block) < weight.size:
            self._block = aligned_empty((weight.size, self._starts[-1]), self._dtype)
        self._roots = np.sqrt(weight)
        self._weight += float(weight.sum())

    def write(self, rows: slice, groups: Sequence[Array]) -> Array:
        """Take some of the block's rows, and return their sums."""
        sums = np.zeros_like(self._sums)
        for Z, shift, start in zip(groups, self.shift, self._starts, strict=False):
            _shift(
                np.ascontiguousarray(Z), shift, self._roots[rows], self._block[rows], start, sums
            )
        return sums

    def add(self, sums: Sequence[Array]) -> None:
        """Multiply the block, given what :meth:`write` returned."""
        self._sums += sum(sums)
        block, s = self._block[: self._roots.size], self._n_x
        x, y = block[:, :s], block[:, s:]
        add_gram(x, self._xx)
        if self._dtype == np.float64:
            multiply(x.T, y, self._xy, 1.0, 1.0)
        else:
            self._xy += multiply(x.T, y)

    def finish(self) -> Moments:
        """Return the moments. The accumulator must not be used afterwards."""
        s, weight = self._n_x, self._weight
        if not (all_finite(self._xx) and all_finite(self._xy) and all_finite(self._sums)):
            raise DataError(
                f"Sums of products overflow {self._dtype}. Scale the rows with `scale`, or use "
                "`dtype=float64`."
            )
        drift = self._sums[0] / (weight or 1)
        mean = drift + (np.concatenate(self.shift) if self.shift else 0)
        return Moments(
            weight,
            mean[:s],
            mean[s:],
            _add_outer(mirror(self._xx), -weight, drift[:s], drift[:s]),
            _add_outer(self._xy, -weight, drift[:s], drift[s:]),
            np.maximum(self._sums[1, s:] - weight * drift[s:] ** 2, 0),
        )
