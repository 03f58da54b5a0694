"""Algorithm 2's descent: a tuple is drawn one factor at a time, each down the tree of buckets."""

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.features.sampled.lifting import Monomial, exponents_of, log_orders
from sketchkern.features.sampled.scores import Scores
from sketchkern.sketches.hashing import STEP, random_bits

_EXACT_WORK = 1 << 22  # rows × branches × prefixes that summing one monomial's orders may take
_EXACT_PREFIXES = 8, 512  # the least and the most prefixes that this is taken to allow


def _deal(counts: Array, shares: Array, rng: np.random.Generator) -> Array:
    """Deal each line's draws out by its shares.

    NumPy gives the last share whatever rounding leaves over, so the largest is put there.
    """
    lines, largest = np.arange(len(shares)), shares.argmax(axis=1)
    moved = np.column_stack([shares, shares[lines, largest]])
    moved[lines, largest] = 0
    dealt = rng.multinomial(counts * (moved[:, -1] > 0), moved)
    dealt[lines, largest] = dealt[:, -1]
    return dealt[:, :-1]


def _run_starts(prefixes: Array) -> Array:
    """Mark each factor that differs from the one before it."""
    return np.diff(prefixes, axis=1, prepend=-1) != 0


class Walk:
    """Draws monomials by ``scores``, and knows the probability with which it does.

    A prefix's scores do not depend on the order of its factors, so all draws at the same sorted
    prefix move on together as a count. The cost follows the distinct prefixes, not the draws.
    Prefixes of one length are the lines of an array of places.
    """

    def __init__(self, scores: Scores) -> None:
        self.columns, self.scores = scores.columns, scores
        self._bits = random_bits(0, self.columns.names.size)
        self._known: list[dict[int, Array]] = [{} for _ in self.columns.edges]
        self._path_logs: dict[Monomial, float] = {}
        work = max(1, self.columns.rows.shape[0] * (self.columns.edges[0].size - 1))
        self.most_prefixes = int(np.clip(_EXACT_WORK // work, *_EXACT_PREFIXES))

    def draw(self, count: int, rng: np.random.Generator) -> dict[Monomial, int]:
        """Make independent draws and count each outcome."""
        found: dict[Monomial, int] = {}
        # A prefix carries the log probability of the path of one of its draws, chosen uniformly.
        prefixes, counts, logs = np.empty((1, 0), np.int64), np.array([count]), np.zeros(1)
        while True:
            nodes = np.zeros(len(prefixes), np.int64)
            for tier, firsts in enumerate(self.columns.firsts):
                shares = self._shares(tier, prefixes, nodes)
                dealt = _deal(counts, shares, rng)
                if not tier:
                    ended = np.flatnonzero(dealt[:, -1])
                    monomials = list(map(tuple, self.columns.names[prefixes[ended]].tolist()))
                    found.update(zip(monomials, dealt[ended, -1].tolist(), strict=True))
                    paths = (logs[ended] + np.log(shares[ended, -1])).tolist()
                    for monomial, path in zip(monomials, paths, strict=True):
                        self._path_logs.setdefault(monomial, path)
                    dealt[:, -1] = 0
                at, child = dealt.nonzero()
                if not at.size:
                    return found
                prefixes, nodes = prefixes[at], firsts[nodes[at]] + child
                counts, logs = dealt[at, child], logs[at] + np.log(shares[at, child])
            prefixes = np.sort(np.column_stack([prefixes, nodes]), axis=1)
            keys = self._keys(prefixes)
            order = np.lexsort((rng.standard_exponential(keys.size) / counts, keys))
            heads = np.unique(keys[order], return_index=True)[1]
            prefixes, logs = prefixes[order[heads]], logs[order[heads]]
            counts = np.add.reduceat(counts[order], heads)

    def probabilities(self, monomials: list[Monomial]) -> tuple[Array, Array]:
        """Return the probability of each drawn monomial, and whether it is exact.

        The exact one sums over all orders of the factors, which takes the scores of every divisor.
        A monomial with too many gets the exact probability of the order in which it was drawn,
        times the number of orders; the inverse of that is unbiased.
        """
        degrees = np.array([len(monomial) for monomial in monomials])
        flat = np.searchsorted(self.columns.names, [i for monomial in monomials for i in monomial])
        owners, exponents = exponents_of(flat, degrees)
        divisors = np.exp(np.bincount(owners, np.log(exponents + 1), degrees.size))
        exact = divisors < self.most_prefixes + 0.5
        paths = np.array([self._path_logs[monomial] for monomial in monomials])
        probabilities = np.exp(paths + log_orders(flat, degrees))
        groups = [exact & (degrees == j) for j in range(degrees[exact].max(initial=-1) + 1)]
        ends = [flat[g.repeat(degrees)].reshape(g.sum(), j) for j, g in enumerate(groups)]
        for group, prefixes, reach in zip(groups, ends, self._reach(ends), strict=True):
            if group.any():
                stop = self._shares(0, prefixes, np.zeros(len(prefixes), np.int64))[:, -1]
                probabilities[group] = reach * stop
        return probabilities, exact

    def _reach(self, ends: list[Array]) -> list[Array]:
        """Return the probability of passing through each of ``ends[degree]``, in any order."""
        levels, parents = [], np.empty((0, max(0, len(ends) - 1)), np.int64)
        for degree in range(len(ends))[::-1]:
            wanted = np.vstack([parents, ends[degree]])
            _, first, places = np.unique(self._keys(wanted), return_index=True, return_inverse=True)
            child, last = _run_starts(wanted[first]).nonzero()
            children, n_asked = wanted[first[child]], len(parents)
            others = np.arange(degree) != last[:, None]
            parents = children[others].reshape(child.size, max(0, degree - 1))
            steps = self._step(parents, children[~others]) if degree else np.empty(0)
            levels.append((child, steps, places, n_asked))
        found = []
        inflows: Array = np.empty(0)
        for degree, (child, steps, places, n_asked) in enumerate(levels[::-1]):
            reach = (np.bincount(child, inflows * steps) if degree else np.ones(1))[places]
            inflows = reach[:n_asked]
            found.append(reach[n_asked:])
        return found

    def _step(self, prefixes: Array, places: Array) -> Array:
        """Return the probability that each place follows its prefix."""
        step, nodes = np.ones(places.size), np.zeros(places.size, np.int64)
        for tier, firsts in enumerate(self.columns.firsts):
            shares, children = (
                self._shares(tier, prefixes, nodes),
                self.columns.owners[tier][places],
            )
            step *= shares[np.arange(places.size), children - firsts[nodes]]
            nodes = children
        return step

    def _keys(self, prefixes: Array) -> Array:
        return self._bits[prefixes].sum(axis=1, dtype=np.uint64)

    def _shares(self, tier: int, prefixes: Array, parents: Array) -> Array:
        """Return how each prefix's draws divide among its parent's children, scored only once."""
        known, keys = self._known[tier], (self._keys(prefixes) + parents.astype(np.uint64) * STEP)
        new = {key: i for i, key in enumerate(keys.tolist()) if key not in known}
        if new:
            lines = np.fromiter(new.values(), np.int64)
            weights = self.scores.weigh(tier, prefixes[lines], parents[lines])
            weights /= np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
            known.update(zip(new, weights.astype(np.float32), strict=True))
        shares = np.array([known[key] for key in keys.tolist()], np.float64)
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
