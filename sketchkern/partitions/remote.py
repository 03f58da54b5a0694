"""Partitions on the workers of a Dask cluster."""

import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import distributed

from sketchkern.partitions import worker
from sketchkern.partitions.base import Job, Partitions, Visit, serialized_size
from sketchkern.partitions.cluster import Cluster
from sketchkern.partitions.pinned import Dispatcher, Home, Message, Task
from sketchkern.runtime.errors import ClusterError

R = TypeVar("R")

AHEAD = 8  # answers that a worker may hold before the client has asked for them


class Remote(Partitions):
    """Each partition is a task or one of the user's futures, and has a home."""

    def __init__(self, dispatcher: Dispatcher, items: list[Any], homes: list[Home]) -> None:
        self._dispatcher, self._items, self._homes = dispatcher, items, homes
        self.count, self.traffic = len(items), dispatcher.traffic
        self.n_workers = min(len(items), len(dispatcher.cluster.workers()))

    @classmethod
    def place(cls, cluster: Cluster, items: Sequence[Any]) -> "Remote":
        """Deal items to the workers. An item that is a future stays where it is."""
        dispatcher, workers = Dispatcher(cluster), cluster.workers()
        futures = [item for item in items if isinstance(item, distributed.Future)]
        try:
            for _ in distributed.as_completed(futures, loop=cluster.client.loop):
                pass
            where = cluster.client.who_has(futures) if futures else {}
        except CancelledError:
            raise ClusterError(
                "A partition's future was cancelled, or belongs to another cluster. Scatter or "
                "persist the rows again with this client."
            ) from None
        placed, homes = [], []
        for i, item in enumerate(items):
            is_future = isinstance(item, distributed.Future)
            holders = where.get(item.key) if is_future else None
            homes.append(dispatcher.home(min(holders) if holders else workers[i % len(workers)]))
            if not is_future:
                item = dispatcher.start(Task(homes[i], worker.receive, Message(item)))
            placed.append(item)
        return cls(dispatcher, placed, homes)

    @staticmethod
    def _calls(
        homes: Sequence[Home], function: Callable[..., Any], shared: tuple[Any, ...]
    ) -> dict[Home, Task]:
        """Return tasks that send the call once to each home."""
        return {home: Task(home, worker.receive, Message((function, shared))) for home in homes}

    def stream(self, function: Callable[..., R], jobs: Sequence[Job], *shared: Any) -> Iterator[R]:
        calls = self._calls(self._homes, function, shared)
        waiting: dict[Home, deque[Job]] = defaultdict(deque)
        running: dict[Home, deque[Task]] = defaultdict(deque)
        for job in jobs:
            waiting[self._homes[job[0]]].append(job)

        def top_up(home: Home) -> None:
            """Queue a home's next jobs, each behind the last; after a move, queue them afresh."""
            tasks = running[home]
            while waiting[home] and len(tasks) < AHEAD:
                i, own = waiting[home].popleft()
                arguments = self._items[i], calls[home], Message(own), home.limits
                tasks.append(Task(home, worker.answer, *arguments))
            for before, task in zip((None, *tasks), tasks, strict=False):
                self._dispatcher.start(task, after=before)

        for home in waiting:
            top_up(home)
        for i, _ in jobs:
            home = self._homes[i]
            result = self._result(running[home].popleft())
            top_up(home)
            yield result

    def _started(self, tasks: list[Task]) -> "Remote":
        items = [self._dispatcher.start(task) for task in tasks]
        return Remote(self._dispatcher, items, [task.home for task in tasks])

    def derive(
        self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None
    ) -> "Remote":
        calls = self._calls(self._homes, function, shared)
        return self._started(
            [
                Task(home, worker.hold, self._items[i], calls[home], Message(own))
                for home, (i, own) in zip(self._homes, self._jobs(each), strict=True)
            ]
        )

    @property
    def all_workers(self) -> int:
        return len(self._dispatcher.cluster.workers())

    def _extract(self, i: int, function: Callable[..., Any], *arguments: Any) -> Task:
        """Start making something of a partition that goes to another worker, not to the client."""
        home = self._homes[i]
        task = Task(
            home, worker.extract, self._items[i], Message((function, arguments)), home.limits
        )
        return self._dispatcher.start(task)

    def _count(self, extracts: Sequence[Task]) -> None:
        sizes = [
            self._dispatcher.start(Task(task.home, serialized_size, task)) for task in extracts
        ]
        self.traffic.add(sum(map(self._dispatcher.result, sizes)))

    def regrouped(
        self,
        extract: Callable[..., Any],
        each: Sequence[tuple[Any, ...]],
        function: Callable[..., Any],
        *shared: Any,
    ) -> "Remote":
        """A dead worker keeps its place among the new partitions, and another does its work."""
        addresses = self._dispatcher.cluster.workers()[: len(each)]
        homes = [self._dispatcher.home(address) for address in addresses]
        calls, tasks, sent = self._calls(homes, function, shared), [], []
        for home, own in zip(homes, each, strict=True):
            extracts = [self._extract(i, extract, *own) for i in range(self.count)]
            sent += [task for task in extracts if task.home is not home]
            tasks.append(Task(home, worker.hold_pool, calls[home], Message(()), *extracts))
        self._count(sent)
        return self._started(tasks)

    def visit(
        self,
        function: Callable[..., R],
        extract: Callable[..., Any],
        visits: Sequence[Visit],
        *shared: Any,
    ) -> list[R]:
        calls = self._calls(self._homes, function, shared)
        guests, tasks = [self._extract(guest, extract) for _, guest, _ in visits], []
        self._count(guests)
        for (i, _, own), guest in zip(visits, guests, strict=True):
            home = self._homes[i]
            arguments = self._items[i], guest, calls[home], Message(own), home.limits
            tasks.append(self._dispatcher.start(Task(home, worker.answer_visit, *arguments)))
        return [self._result(task) for task in tasks]

    def _result(self, task: Task) -> Any:
        answer = self._dispatcher.result(task)
        if isinstance(answer, Exception):
            raise answer
        self.traffic.add(len(answer))
        result, log = pickle.loads(answer)
        log.replay()
        return result
