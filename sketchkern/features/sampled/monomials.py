"""The fitted map: weighted monomials of a row's coordinates."""

import numpy as np

from sketchkern.data.rows import (
    MAX_WIDTH,
    Array,
    Rows,
    all_finite,
    csr_parts,
    is_sparse,
    slice_rows,
)
from sketchkern.features.base import FeatureMap
from sketchkern.features.sampled import monomial_loops as loops
from sketchkern.features.sampled.series import series_of
from sketchkern.kernels.base import Kernel
from sketchkern.runtime import threads
from sketchkern.runtime.errors import DataError
from sketchkern.runtime.scratch import scratch


class Monomials(FeatureMap):
    """Feature m of a row is g(x) Π (scales[m] x_i), and g(x) scales[m] if it has no factors.

    Here x is the row with ``centre`` taken from its ``columns``, i runs over
    ``columns[factors[offsets[m]:offsets[m + 1]]]``, and g(x) is exp(−γ‖x‖²) for rbf and otherwise
    1. A weight is held as its root, once for each factor, because at a high degree the weight and
    the bare monomial can each leave the range of a float while their product is ordinary.

    ``statistical_dimension`` estimates tr K(K + αI)⁻¹ on the rows that the map was fitted to.
    """

    kernel: Kernel
    columns: Array
    centre: Array
    offsets: Array
    factors: Array
    scales: Array
    statistical_dimension: float

    def __post_init__(self) -> None:
        self.expect(self.kernel.power_series(), "a kernel with a power series")
        columns, offsets, factors = self.columns, self.offsets, self.factors
        self.expect(
            all(a.ndim == 1 and a.dtype == np.int64 for a in (columns, offsets, factors)),
            "columns, offsets and factors to be vectors of int64",
        )
        self.expect(
            ((columns >= 0) & (columns < MAX_WIDTH)).all() and (columns[1:] > columns[:-1]).all(),
            "increasing columns",
        )
        self.expect(
            offsets.size >= 2
            and offsets[0] == 0
            and offsets[-1] == factors.size
            and (offsets[1:] >= offsets[:-1]).all(),
            "offsets that divide up its factors",
        )
        self.expect(((factors >= 0) & (factors < columns.size)).all(), "factors among its columns")
        self.expect_floats("centre", columns.size)
        self.expect_floats("scales", offsets.size - 1)
        self.expect(0 <= self.statistical_dimension < np.inf, "a finite statistical dimension")

    @property
    def n_components(self) -> int:
        return int(self.scales.size)

    @property
    def block_rows(self) -> int:
        return max(loops.LANES, super().block_rows)

    @property
    def _decay(self) -> float:
        return self.cached("decay", lambda: float(series_of(self.kernel).decay))

    def fill(self, X: Rows, out: Array) -> None:
        if not self._decay:
            self.kernel.diagonal(X, X.dtype)
        self._evaluate(X, out, np.empty(0))
        if not self._decay and not all_finite(out):
            raise DataError(
                f"The sampled features overflow {X.dtype} on rows far larger than those they were "
                "fitted to. Scale all rows alike, or use `dtype=float64`."
            )

    def squared_column_norms(self, X: Rows) -> Array:
        """Return the sum of each feature's squares over the rows, without holding the features."""

        def add_up(rows: slice) -> Array:
            sums = np.zeros(self.n_components)
            self._evaluate(slice_rows(X, rows), np.empty((0, 0), X.dtype), sums)
            return sums

        pieces = threads.spans(X.shape[0], max(2048, X.shape[0] // 64))
        return np.sum(threads.run(add_up, pieces), axis=0)

    def _evaluate(self, X: Rows, out: Array, sums: Array) -> None:
        columns, centre = np.ascontiguousarray(self.columns), self.centre.astype(np.float64)
        terms = self.offsets, self.factors, self.scales.astype(np.float64, copy=False)
        decay = self._decay
        table = scratch("monomial_table", (columns.size, loops.LANES), np.float64)
        tile = scratch("monomial_tile", (loops.TILE, loops.LANES), np.float64)
        work = table, np.ones(columns.size, np.bool_), np.zeros(loops.LANES), tile
        if is_sparse(X) or columns.max(initial=-1) >= X.shape[1]:
            rows = csr_parts(X)
            loops.evaluate_sparse(rows, columns, centre, terms, decay, work, out, sums)
        else:
            table[...] = 0  # lanes past the last row are multiplied too
            full_centre = np.zeros(X.shape[1])
            full_centre[columns] = centre
            loops.evaluate_dense(X, columns, full_centre, terms, decay, work, out, sums)
