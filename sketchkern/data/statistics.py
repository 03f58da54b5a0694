"""Weighted summaries of rows that can be merged, so that they stream and distribute."""

from dataclasses import dataclass

import numpy as np

from sketchkern.data.blocks import Block
from sketchkern.data.rows import Array, Rows, csr_parts, is_sparse, squared_norms, used_columns
from sketchkern.runtime import blocking, memory, threads


def column_means(X: Rows) -> tuple[Array, Array, Array]:
    """Return the columns in use, the share of the rows that fill each, and their means."""
    if is_sparse(X):
        columns, places = used_columns(X.indices, X.shape[1])
        counts = np.bincount(places[X.data != 0], minlength=columns.size)
        sums = np.bincount(places, X.data, columns.size)
    else:
        columns, sums = np.arange(X.shape[1]), X.sum(axis=0, dtype=np.float64)
        runs = threads.spans(len(X), (1 << 18) // max(1, X.shape[1]) + 1)
        counts = sum(((X[rows] != 0).sum(axis=0, dtype=np.int32) for rows in runs), 0 * columns)
    return columns, counts / max(1, X.shape[0]), sums / max(1, X.shape[0])


def _entries(block: Block) -> tuple[Array, Array, Array, float]:
    """Return the columns, values and weights of entries that count, and the rows' total weight."""
    indptr, indices, data = csr_parts(block.X)
    weight = block.full_weight
    weights = np.repeat(weight, np.diff(indptr))
    if not weight.all():
        indices, data, weights = indices[weights > 0], data[weights > 0], weights[weights > 0]
    return indices, data.astype(np.float64, copy=False), weights, float(weight.sum())


@dataclass(frozen=True)
class ColumnStats:
    """Mean, sum of squared deviations and range of each column that has a non-zero entry."""

    weight: float
    columns: Array
    mean: Array
    deviations: Array
    low: Array
    high: Array
    filled: float  # the weight of all non-zero entries

    @classmethod
    def of(cls, block: Block) -> "ColumnStats":
        """Summarise one block."""
        indices, data, weights, total = _entries(block)
        columns, places = used_columns(indices, block.X.shape[1])
        size = columns.size
        mean = np.bincount(places, weights * data, size) / (total or 1)
        n_rows = len(block) if block.weight is None else np.count_nonzero(block.weight)
        has_zeros = np.bincount(places, minlength=size) < n_rows
        zeros = has_zeros * np.maximum(total - np.bincount(places, weights, size), 0)
        with np.errstate(over="ignore", invalid="ignore"):
            deviations = np.bincount(places, weights * (data - mean[places]) ** 2, size)
            deviations = deviations + zeros * mean**2
        low, high = np.where(has_zeros, 0, np.inf), np.where(has_zeros, 0, -np.inf)
        np.minimum.at(low, places, data)
        np.maximum.at(high, places, data)
        return cls(total, columns, mean, deviations, low, high, float(weights[data != 0].sum()))

    def _on(self, columns: Array) -> Array:
        table = np.zeros((4, columns.size))
        table[:, np.searchsorted(columns, self.columns)] = (
            self.mean, self.deviations, self.low, self.high,
        )  # fmt: skip
        return table

    def merged(self, other: "ColumnStats") -> "ColumnStats":
        """Return the summary of both sets of rows."""
        if not (self.weight and other.weight):
            return self if self.weight else other
        columns = np.union1d(self.columns, other.columns)
        if (n_bytes := 240 * columns.size) > blocking.allowance():
            what = f"Scaling {columns.size:,} columns or more"
            memory.require(n_bytes, what, "Use `scale=unit`")
        a, b, weight = self._on(columns), other._on(columns), self.weight + other.weight
        gap = b[0] - a[0]
        return ColumnStats(
            weight,
            columns,
            a[0] + gap * (other.weight / weight),
            a[1] + b[1] + gap**2 * (self.weight * other.weight / weight),
            np.minimum(a[2], b[2]),
            np.maximum(a[3], b[3]),
            self.filled + other.filled,
        )


@dataclass(frozen=True)
class ValueStats:
    """Mean and sum of squared deviations of all entries, zeros included, and the longest row."""

    weight: float
    mean: float
    deviations: float
    largest_squared_norm: float

    @classmethod
    def of(cls, block: Block) -> "ValueStats":
        """Summarise one block."""
        _, data, weights, total = _entries(block)
        total *= block.X.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):
            mean = (weights * data).sum() / (total or 1)
            zeros = 0 if data.size == np.prod(block.X.shape) else max(total - weights.sum(), 0)
            deviations = (weights * (data - mean) ** 2).sum() + zeros * mean**2
        return cls(total, mean, deviations, squared_norms(block.X).max(initial=0))

    def merged(self, other: "ValueStats") -> "ValueStats":
        """Return the summary of both sets of rows."""
        weight, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / (weight or 1)
        return ValueStats(
            weight,
            self.mean + gap * share,
            self.deviations + other.deviations + gap**2 * self.weight * share,
            max(self.largest_squared_norm, other.largest_squared_norm),
        )
