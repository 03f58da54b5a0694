"""A list of things that live somewhere, and functions that are sent to them."""

import functools
import operator
import pickle
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

R = TypeVar("R")
Job = tuple[int, tuple[Any, ...]]
"""The number of a partition, and the arguments that go to it alone."""
Visit = tuple[int, int, tuple[Any, ...]]
"""The numbers of a host and of its guest, and the arguments that go to them alone."""


class Traffic:
    """Bytes of serialized arguments and results, by the round in which they were sent."""

    def __init__(self) -> None:
        self.rounds: Counter[str] = Counter()
        self._round = "setup"

    @contextmanager
    def round(self, name: str) -> Iterator[None]:
        """Count what is sent inside the block under ``name``."""
        before, self._round = self._round, name
        try:
            yield
        finally:
            self._round = before

    def add(self, n_bytes: int) -> None:
        """Count a message."""
        self.rounds[self._round] += n_bytes


def serialized_size(value: Any) -> int:
    """Measure the pickle of ``value`` without copying its arrays."""
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return len(head) + sum(memoryview(buffer).nbytes for buffer in buffers)


class Partitions(ABC):
    """Partitions in order. Functions must be importable and must not change what they are given.

    Every function is called as ``function(partition, *own, *shared)``, where ``own`` is the
    partition's entry in ``each`` if that is given.
    """

    count: int
    traffic: Traffic
    n_workers: int

    @abstractmethod
    def stream(self, function: Callable[..., R], jobs: Sequence[Job], *shared: Any) -> Iterator[R]:
        """Yield the result of each job in order, holding only a few at a time."""

    @abstractmethod
    def derive(
        self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None
    ) -> "Partitions":
        """Return new partitions that hold the results and stay where they were computed."""

    @property
    def all_workers(self) -> int:
        """The workers that could hold a partition, whether or not they do."""
        return 1

    def regrouped(
        self,
        extract: Callable[..., Any],
        each: Sequence[tuple[Any, ...]],
        function: Callable[..., Any],
        *shared: Any,
    ) -> "Partitions":
        """Return a partition for each entry ``own`` of ``each``, each on a worker of its own.

        It is ``function([extract(partition, *own) for partition in these], *shared)``.
        """
        raise NotImplementedError

    def visit(
        self,
        function: Callable[..., R],
        extract: Callable[..., Any],
        visits: Sequence[Visit],
        *shared: Any,
    ) -> list[R]:
        """Return ``function((host, extract(guest)), *own, *shared)`` for each visit.

        Extracts go from worker to worker, and are dropped afterwards.
        """
        raise NotImplementedError

    def _jobs(self, each: Sequence[Any] | None) -> list[Job]:
        return [(i, () if each is None else (each[i],)) for i in range(self.count)]

    def map(
        self, function: Callable[..., R], *shared: Any, each: Sequence[Any] | None = None
    ) -> list[R]:
        """Return each partition's result."""
        return list(self.stream(function, self._jobs(each), *shared))

    def add(self, function: Callable[..., R], *shared: Any, each: Sequence[Any] | None = None) -> R:
        """Add up the results in order."""
        return functools.reduce(operator.add, self.stream(function, self._jobs(each), *shared))

    def merge(self, function: Callable[..., R | None], *shared: Any) -> R:
        """Join the results in order through their ``merged`` method, skipping None."""
        results: Iterator[Any] = self.stream(function, self._jobs(None), *shared)
        return functools.reduce(lambda a, b: a.merged(b), (r for r in results if r is not None))


class Local(Partitions):
    """Partitions in this process, visited in turn; each visit uses the whole thread pool.

    With ``metered``, traffic is counted as if each partition were on a worker of its own.
    """

    n_workers = 1

    def __init__(
        self, items: Sequence[Any], metered: bool = False, traffic: Traffic | None = None
    ) -> None:
        self.items, self.count, self._metered = list(items), len(items), metered
        self.traffic = traffic or Traffic()

    def _call(self, function: Callable[..., R], job: Job, shared: tuple[Any, ...]) -> R:
        if self._metered:
            self.traffic.add(serialized_size((function, shared)) + serialized_size(job[1]))
        return function(self.items[job[0]], *job[1], *shared)

    def stream(self, function: Callable[..., R], jobs: Sequence[Job], *shared: Any) -> Iterator[R]:
        for job in jobs:
            result = self._call(function, job, shared)
            if self._metered:
                self.traffic.add(serialized_size(result))
            yield result

    def derive(
        self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None
    ) -> "Local":
        items = [self._call(function, job, shared) for job in self._jobs(each)]
        return Local(items, self._metered, self.traffic)
