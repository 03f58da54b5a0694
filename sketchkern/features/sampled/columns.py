"""The unit rows indexed by column, and a tree of buckets over the columns."""

import itertools
import math

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import Array, count_nonzero, used_columns
from sketchkern.features.sampled.lifting import Lifting
from sketchkern.features.sampled.score_loops import NEGLIGIBLE
from sketchkern.runtime import memory

MOST_UNBUCKETED = 128  # up to this many columns are scored directly
FAN = 32  # the most children of a node above the buckets
BYTES_PER_ENTRY = 96  # two indexes, the running sums, and copies while they are built
_WIDEST_BUCKET = 64


def _tiers(counts: Array, n_buckets: int) -> list[Array]:
    """Return the edges of each tier's nodes, from the root's children down to single columns.

    A bucket is one column, or holds under 2 / ``n_buckets`` of the non-zeros. That is certain,
    where the paper's hashing makes it likely.
    """
    singles = np.arange(counts.size + 1)
    if counts.size <= MOST_UNBUCKETED:
        return [singles]
    loads = np.maximum(counts * (n_buckets / counts.sum()), 1 / _WIDEST_BUCKET)
    filled = np.floor(np.cumsum(loads) - loads)
    starts = np.flatnonzero((np.diff(filled, prepend=-1) > 0) | (loads >= 1))
    depth = max(1, math.ceil(math.log(starts.size, FAN)))
    fan = math.ceil(starts.size ** (1 / depth))
    return [*(np.append(starts[:: fan**k], counts.size) for k in range(depth)[::-1]), singles]


class Columns:
    """The columns that the data uses, renumbered as *places*; ``names[place]`` is the column.

    Node i of tier t covers the places ``edges[t][i]:edges[t][i + 1]``. Node j of the tier above,
    or the root, has the children ``firsts[t][j]:firsts[t][j + 1]``. ``amplitudes[j]`` is the root
    of each row's mass in degree j, and ``tails[j]`` that of its mass in degree j and above.
    """

    def __init__(self, lifting: Lifting, n_buckets: int) -> None:
        n, self.degree = lifting.diagonal.size, lifting.degree
        entries = count_nonzero(lifting.X) + n * lifting.centre.columns.size
        per_row = 16 * self.degree + 12 * min(MOST_UNBUCKETED, lifting.X.shape[1])
        n_bytes = BYTES_PER_ENTRY * entries + n * per_row
        memory.require(n_bytes, "Indexing the rows by column", "Fit on fewer rows")
        U = lifting.unit_rows(np.arange(n))
        self.names, places = used_columns(U.indices, U.shape[1])
        self.rows = sp.csr_matrix((U.data, places, U.indptr), shape=(n, self.names.size))
        self.by_row, self.by_column = (
            (M.indptr.astype(np.int64), M.indices.astype(np.int32, copy=False), M.data)
            for M in (self.rows, self.rows.tocsc())
        )
        self.edges = _tiers(np.diff(self.by_column[0]), n_buckets)
        tiers = [np.array([0, self.names.size]), *self.edges]
        self.firsts = [np.searchsorted(below, above) for above, below in itertools.pairwise(tiers)]
        self.owners = [np.repeat(np.arange(e.size - 1), np.diff(e)) for e in self.edges]

        masses = lifting.masses()
        self.tails = np.zeros((self.degree + 2, n))
        np.cumsum(masses[::-1], axis=0, out=self.tails[-2::-1])
        np.sqrt(self.tails, out=self.tails)
        self.tails *= self.tails > NEGLIGIBLE * self.tails[0]
        self.amplitudes = np.sqrt(masses, out=masses)

    def share(self, amplitudes: Array, depth: int) -> Array:
        """Return ``amplitudes`` over what each row has left at ``depth``, as float32."""
        whole = self.tails[depth]
        shares = amplitudes / np.where(whole > 0, whole, np.inf)
        return (shares * (shares > NEGLIGIBLE)).astype(np.float32)
