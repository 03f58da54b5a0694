"""Algorithm 2's descent: a tuple is drawn one factor at a time, first a bucket, then a column."""

import bisect
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.features.sampled.columns import Columns
from sketchkern.features.sampled.lifting import Monomial, log_orders
from sketchkern.runtime import threads

_KEPT_SHARES = 1 << 23
_EXACT_WORK = 1 << 22  # rows × buckets × prefixes that summing one monomial's orders may take
_EXACT_PREFIXES = 8, 512  # the least and the most prefixes that this is taken to allow


class Scores(Protocol):
    """The weight of what lies under each branch of a prefix, which is given as sorted places."""

    def branches(self, prefix: Monomial) -> Array:
        """Weigh each bucket as the home of the next factor and, last, stopping here."""

    def members(self, prefix: Monomial, buckets: list[int]) -> list[Array]:
        """Weigh the columns of each of ``buckets`` as the next factor."""


def _normalized(weights: Array) -> Array:
    return weights / (weights.sum() or 1.0)


def _deal(count: int, shares: Array, rng: np.random.Generator) -> Iterable[tuple[int, int]]:
    """Deal ``count`` draws out by ``shares``; return each receiver with its number."""
    possible = shares.nonzero()[0]
    if not possible.size:
        return ()
    counts = rng.multinomial(count, shares[possible])
    return zip(possible[counts > 0].tolist(), counts[counts > 0].tolist(), strict=True)


def _parents(prefix: Monomial) -> list[tuple[Monomial, int]]:
    """Return each prefix that is one factor shorter, with that factor."""
    firsts = [(i, place) for i, place in enumerate(prefix) if not i or prefix[i - 1] != place]
    return [(prefix[:i] + prefix[i + 1 :], place) for i, place in firsts]


class Walk:
    """Draws monomials by ``scores``, and knows the probability with which it does.

    A prefix's scores do not depend on the order of its factors, so all draws at the same sorted
    prefix move on together as a count. The cost follows the distinct prefixes, not the draws.
    """

    def __init__(self, columns: Columns, scores: Scores) -> None:
        self.columns, self.scores = columns, scores
        self._branches: dict[Monomial, Array] = {}
        self._members: dict[tuple[Monomial, int], Array] = {}
        self._kept = 0
        self._steps: dict[tuple[Monomial, int], float] = {}
        self._orders: dict[Monomial, list[int]] = {}
        work = max(1, columns.matrix.shape[0] * (columns.edges.size - 1))
        self.most_prefixes = int(np.clip(_EXACT_WORK // work, *_EXACT_PREFIXES))

    def draw(self, count: int, rng: np.random.Generator) -> dict[Monomial, int]:
        """Make independent draws and count each outcome."""
        edges, found = self.columns.edges.tolist(), {}
        level: dict[Monomial, int] = {(): count}
        inflows: dict[Monomial, list[tuple[Monomial, int, int]]] = defaultdict(list)
        while level:
            self._score_branches(level)
            moves = []
            for prefix, waiting in level.items():
                for bucket, share in _deal(waiting, self._branches[prefix], rng):
                    if bucket == len(edges) - 1:
                        found[prefix] = share
                    else:
                        moves.append((prefix, bucket, share))
            level = defaultdict(int)
            for batch in threads.spans(len(moves), 256):
                self._score_members((prefix, bucket) for prefix, bucket, _ in moves[batch])
                for prefix, bucket, waiting in moves[batch]:
                    dealt: Iterable[tuple[int, int]] = ((0, waiting),)
                    if self.columns.hashed:
                        dealt = _deal(waiting, self._members[prefix, bucket], rng)
                    for member, share in dealt:
                        place = edges[bucket] + member
                        self._note_step(prefix, place)
                        child = tuple(sorted((*prefix, place)))
                        level[child] += share
                        inflows[child].append((prefix, place, share))
        names, counts = self.columns.names.tolist() if found else [], {}
        for prefix, share in found.items():
            monomial = tuple(sorted(names[place] for place in prefix))
            counts[monomial] = share
            if monomial not in self._orders:
                self._orders[monomial] = _trace_back(prefix, inflows, rng)
        return counts

    def probabilities(self, monomials: list[Monomial]) -> tuple[Array, Array]:
        """Return the probability of each drawn monomial, and whether it is exact.

        The exact one sums over all orders of the factors, which takes the scores of every divisor.
        A monomial with too many gets the exact probability of the order in which it was drawn,
        times the number of orders; the inverse of that is unbiased.
        """
        orders = [self._orders[monomial] for monomial in monomials]
        divisors = [math.prod(e + 1 for e in Counter(order).values()) for order in orders]
        exact = np.array(divisors, object) <= self.most_prefixes
        ends = [tuple(sorted(order)) for order in orders]
        reach = self._reach(itertools.compress(ends, exact))
        degrees = np.array([len(end) for end in ends])
        logs = log_orders(np.fromiter(itertools.chain.from_iterable(ends), np.int64), degrees)
        probabilities = np.array([self._branches[end][-1] for end in ends])
        for k, (order, end) in enumerate(zip(orders, ends, strict=True)):
            if exact[k]:
                probabilities[k] *= reach[end]
            else:
                steps = [self._steps[tuple(sorted(order[:i])), p] for i, p in enumerate(order)]
                probabilities[k] *= math.exp(logs[k] + np.log(steps).sum())
        return probabilities, exact

    def _reach(self, ends: Iterable[Monomial]) -> dict[Monomial, float]:
        """Return the probability of passing through each divisor of ``ends``, in any order."""
        parents: dict[Monomial, list[tuple[Monomial, int]]] = {}
        todo = list(ends)
        while todo:
            if (prefix := todo.pop()) not in parents:
                parents[prefix] = _parents(prefix)
                todo += [parent for parent, _ in parents[prefix]]
        unknown = sorted({s for steps in parents.values() for s in steps if s not in self._steps})
        self._score_branches(prefix for prefix, _ in unknown)
        for batch in threads.spans(len(unknown), 256):
            self._score_members((p, int(self.columns.buckets[i])) for p, i in unknown[batch])
            for step in unknown[batch]:
                self._note_step(*step)
        reach: dict[Monomial, float] = {}
        for prefix in sorted(parents, key=len):
            inflow = sum(reach[step[0]] * self._steps[step] for step in parents[prefix])
            reach[prefix] = inflow if prefix else 1.0
        return reach

    def _note_step(self, prefix: Monomial, place: int) -> None:
        """Record the probability that ``place`` follows ``prefix``."""
        bucket = int(self.columns.buckets[place])
        share = self._branches[prefix][bucket]
        if self.columns.hashed:
            share *= self._members[prefix, bucket][place - self.columns.edges[bucket]]
        self._steps[prefix, place] = float(share)

    def _score_branches(self, prefixes: Iterable[Monomial]) -> None:
        new = [prefix for prefix in dict.fromkeys(prefixes) if prefix not in self._branches]
        self._branches.update(
            zip(new, map(_normalized, threads.run(self.scores.branches, new)), strict=True)
        )

    def _score_members(self, pairs: Iterable[tuple[Monomial, int]]) -> None:
        if not self.columns.hashed:
            return
        if self._kept > _KEPT_SHARES:
            self._members, self._kept = {}, 0
        new = defaultdict(list)
        for prefix, bucket in dict.fromkeys(pairs):
            if (prefix, bucket) not in self._members:
                new[prefix].append(bucket)
        scored = threads.run(lambda item: self.scores.members(*item), new.items())
        for (prefix, buckets), weights in zip(new.items(), scored, strict=True):
            for bucket, members in zip(buckets, weights, strict=True):
                self._members[prefix, bucket] = _normalized(members)
                self._kept += members.size


def _trace_back(
    prefix: Monomial,
    inflows: dict[Monomial, list[tuple[Monomial, int, int]]],
    rng: np.random.Generator,
) -> list[int]:
    """Return the factors, in the order drawn, of a uniformly chosen draw that got to ``prefix``."""
    order = []
    for uniform in rng.random(len(prefix)).tolist():
        totals = list(itertools.accumulate(count for _, _, count in inflows[prefix]))
        prefix, place, _ = inflows[prefix][bisect.bisect_left(totals, uniform * totals[-1])]
        order.append(place)
    return order[::-1]
